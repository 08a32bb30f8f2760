"""Computes what the posterior says of states that someone else has drawn."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.plain import plain_solver
from poisson64.reference_impl.problem import (
    MESH,
    N_THETA,
    SIGMA_PRIOR,
    log_likelihood_of,
    log_prior_of,
    posterior_gradient,
)

_HOPELESS = -1e12  # This stands for the log-likelihood of a state that cannot be solved.
# A column is a log density if the rest has less than this share of that one's standard deviation.
# An unrelated column leaves all of it or more.
_UNEXPLAINED_SHARE = 0.3
_NARROW = 0.8  # A cell whose ln θ has a smaller standard deviation is ruled by the data.
# No cell's tail is taken to be more than so many times the prior's. No mean of θ is above the
# prior's e⁶, so none is much heavier, and ten is to spare.
_TAIL_OVER_PRIORS = 10


def log_likelihoods(x: Array) -> Array:
    """Return them at rows of ln θ. They are finite even for a state that is too wild to solve."""
    with np.errstate(all="ignore"):
        return np.fmax(log_likelihood_of(plain_solver().forward(np.exp(x))), _HOPELESS)


def log_likelihood_and_gradient(x: Array, mesh: int = MESH) -> tuple[Array, Array]:
    """Return the same, with their gradients by ln θ."""
    with np.errstate(all="ignore"):
        z, gradient = plain_solver(mesh).forward_and_gradient(np.exp(x))
        grad_log_likelihood = np.clip(np.nan_to_num(gradient * np.exp(x)), _HOPELESS, -_HOPELESS)
        return np.fmax(log_likelihood_of(z), _HOPELESS), grad_log_likelihood


def log_steepness(x: Array, grad_log_likelihood: Array) -> Array:
    """Return ln ‖Lᵀg‖², for g = ∇ ln π and the posterior's covariance LLᵀ.

    Langevin steps without an acceptance test raise it.
    """
    sd, correlation = (fixtures.posterior_summary(n)[0] for n in ("log_sd", "log_correlation"))
    scaled = posterior_gradient(x, grad_log_likelihood) * sd
    return np.asarray(np.log(np.sum(scaled @ correlation * scaled, axis=-1)))


def stein_statistics(x: Array, grad_log_likelihood: Array) -> Array:
    """Return two averages over the cells, of mean zero by Stein's identities for g = ∇ ln π.

    The first is Σ vₖ gₖ / Σ vₖ, where vₖ is the variance of xₖ given the other cells, or about
    1 / Var gₖ. As E gₖ = 0, it estimates the missing share of the Hastings factor. The second is
    the mean of (E xₖ - xₖ) gₖ - 1 over the narrow cells. It estimates the temperature, less one.
    Both hold for each cell whatever the others do, so they settle long before the means.
    """
    mean, sd, correlation = (
        fixtures.posterior_summary(name)[0] for name in ("log_mean", "log_sd", "log_correlation")
    )
    g = posterior_gradient(x, grad_log_likelihood)
    v = sd**2 / np.diag(np.linalg.inv(correlation))
    temperature = np.mean(((mean - x) * g)[..., sd < _NARROW], axis=-1)
    return np.stack([g @ v / v.sum(), temperature - 1], axis=-1)


def is_implausible(x: Array, log_likelihood: Array, rate: float | Array) -> NDArray[np.bool_]:
    """Return whether each state lies in a region where the posterior has less mass than `rate`.

    Half of that is for a low likelihood. The misfit is near a shifted Gamma law with the
    reference's mean and variance, and two standard deviations are added for that approximation. The
    other half is for a cell far out in the prior's tail, where the likelihood is flat.
    """
    mean, sd = (fixtures.posterior_summary(f"log_likelihood_{s}")[0] for s in ("mean", "sd"))
    lowest = mean - (special.gammainccinv(sd**2, rate / 2) - sd**2) - 2 * sd
    highest = SIGMA_PRIOR**2 - SIGMA_PRIOR * special.ndtri(rate / 2 / N_THETA / _TAIL_OVER_PRIORS)
    return np.asarray((log_likelihood < lowest) | (x.max(axis=-1) > highest))


def tracks_log_density(values: Array, x: Array) -> bool:
    """Return whether values follow the log-likelihood, or the log-posterior in θ or ln θ, at x."""
    likelihood = log_likelihoods(x)
    densities = np.cumsum([likelihood, log_prior_of(x), x.sum(axis=1)], axis=0)
    return any(np.std(values - d) < _UNEXPLAINED_SHARE * np.std(d) for d in densities)
