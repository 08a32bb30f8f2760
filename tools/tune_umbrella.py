"""Tune the umbrella sampler from scratch and rewrite `reference_impl/samplers/umbrella.json`."""

import json
from dataclasses import replace

import numpy as np
from tqdm import tqdm

from poisson64.fixtures import Array
from poisson64.reference_impl.model import best_solver
from poisson64.reference_impl.problem import MIRROR, N_THETA, theta_hat
from poisson64.reference_impl.samplers.umbrella import TUNING_FILE, Tuning, advance

CHAINS = 64
SHARE = 1 / 32  # Each cell's bump gets this much mass, where the posterior has 1.
PLAIN_ROUNDS = [(0.02, 40), (0.1, 40), (0.15, 60), (0.17, 200)]  # Step size and steps.
UMBRELLA_ROUNDS = [100, 150, 250, 400, 600]


def shaped_to(draws: Array, tuning: Tuning) -> Tuning:
    """Fit the coordinates and the mass matrix to posterior draws and their mirror images."""
    x = np.log(np.concatenate([draws, draws[:, MIRROR]]))
    stretch = np.clip(1 / x.std(axis=0) - 0.5, 0, 1)
    tuning = replace(tuning, centre=np.median(x, axis=0), stretch=stretch)
    return replace(tuning, covariance=np.cov(tuning.to_y(x).T))


def main() -> None:
    rng, solver, zeros = np.random.default_rng(0), best_solver(), np.zeros(N_THETA)
    theta = np.tile(theta_hat(), (CHAINS, 1))
    tuning = Tuning(np.log(theta_hat()), zeros, np.eye(N_THETA), zeros)
    for step_size, steps in tqdm(PLAIN_ROUNDS, "mass matrix"):
        tuning = replace(tuning, step_size=step_size)
        states = advance(theta, steps, rng, solver, tuning).theta
        theta, tuning = states[-1], shaped_to(states[steps // 3 :].reshape(-1, N_THETA), tuning)

    for steps in tqdm(UMBRELLA_ROUNDS, "heights"):
        visits: list[tuple[Array, Array]] = []
        theta = advance(theta, steps, rng, solver, tuning, visits).theta[-1]
        states, weights = (np.concatenate(part) for part in zip(*visits, strict=True))
        mass = np.average(tuning.bumps(states)[0], axis=0, weights=weights)
        tuning = replace(tuning, heights=2 * SHARE / (mass + mass[MIRROR]))

    names = "centre", "stretch", "covariance", "heights"
    fields = {name: np.round(getattr(tuning, name), 4).tolist() for name in names}
    TUNING_FILE.write_text(json.dumps(fields, separators=(",", ":")) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
