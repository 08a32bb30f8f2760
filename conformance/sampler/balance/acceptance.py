"""The probability α of a move, given its normals: the volume of the uniforms that lead to it.

This measures the port's own comparison, whatever its rule. It may draw a uniform only when it needs
one, test 1 - u, or make several tests.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import special

from poisson64.fixtures import Array

from .kernel import Kernel, Numbers, UnsuitableMoveError, influential

ENDS = 1e-12, 1 - 1e-12  # Derived: the second still has four digits of its 1 - u.
_NEAR_ENDS = 0.02, 0.98  # Judgement: tried first, since a step size of 1e-12 may take for ever.
_NUDGE = 0.003  # Judgement: of a uniform. It changes a step size visibly, and seldom a decision.
_PRECISION = 2e-6  # Judgement: of ln α, a tenth of the least margin.
_LAST_BITS = 1e-15  # Derived: doubles near 1 cannot be bisected much further.
_FIRST = 4  # Judgement: uniforms that are tried one by one, before all the others together.
MOST_TESTS = 4  # Judgement: more uniforms that matter choose cells, one each, or make a sweep.
_JOINTLY = "a decision rests on several uniforms at once"


@dataclass(frozen=True)
class Interval:
    """The values of one uniform for which the outcome stays the same."""

    index: int
    inside: tuple[float, float]
    outside: tuple[float | None, float | None]  # Just beyond each end, unless that is 0 or 1.

    @property
    def length(self) -> float:
        low, high = (
            end if beyond is None else (edge + beyond) / 2
            for end, edge, beyond in zip((0, 1), self.inside, self.outside, strict=True)
        )
        return high - low

    def is_like(self, other: "Interval") -> bool:
        return self.index == other.index and np.allclose(
            self.inside, other.inside, 0, 2 * _PRECISION
        )

    @property
    def safest(self) -> float:
        """The value that is farthest from any threshold."""
        ends = [end for end, beyond in zip(ENDS, self.outside, strict=True) if beyond is None]
        return ends[0] if ends else sum(self.inside) / 2

    @property
    def threshold(self) -> tuple[float, float]:
        """A value just inside, and one just beyond it."""
        return next((a, b) for a, b in zip(self.inside, self.outside, strict=True) if b is not None)


def uniforms_that_matter(
    kernel: Kernel, x: Array, numbers: Numbers, y: Array, held: Collection[int] = ()
) -> tuple[list[int], list[int]]:
    """Those that change y continuously, as a step size does, and those that change it in a jump."""
    continuous, jumps = list[int](), list[int]()
    kernel(x, numbers)
    drawn = kernel.used(numbers)[1]

    def changes(at: Sequence[int], values: Sequence[float]) -> list[bool]:
        return [not kernel.is_same(kernel(x, numbers.with_uniforms(at, u)), y) for u in values]

    for ends in (_NEAR_ENDS, ENDS):
        rest = [n for n in drawn if n not in (*held, *continuous, *jumps)]

        def matters(at: Sequence[int], ends: tuple[float, float] = ends) -> bool:
            return any(changes(at, [end])[0] for end in ends)

        # After the first pass, little is left to find.
        groups = [[n] for n in rest[:_FIRST]] + [rest[_FIRST:]] if ends is _NEAR_ENDS else [rest]
        for index in (n for group in groups for n in influential(group, matters)):
            u = numbers.uniforms[index]
            is_smooth = _NUDGE < u < 1 - _NUDGE and all(changes([index], [u - _NUDGE, u + _NUDGE]))
            (continuous if is_smooth else jumps).append(index)
    if (idle := [n for n in rest if n not in (*continuous, *jumps)]) and matters(idle):
        raise UnsuitableMoveError(_JOINTLY)
    return continuous, jumps


def interval_of(kernel: Kernel, x: Array, numbers: Numbers, y: Array, index: int) -> Interval:
    """By bisection of logit u, which resolves thresholds near 0 and near 1 alike."""

    def is_inside(u: float) -> bool:
        return kernel.is_same(kernel(x, numbers.with_uniforms([index], u)), y)

    start = float(numbers.uniforms[index])
    inside, outside = [start, start], list[float | None]([None, None])
    for side, tries in enumerate(zip(_NEAR_ENDS, ENDS, strict=True)):
        for u in (u for u in tries if (u > start) == side):
            if not is_inside(u):
                outside[side] = u
                break
            inside[side] = u
    for side in (0, 1):
        while (beyond := outside[side]) is not None:
            middle = float(special.expit(np.mean(special.logit([inside[side], beyond]))))
            if abs(beyond - inside[side]) < _PRECISION * (inside[1] - inside[0]) + _LAST_BITS:
                break
            (inside if is_inside(middle) else outside)[side] = middle
    return Interval(index, (inside[0], inside[1]), (outside[0], outside[1]))


def check_box(kernel: Kernel, x: Array, numbers: Numbers, y: Array, box: list[Interval]) -> None:
    """The product of the intervals' lengths is α only if the uniforms are tested one by one."""
    at = [interval.index for interval in box]
    corners = product(*(interval.inside for interval in box)) if len(box) > 1 else ()
    if not all(
        kernel.is_same(kernel(x, numbers.with_uniforms(at, corner)), y) for corner in corners
    ):
        raise UnsuitableMoveError(_JOINTLY)


def log_volume(box: list[Interval]) -> float:
    return float(np.sum(np.log([interval.length for interval in box])))


def volume_error(box: list[Interval], resolution: float) -> float:
    """Of `log_volume`, from the bisections and from a port that rounds u to `resolution`."""
    return sum(_PRECISION + 2 * max(resolution, ENDS[0]) / interval.length for interval in box)
