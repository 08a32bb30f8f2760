"""The variance of a standard normal, by pints' differential evolution. It should be 1."""

# ruff: noqa: NPY002
import numpy as np
import pints

RUNS, UPDATES = 20, 20_000


def variance(chains, seed):
    np.random.seed(seed)
    sampler = pints.DifferentialEvolutionMCMC(chains, np.random.standard_normal((chains, 1)))
    sampler.set_relative_scaling(False)
    states = [sampler.tell(-(sampler.ask()[:, 0] ** 2) / 2)[0] for _ in range(UPDATES // chains)]
    return np.mean(np.square(states[len(states) // 10 :]))


for chains in (3, 4, 16):
    found = [variance(chains, seed) for seed in range(RUNS)]
    print(f"{chains} chains: {np.mean(found):.3f} ± {np.std(found, ddof=1) / RUNS**0.5:.3f}")
