"""What the test of balance has measured, as plain data."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from poisson64.fixtures import Array

from ..exactness import Ratios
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
    log_density: float  # At the start.
    # The log density of the normals of a rejected proposal on the way, in delayed rejection.
    log_rejected: float = 0.0

    @property
    def log_proposal(self) -> float:
        """ln q = -|v|²/2 - ln |det J|."""
        v = self.numbers.normals[self.jacobian.normals]
        return float(-v @ v / 2 - self.jacobian.log_volume + self.log_rejected)

    @property
    def log_flow(self) -> float:
        return self.log_density + self.log_proposal + log_volume(self.box)

    def calls(self, way: str) -> list[dict[str, Any]]:
        """For each deciding uniform, a call that just makes the move and one that does not."""
        edges = [
            (self.numbers.with_uniforms([i.index], u), f"{way}, with uniforms[{i.index}] = {u:.9g}")
            for i in self.box
            for u in i.threshold
        ]
        edges = edges or [(self.numbers, f"{way}, with any uniforms")]
        return [numbers.as_call(self.start) | {"note": note} for numbers, note in edges]


@dataclass(frozen=True, eq=False)
class Move:
    forth: Flow
    back: Flow
    margin: float
    has_rejected_proposal: bool = False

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

    @property
    def stages(self) -> list[float]:
        """The log ratio of each test. It rejects in one direction only, and no choice does so."""
        ways = (1, self.forth, self.back), (-1, self.back, self.forth)
        return [
            sign * float(np.log(interval.length))
            for sign, flow, other in ways
            for interval in flow.box
            if not any(map(interval.is_like, other.box))
        ]


def ratios_of(moves: Sequence[Move]) -> Ratios:
    x, y = np.array([[move.forth.start, move.back.start] for move in moves]).swapaxes(0, 1)
    rows = [[m.imbalance, m.margin, m.back.log_proposal - m.forth.log_proposal] for m in moves]
    errors, margins, proposal = np.transpose(rows)
    return Ratios(x, y, errors, margins, proposal)


@dataclass
class Balance:
    moves: list[Move] = field(default_factory=list)
    unbalanced: Move | None = None  # One whose imbalance was measured again, and stood.
    other_paths: str = ""  # Why its x may reach its y in another way too.
    has_unmeasured_redraws: bool = False
    obstacle: str = ""  # Why the test does not apply.
    steps: int = 0

    @property
    def typical_margin(self) -> float:
        return float(np.median([move.margin for move in self.moves]))


@dataclass(frozen=True)
class Difference:
    """A later step that differs from a first step with the same state and numbers."""

    words: str
    calls: list[dict[str, Any]]
    stale_after: str = ""  # "a move" or "a rejection", if the other leaves nothing behind.


@dataclass
class Memory:
    difference: Difference | None = None
    obstacle: str = ""
    steps: int = 0


@dataclass(frozen=True)
class ExactTests:
    balance: Balance
    memory: Memory

    @property
    def steps(self) -> int:
        return self.balance.steps + self.memory.steps

    @property
    def settle_it(self) -> bool:
        """Whether both applied, and found nothing."""
        balance, memory = self.balance, self.memory
        doubts = balance.unbalanced or balance.has_unmeasured_redraws or memory.difference
        return not (balance.obstacle or memory.obstacle or doubts)
