"""What the posterior looks like, for judging states that someone else has drawn."""

import numpy as np
from scipy import special

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.plain import plain_solver
from poisson64.reference_impl.problem import (
    MESH,
    log_likelihood_of,
    log_prior_of,
    score_of,
)

_HOPELESS = -1e12
_UNEXPLAINED_SHARE = 0.3  # Judgement: of the standard deviation, for a column that is the density.


def log_likelihoods(x: Array) -> Array:
    """At rows of ln θ. Finite even for a state that is too wild to solve."""
    with np.errstate(all="ignore"):
        return np.fmax(log_likelihood_of(plain_solver().forward(np.exp(x))), _HOPELESS)


def log_likelihood_and_gradient(x: Array, mesh: int = MESH) -> tuple[Array, Array]:
    """The same, with their gradients by ln θ."""
    with np.errstate(all="ignore"):
        z, gradient = plain_solver(mesh).forward_and_gradient(np.exp(x))
        grad_log_likelihood = np.clip(np.nan_to_num(gradient * np.exp(x)), _HOPELESS, -_HOPELESS)
        return np.fmax(log_likelihood_of(z), _HOPELESS), grad_log_likelihood


def log_whitened_score(x: Array, grad_log_likelihood: Array) -> Array:
    """ln ‖Lᵀ∇ ln π‖², with LLᵀ the posterior's covariance in ln θ. Unadjusted steps raise it."""
    sd, correlation = (
        fixtures.posterior_summary(name)[0] for name in ("log_sd", "log_correlation")
    )
    scaled = score_of(x, grad_log_likelihood) * sd
    return np.asarray(np.log(np.sum(scaled @ correlation * scaled, axis=-1)))


def lowest_log_likelihood(rate: float) -> float:
    """A posterior draw falls below this with probability less than `rate`.

    Twice the misfit is near a shifted χ²; the margin is for that approximation.
    """
    mean, sd = (fixtures.posterior_summary(f"log_likelihood_{s}")[0] for s in ("mean", "sd"))
    return float(mean - (special.gammainccinv(sd**2, rate) - sd**2) - 2 * sd)


def tracks_log_posterior(values: Array, x: Array) -> bool:
    """Whether values rise and fall with the log-posterior at rows of ln θ, in θ or in ln θ."""
    in_theta = log_likelihoods(x) + log_prior_of(x)
    densities = in_theta, in_theta + x.sum(axis=1)
    return any(np.std(values - d) < _UNEXPLAINED_SHARE * np.std(d) for d in densities)
