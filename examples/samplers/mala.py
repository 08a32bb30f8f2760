"""MALA from θ = 1. Each chain tunes its own step size and a width for each cell, in a warm-up."""

import numpy as np

from poisson64.conformance import judge_chains
from poisson64.reference_impl import LogThetaPosterior

CHAINS = 8


def run(steps, seed):
    """A sixth of the steps is warm-up. Returns the arguments of `judge_chains`."""
    target, rng, thin = LogThetaPosterior(), np.random.default_rng(seed), max(1, steps // 5000)
    x, size, widths = np.zeros((CHAINS, 64)), np.full((CHAINS, 1), 0.01), np.ones((CHAINS, 64))
    (here, slope), warm_up, window, draws = target.value_and_grad(x), steps // 6, [], []
    for step in range(steps):
        h, noise = size * widths, rng.standard_normal(x.shape)
        there, new_slope = target.value_and_grad(y := x + h * (noise + h / 2 * slope))
        back = noise + h / 2 * (slope + new_slope)
        ratio = there - here + np.sum(noise**2 - back**2, axis=1) / 2
        moves = np.log(rng.random(CHAINS)) < ratio
        x[moves], here[moves], slope[moves] = y[moves], there[moves], new_slope[moves]
        if step < warm_up:
            size *= np.exp(0.02 * (moves[:, None] - 0.574))
            window.append([x.copy(), slope.copy()])
            if len(window) == 100 + step // 2 and step < 0.9 * warm_up:  # Windows that double.
                of_x, of_slope = np.std(window, axis=0)
                widths, window = np.sqrt(of_x / of_slope), []  # As nutpie chooses them.
        elif step % thin == 0:
            draws.append(x.copy())
    cost = {"evaluations": target.evaluations, "warm_up_evaluations": CHAINS * warm_up}
    return {"draws": np.swapaxes(draws, 0, 1), "log_theta": True} | cost


if __name__ == "__main__":
    print(judge_chains(**run(steps=120_000, seed=0)))
