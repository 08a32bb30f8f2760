"""The cause of wrong log acceptance ratios, from either exact test.

The right log ratio is Δ(Σx) + Δ ln L + Δ ln prior + ln q(y → x) - ln q(x → y). A fault gives some
of these terms another weight, or computes L with another model or other data. So the errors are
regressed on the terms, for each wrong model in turn.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_Z, SIGMA, Z_HAT, log_likelihood_of, log_prior_of

from ..model.causes.terms import other_data
from ..model.causes.variants import Variant, meshes, reordered, scaled
from ..model.square import SYMMETRIES, Indices
from ..posterior.faults import Fault, near, prior_power
from ..posterior.tilt import LINES
from ..results import Finding, distinct
from .densities import Density, OwnModel, Posterior
from .exactness import Ratios

# Derived: other data have 169 unknowns, and 30 more ratios test the fit.
RATIOS_FOR_DATA = N_Z + 30
_SPARE_RATIOS = 3  # Judgement: beyond a fit's unknowns.
_EXPLAINED = 0.1  # Judgement: a fit must leave less than this share of the largest error.
_WHOLE = 1e-3  # Judgement: a fitted weight this near a whole number is that number.
# Judgement: in margins. A threshold is bracketed only to about one, and a wrong model has rounding
# errors of its own.
_OF_A_WRONG_MODEL = 3


@dataclass(frozen=True)
class Explanation:
    faults: list[Finding]
    density: Density  # As far as replay can tell: the weights of Σx and of the whole stay 1.
    is_another_target: bool = True  # Every move balances for some other law than the posterior.
    rank: tuple[int, int] = (0, 0)  # The faults assumed, and the weights that are not whole.
    is_close: bool = True  # If not, it is within the margins, and can only be a rival.


@dataclass(frozen=True)
class _Term:
    """Columns of the regression, and what their weights mean."""

    columns: Array
    describe: Callable[[Array], list[Finding]]
    alter: Callable[[Posterior, Array], Posterior] = lambda density, _: density
    is_of_the_target: bool = True


def explain(ratios: Ratios, own: OwnModel | None = None) -> Explanation | None:
    """The fewest faults that account for every error within its margin.

    The true cause is among those that do. So if several do so equally simply, none is named.
    """
    ends = np.concatenate([ratios.y, ratios.x])
    right = _change(Posterior()(ends))
    for models in _models(ends, own):
        fits = [
            fit
            for density, faults, terms in models
            for fit in _fits(ratios, right - _change(density(ends)), density, faults, terms(ratios))
        ]
        if ranks := [fit.rank for fit in fits if fit.is_close]:
            best = sorted((f for f in fits if f.rank == min(ranks)), key=lambda f: not f.is_close)
            if len({frozenset(fault.id for fault in fit.faults) for fit in best}) == 1:
                return best[0]
            causes = (" and ".join(f.cause.rstrip(".") for f in fit.faults) for fit in best[:2])
            words = f"several faults fit the errors alike: {'; or '.join(causes)}."
            is_target = all(fit.is_another_target for fit in best)
            return Explanation([Finding.of("where-balance", words)], best[0].density, is_target)
    return None


def _change(values: Array) -> Array:
    there, here = np.split(values, 2)
    return np.asarray(there - here)


def _fits(
    ratios: Ratios, shift: Array, density: Density, faults: list[Finding], terms: list[_Term]
) -> Iterator[Explanation]:
    """Least squares with none, one or two of the terms. `shift` undoes the model's own error."""
    errors, n = (ratios.errors + shift) / ratios.margins, len(shift)
    constant = np.ones((n, int(ratios.has_constant)))
    whole_error = np.ptp(ratios.errors) if ratios.has_constant else abs(ratios.errors).max()
    for count in (0, 1, 2):
        for chosen in combinations(terms, count):
            design = np.hstack([*(term.columns for term in chosen), constant])
            design /= ratios.margins[:, None]
            if n < design.shape[1] + _SPARE_RATIOS or not np.isfinite(errors).all():
                continue
            weights = np.linalg.lstsq(design, errors)[0]
            left = abs(design @ weights - errors)
            is_wrong_model = bool(faults) or ratios.has_constant
            if left.max() > (_OF_A_WRONG_MODEL if is_wrong_model else 1):
                continue
            is_close = (left * ratios.margins).max() <= _EXPLAINED * whole_error
            is_whole = (abs(weights - np.rint(weights)) < _WHOLE) & (np.rint(weights) != 0)
            cuts = np.cumsum([term.columns.shape[1] for term in chosen], dtype=int)
            parts: list[Array] = np.split(np.where(is_whole, np.rint(weights), weights), cuts)
            found, altered = [*faults], density
            for term, part in zip(chosen, parts, strict=False):
                found += term.describe(part)
                altered = term.alter(altered, part) if isinstance(altered, Posterior) else altered
            rank = (
                count + len(faults),
                design.shape[1] - int(is_whole[: cuts[-1] if count else 0].sum()),
            )
            is_target = all(term.is_of_the_target for term in chosen)
            yield Explanation(distinct(found), altered, is_target, rank, is_close or not rank[0])


