"""Measures how far the draws of ln θ lie from the posterior, beside as many independent draws.

These are scores for methods that do not claim to be exact.
"""

import numpy as np
from scipy import linalg

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ..judging.draws import PostWarmupDraws
from .scores import Scores

_MOST = 4096  # About so many states are compared. The time grows with the square of this.
_ROWS_AT_ONCE = 128  # Their kernels are computed for so many at a time, to save memory.
# This is ℓ² of the kernel. Two independent draws have |a - b|² near 2ℓ², and so k near 1/e.
_WIDTH_SQUARED = N_THETA
MEAN_KERNEL = 0.3791784  # The mean of k over the distinct pairs of the bank. A test computes it.
# The covariance's error of independent draws is the mean over so many samples of the bank.
_SAMPLES = 3


def standardized(x: Array) -> Array:
    mean, sd = (fixtures.posterior_summary(name)[0] for name in ("log_mean", "log_sd"))
    return (x - mean) / sd


def mean_kernel(a: Array, weights_of_a: Array, b: Array, weights_of_b: Array) -> float:
    """Return Σ wᵢ vⱼ k(aᵢ, bⱼ), with k(a, b) = exp(-|a - b|² / 2ℓ²)."""
    a, b = ((y.clip(-1e6, 1e6) / _WIDTH_SQUARED**0.5).astype(np.float32) for y in (a, b))
    half_norms_of_a, half_norms_of_b = np.sum(a * a, axis=1) / 2, np.sum(b * b, axis=1) / 2
    total = 0.0
    for at in np.array_split(np.arange(len(a)), 1 + len(a) // _ROWS_AT_ONCE):
        exponents = np.minimum(a[at] @ b.T - half_norms_of_a[at, None] - half_norms_of_b, 0)
        total += weights_of_a[at] @ (np.exp(exponents) @ np.float32(weights_of_b))
    return float(total)


def covariance_error(y: Array, weights: Array | None = None) -> float:
    """Return √Σ ln² λ, over the eigenvalues λ of C_ref⁻¹ C (Förstner and Moonen, 2003).

    It is infinite if C is singular, as it is for 64 draws or fewer.
    """
    if len(y) <= N_THETA:
        return np.inf
    with np.errstate(all="ignore"):
        covariance = np.nan_to_num(np.cov(y.T, aweights=weights), posinf=0, neginf=0)
        ratios = linalg.eigvalsh(covariance, fixtures.posterior_summary("log_correlation")[0])
        return float(np.linalg.norm(np.log(ratios)))


def distances(draws: PostWarmupDraws) -> Scores:
    """Return the covariance's error and the maximum mean discrepancy.

    MMD² = E k(x, x′) - 2 E k(x, y) + E k(y, y′), for x of the draws and y of the bank. The first
    mean includes x′ = x, so n independent draws have MMD² = (1 - E k(y, y′)) / n.
    """
    if not draws.length:
        return Scores()
    states, _ = draws.thinned(_MOST)
    x, weights = standardized(states.values.reshape(-1, N_THETA)), states.weights.ravel()
    every = int(np.ceil(len(x) / (2 * _MOST)))  # Thousands of chains keep more than _MOST.
    x, weights = x[::every], weights[::every] / weights[::every].sum()
    bank = standardized(np.log(fixtures.posterior_draws()))
    with_bank = mean_kernel(x, weights, bank, np.full(len(bank), 1 / len(bank)))
    squared_mmd = mean_kernel(x, weights, x, weights) - 2 * with_bank + MEAN_KERNEL
    rng = np.random.default_rng(0)
    samples = (rng.choice(bank, len(x), replace=False) for _ in range(_SAMPLES))
    return Scores(
        facts={
            "draws_compared": len(x),
            "mmd": max(squared_mmd, 0) ** 0.5,
            "mmd_of_independent_draws": ((1 - MEAN_KERNEL) / len(x)) ** 0.5,
            "covariance_error": covariance_error(x, weights),
            "covariance_error_of_independent_draws": np.mean([*map(covariance_error, samples)]),
        }
    )
