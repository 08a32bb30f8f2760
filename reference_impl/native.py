"""The forward model in the operations of JAX or PyTorch, so that it runs on any device.

With the nodes numbered row by row, A(θ) is block tridiagonal. A Q1 element's matrix is
m ⊗ k + k ⊗ m, for the stiffness k and the mass m of an interval. So a row of elements adds
K/3 + M to each of its two rows of nodes, and couples them by K/6 - M.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from poisson64.fixtures import Array

from .plain import plain_solver
from .problem import CELLS, FORCE, N_Z, SIGMA, SIGMA_PRIOR, Z_HAT


@cache
def _tables(mesh: int) -> tuple[Array, Array, Array]:
    """For each column of cells, its part of K/3 + M and of K/6 - M. Then Mᵀ of z = MU."""
    k, m = np.array([[1, -1], [-1, 1]]), np.array([[2, 1], [1, 2]]) / 6
    blocks = np.zeros((2, CELLS, mesh + 1, mesh + 1))
    for i in range(mesh):
        blocks[:, i * CELLS // mesh, i : i + 2, i : i + 2] += k / 3 + m, k / 6 - m
    within, between = blocks[..., 1:-1, 1:-1].reshape(2, CELLS, -1)
    return within, between, plain_solver(mesh).M_transposed.toarray()


def forward(library: Any, theta: Any, mesh: int) -> Any:
    """z for θ of shape (…, 64), by block Gaussian elimination."""
    xp, n, batch = library.xp, mesh - 1, tuple(theta.shape[:-1])
    *tables, measure = (library.like(table, theta) for table in _tables(mesh))
    rows = theta.reshape(*batch, CELLS, CELLS)
    within, between = ((rows @ table).reshape(*batch, CELLS, n, n) for table in tables)
    cell = [j * CELLS // mesh for j in range(mesh)]  # The row of cells, for each row of elements.
    load = library.like(np.full((*batch, n, 1), FORCE / mesh**2), theta)

    # Upwards, each row of nodes is expressed by the next: u[j] = offset - factor u[j + 1].
    steps: list[tuple[Any, Any]] = []
    for j in range(n):
        matrix, right = within[..., cell[j], :, :] + within[..., cell[j + 1], :, :], load
        if steps:
            (factor, offset), below = steps[-1], between[..., cell[j], :, :]
            matrix, right = matrix - below @ factor, right - below @ offset
        both = library.solve(matrix, xp.concatenate([between[..., cell[j + 1], :, :], right], -1))
        steps.append((both[..., :-1], both[..., -1:]))
    u = [steps[-1][1]]
    for factor, offset in steps[-2::-1]:
        u.append(offset - factor @ u[-1])
    return xp.concatenate(u[::-1], -2)[..., 0] @ measure


def solvable(library: Any, x: Any) -> tuple[Any, Any]:
    """Whether each x is within the reach of its precision, and x with zeros where it is not.

    Solving for those zeros keeps NaN out of the gradient.
    """
    xp = library.xp
    contrast = -1.4 * np.log(float(xp.finfo(x.dtype).eps))  # About 22, or 50 in float64.
    is_within = (xp.amax(x, -1) - xp.amin(x, -1) < contrast) & (
        xp.amax(abs(x), -1) < 1.5 * contrast
    )
    return is_within, xp.where(is_within[..., None], x, 0)


def _predictions(library: Any, mesh: int, x: Any) -> Any:
    is_within, x = solvable(library, x)
    return library.xp.where(is_within[..., None], forward(library, library.xp.exp(x), mesh), np.nan)


def _residual(library: Any, mesh: int, x: Any) -> Any:
    r = (_predictions(library, mesh, x) - library.like(Z_HAT, x)) / SIGMA
    return library.xp.where(library.xp.isfinite(r), r, np.inf)


def _log_density(library: Any, mesh: int, x: Any) -> Any:
    xp, (is_within, x) = library.xp, solvable(library, x)
    misfit = forward(library, xp.exp(x), mesh) - library.like(Z_HAT, x)
    value = (x - x**2 / (2 * SIGMA_PRIOR**2)).sum(-1) - (misfit**2).sum(-1) / (2 * SIGMA**2)
    return xp.where(is_within & xp.isfinite(value), value, -np.inf)


def _value_and_grad(library: Any, mesh: int, x: Any) -> tuple[Any, Any]:
    value, pull_back = library.vjp(partial(_log_density, library, mesh), x)
    return value, pull_back(library.xp.ones_like(value))[0]


def _jacobian(library: Any, mesh: int, x: Any) -> Any:
    r, pull_back = library.vjp(partial(_residual, library, mesh), x)
    each_row = library.vmap(lambda unit: pull_back(library.xp.zeros_like(r) + unit)[0])
    return library.xp.moveaxis(each_row(library.like(np.eye(N_Z), x)), 0, -2)


def _hvp(library: Any, mesh: int, x: Any, v: Any) -> Any:
    """The Hessian is symmetric, so pulling v back through the gradient gives the product."""
    return library.vjp(lambda x: _value_and_grad(library, mesh, x)[1], x)[1](v)[0]


def _in_a_tuple(function: Callable[..., Any]) -> Callable[..., tuple[Any, ...]]:
    return lambda *arguments: (function(*arguments),)


# By the names that `Target` gives them. Each takes the library, the mesh and its arguments.
FUNCTIONS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "value": _in_a_tuple(_log_density),
    "value_and_grad": _value_and_grad,
    "forward": _in_a_tuple(_predictions),
    "residual": _in_a_tuple(_residual),
    "jacobian": _in_a_tuple(_jacobian),
    "hvp": _in_a_tuple(_hvp),
}
