"""How far the draws of ln θ lie from the posterior, beside as many independent draws.

These are scores for methods that do not claim to be exact. They decide no verdict.
"""

from typing import Any

import numpy as np
from scipy import linalg

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from .draws import PostWarmupDraws

_MOST = 4096  # Judgement: states that are compared, for time and memory.
# Judgement: ℓ² of the kernel. Two independent draws have |a - b|² near 2ℓ², and so k near 1/e.
_WIDTH_SQUARED = N_THETA
# Measured: the mean of k over the distinct pairs of the bank. A test computes it anew.
MEAN_KERNEL = 0.3791784
_SAMPLES = 3  # Judgement: of the bank, for the covariance's error of independent draws.


def standardized(x: Array) -> Array:
    mean, sd = (fixtures.posterior_summary(name)[0] for name in ("log_mean", "log_sd"))
    return (x - mean) / sd


def mean_kernel(a: Array, weights: Array, b: Array, others: Array) -> float:
    """Σ wᵢ vⱼ k(aᵢ, bⱼ), with k(a, b) = exp(-|a - b|² / 2ℓ²)."""
    a, b = ((y.clip(-1e6, 1e6) / _WIDTH_SQUARED**0.5).astype(np.float32) for y in (a, b))
    of_a, of_b, total = np.sum(a * a, axis=1) / 2, np.sum(b * b, axis=1) / 2, 0.0
    for at in np.array_split(np.arange(len(a)), 1 + len(a) // 128):
        exponents = np.minimum(a[at] @ b.T - of_a[at, None] - of_b, 0)
        total += weights[at] @ (np.exp(exponents) @ np.float32(others))
    return float(total)


def covariance_error(y: Array, weights: Array | None = None) -> float:
    """√Σ ln² λ, over the eigenvalues λ of C_ref⁻¹ C (Förstner and Moonen, 2003).

    It is infinite if C is singular, as it is for 64 draws or fewer.
    """
    if len(y) <= N_THETA:
        return np.inf
    with np.errstate(all="ignore"):
        covariance = np.nan_to_num(np.cov(y.T, aweights=weights), posinf=0, neginf=0)
        ratios = linalg.eigvalsh(covariance, fixtures.posterior_summary("log_correlation")[0])
        return float(np.linalg.norm(np.log(ratios)))


def distances(draws: PostWarmupDraws) -> dict[str, Any]:
    """MMD² = E k(x, x′) - 2 E k(x, y) + E k(y, y′), for x of the draws and y of the bank.

    The first mean includes x′ = x, so n independent draws have MMD² = (1 - E k(y, y′)) / n.
    """
    if not draws.length:
        return {}
    states, bank = draws.thinned(_MOST)[0], standardized(np.log(fixtures.posterior_draws()))
    y, w = standardized(states.values.reshape(-1, N_THETA)), states.weights.ravel()
    at = slice(None, None, -(-len(y) // (2 * _MOST)))  # Thousands of chains keep more than _MOST.
    y, w, even = y[at], w[at] / w[at].sum(), np.full(len(bank), 1 / len(bank))
    squared = mean_kernel(y, w, y, w) - 2 * mean_kernel(y, w, bank, even) + MEAN_KERNEL
    rng = np.random.default_rng(0)
    samples = (rng.choice(bank, len(y), replace=False) for _ in range(_SAMPLES))
    return {
        "draws_compared": len(y),
        "mmd": max(squared, 0) ** 0.5,
        "mmd_of_independent_draws": ((1 - MEAN_KERNEL) / len(y)) ** 0.5,
        "covariance_error": covariance_error(y, w),
        "covariance_error_of_independent_draws": np.mean([*map(covariance_error, samples)]),
    }
