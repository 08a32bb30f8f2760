"""Why moves are out of balance. An imbalance is the error of the port's log ratio.

The right log ratio is Δ(Σx) + Δ ln L + Δ ln prior + Q, where Q = ln q(back) - ln q(forth). A fault
gives some of these terms another weight, so the imbalances are regressed on them.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import log_prior_of

from ...posterior.faults import Fault, near, prior_power
from ...posterior.likelihood import log_likelihoods
from ...posterior.tilt import LINES
from ...results import Finding, distinct
from ..replay.densities import fit_changes, inside
from ..replay.ratios import OwnModel, Posterior
from .record import Move

_SPARE_MOVES = 3  # Judgement: beyond a fit's unknowns.
_EXPLAINED = 0.1  # Judgement: a fit must leave less than this share of the largest excess.
_WHOLE = 1e-3  # Judgement: a fitted weight this near a whole number is that number.
Describe = Callable[[float], Finding]


def explain_imbalance(moves: Sequence[Move], proof: Move, own: OwnModel | None) -> list[Finding]:
    if all(move.is_always_taken for move in (proof, *moves)):
        return [Finding.of("no-accept-step")]
    plain = [move for move in moves if not move.has_rejected_proposal]
    if proof.has_rejected_proposal and all(move.excess <= 1 for move in plain):
        cause = (
            "first proposals are in balance, but second ones, which follow a rejection, are not."
        )
        fix = (
            "the second stage's ratio needs the chance of rejecting the first proposal, and that "
            "proposal's density, on the way there and on the way back (Tierney and Mira, 1999)."
        )
        return [Finding.of("where-balance", cause, fix)]
    return (len(plain) > _SPARE_MOVES and _fitted(plain, own)) or [Finding.of("where-balance")]


def _fitted(moves: Sequence[Move], own: OwnModel | None) -> list[Finding]:
    x, y = np.array([[move.forth.start, move.back.start] for move in moves]).swapaxes(0, 1)
    errors, margins = np.array([[move.imbalance, move.margin] for move in moves]).T
    proposal = [move.back.log_proposal - move.forth.log_proposal for move in moves]
    terms = np.column_stack(
        [
            (y - x).sum(axis=1),
            log_likelihoods(y) - log_likelihoods(x),
            log_prior_of(y) - log_prior_of(x),
            proposal,
        ]
    )
    changes = Posterior()(y) - Posterior()(x) + errors  # Of the density inside the sampler.
    if own:
        rest = changes - (own.density(y) - own.density(x))
        if np.all(abs(rest) <= margins):
            return own.faults
        if found := _reweighted(terms, rest, margins):
            return [*own.faults, *found]
    if found := _reweighted(terms, errors, margins):
        return found
    fit = fit_changes(x, y, changes, float(margins.max()))
    return [*map(inside, fit.faults)] if fit else []


def _lines(terms: Array, margins: Array) -> Iterator[tuple[Array, Describe]]:
    """Each fault's column, and its words for a weight. Of two equal columns the first is taken."""
    total, _, prior, proposal = terms.T
    if np.all(abs(proposal + prior + total) <= margins):  # The proposal keeps the prior.
        for column in (prior + total, prior):
            yield column, _prior_again
    for direction, describe in LINES:
        yield terms[:, :3] @ direction, partial(_of_target, describe)
    if np.any(abs(proposal) > margins):
        yield proposal, _proposal_density


def _of_target(describe: Callable[[float], Fault], weight: float) -> Finding:
    return describe(1 + weight).finding


def _prior_again(weight: float) -> Finding:
    return Finding.of("prior-twice") if weight == 1 else prior_power(1 + weight).finding


def _proposal_density(weight: float) -> Finding:
    words = {-1.0: "is missing from", -2.0: "has the wrong sign in"}
    what = words.get(weight, f"has the weight {near(1 + weight)}, not 1, in")
    return Finding.of(
        "proposal-density", f"the proposal's density, or the kinetic energy, {what} the ratio."
    )


def _reweighted(terms: Array, errors: Array, margins: Array) -> list[Finding]:
    """The one fault, or else the two, whose terms account for every error within its margin.

    The true fault is among those that do. So all must agree, and one must fit closely.
    """
    lines: list[tuple[Array, Describe]] = []
    for column, describe in _lines(terms, margins):
        if all(
            min(abs(column - sign * old).max() for sign in (1, -1)) > margins.min()
            for old, _ in lines
        ):
            lines.append((column, describe))
    for count in (1, 2) if len(errors) >= 2 + _SPARE_MOVES else (1,):
        fits, least = [], np.inf
        for chosen in combinations(lines, count):
            design = np.transpose([column for column, _ in chosen])
            weights = np.linalg.lstsq(design / margins[:, None], errors / margins)[0]
            if (left := abs((design @ weights - errors) / margins).max()) <= 1:
                least = min(least, left)
                whole = (abs(weights - np.rint(weights)) < _WHOLE) & (np.rint(weights) != 0)
                weights = np.where(whole, np.rint(weights), weights)
                fits.append(
                    (
                        -whole.sum(),
                        [describe(w) for (_, describe), w in zip(chosen, weights, strict=True)],
                    )
                )
        if fits:
            return _agreed(fits) if least < _EXPLAINED * abs(errors / margins).max() else []
    return []


def _agreed(fits: list[tuple[int, list[Finding]]]) -> list[Finding]:
    """Those with the most whole weights, if they all name the same causes."""
    best = [findings for rank, findings in fits if rank == min(rank for rank, _ in fits)]
    ids = [{finding.id for finding in findings} for findings in best]
    if all(found == ids[0] for found in ids):
        return distinct(best[0])
    readings = "; or ".join(
        dict.fromkeys(" and ".join(f.cause.rstrip(".") for f in fs) for fs in best[:2])
    )
    return [Finding.of("where-balance", f"several faults fit the imbalances alike: {readings}.")]
