"""The cause of wrong log acceptance ratios is found by regression, for either exact test.

The right log ratio is Δ(Σx) + Δ ln L + Δ ln prior + ln q(y → x) - ln q(x → y). A fault gives some
of these terms another weight, or computes L with another model or other data. So the errors are
regressed on the terms, for each wrong model in turn.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations
from typing import NamedTuple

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

# Other data have 169 unknowns, and 30 more ratios test the fit. With fewer, they would fit any
# fault. Each further one costs the port some steps.
RATIOS_FOR_DATA = N_Z + 30
# A fit needs so many ratios beyond its unknowns. With fewer, a false cause could fit by chance.
_SPARE_RATIOS = 3
# A fit has at most so many terms. With more, it would need more ratios, and rivals would abound.
_MOST_TERMS = 2
# A fit is close if it leaves at most this share of the largest error. With a larger share, an
# error that is barely beyond its margin would be "explained" by any term.
_EXPLAINED = 0.1
# A fitted weight this near a whole number is that number. With a wider bar a slight fault would be
# misreported, and with a narrower one a missing term would get a weight such as 0.0002.
_WHOLE = 1e-3
# A fit may leave so many margins if the model is wrong, and so has rounding errors of its own, or
# if the ratios are replay's, which are bracketed only to about one. With fewer, the true cause
# may not fit. With more, false ones do.
_LOOSE_MARGINS = 3

_HASTINGS_LINE = LINES[0]
_PRIOR_LINE = LINES[4]
# A direction in (Σx, ln L, ln prior), and the fault that a power along it is.
_Line = tuple[tuple[int, int, int], Callable[[float], Fault]]


class Complexity(NamedTuple):
    """Of two fits, that with fewer faults is the simpler, and then that with fewer free weights."""

    faults: int = 0  # The faults that are assumed.
    free_weights: int = 0  # The fitted weights that are not whole numbers.


@dataclass(frozen=True)
class Explanation:
    """An explanation is a set of faults that accounts for every error within its margin."""

    faults: list[Finding]  # Empty if the ratios are right.
    density: Density  # As far as replay can tell: the weights of Σx and of the whole stay 1.
    complexity: Complexity = field(default_factory=Complexity)  # The simplest fit wins.
    is_close: bool = True  # If not, it leaves much of the error, and can only be a rival.


@dataclass(frozen=True, kw_only=True)
class _Term:
    """A term is some columns of the regression, with what their weights mean."""

    columns: Array  # With the shape (ratio, weight).
    describe: Callable[[Array], list[Finding]]  # The faults that these weights are.
    # The density that these weights make of another. None if they leave it as it is.
    alter: Callable[[Posterior, Array], Posterior] | None = None


@dataclass(frozen=True, kw_only=True)
class _Model:
    """A model is a density that the sampler may have inside."""

    density: Density
    faults: list[Finding]  # What is wrong with that density.
    terms: Callable[[Ratios], list[_Term]]  # The further faults that are tried with it.


def explain(ratios: Ratios, own: OwnModel | None = None) -> Explanation | None:
    """Return the fewest faults that account for every error within its margin.

    The true cause is among those that do. So if several do so equally simply, none is named.
    """
    ends = _ends(ratios)
    right = _change(Posterior()(ends))
    for models in _models(ends, own):
        fits = [
            fit
            for model in models
            for fit in _fits(ratios, model, model_error=_change(model.density(ends)) - right)
        ]
        if any(fit.is_close for fit in fits):
            return _simplest(fits)
    return None


def _simplest(fits: list[Explanation]) -> Explanation:
    """Return the simplest close fit, or a symptom if an equally simple one has other faults."""
    least = min(fit.complexity for fit in fits if fit.is_close)
    rivals = [fit for fit in fits if fit.complexity == least]
    rivals.sort(key=lambda fit: fit.is_close, reverse=True)
    if len({frozenset(fault.id for fault in fit.faults) for fit in rivals}) == 1:
        return rivals[0]
    causes = (" and ".join(fault.cause.rstrip(".") for fault in fit.faults) for fit in rivals[:2])
    words = f"several faults fit the errors alike: {'; or '.join(causes)}."
    return Explanation(
        faults=[Finding.of("where-balance", words)],
        density=rivals[0].density,
    )


def _ends(ratios: Ratios) -> Array:
    """Return the proposals and then the starts, as `_change` expects them."""
    return np.concatenate([ratios.y, ratios.x])


def _change(values: Array) -> Array:
    """Return the change of some values over each move, given those at `_ends`."""
    there, here = np.split(values, 2)
    return np.asarray(there - here)


def _fits(ratios: Ratios, model: _Model, model_error: Array) -> Iterator[Explanation]:
    """Yield each fit of a few terms to the errors that the model's own error leaves."""
    terms = model.terms(ratios)
    errors = (ratios.errors - model_error) / ratios.margins
    if not np.isfinite(errors).all():
        return
    for count in range(_MOST_TERMS + 1):
        for chosen in combinations(terms, count):
            if fit := _fit(ratios, errors, model, chosen):
                yield fit


