"""Microcanonical Monte Carlo from BlackJAX, with an accept step and trajectories of random length.

BlackJAX's tuning for the unadjusted method finds the widths and the length of a trajectory. The
step is then tuned to accept 90%, as Robnik, Cohn-Gordon and Seljak (2025) advise.
"""

from functools import partial

import blackjax
import jax
import jax.numpy as jnp
import mclmc
import numpy as np

INFO = {"name": "BlackJAX adjusted MCLMC", "backend": "jax"}


@partial(jax.jit, static_argnums=2)
def chain(target, x, n_steps, seed, L, step_size, inverse_mass_matrix):
    """Return the states, and the chance with which each proposal was accepted."""

    def leaps(key):
        return jnp.ceil(jax.random.uniform(key) * jnp.minimum(2 * L / step_size, 200)).astype(int)

    init, step = blackjax.adjusted_mclmc_dynamic(
        target, step_size, inverse_mass_matrix=inverse_mass_matrix, integration_steps_fn=leaps
    )

    def advance(state, key):
        state, info = step(key, state)
        return state, (state.position, info.acceptance_rate)

    keys = jax.random.split(jax.random.key(seed), 1 + n_steps)
    return jax.lax.scan(advance, init(x, keys[0]), keys[1:])[1]


def warm_up(target, x, seed):
    x, tuned = mclmc.warm_up(target, x, seed)
    for n in range(12):
        states, chances = chain(target, np.asarray(x), 12, seed + n, **tuned)
        x = states[-1]
        tuned["step_size"] *= np.exp(np.nan_to_num(chances).mean() - 0.9)
    return x, tuned


def sample_from(target, x, n_steps, seed, **tuned):
    return chain(target, x, n_steps, seed, **tuned)[0]
