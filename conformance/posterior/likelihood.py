"""What the posterior looks like, for judging states that someone else has drawn."""

import numpy as np
from scipy import special

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.plain import plain_solver
from poisson64.reference_impl.problem import log_likelihood_of

_HOPELESS = -1e12


def log_likelihoods(x: Array) -> Array:
    """At rows of ln θ. Finite even for a state that is too wild to solve."""
    with np.errstate(all="ignore"):
        return np.fmax(log_likelihood_of(plain_solver().forward(np.exp(x))), _HOPELESS)


def likelihoods_and_slopes(x: Array) -> tuple[Array, Array]:
    """The same, with their gradients by ln θ."""
    with np.errstate(all="ignore"):
        z, gradient = plain_solver().forward_and_gradient(np.exp(x))
        slopes = np.clip(np.nan_to_num(gradient * np.exp(x)), _HOPELESS, -_HOPELESS)
        return np.fmax(log_likelihood_of(z), _HOPELESS), slopes


def lowest_log_likelihood(rate: float) -> float:
    """A posterior draw falls below this with probability less than `rate`.

    Twice the misfit is near a shifted χ²; the margin is for that approximation.
    """
    mean, sd = (fixtures.posterior_summary(f"log_likelihood_{s}")[0] for s in ("mean", "sd"))
    return float(mean - (special.gammainccinv(sd**2, rate) - sd**2) - 2 * sd)
