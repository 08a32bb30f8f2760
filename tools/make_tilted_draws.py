"""Draws of π(θ)/Πθ, which a sampler without the Hastings factor keeps. Takes two minutes."""

from pathlib import Path

import numpy as np

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.model import best_solver
from poisson64.reference_impl.problem import SIGMA_PRIOR, log_likelihood_of, log_prior_of

CHAINS, LEAPS, STEP = 1088, 30, 0.09
FILE = Path(__file__).parents[1] / "fixtures" / "data" / "draws_without_hastings.npy"


def target(x: Array) -> tuple[Array, Array]:
    z, gradient = best_solver().forward_and_gradient(np.exp(x))
    return log_likelihood_of(z) + log_prior_of(x), gradient * np.exp(x) - x / SIGMA_PRIOR**2


def trajectory(x: Array, root: Array, rng: np.random.Generator) -> Array:
    momentum, step = rng.standard_normal(x.shape), STEP * rng.uniform(0.3, 1.3, (len(x), 1))
    y, (density, slope) = x, target(x)
    energy = np.sum(momentum**2, axis=1) / 2 - density
    for _ in range(LEAPS):
        momentum = momentum + step / 2 * (slope @ root)
        density, slope = target(y := y + step * (momentum @ root.T))
        momentum = momentum + step / 2 * (slope @ root)
    gain = np.sum(momentum**2, axis=1) / 2 - density - energy
    return np.where((gain < rng.standard_exponential(len(x)))[:, None], y, x)


def main() -> None:
    """The last state of each of many chains, so that the draws are independent."""
    rng, x = np.random.default_rng(2026), np.log(fixtures.posterior_draws()[:CHAINS])
    with np.errstate(all="ignore"):
        for n in range(150):
            if n % 10 == 0 and n <= 60:
                root = np.linalg.cholesky(np.cov(x.T))
            x = trajectory(x, root, rng)
    np.save(FILE, np.exp(x).astype("<f4"))


if __name__ == "__main__":
    main()
