"""An acceptance test may be right in a chain's first step and go wrong later. This finds why."""

from collections.abc import Iterator

import numpy as np

from poisson64.fixtures import Array

from ...results import Finding
from .later_steps import (
    CoupledProposals,
    log_e_value_of_one_uniform,
    out_of_order,
    stay_in_step,
    wrongly_rejected,
)
from .proofs import CERTAIN

# The widest margin with which one uniform for a whole chain is looked for. A wider one would hide
# that all steps share one threshold.
_WIDEST_FOR_ONE_UNIFORM = 0.05
# The widest margin within which a supposed fault must explain every decision. With a wider one a
# false cause would fit, and with a narrower one an error in a fitted rule would hide the true one.
_WIDEST_FOR_A_CAUSE = 0.3
# A lost Hastings factor is named only after more wrong rejections than this. Fewer could fit it
# by chance.
_MANY_WRONG = 20


def later_faults(groups: list[CoupledProposals], margin: float) -> list[Finding]:
    """Return the cause of wrong decisions in later steps, or nothing if none can be seen."""
    if not stay_in_step(groups):
        return []
    if all(group.moved.all() for group in groups):  # No threshold at all is not one threshold.
        return []
    rejections = np.concatenate([wrongly_rejected(group, margin)[:, 0] for group in groups])
    clashes = np.concatenate([out_of_order(group, margin)[:, 0] for group in groups])
    wrong_steps = np.concatenate([rejections, clashes])
    if not len(wrong_steps):
        if log_e_value_of_one_uniform(groups, min(margin, _WIDEST_FOR_ONE_UNIFORM)) > CERTAIN:
            return [Finding.of("one-uniform")]
        return []

    def explains(ratios: list[Array]) -> bool:
        slack = min(margin, _WIDEST_FOR_A_CAUSE)
        return all(_obeys(group, ratio, slack) for group, ratio in zip(groups, ratios, strict=True))

    for stored, ratios in _stale_ratios(groups):
        if explains(ratios):
            cause = f"the stored density is stale: each proposal is compared with that {stored}."
            return [Finding.of("stale-density", cause)]

    first = int(wrong_steps.min())
    when = f"by step {first + 1:,} at the latest"
    if len(rejections) > _MANY_WRONG and explains([_without_factor(g, first) for g in groups]):
        return [Finding.of("hastings", f"the Hastings factor is missing in later steps, {when}.")]
    cause = f"its acceptance test goes wrong in later steps: {when}."
    return [Finding.of("where-later-steps", cause)]


def _obeys(group: CoupledProposals, ratio: Array, margin: float) -> bool:
    """Tell whether no step rejects a ratio above zero, or above one that another chain accepts."""
    usable = np.isfinite(ratio)
    lowest = np.where(group.moved & usable, ratio, 0).min(axis=0, initial=0)
    return not np.any(~group.moved & usable & (ratio > lowest + margin))


def _stale_ratios(groups: list[CoupledProposals]) -> Iterator[tuple[str, list[Array]]]:
    """Yield each stale density that a port may store, with the log ratios that it would give.

    Each comes twice: with the Hastings factor inside the stored density, and beside it.
    """
    stored = "of the start"
    yield stored, [_against_the_start(group) for group in groups]
    yield stored, [_against_the_start(group) - _total_since_the_start(group) for group in groups]
    stored = "of the last proposal, even a rejected one"
    yield stored, [_against_the_last_proposal(group) for group in groups]
    yield stored, [_against_the_last_proposal(group) + _total_undone(group) for group in groups]


def _against_the_start(group: CoupledProposals) -> Array:
    return group.there - group.here[:, :1]


def _total_since_the_start(group: CoupledProposals) -> Array:
    """Return Σ ln θ at each state, less that at the start."""
    return np.asarray((group.paths[:, :-1] - group.paths[:, :1]).sum(axis=2))


def _against_the_last_proposal(group: CoupledProposals) -> Array:
    return np.asarray(group.there - np.column_stack([group.here[:, 0], group.there[:, :-1]]))


def _total_undone(group: CoupledProposals) -> Array:
    """Return Σξ of the step before where that was rejected, and 0 elsewhere."""
    undone = np.zeros(group.moved.shape)
    undone[:, 1:] = np.where(group.moved[:, :-1], 0, group.total[:-1])
    return undone


def _without_factor(group: CoupledProposals, first: int) -> Array:
    """Return the log ratios without the Hastings factor from this step on, and NaN before it."""
    return np.where(np.arange(len(group.total)) >= first, group.ratio - group.total, np.nan)
