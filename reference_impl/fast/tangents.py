"""Derivatives along directions, with the factor that the solve has left in the work array.

On the patches' edges, A(θ) U = F with A = Σ θ_k S_k, and z_m = G_m · U + H_m / θ_k. A prime is the
derivative along a direction v of θ. So A U' = -Σ v_k S_k U, and z'_m = G_m · U' - H_m v_k / θ_k².
"""

from typing import Any

from poisson64.fixtures import Array

from ..problem import N_THETA, N_Z, SIGMA
from .fronts import (
    ADJOINT,
    ADJOINT_PRIME,
    DIRECTION,
    FLUX,
    GRADIENT,
    GRADIENT_PRIME,
    RIM,
    THETA,
    U_PRIME,
    ZERO,
    U,
    Z,
)
from .kernels import compiled, differentiate, solve_lanes, substitute
from .lanes import load, minus_product, store
from .plan import Plan


@compiled
def _clear(w: Array, first: int, count: int) -> None:
    for n in range(count):
        store(w, first + n, load(w, ZERO))


@compiled
def _flux(w: Array, plan: Plan, x: int, cell: int) -> None:
    """Put -S_k times the vector at slot x into FLUX, for the patch's rim."""
    rims, schur, rim = plan.rims, plan.schur, plan.rims.shape[1]
    # S_k ignores constants. Taking them out avoids cancellation on stiff patches.
    first = load(w, x + rims[cell, 0])
    for a in range(rim):
        store(w, RIM + a, load(w, x + rims[cell, a]) - first)
    for a in range(0, rim, 4):  # Four sums side by side, so that none waits for another.
        f0 = f1 = f2 = f3 = load(w, ZERO)
        for b in range(1, rim):
            value = load(w, RIM + b)
            f0 = minus_product(f0, value, schur[b, a])
            f1 = minus_product(f1, value, schur[b, a + 1])
            f2 = minus_product(f2, value, schur[b, a + 2])
            f3 = minus_product(f3, value, schur[b, a + 3])
        store(w, FLUX + a, f0)
        store(w, FLUX + a + 1, f1)
        store(w, FLUX + a + 2, f2)
        store(w, FLUX + a + 3, f3)


@compiled
def _add_flux(w: Array, plan: Plan, x: int, cell: int) -> None:
    """Add v_k times FLUX to the vector at slot x."""
    rims, minus_v = plan.rims, load(w, DIRECTION + cell) * -1.0
    for a in range(rims.shape[1]):
        slot = x + rims[cell, a]
        store(w, slot, minus_product(load(w, slot), minus_v, load(w, FLUX + a)))


@compiled
def _add_energy(w: Array, plan: Plan, x: int, cell: int) -> None:
    """Add FLUX times the vector at slot x to the patch's GRADIENT_PRIME."""
    rims, total = plan.rims, load(w, GRADIENT_PRIME + cell)
    first = load(w, x + rims[cell, 0])
    for a in range(1, rims.shape[1]):
        total = minus_product(total, load(w, FLUX + a), first - load(w, x + rims[cell, a]))
    store(w, GRADIENT_PRIME + cell, total)


@compiled
def _z_prime(w: Array, plan: Plan, m: int) -> Any:
    rims, G, cell = plan.rims, plan.G, plan.point_cell[m]
    theta = load(w, THETA + cell)
    even, odd = load(w, DIRECTION + cell) * plan.H[m] / (theta * theta), load(w, ZERO)
    for a in range(0, rims.shape[1], 2):
        even = minus_product(even, load(w, U_PRIME + rims[cell, a]), G[m, a])
        odd = minus_product(odd, load(w, U_PRIME + rims[cell, a + 1]), G[m, a + 1])
    return (even + odd) * -1.0


