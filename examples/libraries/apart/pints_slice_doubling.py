"""The share of [0, 0.3] in a uniform law on that and [1, 4], by pints. It should be 0.091."""

# ruff: noqa: NPY002
import numpy as np
import pints

RUNS, STEPS = 20, 10_000


def log_density(x):
    return 0.0 if 0 <= x[0] <= 0.3 or 1 <= x[0] <= 4 else -np.inf


def share(method, width, seed):
    np.random.seed(seed)
    sampler, states = method([2.0]), []
    sampler.set_width(width)
    while len(states) < STEPS:
        if reply := sampler.tell(log_density(sampler.ask())):
            states.append(reply[0][0])
    return np.mean(np.array(states[STEPS // 10 :]) < 0.5)


# Stepping out crosses the gap only with a width that is larger than it.
for method, width in (pints.SliceStepoutMCMC, 2.0), (pints.SliceDoublingMCMC, 0.5):
    found = [share(method, width, seed) for seed in range(RUNS)]
    print(f"{method.__name__}: {np.mean(found):.3f} ± {np.std(found, ddof=1) / RUNS**0.5:.3f}")
