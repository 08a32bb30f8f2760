"""Why a log density is wrong.

Nearly every slip adds a few known terms to it, so the answers are regressed on those: the
likelihood itself for another σ, Σ ln θ for a Jacobian, the 169 values of z for other data.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.plain import plain_solver
from poisson64.reference_impl.problem import N_THETA, log_likelihood_of, log_prior_of, theta_hat

from ...results import Finding, distinct
from ..oracle import Truth
from ..square import SYMMETRIES
from .clues import CLOSE_ENOUGH, SINGLE_PRECISION, Clues, Fit, simplest
from .precision import coarseness, lost_digits
from .terms import NO_TERMS, Terms, data_terms, likelihood_terms, prior_terms
from .variants import Variant, confirmed, meshes, misreadings, reordered

_DATA_PROBES = 260  # Derived: other data have 169 unknowns, and half as many again test the fit.
_ROUNDED_SUM = 1e-4  # Judgement: the relative error of a sum of 169 squares in float32.


@dataclass(frozen=True)
class _Model:
    """What a port may have computed, up to the terms that are fitted."""

    faults: list[Finding]
    x: Array
    z: Array
    jacobian: bool
    cost: float = 1


OwnZ = tuple[Callable[[Array], Array], list[Finding]]  # The port's z, and what is wrong with it.


def explain_density(clues: Clues, own_z: OwnZ | None = None) -> list[Finding]:
    models = list(_models(clues, own_z))
    plain, *others = [fit for model in models for fit in _fits(clues, model)]
    fit = simplest(plain, others)
    if fit is not plain:
        faults = fit.faults
        if own_z and faults == own_z[1]:
            return faults
        rounding = coarseness(clues) if fit.misfit > CLOSE_ENOUGH else []
        return distinct(confirmed(faults, fit.remainder) + rounding)
    if plain.misfit <= 1:
        return []
    return _small_error(clues) or _other_data(clues, own_z)


def _right_model(clues: Clues) -> _Model:
    x, z = np.log([t.theta for t in clues.truths]), np.array([t.z for t in clues.truths])
    return _Model([], x, z, clues.in_logs, cost=0)


def _models(clues: Clues, own_z: OwnZ | None) -> Iterator[_Model]:
    yield (right := _right_model(clues))
    thetas, solves = np.exp(right.x), clues.op != "log_prior"
    for variant in misreadings(clues.in_logs):
        if solves or variant.read is not np.reciprocal:
            x, z = np.log(variant.coefficient(thetas)), variant.forward(thetas)
            # A port that mistakes its input may or may not have the Jacobian that goes with it.
            for jacobian in (False, True):
                yield _Model(list(variant.faults), x, z, jacobian)
    if not solves:
        return
    if own_z:
        yield _on_own_z(clues, own_z)
    for variant in (Variant(), *meshes()):
        z = variant.forward(thetas) if variant.faults else right.z
        if variant.faults:
            yield replace(right, faults=list(variant.faults), z=z, cost=1)
        for motion in SYMMETRIES[1:4]:  # ẑ is symmetric, so the others look like these.
            faults = [*variant.faults, reordered(motion)]
            yield replace(right, faults=faults, z=z[:, motion.points], cost=len(faults))


def _on_own_z(clues: Clues, own_z: OwnZ) -> _Model:
    z = np.array([own_z[0](truth.theta) for truth in clues.truths])
    return replace(_right_model(clues), faults=own_z[1], z=z, cost=0.1)


def _baseline(op: str, model: _Model) -> Array:
    prior = log_prior_of(model.x) + model.jacobian * model.x.sum(axis=1)
    if op == "log_prior":
        return np.asarray(prior)
    if op == "log_likelihood":
        return log_likelihood_of(model.z)
    return np.asarray(prior + log_likelihood_of(model.z))


def _readings(clues: Clues) -> Iterator[tuple[list[Finding], Array]]:
    """The answers as they are, and with a slip at the very end undone."""
    op, observed = clues.op, clues.observed
    yield [], observed
    cause = f"the sign is flipped: {op} returns the negative log density."
    yield (
        [Finding.of("sign", cause)],
        -observed,
    )
    if observed.min() >= 0:
        cause = f"{op} returns the density in place of its log."
        fault = Finding.of("not-log", cause)
        yield [fault], np.log(np.where(observed > np.finfo(float).tiny, observed, np.nan))


def _fits(clues: Clues, model: _Model) -> Iterator[Fit[None]]:
    op = clues.op
    with np.errstate(over="ignore", invalid="ignore"):
        base = _baseline(op, model)
        in_likelihood = [NO_TERMS] if op == "log_prior" else likelihood_terms(model.z)
        in_prior = prior_terms(op, model.x, model.jacobian)
    if any(fault.id.startswith("takes-") for fault in model.faults):
        # θ for ln θ in the prior would only undo the misreading.
        in_prior = [terms for terms in in_prior if len(terms.columns) <= 2]
    for (slips, observed), *terms in product(_readings(clues), in_likelihood, in_prior):
        if fit := _regress(clues, observed - base, [*slips, *model.faults], terms):
            yield replace(fit, complexity=fit.complexity + 0.8 * len(slips) + model.cost)


def _regress(
    clues: Clues, gap: Array, faults: list[Finding], terms: list[Terms]
) -> Fit[None] | None:
    columns = np.column_stack([np.ones(len(gap)), *(c for term in terms for c in term.columns)])
    usable = np.isfinite(gap) & np.isfinite(columns).all(axis=1)
    is_plain = not faults and columns.shape[1] == 1
    if usable.sum() < columns.shape[1] + 2 and not is_plain:
        return None
    allowance = clues.allowance[usable]
    design, target = columns[usable] / allowance[:, None], gap[usable] / allowance
    with np.errstate(all="ignore"):
        norms = np.linalg.norm(design, axis=0) + 1e-300
        if not (np.isfinite(norms).all() and np.isfinite(target).all()):
            return Fit([], 0, np.inf, np.inf, None) if is_plain else None
        weights = np.linalg.lstsq(design / norms, target, rcond=1e-13)[0] / norms
        left = abs(target - design @ weights)
        parts = np.split(weights[1:], np.cumsum([len(term.columns) for term in terms])[:-1])
        read = [f for term, part in zip(terms, parts, strict=True) for f in term.read(part)]
    scale = np.array([truth.scale(clues.op) for truth in clues.truths])[usable]
    cost, remainder = sum(term.cost for term in terms), float(np.max(left * allowance / scale))
    return Fit(faults + read, cost, float(left.max()), remainder, None)


def _small_error(clues: Clues) -> list[Finding]:
    def right(thetas: Array) -> Array:
        model = _Model([], np.log(thetas), plain_solver().forward(thetas), clues.in_logs)
        return _baseline(clues.op, model)

    gap = clues.observed - _baseline(clues.op, _right_model(clues))
    constant = np.median(gap)
    return lost_digits(clues, lambda thetas: right(thetas) + constant)


def _other_data(clues: Clues, own_z: OwnZ | None) -> list[Finding]:
    op, first = clues.op, clues.truths[0]
    if clues.ask is None or op == "log_prior":
        return []
    # Near θ̂ the misfit is small, and with it the noise of a port in single precision.
    rng = np.random.default_rng(0)
    thetas = theta_hat() * np.exp(rng.uniform(-1, 1, (_DATA_PROBES, N_THETA)))
    truths = [Truth(theta, first.in_logs, first.rtol, isolated=True) for theta in thetas]
    observed = np.array([clues.ask(theta) for theta in thetas])
    probes = Clues(op, truths, observed, np.array([t.allowance(op) for t in truths]))
    models = [_right_model(probes), *([_on_own_z(probes, own_z)] if own_z else [])]
    plain = _regress(probes, observed - _baseline(op, models[0]), [], [NO_TERMS])
    assert plain is not None
    fits = [
        _regress(probes, observed - _baseline(op, model), model.faults, list(choice))
        for model in models
        for choice in product(data_terms(model.z), prior_terms(op, model.x, model.jacobian))
    ]
    fit = simplest(plain, filter(None, fits))
    if fit is plain:
        return []
    # So many unknowns can mimic much: only a fit counts that leaves no more than rounding.
    rounding = coarseness(clues) if fit.misfit > CLOSE_ENOUGH else []
    if fit.misfit > CLOSE_ENOUGH and fit.remainder > (
        _ROUNDED_SUM if rounding else SINGLE_PRECISION
    ):
        return []
    return distinct(confirmed(fit.faults, fit.remainder) + rounding)
