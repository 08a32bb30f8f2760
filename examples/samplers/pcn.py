"""Preconditioned Crank–Nicolson. Its warm-up tunes the step to accept 23% of the proposals."""

import numpy as np

INFO = {"name": "pCN", "sampler": "metropolis"}
BUDGET = 700_000


def sample_from(target, x, n_steps, seed, angle):
    rng, here, mean = np.random.default_rng(seed), target.log_likelihood(x), target.prior_mean
    kept, fresh = np.cos(angle), np.sin(angle) * target.prior_sd
    for _ in range(n_steps):
        y = mean + kept * (x - mean) + fresh * rng.standard_normal(target.dim)
        there = target.log_likelihood(y)
        if np.log(rng.random()) < there - here:
            x, here = y, there
        yield x


def warm_up(target, x, seed):
    rng, angle = np.random.default_rng(seed), 0.01
    for _ in range(50 + 2 * target.dim):
        path = np.array([x, *sample_from(target, x, 50, rng.integers(2**31), angle)])
        moved = np.diff(path, axis=0).any(axis=1).mean()
        x, angle = path[-1], min(angle * np.exp((moved - 0.234) / 2), np.pi / 2)
    return x, {"angle": angle}
