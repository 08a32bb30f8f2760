"""Which density a sampler has inside, from the points at which one seed's decision flips.

The change in that density is the same at all of them. The candidates are the model's own
wrong variants, and the rule by which one is accepted is the model's too.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_Z, SIGMA, Z_HAT, log_likelihood_of, log_prior_of

from ...model.causes.evidence import Fit, simplest
from ...model.causes.terms import other_data
from ...model.causes.variants import Variant, meshes, reordered, scaled
from ...model.square import SYMMETRIES, Indices
from ...results import Finding
from .ratios import Density, Posterior
from .record import Bracket

# Derived: other data have 169 unknowns, and 30 more points test the fit.
POINTS_FOR_DATA = N_Z + 30
# Judgement: in margins. A surrogate may mimic much, so a fit must leave little.
_LARGEST_MISFIT = 3
_SPARE_POINTS = 3  # Judgement: beyond a fit's unknowns.


def inside(fault: Finding) -> Finding:
    return replace(fault, cause=f"inside the sampler, {fault.cause}")


def is_followed(density: Density, brackets: Sequence[Bracket], margin: float) -> bool:
    """Whether one threshold divides the rejections from the acceptances."""
    rejected, accepted = (
        density(np.array([p.x + p.xi for p in side])) - density(np.array([p.x for p in side]))
        for side in zip(*brackets, strict=True)
    )
    return bool(rejected.max() <= accepted.min() + 2 * margin)


def fit_density(brackets: Sequence[Bracket], margin: float) -> Fit[Posterior] | None:
    x = np.array([(low.x + high.x) / 2 for low, high in brackets])
    return fit_changes(x, x + brackets[0][0].xi, np.zeros(len(x)), margin)


def fit_changes(x: Array, y: Array, changes: Array, margin: float) -> Fit[Posterior] | None:
    """The simplest density that changes so from each x to its y, up to a constant."""
    plain, *others = _fits(np.concatenate([y, x]), changes, margin)
    fit = simplest(plain, others)
    return fit if fit.misfit <= (1 if fit is plain else _LARGEST_MISFIT) else None


def _fits(ends: Array, changes: Array, margin: float) -> Iterator[Fit[Posterior]]:
    def change(values: Array) -> Array:
        there, here = np.split(values, 2)
        return np.asarray(there - here)

    prior = change(log_prior_of(ends))
    for variant, z, order, faults in _models(np.exp(ends)):
        likelihood = change(log_likelihood_of(z))
        # Each has columns, and says what their weights mean for the data.
        shifts: list[tuple[Array, Callable[[Array], tuple[Array, list[Finding]]]]] = [
            (np.empty((len(prior), 0)), lambda _: (Z_HAT, []))
        ]
        if not faults:
            shifts.append((change(z @ Z_HAT)[:, None] / SIGMA**2, _rescaled))
            shifts.append((change(z) / SIGMA**2, lambda w: (Z_HAT + w, other_data(w))))
        for columns, read in shifts:
            for is_free in (False, True):
                design = np.column_stack([np.ones_like(prior), *[prior] * is_free, columns])
                if (
                    len(prior) < design.shape[1] + _SPARE_POINTS
                    or not np.isfinite(likelihood).all()
                ):
                    continue
                weights = np.linalg.lstsq(design, changes - likelihood - prior)[0]
                left = float(abs(design @ weights + likelihood + prior - changes).max())
                data, more = read(weights[1 + is_free :])
                density = Posterior(
                    _solver(variant, order), data, 1 + is_free * weights[1 % len(weights)]
                )
                cost = len(faults) + 0.9 * is_free + min(2, 1.1 * columns.shape[1])
                yield Fit(faults + more, cost, left / margin, left / 10, density)


def _rescaled(weights: Array) -> tuple[Array, list[Finding]]:
    """‖kz - ẑ‖² is k² ‖z - ẑ/k‖²."""
    return Z_HAT * (1 + weights[0]), [scaled(1 / (1 + weights[0]))]


def _solver(variant: Variant, order: Indices) -> Callable[[Array], Array]:
    return lambda thetas: variant.forward(thetas)[:, order]


def _models(thetas: Array) -> Iterator[tuple[Variant, Array, Indices, list[Finding]]]:
    # With points enough for other data, the meshes have been tried already.
    for variant in (Variant(), *(meshes() if len(thetas) < POINTS_FOR_DATA else ())):
        z = variant.forward(thetas)
        yield variant, z, np.arange(N_Z), [*variant.faults]
        for motion in SYMMETRIES[1:4]:  # ẑ is symmetric, so the others look like these.
            yield variant, z[:, motion.points], motion.points, [*variant.faults, reordered(motion)]
