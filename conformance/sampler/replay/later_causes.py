"""Why an acceptance test that is right in a chain's first step goes wrong later."""

from collections.abc import Callable

import numpy as np

from poisson64.fixtures import Array

from ...results import Finding
from .later_steps import (
    CoupledProposals,
    evidence_for_one_uniform,
    out_of_order,
    stay_in_step,
    wrongly_rejected,
)
from .proofs import CERTAIN

_ONE_UNIFORM = Finding.of("one-uniform")

_WIDEST_MARGIN = 0.05  # Judgement: a wider margin would hide that all steps share one threshold.
_MANY_WRONG = 20  # Judgement: wrong rejections that it takes to name a late fault.


def _shift(group: CoupledProposals) -> Array:
    """Σ ln θ at each state, less that at the start."""
    return np.asarray((group.paths[:, :-1] - group.paths[:, :1]).sum(axis=2))


def _last_offer(group: CoupledProposals) -> Array:
    return np.asarray(np.column_stack([group.here[:, 0], group.there[:, :-1]]))


def _undone(group: CoupledProposals) -> Array:
    """Σξ of the step before, where that was rejected."""
    return np.pad(~group.moved[:, :-1] * group.total[:-1], [(0, 0), (1, 0)])


# What a port may compare, with the Hastings factor inside the stored density or beside it.
_STALE: tuple[tuple[str, Callable[[CoupledProposals], Array]], ...] = (
    ("of the start", lambda g: g.there - g.here[:, :1]),
    ("of the start", lambda g: g.there - g.here[:, :1] - _shift(g)),
    ("of the last proposal, even a rejected one", lambda g: g.there - _last_offer(g)),
    ("of the last proposal, even a rejected one", lambda g: g.there - _last_offer(g) + _undone(g)),
)


def _obeys(group: CoupledProposals, ratio: Array, margin: float) -> bool:
    """No step rejects a ratio above zero, or above one that it accepts in another chain."""
    usable = np.isfinite(ratio)
    lowest = np.where(group.moved & usable, ratio, 0).min(axis=0, initial=0)
    return not np.any(~group.moved & usable & (ratio > lowest + margin))


def later_faults(groups: list[CoupledProposals], margin: float) -> list[Finding]:
    if not stay_in_step(groups):
        return []
    wrong = np.concatenate([wrongly_rejected(group, margin) for group in groups])
    steps = np.concatenate([wrong[:, 0], *(out_of_order(g, margin)[:, 0] for g in groups)])
    if all(group.moved.all() for group in groups):  # No threshold at all is not one threshold.
        return []
    if not len(steps):
        is_shown = evidence_for_one_uniform(groups, min(margin, _WIDEST_MARGIN)) > CERTAIN
        return [_ONE_UNIFORM] if is_shown else []
    first, slack = int(steps.min()), min(margin, 0.3)
    for stored, ratio in _STALE:
        if all(_obeys(group, ratio(group), slack) for group in groups):
            cause = f"the stored density is stale: each proposal is compared with that {stored}."
            return [Finding.of("stale-density", cause)]

    def lost_from_then_on(group: CoupledProposals) -> Array:
        return np.where(np.arange(len(group.total)) >= first, group.ratio - group.total, np.nan)

    if len(wrong) > _MANY_WRONG and all(_obeys(g, lost_from_then_on(g), slack) for g in groups):
        cause = (
            f"the Hastings factor is missing in later steps, by step {first + 1:,} at the latest."
        )
        return [Finding.of("hastings", cause)]
    cause = f"its acceptance test goes wrong in later steps: by step {first + 1:,} at the latest."
    return [Finding.of("where-later-steps", cause)]
