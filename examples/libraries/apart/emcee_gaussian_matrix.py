"""The correlation of two walkers on a standard normal, by emcee's GaussianMove. It should be 0."""

import emcee
import numpy as np

RUNS, WALKERS, DIM, STEPS = 20, 32, 2, 2000


def variance_and_correlation(cov, seed):
    move = emcee.moves.GaussianMove(cov)
    sampler = emcee.EnsembleSampler(
        WALKERS, DIM, lambda x: -(x**2).sum(axis=1) / 2, moves=move, vectorize=True
    )
    sampler.random_state = np.random.RandomState(seed).get_state()
    sampler.run_mcmc(np.random.default_rng(seed).standard_normal((WALKERS, DIM)), STEPS)
    chain = sampler.get_chain(discard=STEPS // 4)
    return np.mean(chain**2), np.mean(chain[:, ::2] * chain[:, 1::2])


for name, cov in {"a number": 1.0, "the same as a matrix": np.eye(DIM)}.items():
    found = [variance_and_correlation(cov, seed) for seed in range(RUNS)]
    mean, error = np.mean(found, axis=0), np.std(found, axis=0, ddof=1) / RUNS**0.5
    print(f"{name}: variance {mean[0]:.3f} ± {error[0]:.3f}, ", end="")
    print(f"correlation {mean[1]:.3f} ± {error[1]:.3f}")
