"""The variance of a standard normal, by NumPyro's ensemble samplers. It should be 1."""

from functools import partial

import jax
import numpy as np
import numpyro
from numpyro.infer import AIES, ESS, MCMC

RUNS, WALKERS = 8, 128


def variances(kernel, dim, steps):
    sampler = MCMC(
        kernel(potential_fn=lambda x: (x**2).sum() / 2),
        num_warmup=steps,
        num_samples=steps,
        num_chains=WALKERS,
        chain_method="vectorized",
        progress_bar=False,
    )
    for seed in range(RUNS):
        start = np.random.default_rng(seed).standard_normal((WALKERS, dim))
        sampler.run(jax.random.PRNGKey(seed), init_params=start)
        yield np.mean(np.square(sampler.get_samples()))


print("NumPyro", numpyro.__version__)
for name, kernel in {"AIES": AIES, "ESS": partial(ESS, init_mu=0.2, tune_mu=False)}.items():
    for dim in (2, 64):
        found = [*variances(kernel, dim, steps=1000)]
        error = np.std(found, ddof=1) / RUNS**0.5
        print(f"{name}, {dim} dimensions: {np.mean(found):.3f} ± {error:.3f}", flush=True)
