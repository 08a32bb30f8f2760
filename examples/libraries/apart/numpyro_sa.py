"""The share of SA's draws outside the support of a half-normal law. It should be 0."""

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer import MCMC, SA

RUNS, STEPS = 8, 2000


def potential(x):
    """The wall is five standard deviations of SA's first points away from the start."""
    return jnp.where(x[0] > 0, (x[0] / 10) ** 2 / 2, jnp.inf) + x[1] ** 2 / 2


kernel = SA(potential_fn=potential, adapt_state_size=32)
sampler = MCMC(kernel, num_warmup=STEPS, num_samples=STEPS, progress_bar=False)
found = []
for seed in range(RUNS):
    sampler.run(jax.random.PRNGKey(seed), init_params=jnp.array([5.0, 0.0]))
    found.append(np.mean(sampler.get_samples()[:, 0] <= 0))
print(f"{np.mean(found):.3f} ± {np.std(found, ddof=1) / RUNS**0.5:.3f}")