@compiled
def jacobian_rows(
    thetas: Array, jacobians: Array, w: Array, quadrants: Array, _: Array, *tables: Any
) -> None:
    """Fill ∂z/∂θ for each row. All lanes hold one θ, and each has the direction of another cell."""
    plan, numbers = Plan(*tables), w.reshape(len(w), -1)
    lanes = numbers.shape[1]
    for row in range(len(thetas)):
        solve_lanes(thetas, row, 1, w, quadrants, plan)
        for first in range(0, N_THETA, lanes):
            _clear(w, DIRECTION, N_THETA)
            _clear(w, U_PRIME, len(plan.load))
            for lane in range(lanes):
                numbers[DIRECTION + first + lane, lane] = 1.0
                _flux(w, plan, U, first + lane)
                _add_flux(w, plan, U_PRIME, first + lane)
            substitute(w, quadrants, plan, U_PRIME)
            for m in range(N_Z):
                store(w, Z + m, _z_prime(w, plan, m))
            for m in range(N_Z):
                for lane in range(lanes):
                    jacobians[row, m, first + lane] = numbers[Z + m, lane]


@compiled
def _differentiate_again(w: Array, quadrants: Array, plan: Plan, z_hat: Array) -> None:
    """The gradient is g_k = -λᵀ S_k U - Σ H r / θ_k², where r = (ẑ - z) / σ² and A λ = Gᵀr.

    So g'_k = -λ'ᵀ S_k U - λᵀ S_k U' + Σ H (2 r v_k / θ_k - r') / θ_k², with A λ' = Gᵀr' - Σ v S λ.
    """
    rims, G, H = plan.rims, plan.G, plan.H
    _clear(w, U_PRIME, len(plan.load))
    for cell in range(N_THETA):
        _flux(w, plan, U, cell)
        _add_flux(w, plan, U_PRIME, cell)
    substitute(w, quadrants, plan, U_PRIME)

    _clear(w, ADJOINT_PRIME, len(plan.load))
    _clear(w, GRADIENT_PRIME, N_THETA)
    for m in range(N_Z):
        cell = plan.point_cell[m]
        theta, v = load(w, THETA + cell), load(w, DIRECTION + cell)
        r = (z_hat[m] - load(w, Z + m)) * (1 / SIGMA**2)
        r_prime = _z_prime(w, plan, m) * (-1 / SIGMA**2)
        direct = (r * v * 2.0 / theta - r_prime) * H[m] / (theta * theta)
        store(w, GRADIENT_PRIME + cell, load(w, GRADIENT_PRIME + cell) + direct)
        for a in range(rims.shape[1]):
            slot = ADJOINT_PRIME + rims[cell, a]
            store(w, slot, minus_product(load(w, slot), r_prime, -G[m, a]))
    for cell in range(N_THETA):
        _flux(w, plan, ADJOINT, cell)
        _add_flux(w, plan, ADJOINT_PRIME, cell)
        _add_energy(w, plan, U_PRIME, cell)
    substitute(w, quadrants, plan, ADJOINT_PRIME)

    for cell in range(N_THETA):
        _flux(w, plan, U, cell)
        _add_energy(w, plan, ADJOINT_PRIME, cell)


@compiled
def hessian_rows(
    thetas: Array,
    directions: Array,
    gradients: Array,
    products: Array,
    w: Array,
    quadrants: Array,
    z_hat: Array,
    *tables: Any,
) -> None:
    """Fill ∇ ln L, and its derivative along each row's direction."""
    plan, numbers = Plan(*tables), w.reshape(len(w), -1)
    lanes = numbers.shape[1]
    for start in range(0, len(thetas), lanes):
        used = min(lanes, len(thetas) - start)
        solve_lanes(thetas, start, used, w, quadrants, plan)
        differentiate(w, quadrants, plan, z_hat)
        for lane in range(used):
            for k in range(N_THETA):
                numbers[DIRECTION + k, lane] = directions[start + lane, k]
        _differentiate_again(w, quadrants, plan, z_hat)
        for lane in range(used):
            for k in range(N_THETA):
                gradients[start + lane, k] = numbers[GRADIENT + k, lane]
                products[start + lane, k] = numbers[GRADIENT_PRIME + k, lane]