_Model = tuple[Density, list[Finding], Callable[[Ratios], list[_Term]]]


def _models(ends: Array, own: OwnModel | None) -> Iterator[list[_Model]]:
    """In groups, of which a later one is tried only if no earlier one fits."""
    if own:
        yield [(own.density, own.faults, _weights)]
    yield [(Posterior(), [], _weights)]
    wrong: list[_Model] = [(Posterior(), [], _data_and_prior)]
    # With ratios enough for other data, the meshes have been tried already.
    for variant in (Variant(), *(meshes() if len(ends) < RATIOS_FOR_DATA else ())):
        z, faults = variant.forward(np.exp(ends)), [*variant.faults]
        orders = [(np.arange(N_Z), faults)] * bool(faults)
        # ẑ is symmetric, so the other motions look like these.
        orders += [(motion.points, [*faults, reordered(motion)]) for motion in SYMMETRIES[1:4]]
        for order, found in orders:
            density = Posterior(partial(_forward, variant, order, np.exp(ends), z))
            wrong.append((density, [*map(_inside, found)], partial(_weights, only=(0, 4))))
    yield wrong


def _forward(variant: Variant, order: Indices, known: Array, z: Array, thetas: Array) -> Array:
    return (z if np.array_equal(thetas, known) else variant.forward(thetas))[:, order]


def _inside(fault: Finding) -> Finding:
    return replace(fault, cause=f"inside the sampler, {fault.cause}")


def _weights(ratios: Ratios, only: tuple[int, ...] = (0, 1, 2, 3, 4)) -> list[_Term]:
    """Another weight on a term. `only` picks from LINES. Of two equal columns the first stays."""
    ends = np.concatenate([ratios.y, ratios.x])
    total, prior = _change(ends.sum(axis=1)), _change(log_prior_of(ends))
    if ratios.has_constant:  # Only the prior's weight against the likelihood's can be seen.
        return [_Term(prior[:, None], lambda _: [], lambda d, w: replace(d, prior=1 + w[0]))]
    lines: list[tuple[Array, Callable[[float], Finding], bool]] = []
    keeps_the_prior = np.all(abs(ratios.proposal + prior + total) <= ratios.margins)
    if keeps_the_prior:  # As the proposal of pCN does.
        lines += [(column, _prior_again, True) for column in (prior + total, prior)]
    terms = np.column_stack([total, _change(Posterior()(ends)) - prior, prior])
    lines += [(terms @ LINES[n][0], partial(_of_target, LINES[n][1]), True) for n in only]
    lines += [(ratios.proposal, _proposal_density, False)]
    lines += [(terms.sum(axis=1) + ratios.proposal, _whole_ratio, False)] * (len(only) > 2)
    kept: list[_Term] = []
    for column, describe, is_target in lines:
        others = [0 * column, *(sign * term.columns[:, 0] for term in kept for sign in (1, -1))]
        if all(np.any(abs(column - other) > ratios.margins) for other in others):
            words = partial(lambda say, weights: [say(weights[0])], describe)
            kept.append(_Term(column[:, None], words, is_of_the_target=is_target))
    return kept


def _data_and_prior(ratios: Ratios) -> list[_Term]:
    """Other data enter linearly. So does a wrong load, as ‖kz - ẑ‖² is k² ‖z - ẑ/k‖²."""
    z = Posterior().forward(np.exp(np.concatenate([ratios.y, ratios.x])))
    by_data = _change(z) / SIGMA**2
    load = _Term(
        (by_data @ Z_HAT)[:, None],
        lambda w: [_inside(scaled(1 / (1 + w[0])))],
        lambda density, w: replace(density, data=Z_HAT * (1 + w[0])),
    )
    if not ratios.has_constant:  # Then k² is seen too: -‖kz - ẑ‖²/2σ² has k z·ẑ and k² ‖z‖².
        load = replace(load, columns=np.c_[load.columns, _change(log_likelihood_of(z + Z_HAT))])
        load = replace(load, describe=lambda w: [_inside(scaled(1 + w[0]))])
    data = _Term(
        by_data,
        lambda w: [*map(_inside, other_data(w))],
        lambda density, w: replace(density, data=Z_HAT + w),
    )
    return [load, data, *_weights(ratios, only=(4,))[:1]]


def _of_target(describe: Callable[[float], Fault], weight: float) -> Finding:
    return describe(1 + weight).finding


def _prior_again(weight: float) -> Finding:
    return Finding.of("prior-twice") if weight == 1 else prior_power(1 + weight).finding


def _whole_ratio(weight: float) -> Finding:
    cause = f"the whole log acceptance ratio is multiplied by {near(1 + weight)}."
    is_log10 = np.isclose(abs(np.log(abs(1 + weight))), np.log(np.log(10)), atol=_WHOLE)
    return Finding.of("tempered", cause + " A base-10 logarithm does that." * bool(is_log10))


def _proposal_density(weight: float) -> Finding:
    words = {-1.0: "is missing from", -2.0: "has the wrong sign in"}
    what = words.get(weight, f"has the weight {near(1 + weight)}, not 1, in")
    return Finding.of(
        "proposal-density", f"the proposal's density, or the kinetic energy, {what} the ratio."
    )
