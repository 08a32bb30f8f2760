"""Why an acceptance test that is right in a chain's first step goes wrong later."""

from collections.abc import Callable

import numpy as np

from poisson64.fixtures import Array

from ...posterior.faults import hastings
from ...results import Finding
from .later_steps import (
    Offers,
    evidence_for_one_uniform,
    out_of_order,
    stay_in_step,
    wrongly_rejected,
)
from .proofs import CERTAIN

_ONE_UNIFORM = Finding(
    "one-uniform",
    "one uniform u serves the whole chain: all its steps have the same threshold.",
    "draw a new u in every step.",
)
_STALE_FIX = "store the proposal's log density when, and only when, the proposal is accepted."


def _shift(group: Offers) -> Array:
    """Σ ln θ at each state, less that at the start."""
    return np.asarray((group.paths[:, :-1] - group.paths[:, :1]).sum(axis=2))


def _last_offer(group: Offers) -> Array:
    return np.asarray(np.column_stack([group.here[:, 0], group.there[:, :-1]]))


def _undone(group: Offers) -> Array:
    """Σξ of the step before, where that was rejected."""
    return np.pad(~group.moved[:, :-1] * group.total[:-1], [(0, 0), (1, 0)])


# What a port may compare, with the Hastings factor inside the stored density or beside it.
_STALE: tuple[tuple[str, Callable[[Offers], Array]], ...] = (
    ("of the start", lambda g: g.there - g.here[:, :1]),
    ("of the start", lambda g: g.there - g.here[:, :1] - _shift(g)),
    ("of the last proposal, even a rejected one", lambda g: g.there - _last_offer(g)),
    ("of the last proposal, even a rejected one", lambda g: g.there - _last_offer(g) + _undone(g)),
)


def _obeys(group: Offers, ratio: Array, margin: float) -> bool:
    """No step rejects a ratio above zero, or above one that it accepts in another chain."""
    usable = np.isfinite(ratio)
    lowest = np.where(group.moved & usable, ratio, 0).min(axis=0, initial=0)
    return not np.any(~group.moved & usable & (ratio > lowest + margin))


def later_faults(groups: list[Offers], margin: float) -> list[Finding]:
    if not stay_in_step(groups):
        return []
    wrong = np.concatenate([wrongly_rejected(group, margin) for group in groups])
    steps = np.concatenate([wrong[:, 0], *(out_of_order(g, margin)[:, 0] for g in groups)])
    if not len(steps):
        is_shown = evidence_for_one_uniform(groups, min(margin, 0.05)) > CERTAIN
        return [_ONE_UNIFORM] if is_shown else []
    first, slack = int(steps.min()), min(margin, 0.3)
    for stored, ratio in _STALE:
        if all(_obeys(group, ratio(group), slack) for group in groups):
            cause = f"the stored density is stale: each proposal is compared with that {stored}."
            return [Finding("stale-density", cause, _STALE_FIX)]

    def lost_from_then_on(group: Offers) -> Array:
        return np.where(np.arange(len(group.total)) >= first, group.ratio - group.total, np.nan)

    if len(wrong) > 20 and all(_obeys(g, lost_from_then_on(g), slack) for g in groups):
        cause = (
            f"the Hastings factor is missing in later steps, by step {first + 1:,} at the latest."
        )
        return [Finding("hastings", cause, hastings(0).finding.fix)]
    cause = f"its acceptance test goes wrong in later steps: by step {first + 1:,} at the latest."
    advice = "look at what one step hands to the next: a stored density, a counter, an adaptation."
    return [Finding("where-later-steps", cause, advice, named=False)]
