"""Microcanonical Langevin Monte Carlo from BlackJAX, unadjusted, with BlackJAX's own tuning."""

from functools import partial

import blackjax
import jax
import jax.numpy as jnp
from blackjax.adaptation.mclmc_adaptation import MCLMCAdaptationState

jax.config.update("jax_enable_x64", True)
INFO = {"name": "BlackJAX MCLMC", "backend": "jax", "sampler": "unadjusted"}


def warm_up(target, x, seed):
    first, second = jax.random.split(jax.random.key(seed))
    state, tuned, _ = blackjax.mclmc_find_L_and_step_size(
        blackjax.mcmc.mclmc.build_kernel(),
        num_steps=10_000,  # It tunes for a third of those.
        state=blackjax.mcmc.mclmc.init(x, target, first),
        rng_key=second,
        logdensity_fn=target,
        params=MCLMCAdaptationState(2.0, 0.1, jnp.ones(target.dim)),
    )
    return state.position, tuned._asdict()


@partial(jax.jit, static_argnums=2)
def sample_from(target, x, n_steps, seed, **tuned):
    init, step = blackjax.mclmc(target, **tuned)

    def advance(state, key):
        state = step(key, state)[0]
        return state, state.position

    keys = jax.random.split(jax.random.key(seed), 1 + n_steps)
    return jax.lax.scan(advance, init(x, keys[0]), keys[1:])[1]
