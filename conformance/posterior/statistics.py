"""Defines statistics f of x = ln θ whose change D = f(end) - f(start) shows a wrong kernel."""

import numpy as np
from scipy import special

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA, log_prior_of, posterior_gradient

from .likelihood import log_likelihood_and_gradient

MAIN = (
    "Σ ln θ",
    "the log-likelihood",
    "the log-prior",
    "the log-prior of ln θ",
    "the log-posterior of ln θ",
    "the upper tails",
    "the lower tails",
    "the length of the gradient",
    "the spread of all cells",
)
NAMES = (
    *MAIN,
    *(f"ln θ[{k}]" for k in range(N_THETA)),
    *(f"the spread of ln θ[{k}]" for k in range(N_THETA)),
)
# For symmetric D, the tails of z are at most this many times the normal's (Bentkus and
# Dzindzalieva, Bernoulli 21, 2015).
TAIL_FACTOR = 3.18
# The lower tail begins at this ln θ, and a state has about one cell in it. Further out, most states
# would have none, and their change would show nothing.
_LOWER_TAIL = -2.5
_UPPER_TAIL = 6  # The upper tail begins here, for the same reason.
_FARTHEST = 3  # A spread is cut off at so many standard deviations, or excursions would rule it.


def statistics(x: Array) -> Array:
    """Return the statistics of NAMES at each row of x.

    The tails are Σ (xₖ - 6)₊ and Σ (-2.5 - xₖ)₊. The length of the gradient is taken as
    ln ‖∇ ln π‖², and sets how often a proposal is rejected. A cell's spread is |xₖ - E xₖ|, and
    that of all cells is Σ min(spread / sd, 3)².
    """
    likelihood, gradient = log_likelihood_and_gradient(x)
    log_length = np.log(np.sum(posterior_gradient(x, gradient) ** 2, axis=1))
    mean, sd = (fixtures.posterior_summary(name)[0] for name in ("log_mean", "log_sd"))
    spread = np.sum(np.minimum(abs(x - mean) / sd, _FARTHEST) ** 2, axis=1)
    total, prior = x.sum(axis=1), log_prior_of(x)
    tails = np.maximum(x - _UPPER_TAIL, 0).sum(axis=1), np.maximum(_LOWER_TAIL - x, 0).sum(axis=1)
    main = total, likelihood, prior, prior + total, prior + total + likelihood, *tails, log_length
    return np.column_stack([*main, spread, x, abs(x - mean)])


def self_normalized(d: Array) -> Array:
    """Return z = ΣD / √ΣD² by column. It is near standard normal for independent D of mean zero."""
    return np.asarray(d.sum(axis=0) / (np.linalg.norm(d, axis=0) + 1e-300))


def self_normalized_limit(rate: float | Array) -> Array:
    """Return the c for which P(|z| > c) ≤ 2 TAIL_FACTOR Φ(-c) equals `rate`."""
    return np.asarray(-special.ndtri(rate / TAIL_FACTOR / 2))
