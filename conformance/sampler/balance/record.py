"""What the test of balance has measured, as plain data."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from poisson64.fixtures import Array

from .acceptance import Interval, log_volume
from .kernel import Numbers
from .proposal import Jacobian

_SAME_VOLUME = 1e-4  # Judgement: of ln det. A trajectory and its reverse agree far better.


@dataclass(frozen=True, eq=False)
class Flow:
    """One direction of a move."""

    start: Array
    numbers: Numbers  # With each deciding uniform at its safest.
    box: list[Interval]
    jacobian: Jacobian
    log_posterior: float  # At the start, in ln θ.
    # The log density of the normals of a rejected proposal on the way, in delayed rejection.
    log_rejected: float = 0.0

    @property
    def log_proposal(self) -> float:
        """ln q = -|v|²/2 - ln |det J|."""
        v = self.numbers.normals[self.jacobian.normals]
        return float(-v @ v / 2 - self.jacobian.log_volume + self.log_rejected)

    @property
    def log_flow(self) -> float:
        return self.log_posterior + self.log_proposal + log_volume(self.box)

    def calls(self) -> list[dict[str, Any]]:
        """For each deciding uniform, a call that just makes the move and one that does not."""
        edges = [self.numbers.with_uniforms([i.index], u) for i in self.box for u in i.threshold]
        return [numbers.as_call(self.start) for numbers in edges or [self.numbers]]


@dataclass(frozen=True, eq=False)
class Move:
    forth: Flow
    back: Flow
    margin: float
    has_rejected_proposal: bool = False
    chooses_cells: bool = False  # With a uniform for each, too many to measure one by one.

    @property
    def imbalance(self) -> float:
        """ln (flow from x to y / flow back). It is what the port's log ratio is too large by."""
        return self.forth.log_flow - self.back.log_flow

    @property
    def excess(self) -> float:
        return abs(self.imbalance) / self.margin

    @property
    def has_its_reverse(self) -> bool:
        """Whether the way back is known to be the one that must balance.

        An affine proposal has no other. A trajectory may have several, and its reverse is the one
        with the same |det J|, in ln θ or in θ.
        """
        gap = self.forth.jacobian.log_volume - self.back.jacobian.log_volume
        gaps = np.array([gap, gap + np.sum(self.back.start - self.forth.start)])
        return self.back.jacobian.is_affine or abs(gaps).min() < _SAME_VOLUME + self.margin

    @property
    def is_always_taken(self) -> bool:
        """The uniforms at most make choices, which have the same intervals both ways."""
        forth, back = self.forth.box, self.back.box
        return len(forth) == len(back) and all(map(Interval.is_like, forth, back))

    @property
    def is_of_a_walk(self) -> bool:
        """A symmetric proposal, and one test."""
        is_symmetric = abs(self.forth.log_proposal - self.back.log_proposal) <= self.margin
        return is_symmetric and len(self.forth.box) + len(self.back.box) <= 1


@dataclass
class Balance:
    moves: list[Move] = field(default_factory=list)
    proof: Move | None = None  # An imbalance that was measured again and stood.
    obstacle: str = ""  # Why the test does not apply.
    steps: int = 0

    @property
    def typical_margin(self) -> float:
        return float(np.median([move.margin for move in self.moves]))


@dataclass(frozen=True)
class Staleness:
    """A later step that differs from a first step with the same state and numbers."""

    step: int  # Counted from 1.
    after_move: bool
    what: str
    calls: list[dict[str, Any]]


@dataclass
class Memory:
    stale: list[Staleness] = field(default_factory=list)
    obstacle: str = ""
    steps: int = 0
