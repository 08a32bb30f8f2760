"""The variance of a standard normal in 5 dimensions, by emcee's DESnookerMove. It should be 1."""

import emcee
import numpy as np
from emcee.moves import DEMove, DESnookerMove

RUNS, WALKERS, DIM, STEPS = 20, 32, 5, 600
MOVES = {
    "DEMove": DEMove(),
    "DESnookerMove": DESnookerMove(),
    "a fifth of DESnookerMove": [(DEMove(), 0.8), (DESnookerMove(), 0.2)],
}


def variance(moves, seed):
    sampler = emcee.EnsembleSampler(
        WALKERS, DIM, lambda x: -(x**2).sum(axis=1) / 2, moves=moves, vectorize=True
    )
    sampler.random_state = np.random.RandomState(seed).get_state()
    sampler.run_mcmc(np.random.default_rng(seed).standard_normal((WALKERS, DIM)), STEPS)
    return np.mean(sampler.get_chain(discard=STEPS // 3) ** 2)


for name, moves in MOVES.items():
    found = [variance(moves, seed) for seed in range(RUNS)]
    print(f"{name}: {np.mean(found):.3f} ± {np.std(found, ddof=1) / RUNS**0.5:.3f}")
