"""Preconditioned Crank–Nicolson from θ = 1. Each chain tunes its own step, in a warm-up."""

import numpy as np

from poisson64.conformance import judge_chains
from poisson64.reference_impl import LogThetaPosterior

CHAINS = 8


def run(steps, seed):
    """A fiftieth of the steps is warm-up. Returns the arguments of `judge_chains`."""
    target, rng, thin = LogThetaPosterior(), np.random.default_rng(seed), max(1, steps // 5000)
    x, angle, mean = np.zeros((CHAINS, 64)), np.full((CHAINS, 1), 0.01), target.prior_mean
    here, warm_up, draws = target.log_likelihood(x), steps // 50, []
    for step in range(steps):
        noise = target.prior_sd * rng.standard_normal(x.shape)
        there = target.log_likelihood(
            y := mean + np.cos(angle) * (x - mean) + np.sin(angle) * noise
        )
        moves = np.log(rng.random(CHAINS)) < there - here
        x[moves], here[moves] = y[moves], there[moves]
        if step < warm_up:
            angle *= np.exp((moves[:, None] - 0.234) / (10 + step) ** 0.6)
        elif step % thin == 0:
            draws.append(x.copy())
    cost = {"evaluations": target.evaluations, "warm_up_evaluations": CHAINS * warm_up}
    return {"draws": np.swapaxes(draws, 0, 1), "log_theta": True} | cost


if __name__ == "__main__":
    print(judge_chains(**run(steps=1_200_000, seed=0)))
