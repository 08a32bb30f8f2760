"""The Jacobian of z and the Hessian of the log-posterior, by θ."""

import numpy as np
from numpy.typing import ArrayLike

from poisson64.fixtures import Array

from .model import Solver, best_solver, shaped, solved
from .problem import MESH, N_THETA, N_Z, SIGMA_PRIOR
from .target import side_by_side


def jac_forward(theta: ArrayLike, *, mesh: int = MESH) -> Array:
    """∂z/∂θ, of shape (…, 169, 64)."""
    theta = shaped(theta)
    jacobians = best_solver(mesh).jacobian(theta.reshape(-1, N_THETA))
    return solved(jacobians, theta).reshape(*theta.shape[:-1], N_Z, N_THETA)


def hvp_log_posterior(theta: ArrayLike, v: ArrayLike, *, mesh: int = MESH) -> Array:
    """The Hessian of `log_posterior` with respect to θ, times v."""
    theta, v = shaped(theta), np.asarray(v, dtype=np.float64)
    if v.shape[-1:] != (N_THETA,) or not np.isfinite(v).all():
        raise ValueError(
            f"v must hold 64 finite numbers along its last axis; its shape is {v.shape}"
        )
    return hessian_times(best_solver(mesh), *side_by_side(theta, v))


def hessian_times(solver: Solver, theta: Array, v: Array) -> Array:
    """The same with a given solver, for θ and v of one shape."""
    _, product = solver.gradient_and_hvp(theta.reshape(-1, N_THETA), v.reshape(-1, N_THETA))
    of_likelihood = solved(product, theta).reshape(theta.shape)
    return np.asarray(of_likelihood + (np.log(theta) - 1) / (SIGMA_PRIOR * theta) ** 2 * v)
