"""Steps after the first. Where one chain of a seed moves, the others were offered the same ξ."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from poisson64.fixtures import Array

from ..densities import Rule
from ..exactness import SAME_STEP
from ..paths import moves

_CONVINCING = 6  # Judgement: steps that agree although the chains had gone uphill unequally often.
_NO_DRAW = -20  # Judgement: below this log ratio, a port may reject without drawing u.


@dataclass(frozen=True)
class CoupledProposals:
    """For each chain of a seed and each step. NaN where no chain moved, so that ξ is unknown."""

    seed: int
    paths: Array
    moved: NDArray[np.bool_]
    here: Array  # The target at the state.
    there: Array  # And at the proposal.
    total: Array  # Σξ, for each step.
    in_step: bool  # Whether chains that moved together took the same step.

    @property
    def ratio(self) -> Array:
        return self.there - self.here


def couple(seed: int, paths: Array, rule: Rule) -> CoupledProposals:
    steps, moved = moves(paths)
    xi = steps[moved.argmax(axis=0), np.arange(moved.shape[1])]
    in_step = bool(np.all(abs(steps - xi)[moved] <= SAME_STEP))
    here, there = np.full((2, *moved.shape), np.nan)
    if in_step:
        known = np.broadcast_to(moved.any(axis=0), moved.shape)
        there[known] = rule.target((paths[:, :-1] + xi)[known])
        state = rule.target(paths[:, 0])
        for n in range(moved.shape[1]):
            here[:, n], state = state, np.where(moved[:, n], there[:, n], state)
    return CoupledProposals(seed, paths, moved, here, there, xi.sum(axis=1), in_step)


def stay_in_step(groups: list[CoupledProposals]) -> bool:
    """Whether the proposals do not depend on the past, as they do if u is drawn only when needed.

    Chains that have gone uphill equally often agree in that case too, so they do not count.
    """
    agreements = 0
    for group in groups:
        uphill = group.moved & (group.ratio > 0)
        before: NDArray[np.intp] = np.cumsum(uphill, axis=1) - uphill
        most: NDArray[np.intp] = before.max(axis=0, where=group.moved, initial=0)
        agreements += int(np.sum(group.moved & (before < most), axis=0).astype(bool).sum())
    return all(group.in_step for group in groups) and agreements >= _CONVINCING


def wrongly_rejected(
    group: CoupledProposals, margin: float, ratio: Array | None = None
) -> NDArray[np.intp]:
    """Rows of (step, chain), earliest first."""
    return np.argwhere((~group.moved & ((group.ratio if ratio is None else ratio) > margin)).T)


def out_of_order(group: CoupledProposals, margin: float) -> NDArray[np.intp]:
    """Rows of (step, a chain that rejects, one that accepts a lower ratio), earliest first.

    A port may draw u only when it needs one, so only chains that needed as many are compared.
    """
    ratio, moved = group.ratio, group.moved
    needless = ratio > 0
    is_unclear = (abs(ratio) < margin) | (ratio < _NO_DRAW)
    drawn: NDArray[np.intp] = np.cumsum(needless, axis=1) - needless
    is_known: NDArray[np.bool_] = np.cumsum(is_unclear, axis=1) - is_unclear == 0
    clash = (~moved & is_known)[:, None] & (moved & is_known) & (drawn[:, None] == drawn)
    return np.argwhere((clash & (ratio[:, None] > ratio + 2 * margin)).transpose(2, 0, 1))


def evidence_for_one_uniform(groups: list[CoupledProposals], margin: float) -> float:
    """The log of a likelihood ratio: one u for a whole chain, against a new one for each step.

    For a right sampler the ratio is a martingale, which passes 1/α with probability α at most.
    """
    evidence = 0.0
    for group in groups:
        low, high = 0.0, 1.0
        for ratio, moved in zip(group.ratio.T, group.moved.T, strict=True):
            if moved.any():  # Which is given: u lies below the largest ratio.
                edges = ratio[~moved].max(initial=-np.inf) - margin, ratio[moved].min() + margin
                above, below, given = np.exp(np.minimum([*edges, ratio.max() + margin], 0))
                room = min(high, given) - low
                low, high = max(low, above), min(high, below)
                if not high > low:
                    return -np.inf
                evidence += np.log((high - low) / room) - np.log((below - above) / given)
    return float(evidence)
