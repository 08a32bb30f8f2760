"""The compiled solve: factor, substitute, measure, differentiate. `plan.py` has the method."""

import math
import os
from collections.abc import Callable
from typing import Any, TypeVar, cast
from unittest import mock

import numba

from poisson64.fixtures import Array

from ..problem import N_THETA, N_Z, SIGMA
from .fronts import (
    ADJOINT,
    GRADIENT,
    INVERSE_PIVOTS,
    ON_CROSS,
    ONE,
    RIM,
    THETA,
    UNKNOWNS,
    ZERO,
    U,
    Z,
)
from .lanes import HAS_AVX512, gather, load, load_column, minus_product, split, sqrt, store
from .plan import Plan

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    # While a port is checked, Numba's cache is a scratch folder. Ours stays where it was.
    folder = os.getenv("POISSON64_CACHE_DIR", numba.config.CACHE_DIR)
    try:
        with mock.patch.object(numba.config, "CACHE_DIR", folder):
            return cast(_Function, numba.njit(function, cache=True, nogil=True))
    except RuntimeError:  # No folder for the cache is writable.
        return cast(_Function, numba.njit(function, nogil=True))


@compiled
def _factor_fronts(w: Array, plan: Plan, fronts: Any) -> None:
    """Left-looking Cholesky, one tile at a time in the columns c0 to c3."""
    sources, summands, zero = plan.sources, plan.summands, load_column(w, ZERO)
    store(w, ONE, load(w, ZERO) + 1.0)
    for f in range(len(fronts)):
        pivots, size, first = fronts[f, 0], fronts[f, 1], fronts[f, 2]
        factor, update, tile = fronts[f, 3], fronts[f, 4], fronts[f, 6]
        width = pivots + 1
        for j in range(0, size, 4):
            right = factor + j * width
            diagonal, inverse = right + 4 * j, INVERSE_PIVOTS + first + j
            for i in range(j, size, 4):
                at, left = 32 * tile, factor + i * width
                c0 = c1 = c2 = c3 = zero
                if summands[tile] > 0:
                    c0, c1 = gather(w, 0, sources, at), gather(w, 0, sources, at + 4)
                    c2, c3 = gather(w, 0, sources, at + 8), gather(w, 0, sources, at + 12)
                if summands[tile] > 1:
                    c0 = c0 + gather(w, 0, sources, at + 16)
                    c1 = c1 + gather(w, 0, sources, at + 20)
                    c2 = c2 + gather(w, 0, sources, at + 24)
                    c3 = c3 + gather(w, 0, sources, at + 28)
                tile += 1
                for k in range(min(j, pivots)):
                    column = load_column(w, left + 4 * k)
                    c0 = minus_product(c0, column, load(w, right + 4 * k))
                    c1 = minus_product(c1, column, load(w, right + 4 * k + 1))
                    if HAS_AVX512:
                        c2 = minus_product(c2, column, load(w, right + 4 * k + 2))
                        c3 = minus_product(c3, column, load(w, right + 4 * k + 3))
                # A whole tile would fill all 16 registers of AVX2, so it takes two passes there.
                for k in range(0 if HAS_AVX512 else min(j, pivots)):
                    column = load_column(w, left + 4 * k)
                    c2 = minus_product(c2, column, load(w, right + 4 * k + 2))
                    c3 = minus_product(c3, column, load(w, right + 4 * k + 3))
                if j >= width:
                    store(w, update, c0)
                    store(w, update + 4, c1)
                    store(w, update + 8, c2)
                    store(w, update + 12, c3)
                    update += 16
                    continue
                if i == j:
                    store(w, inverse, 1.0 / sqrt(split(c0)[0]))
                c0 = c0 * load(w, inverse)
                store(w, left + 4 * j, c0)
                c1 = minus_product(c1, c0, load(w, diagonal + 1))
                c2 = minus_product(c2, c0, load(w, diagonal + 2))
                c3 = minus_product(c3, c0, load(w, diagonal + 3))
                if i == j:
                    store(w, inverse + 1, 1.0 / sqrt(split(c1)[1]))
                c1 = c1 * load(w, inverse + 1)
                store(w, left + 4 * j + 4, c1)
                c2 = minus_product(c2, c1, load(w, diagonal + 6))
                c3 = minus_product(c3, c1, load(w, diagonal + 7))
                if i == j:
                    store(w, inverse + 2, 1.0 / sqrt(split(c2)[2]))
                c2 = c2 * load(w, inverse + 2)
                store(w, left + 4 * j + 8, c2)
                if j + 3 == pivots:  # A front's last pivot column is padding, and stays zero.
                    continue
                c3 = minus_product(c3, c2, load(w, diagonal + 11))
                if i == j:
                    store(w, inverse + 3, 1.0 / sqrt(split(c3)[3]))
                store(w, left + 4 * j + 12, c3 * load(w, inverse + 3))


