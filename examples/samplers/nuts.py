"""NUTS from BlackJAX, with Stan's warm-up for the step size and a diagonal mass matrix."""

from functools import partial

import blackjax
import jax

jax.config.update("jax_enable_x64", True)
INFO = {"name": "BlackJAX NUTS", "backend": "jax"}


@jax.jit
def warm_up(target, x, seed):
    adaptation = blackjax.window_adaptation(blackjax.nuts, target)
    (state, tuned), _ = adaptation.run(jax.random.key(seed), x, num_steps=200)
    return state.position, tuned


@partial(jax.jit, static_argnums=2)
def sample_from(target, x, n_steps, seed, **tuned):
    init, step = blackjax.nuts(target, **tuned)

    def advance(state, key):
        state = step(key, state)[0]
        return state, state.position

    return jax.lax.scan(advance, init(x), jax.random.split(jax.random.key(seed), n_steps))[1]
