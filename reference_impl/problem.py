"""The constants and numbering that define the benchmark (section 2.2 of the paper)."""

from functools import partial

import numpy as np

from poisson64 import fixtures
from poisson64.fixtures import Array

CELLS = 8  # θ[8j + i] belongs to the cell in column i and row j: x runs fastest.
POINTS = 13  # z[13(i-1) + (j-1)] is u(i/14, j/14): y runs fastest.
N_THETA = CELLS**2
N_Z = POINTS**2

MESH = 32
FORCE = 10.0
SIGMA = 0.05
SIGMA_PRIOR = 2.0
SIGMA_PROPOSAL = 0.0725
ERROR_CONSTANT = 1.9e8  # The paper's sampler has e(n)² ≈ 1.9e8 / n.
# ln ∫ exp(x - x²/2σ²) dx over all cells: the mass of the prior as `LogThetaPosterior` has it.
LOG_PRIOR_MASS = N_THETA * float(SIGMA_PRIOR**2 + np.log(2 * np.pi * SIGMA_PRIOR**2)) / 2

Z_HAT = fixtures.z_hat()

# Reflection in the diagonal, under which the posterior is invariant: θ[..., MIRROR].
MIRROR = np.arange(N_THETA).reshape(CELLS, CELLS).T.ravel()

# A port's own interpreter may have NumPy 1, which lacks the quicker one.
_dot = getattr(np, "vecdot", partial(np.einsum, "...i,...i"))


def theta_hat() -> Array:
    """The coefficient that produced ẑ: a soft and a stiff inclusion in a uniform membrane."""
    theta = np.ones(N_THETA)
    theta[[9, 10, 17, 18]] = 0.1
    theta[[45, 46, 53, 54]] = 10.0
    return theta


def log_likelihood_of(z: Array) -> Array:
    """ln L(ẑ | θ) from the predicted measurements, along the last axis."""
    misfit = z - Z_HAT
    return np.asarray(_dot(misfit, misfit) / (-2 * SIGMA**2))


def log_prior_of(log_theta: Array) -> Array:
    """ln π_pr(θ), a density in θ, along the last axis. It has no factor 1/θ."""
    return np.asarray(_dot(log_theta, log_theta) / (-2 * SIGMA_PRIOR**2))


def posterior_gradient(log_theta: Array, grad_log_likelihood: Array) -> Array:
    """Return the gradient s = ∇ ln π(x) of the density in x = ln θ, from ∇ ln L by x.

    That density has the Jacobian Σx, so s = ∇ ln L - x/σ_pr² + 1.
    """
    return grad_log_likelihood - log_theta / SIGMA_PRIOR**2 + 1


def squared_error(mean: Array) -> Array:
    """The paper's e² of an estimate of the posterior mean, against our reference means."""
    return np.asarray(np.sum((mean / fixtures.reference_means()[0] - 1) ** 2, axis=-1))
