"""Why z is wrong."""

from collections.abc import Iterator

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.plain import plain_solver
from poisson64.reference_impl.problem import N_THETA, N_Z

from ...results import Finding
from ..square import SYMMETRIES, Indices
from .clues import SMALL_ERROR, Clues, Fit, simplest
from .precision import Predict, lost_digits, stopped_early
from .variants import Variant, confirmed, meshes, misreadings, reordered, scaled


def explain_forward(clues: Clues, declared_x_fastest: bool) -> list[Finding]:
    variants = [Variant(), *misreadings(clues.in_logs), *meshes()]
    plain, *others = [f for v in variants for f in _fits(clues, v, declared_x_fastest)]
    fit = simplest(plain, others)
    if not fit.faults and fit.remainder > SMALL_ERROR and (shuffled := _shuffled_cells(clues)):
        fit = simplest(plain, _fits(clues, shuffled, declared_x_fastest))
    faults = confirmed(fit.faults, fit.remainder)
    if fit.misfit > 1:
        faults += lost_digits(clues, fit.model) or stopped_early(clues, fit.model)
    return faults


def _fits(clues: Clues, variant: Variant, declared_x_fastest: bool) -> Iterator[Fit[Predict]]:
    """The variant in each order of z, as it is and with the best constant factor."""
    thetas = np.array([truth.theta for truth in clues.truths])
    z = variant.forward(thetas) if variant.faults else np.array([t.z for t in clues.truths])
    usable = np.isfinite(z[:, 0])
    if not usable.any():
        return
    z, observed = z[usable], clues.observed[usable]
    limits = np.array([truth.z_limit for truth in clues.truths])[usable]

    orders: list[tuple[list[Finding], Indices, float]] = [([], np.arange(N_Z), 0)]
    orders += [([reordered(s, declared_x_fastest)], s.points, 1) for s in SYMMETRIES]
    any_order = np.argsort(z[-1])[np.argsort(np.argsort(observed[-1]))]
    moved = np.flatnonzero(any_order != np.arange(N_Z))
    if len(moved):
        k = moved[0]
        cause = f"z is reordered: {len(moved)} values are misplaced, z[{any_order[k]}] as z[{k}]."
        orders.append(([Finding.of("order", cause)], any_order, 1.5))

    for order_faults, order, cost in orders:
        ordered = z[:, order]
        ratios = np.sum(observed * ordered, axis=1) / np.sum(ordered**2, axis=1)
        for factor in dict.fromkeys([1.0, float(np.median(ratios)) or 1.0]):
            with np.errstate(over="ignore", invalid="ignore"):
                errors = np.linalg.norm(observed / factor - ordered, axis=1)
            errors = np.nan_to_num(errors / np.linalg.norm(z, axis=1), nan=np.inf)

            def predict(thetas: Array, order: Indices = order, factor: float = factor) -> Array:
                return factor * variant.forward(thetas)[:, order]

            faults = [*variant.faults, *order_faults, *([scaled(factor)] if factor != 1 else [])]
            complexity = len(faults) - len(order_faults) + cost
            yield Fit(faults, complexity, np.max(errors / limits), np.max(errors), predict)


def _shuffled_cells(clues: Clues) -> Variant | None:
    """Soften one cell at a time, and see where the membrane sags."""
    if clues.ask is None:
        return None
    bumps = 1 - 0.9 * np.eye(N_THETA)
    right = plain_solver().forward(bumps)
    lands = [int(np.argmin(np.sum((right - clues.ask(bump)) ** 2, axis=1))) for bump in bumps]
    if sorted(lands) != list(range(N_THETA)) or lands == sorted(lands):
        return None
    k = next(k for k, cell in enumerate(lands) if k != cell)
    fault = Finding.of("order", f"θ is reordered: θ[{k}] acts on cell {lands[k]}.")
    return Variant((fault,), lambda thetas: thetas[:, np.argsort(lands)])