@compiled
def _substitute_forward(w: Array, rows: Any, fronts: Any, x: int) -> None:
    """Apply L⁻¹ to the vector at slot x."""
    store(w, x + UNKNOWNS, load(w, ZERO))
    for f in range(len(fronts)):
        pivots, size, first = fronts[f, 0], fronts[f, 1], fronts[f, 2]
        factor, row = fronts[f, 3], fronts[f, 5]
        width = pivots + 1
        for i in range(0, size, 4):
            left = factor + i * width
            c = gather(w, x, rows, row + i)
            for k in range(min(i, pivots)):
                c = minus_product(c, load_column(w, left + 4 * k), load(w, x + first + k))
            x0, x1, x2, x3 = split(c)
            if i < width:
                diagonal, inverse = left + 4 * i, INVERSE_PIVOTS + first + i
                x0 = x0 * load(w, inverse)
                x1 = minus_product(x1, x0, load(w, diagonal + 1)) * load(w, inverse + 1)
                x2 = minus_product(x2, x0, load(w, diagonal + 2))
                x2 = minus_product(x2, x1, load(w, diagonal + 6)) * load(w, inverse + 2)
                x3 = minus_product(x3, x0, load(w, diagonal + 3))
                x3 = minus_product(x3, x1, load(w, diagonal + 7))
                x3 = minus_product(x3, x2, load(w, diagonal + 11)) * load(w, inverse + 3)
            store(w, x + rows[row + i], x0)
            store(w, x + rows[row + i + 1], x1)
            store(w, x + rows[row + i + 2], x2)
            store(w, x + rows[row + i + 3], x3)


@compiled
def _substitute_back(w: Array, rows: Any, fronts: Any, x: int) -> None:
    """Apply L⁻ᵀ to the vector at slot x."""
    for f in range(len(fronts) - 1, -1, -1):
        pivots, size, first = fronts[f, 0], fronts[f, 1], fronts[f, 2]
        factor, row = fronts[f, 3], fronts[f, 5]
        width = pivots + 1
        for j in range(width - 4, -1, -4):
            c0 = c1 = c2 = c3 = load_column(w, ZERO)
            for i in range(size - 4, j, -4):
                known, at = gather(w, x, rows, row + i), factor + i * width + 4 * j
                c0 = minus_product(c0, known, load_column(w, at))
                c1 = minus_product(c1, known, load_column(w, at + 4))
                c2 = minus_product(c2, known, load_column(w, at + 8))
                c3 = minus_product(c3, known, load_column(w, at + 12))
            diagonal, inverse = factor + j * width + 4 * j, INVERSE_PIVOTS + first + j
            at = x + first + j
            x3 = (load(w, at + 3) + _total(c3)) * load(w, inverse + 3)
            x2 = minus_product(load(w, at + 2) + _total(c2), x3, load(w, diagonal + 11))
            x1 = minus_product(load(w, at + 1) + _total(c1), x3, load(w, diagonal + 7))
            x0 = minus_product(load(w, at) + _total(c0), x3, load(w, diagonal + 3))
            x2 = x2 * load(w, inverse + 2)
            x1 = minus_product(x1, x2, load(w, diagonal + 6)) * load(w, inverse + 1)
            x0 = minus_product(x0, x2, load(w, diagonal + 2))
            store(w, at, minus_product(x0, x1, load(w, diagonal + 1)) * load(w, inverse))
            store(w, at + 1, x1)
            store(w, at + 2, x2)
            store(w, at + 3, x3)


@compiled
def _total(column: Any) -> Any:
    a, b, c, d = split(column)
    return (a + b) + (c + d)


@compiled
def _factor(w: Array, quadrants: Array, plan: Plan) -> None:
    leaves, distinct = plan.leaves, plan.distinct
    for cell in range(N_THETA):
        theta = load(w, THETA + cell)
        for kind in range(len(distinct)):
            store(w, leaves[cell, kind], theta * distinct[kind])
    for q in range(len(quadrants)):
        _factor_fronts(quadrants[q], plan, plan.fronts[:-3])
    _factor_fronts(w, plan, plan.fronts[-3:])


