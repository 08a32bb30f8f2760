"""A move that has been measured: the flow of probability along it, in each direction."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import Array
from .acceptance import Interval, log_volume
from .kernel import Call, Numbers
from .proposal import Jacobian

# A trajectory and its reverse agree far better than this in ln |det J|. Other ways back do not.
_SAME_VOLUME = 1e-4


@dataclass(frozen=True, eq=False, kw_only=True)
class Flow:
    """One direction of a move."""

    start: Array
    numbers: Numbers  # They make the move, with each deciding uniform at its safest.
    box: list[Interval]  # The values of the deciding uniforms that do so too.
    jacobian: Jacobian
    log_density: float  # Of the target, at the start.
    # In delayed rejection: the log density of the normals of the rejected proposal on the way.
    log_rejected: float = 0.0

    @property
    def log_proposal(self) -> float:
        """ln q = -|v|²/2 - ln |det J|."""
        v = self.numbers.normals[self.jacobian.normals]
        return float(-v @ v / 2 - self.jacobian.log_volume + self.log_rejected)

    @property
    def acceptance(self) -> float:
        """α, the probability of the move given its normals."""
        return float(np.exp(log_volume(self.box)))

    @property
    def log_flow(self) -> float:
        """ln (π q α)."""
        return self.log_density + self.log_proposal + log_volume(self.box)

    def calls(self, way: str) -> list[Call]:
        """Return a call on each side of each threshold."""
        if not self.box:
            return [Call(x=self.start, numbers=self.numbers, note=f"{way}, with any uniforms")]
        return [
            Call(
                x=self.start,
                numbers=self.numbers.with_uniforms([interval.index], u),
                note=f"{way}, with uniforms[{interval.index}] = {u:.9g}",
            )
            for interval in self.box
            for u in interval.threshold
        ]


@dataclass(frozen=True, eq=False, kw_only=True)
class Move:
    forth: Flow  # From x to y.
    back: Flow
    margin: float  # The largest imbalance that rounding and noise can explain.
    held: Sequence[int] = ()  # Uniforms that choose a step size or coordinates.
    has_rejected_proposal: bool = False  # It is the second stage of delayed rejection.

    @property
    def tests(self) -> set[int]:
        """The uniforms that accept or reject the move, in one direction or the other."""
        forth, back = self.forth.box, self.back.box
        return {test.index for test in accept_tests(forth, back) + accept_tests(back, forth)}

    @property
    def choices(self) -> set[int]:
        """The uniforms that were seen to choose its proposal."""
        return {*self.held, *(interval.index for interval in self.forth.box)} - self.tests

    @property
    def imbalance(self) -> float:
        """ln (flow from x to y / flow back). It is what the kernel's log ratio is too large by."""
        return self.forth.log_flow - self.back.log_flow

    @property
    def excess(self) -> float:
        """The size of the imbalance, in margins."""
        return abs(self.imbalance) / self.margin

    @property
    def is_balanced(self) -> bool:
        return self.excess <= 1

    @property
    def has_its_reverse(self) -> bool:
        """Whether the way back is known to be the one that must balance.

        An affine proposal has no other. A trajectory may have several, and its reverse is the one
        with the same |det J|, whether it runs in x or in exp x.
        """
        if self.back.jacobian.is_affine:
            return True
        in_x = self.forth.jacobian.log_volume - self.back.jacobian.log_volume
        in_exp_x = in_x + np.sum(self.back.start - self.forth.start)
        return bool(min(abs(in_x), abs(in_exp_x)) < _SAME_VOLUME + self.margin)

    @property
    def is_always_taken(self) -> bool:
        """Whether the uniforms at most make choices, which have the same intervals both ways."""
        forth, back = self.forth.box, self.back.box
        return len(forth) == len(back) and all(map(Interval.is_like, forth, back))

    @property
    def is_of_a_walk(self) -> bool:
        """Whether the proposal is symmetric, and has one test."""
        is_symmetric = abs(self.forth.log_proposal - self.back.log_proposal) <= self.margin
        return is_symmetric and len(self.forth.box) + len(self.back.box) <= 1

    @property
    def stages(self) -> list[float]:
        """The log ratio of each accept test, from x to y."""
        forth = [np.log(test.length) for test in accept_tests(self.forth.box, self.back.box)]
        back = [-np.log(test.length) for test in accept_tests(self.back.box, self.forth.box)]
        return [float(ratio) for ratio in forth + back]


def accept_tests(box: list[Interval], other_way: list[Interval]) -> list[Interval]:
    """Pick out the accept tests. A choice has the same interval both ways, and a test has not."""
    return [interval for interval in box if not any(map(interval.is_like, other_way))]
