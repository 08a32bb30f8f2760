"""The model beyond the accuracy of one solve, and a bound on what rounding does to any solver."""

from dataclasses import dataclass
from decimal import Decimal, localcontext
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from poisson64.fixtures import Array

from .plain import A_LOCAL, SIX_A_LOCAL, PlainSolver, plain_solver
from .problem import POINTS, SIGMA, SIGMA_PRIOR, Z_HAT

EPSILON = float(np.finfo(np.float64).eps)


@dataclass(frozen=True)
class Solution:
    z: Array  # Good to a few units in the last place, at any contrast that can be factored.
    # Bounds on ‖δz‖₂ / ‖z‖₂:
    rounding: float  # For a stable double-precision solver, to first order.
    by_start: float  # For rounding the first residual, if an iteration starts from |U| ≤ 1.
    by_residual: float  # For stopping at a residual as large as the load.


def refined(theta: Array) -> Solution:
    """z after a step of iterative refinement."""
    solver = plain_solver()
    factor = solver.factor(theta)
    coefficient = theta[solver.element_cell, None]
    u = solver.solve(factor, solver.load)
    corners = solver.on_elements(u)
    # A_LOCAL ignores constants. Taking them out first avoids the cancellation that costs digits.
    flux = coefficient * ((corners - corners[:, :1]) @ A_LOCAL)
    z = solver.M @ (u + solver.solve(factor, solver.load - solver.assemble(flux)))
    size = np.linalg.norm(z)

    def rounding(values: Array) -> float:
        """ε ‖M A⁻¹ |A| values‖₂ / ‖z‖₂."""
        products = solver.assemble(coefficient * (solver.on_elements(values) @ abs(A_LOCAL)))
        return EPSILON * float(np.linalg.norm(solver.M @ solver.solve(factor, products)) / size)

    # B = M A⁻¹ has no negative entry, so ‖B‖₂² ≤ max (B Bᵀz) / z (Collatz and Wielandt).
    grown = solver.M @ solver.solve(factor, solver.solve(factor, solver.M_transposed @ z))
    by_residual = np.sqrt(np.max(grown / z)) * np.linalg.norm(solver.load) / size
    return Solution(z, rounding(u), rounding(np.ones_like(u)), float(by_residual))


def exact(theta: Array) -> tuple[Array, float, float]:
    """z, the log-prior and the log-likelihood, each rounded once from 30 digits or more."""
    solver = plain_solver()
    u = _exact_solution(solver, theta)
    weights = np.rint(solver.M.toarray() * (POINTS + 1) ** 2).astype(int)
    z = [row[row > 0].astype(object) @ u[row > 0] / (POINTS + 1) ** 2 for row in weights]
    misfit = sum((a - Fraction(b)) ** 2 for a, b in zip(z, Z_HAT, strict=True))
    with localcontext(prec=40):
        prior = sum(Decimal(value).ln() ** 2 for value in theta) / Decimal(-2 * SIGMA_PRIOR**2)
    likelihood = misfit / (-2 * Fraction(str(SIGMA)) ** 2)
    return np.array(z, dtype=np.float64), float(prior) + 0.0, float(likelihood)


def _exact_solution(solver: PlainSolver, theta: Array) -> NDArray[Any]:
    """Iterative refinement in which U and the residual are exact fractions."""
    fractions = np.vectorize(Fraction, otypes=[object])
    factor = solver.factor(theta)
    coefficient = fractions(theta)[solver.element_cell, None] / 6
    u = fractions(np.zeros(solver.size + 1))
    for _ in range(10):
        flux = coefficient * (u[solver.element_nodes] @ SIX_A_LOCAL.astype(object))
        residual = fractions(np.append(solver.load, 0.0))
        np.subtract.at(residual, solver.element_nodes, flux)
        correction = solver.solve(factor, residual[:-1].astype(np.float64))
        u[:-1] += fractions(correction)
        if abs(correction).max() < 1e-30 * u.max():
            return np.asarray(u[:-1])
    raise ValueError("refinement does not converge: theta's contrast is too high")
