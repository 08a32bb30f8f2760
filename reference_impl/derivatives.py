"""The Jacobian of z and the Hessian of the log-posterior, by differentiating A(θ) U = F.

A is linear in θ, so A U' = -A(v) U along a direction v, with the factor of A(θ) at hand.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from poisson64.fixtures import Array

from .model import checked_theta, solved
from .plain import A_LOCAL, PlainSolver, plain_solver
from .problem import MESH, N_THETA, N_Z, SIGMA, SIGMA_PRIOR, Z_HAT


def jac_forward(theta: ArrayLike, *, mesh: int = MESH) -> Array:
    """∂z/∂θ, of shape (…, 169, 64)."""
    solver = plain_solver(mesh)

    def one(theta: Array) -> Array:
        factor = solver.factor(theta)
        loads = _by_cell(solver, solver.solve(factor, solver.load))
        return np.asarray(-(solver.M @ solver.solve(factor, loads)))

    return _for_each(one, (N_Z, N_THETA), checked_theta(theta))


def hvp_log_posterior(theta: ArrayLike, v: ArrayLike, *, mesh: int = MESH) -> Array:
    """The Hessian of `log_posterior` with respect to θ, times v."""
    solver, theta, v = plain_solver(mesh), checked_theta(theta), np.asarray(v, dtype=np.float64)
    if v.shape[-1:] != (N_THETA,) or not np.isfinite(v).all():
        raise ValueError(
            f"v must hold 64 finite numbers along its last axis; its shape is {v.shape}"
        )

    def one(theta: Array, v: Array) -> Array:
        # The likelihood's gradient is -λᵀ A_k U, where A λ = Mᵀ(ẑ - MU) / σ².
        factor = solver.factor(theta)
        u = solver.solve(factor, solver.load)
        adjoint = solver.solve(factor, solver.M_transposed @ (Z_HAT - solver.M @ u) / SIGMA**2)
        of_u, of_adjoint = _by_cell(solver, u), _by_cell(solver, adjoint)
        du = -solver.solve(factor, of_u @ v)
        pull = solver.M_transposed @ (solver.M @ du) / SIGMA**2
        d_adjoint = -solver.solve(factor, of_adjoint @ v + pull)
        prior = (np.log(theta) - 1) / (SIGMA_PRIOR * theta) ** 2 * v
        return np.asarray(prior - d_adjoint @ of_u - du @ of_adjoint)

    return _for_each(one, (N_THETA,), *np.broadcast_arrays(theta, v))


def _by_cell(solver: PlainSolver, u: Array) -> Array:
    """The columns A_k U, where A = Σ θ_k A_k."""
    corners = solver.on_elements(u)
    flux = (corners - corners[:, :1]) @ A_LOCAL  # Constants would only cancel, and cost digits.
    slots = solver.element_nodes * N_THETA + solver.element_cell[:, None]
    columns = np.bincount(slots.ravel(), flux.ravel(), (solver.size + 1) * N_THETA)
    return np.asarray(columns.reshape(-1, N_THETA)[:-1], dtype=np.float64)


def _for_each(
    one: Callable[..., Array], shape: tuple[int, ...], theta: Array, *more: Array
) -> Array:
    rows = zip(*(array.reshape(-1, N_THETA) for array in (theta, *more)))
    return solved(np.reshape([one(*row) for row in rows], (*theta.shape[:-1], *shape)), theta)
