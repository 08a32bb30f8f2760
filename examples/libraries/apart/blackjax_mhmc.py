"""E x² under multinomial HMC, on a standard normal and on its positive half. It should be 1."""

import blackjax
import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)
RUNS, STEPS = 20, 50_000
TARGETS = {
    "normal": lambda x: -x @ x / 2,
    "half-normal": lambda x: jnp.where(x[0] > 0, -x @ x / 2, -jnp.inf),
}


def mean_square(algorithm, target, key):
    init, step = algorithm(target, 0.5, jnp.ones(2), num_integration_steps=4)

    def advance(state, key):
        state = step(key, state)[0]
        return state, state.position[0] ** 2

    return jax.lax.scan(advance, init(jnp.ones(2)), jax.random.split(key, STEPS))[1].mean()


for method in ("mhmc", "hmc"):
    for name, target in TARGETS.items():
        keys = jax.random.split(jax.random.key(0), RUNS)
        found = jax.vmap(mean_square, (None, None, 0))(getattr(blackjax, method), target, keys)
        print(f"{method}, {name}: {np.mean(found):.3f} ± {np.std(found, ddof=1) / RUNS**0.5:.3f}")