def _fit(
    ratios: Ratios, errors: Array, model: _Model, terms: Sequence[_Term]
) -> Explanation | None:
    """Fit these terms by least squares to errors in margins. Return None if too much is left."""
    n_constants = 1 if ratios.has_constant else 0
    design = np.hstack([*(term.columns for term in terms), np.ones((len(errors), n_constants))])
    design /= ratios.margins[:, None]
    if len(errors) < design.shape[1] + _SPARE_RATIOS:
        return None
    # A term that only one move has, as in a mixture of proposals, would fit whatever its error is.
    if np.any(np.sum(abs(design) > 1, axis=0) < _SPARE_RATIOS):
        return None
    weights = np.linalg.lstsq(design, errors)[0]
    left = abs(design @ weights - errors)
    allowed = _LOOSE_MARGINS if model.faults or ratios.has_constant else 1
    if left.max() > allowed:
        return None

    weights = weights[: len(weights) - n_constants]
    nearest: Array = np.rint(weights)
    is_whole = (abs(weights - nearest) < _WHOLE) & (nearest != 0)
    weights[is_whole] = nearest[is_whole]
    faults, density = _described(model, terms, weights)
    complexity = Complexity(
        faults=len(model.faults) + len(terms), free_weights=int(np.sum(~is_whole))
    )
    largest_error = np.ptp(ratios.errors) if ratios.has_constant else abs(ratios.errors).max()
    leaves_little = (left * ratios.margins).max() <= _EXPLAINED * largest_error
    return Explanation(
        faults=faults,
        density=density,
        complexity=complexity,
        is_close=leaves_little or complexity.faults == 0,
    )


def _described(
    model: _Model, terms: Sequence[_Term], weights: Array
) -> tuple[list[Finding], Density]:
    """Return the faults and the density of a model whose terms have these weights."""
    faults, density = [*model.faults], model.density
    for term in terms:
        own_weights, weights = np.split(weights, [term.columns.shape[1]])
        faults += term.describe(own_weights)
        if term.alter and isinstance(density, Posterior):
            density = term.alter(density, own_weights)
    return distinct(faults), density


def _models(ends: Array, own: OwnModel | None) -> Iterator[list[_Model]]:
    """Yield the models in groups, of which a later one is tried only if no earlier one fits."""
    if own:
        yield [_Model(density=own.density, faults=own.faults, terms=_all_weights)]
    yield [_Model(density=Posterior(), faults=[], terms=_all_weights)]

    variants = [Variant()]
    if len(ends) < RATIOS_FOR_DATA:  # With ratios enough for other data, meshes have been tried.
        variants += meshes()
    wrong = [_Model(density=Posterior(), faults=[], terms=_data_and_prior)]
    for variant in variants:
        wrong += _in_each_order(variant, np.exp(ends))
    yield wrong


def _in_each_order(variant: Variant, thetas: Array) -> Iterator[_Model]:
    """Yield the wrong models that this forward model gives, as it is and with z reordered."""
    z = variant.forward(thetas)

    def model(order: Indices, faults: list[Finding]) -> _Model:
        def forward(asked: Array) -> Array:
            is_solved = np.array_equal(asked, thetas)
            return (z if is_solved else variant.forward(asked))[:, order]

        return _Model(
            density=Posterior(forward=forward),
            faults=[_inside(fault) for fault in faults],
            terms=partial(_weights, lines=[_HASTINGS_LINE, _PRIOR_LINE]),
        )

    if variant.faults:
        yield model(np.arange(N_Z), [*variant.faults])
    for motion in SYMMETRIES[1:4]:  # ẑ is symmetric, so the other motions look like these.
        yield model(motion.points, [*variant.faults, reordered(motion)])


def _inside(fault: Finding) -> Finding:
    return replace(fault, cause=f"inside the sampler, {fault.cause}")


def _all_weights(ratios: Ratios) -> list[_Term]:
    return _weights(ratios, LINES, with_whole_ratio=True)