@compiled
def substitute(w: Array, quadrants: Array, plan: Plan, x: int) -> None:
    """Overwrite the vector at slot x with A⁻¹ times it."""
    links, rows, inner, cross = plan.links, plan.rows, plan.fronts[:-3], plan.fronts[-3:]
    for n in range(len(links)):
        store(w, links[n, 1], load(w, ZERO if links[n, 0] < ON_CROSS else x + links[n, 0]))
    for q in range(len(quadrants) - 1, -1, -1):  # The last is still in the cache.
        _substitute_forward(quadrants[q], rows, inner, U)
    for n in range(len(links)):
        if links[n, 0] < ON_CROSS:
            store(w, x + links[n, 0], load(w, x + links[n, 0]) + load(w, links[n, 1]))
    _substitute_forward(w, rows, cross, x)
    _substitute_back(w, rows, cross, x)
    for n in range(len(links)):
        if links[n, 0] < ON_CROSS:
            store(w, links[n, 1], load(w, x + links[n, 0]))
    for q in range(len(quadrants)):
        _substitute_back(quadrants[q], rows, inner, U)
    for n in range(len(links)):
        store(w, x + links[n, 0], load(w, links[n, 1]))


@compiled
def _measure(w: Array, plan: Plan) -> None:
    rims, G, H, point_cell = plan.rims, plan.G, plan.H, plan.point_cell
    for m in range(N_Z):
        cell = point_cell[m]
        even, odd = -H[m] / load(w, THETA + cell), load(w, ZERO)
        for a in range(0, rims.shape[1], 4):
            for b in (a, a + 2):
                even = minus_product(even, load(w, U + rims[cell, b]), G[m, b])
                odd = minus_product(odd, load(w, U + rims[cell, b + 1]), G[m, b + 1])
        store(w, Z + m, (even + odd) * -1.0)


@compiled
def differentiate(w: Array, quadrants: Array, plan: Plan, z_hat: Array) -> None:
    """∇ ln L = -λᵀ (∂A/∂θ) U - Hᵀr / θ², with r = (ẑ - z) / σ² and A λ = Gᵀr."""
    rims, G, H, point_cell, schur = plan.rims, plan.G, plan.H, plan.point_cell, plan.schur
    zero, rim = load(w, ZERO), rims.shape[1]
    for n in range(len(plan.load)):
        store(w, ADJOINT + n, zero)
    for cell in range(N_THETA):
        store(w, GRADIENT + cell, zero)
    for m in range(N_Z):
        cell = point_cell[m]
        r = (z_hat[m] - load(w, Z + m)) * (1 / SIGMA**2)
        store(w, GRADIENT + cell, minus_product(load(w, GRADIENT + cell), r, H[m]))
        for a in range(rim):
            slot = ADJOINT + rims[cell, a]
            store(w, slot, minus_product(load(w, slot), r, -G[m, a]))
    substitute(w, quadrants, plan, ADJOINT)

    for cell in range(N_THETA):
        # The matrix ignores constants; taking them out avoids cancellation on stiff patches.
        u0, adjoint0 = load(w, U + rims[cell, 0]), load(w, ADJOINT + rims[cell, 0])
        for a in range(rim):
            store(w, RIM + a, load(w, U + rims[cell, a]) - u0)
        theta = load(w, THETA + cell)
        gradient = load(w, GRADIENT + cell) / (theta * theta)
        for a in range(1, rim):
            flux = zero
            for four in range(0, rim, 4):  # A loop of fixed length is unrolled.
                for b in (four, four + 1, four + 2, four + 3):
                    flux = minus_product(flux, load(w, RIM + b), schur[a, b])
            adjoint = adjoint0 - load(w, ADJOINT + rims[cell, a])
            gradient = minus_product(gradient, flux, adjoint)
        store(w, GRADIENT + cell, gradient)


@compiled
def solve_lanes(
    thetas: Array, start: int, used: int, w: Array, quadrants: Array, plan: Plan
) -> None:
    """Factor and solve for so many rows from `start` on. The other lanes repeat the last row."""
    numbers, load_vector = w.reshape(len(w), -1), plan.load
    for lane in range(numbers.shape[1]):
        for k in range(N_THETA):
            theta = thetas[start + min(lane, used - 1), k]
            numbers[THETA + k, lane] = theta if 0 < theta < math.inf else math.nan
    _factor(w, quadrants, plan)
    for n in range(len(load_vector)):
        store(w, U + n, load(w, ZERO) + load_vector[n])
    substitute(w, quadrants, plan, U)
    _measure(w, plan)


@compiled
def solve_rows(
    thetas: Array, z: Array, gradient: Array, w: Array, quadrants: Array, z_hat: Array, *tables: Any
) -> None:
    """Fill z, and `gradient` if it has rows."""
    plan, numbers = Plan(*tables), w.reshape(len(w), -1)
    lanes = numbers.shape[1]
    for start in range(0, len(thetas), lanes):
        used = min(lanes, len(thetas) - start)
        solve_lanes(thetas, start, used, w, quadrants, plan)
        for lane in range(used):
            for m in range(N_Z):
                z[start + lane, m] = numbers[Z + m, lane]
        if len(gradient):
            differentiate(w, quadrants, plan, z_hat)
            for lane in range(used):
                for k in range(N_THETA):
                    gradient[start + lane, k] = numbers[GRADIENT + k, lane]