def _weights(ratios: Ratios, lines: Sequence[_Line], with_whole_ratio: bool = False) -> list[_Term]:
    """Return terms that give another weight to these lines, and to the proposal's density."""
    ends = _ends(ratios)
    total, prior = _change(ends.sum(axis=1)), _change(log_prior_of(ends))
    if ratios.has_constant:
        # Only the prior's weight against the likelihood's can be seen. Which of the two is wrong
        # follows from the acceptance rule, so no fault is named here.
        return [
            _Term(
                columns=prior[:, None],
                describe=lambda _: [],
                alter=lambda density, weights: replace(density, prior=1 + weights[0]),
            )
        ]

    terms = []
    proposal_keeps_the_prior = np.all(abs(ratios.proposal + prior + total) <= ratios.margins)
    if proposal_keeps_the_prior:  # As that of pCN does.
        terms += [_one_weight(prior + total, _prior_again), _one_weight(prior, _prior_again)]
    parts = np.column_stack([total, _change(Posterior()(ends)) - prior, prior])
    for direction, describe in lines:
        terms.append(_one_weight(parts @ direction, partial(_of_target, describe)))
    terms.append(_one_weight(ratios.proposal, _proposal_density))
    if with_whole_ratio:
        whole = parts.sum(axis=1) + ratios.proposal
        terms.append(_one_weight(whole, _whole_ratio))
    return _distinguishable(terms, ratios.margins)


def _one_weight(column: Array, describe: Callable[[float], Finding]) -> _Term:
    return _Term(
        columns=column[:, None],
        describe=lambda weights: [describe(weights[0])],
    )


def _distinguishable(terms: list[_Term], margins: Array) -> list[_Term]:
    """Drop each term whose column is, within the margins, zero or ± an earlier one."""
    kept = []
    taken = [np.zeros(len(margins))]
    for term in terms:
        column = term.columns[:, 0]
        if all(np.any(abs(column - other) > margins) for other in taken):
            kept.append(term)
            taken += [column, -column]
    return kept


def _data_and_prior(ratios: Ratios) -> list[_Term]:
    """Return terms for a wrong load, for other data, and for another weight on the prior."""
    z = Posterior().forward(np.exp(_ends(ratios)))
    by_data = _change(z) / SIGMA**2  # The data enter the log ratio linearly.
    data = _Term(
        columns=by_data,
        describe=lambda weights: [_inside(fault) for fault in other_data(weights)],
        alter=lambda density, weights: replace(density, data=Z_HAT + weights),
    )
    prior = _weights(ratios, [_PRIOR_LINE])[:1]  # Without that for the proposal's density.
    return [_wrong_load(z, by_data @ Z_HAT, ratios.has_constant), data, *prior]


def _wrong_load(z: Array, by_scale: Array, has_constant: bool) -> _Term:
    """Return the term for a load that is k times the right one.

    Since ‖kz - ẑ‖² is k² ‖z - ẑ/k‖², it has the shape of the data ẑ/k. Ratios with an unknown
    constant show no more. Others show the weight k on z · ẑ, and k² on ‖z‖².
    """

    def alter(density: Posterior, weights: Array) -> Posterior:
        return replace(density, data=Z_HAT * (1 + weights[0]))

    if has_constant:
        return _Term(
            columns=by_scale[:, None],
            describe=lambda weights: [_inside(scaled(1 / (1 + weights[0])))],
            alter=alter,
        )
    by_square = _change(log_likelihood_of(z + Z_HAT))
    return _Term(
        columns=np.column_stack([by_scale, by_square]),
        describe=lambda weights: [_inside(scaled(1 + weights[0]))],
        alter=alter,
    )


# A fitted weight is what the port adds to a term, so the term's power is 1 + weight.


def _of_target(describe: Callable[[float], Fault], weight: float) -> Finding:
    return describe(1 + weight).finding


def _prior_again(weight: float) -> Finding:
    if weight == 1:
        return Finding.of("prior-twice")
    return prior_power(1 + weight).finding


def _whole_ratio(weight: float) -> Finding:
    cause = f"the whole log acceptance ratio is multiplied by {near(1 + weight)}."
    is_ln_10_or_its_inverse = np.isclose(
        abs(np.log(abs(1 + weight))), np.log(np.log(10)), atol=_WHOLE
    )
    if is_ln_10_or_its_inverse:
        cause += " A base-10 logarithm does that."
    return Finding.of("tempered", cause)


def _proposal_density(weight: float) -> Finding:
    if weight == -1:
        what = "is missing from"
    elif weight == -2:
        what = "has the wrong sign in"
    else:
        what = f"has the weight {near(1 + weight)}, not 1, in"
    return Finding.of(
        "proposal-density", f"the proposal's density, or the kinetic energy, {what} the ratio."
    )
