"""The probability α of a move, given its normals: the volume of the uniforms that lead to it.

This measures the kernel's own comparison, whatever its rule. It may draw a uniform only when it
needs one, test 1 - u, or make several tests.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from scipy import special

from .. import Array
from ..reasons import JointDecision, UnsuitableMoveError
from .kernel import Kernel, Numbers, influential

# The most extreme uniforms that are tried. The second still has four digits of its 1 - u.
ENDS = 1e-12, 1 - 1e-12
# These are tried first, since a step whose random size is 1e-12 may take for ever.
_NEAR_ENDS = 0.02, 0.98
# A uniform that is moved by this changes a step size visibly, and seldom changes a decision.
_NUDGE = 0.003
# Thresholds are bisected until ln α is this good, which is a tenth of the least margin.
_PRECISION = 2e-6
# Doubles near 1 cannot be bisected much further.
_LAST_BITS = 1e-15
# So many uniforms are tried one by one, and the others together. Most steps draw no more.
_FIRST = 4
# A step has at most so many accept tests. More uniforms that matter choose cells, or make a sweep.
MOST_TESTS = 4


@dataclass(frozen=True, kw_only=True)
class Interval:
    """The values of one uniform for which the outcome stays the same."""

    index: int  # Of the uniform.
    inside: tuple[float, float]  # The least and the largest value that were seen to keep it.
    outside: tuple[float | None, float | None]  # Just beyond each of those, unless that is 0 or 1.

    @property
    def length(self) -> float:
        below, above = self.outside
        low = 0 if below is None else (self.inside[0] + below) / 2
        high = 1 if above is None else (self.inside[1] + above) / 2
        return high - low

    def is_like(self, other: "Interval") -> bool:
        if self.index != other.index:
            return False
        return np.allclose(self.inside, other.inside, rtol=0, atol=2 * _PRECISION)

    @property
    def safest(self) -> float:
        """The value that is farthest from any threshold."""
        for end, beyond in zip(ENDS, self.outside, strict=True):
            if beyond is None:
                return end
        return sum(self.inside) / 2

    @property
    def threshold(self) -> tuple[float, float]:
        """A value just inside, and one just beyond it."""
        pairs = zip(self.inside, self.outside, strict=True)
        return next((edge, beyond) for edge, beyond in pairs if beyond is not None)


def uniforms_that_matter(
    kernel: Kernel, x: Array, numbers: Numbers, y: Array, held: Collection[int] = ()
) -> tuple[list[int], list[int]]:
    """Return the uniforms that change y smoothly, like a step size, and those that make it jump."""
    kernel(x, numbers)
    idle = [n for n in kernel.uniforms_used(numbers) if n not in held]
    smooth, jumps = list[int](), list[int]()

    def changes(at: Sequence[int], value: float) -> bool:
        return not kernel.is_same(kernel(x, numbers.with_uniforms(at, value)), y)

    def matters(ends: tuple[float, float], at: Sequence[int]) -> bool:
        return any(changes(at, end) for end in ends)

    def is_smooth(index: int) -> bool:
        u = numbers.uniforms[index]
        if not _NUDGE < u < 1 - _NUDGE:
            return False
        below, above = changes([index], u - _NUDGE), changes([index], u + _NUDGE)
        return below and above

    def search(group: Sequence[int], ends: tuple[float, float]) -> None:
        for index in influential(group, partial(matters, ends)):
            idle.remove(index)
            if is_smooth(index):
                smooth.append(index)
            else:
                jumps.append(index)

    first, others = idle[:_FIRST], idle[_FIRST:]
    for index in first:
        search([index], _NEAR_ENDS)
    search(others, _NEAR_ENDS)
    search([*idle], ENDS)
    if idle and matters(ENDS, idle):
        raise UnsuitableMoveError(JointDecision())
    return smooth, jumps


def interval_of(kernel: Kernel, x: Array, numbers: Numbers, y: Array, index: int) -> Interval:
    """Bisect logit u, which resolves thresholds near 0 and near 1 alike."""

    def is_inside(u: float) -> bool:
        return kernel.is_same(kernel(x, numbers.with_uniforms([index], u)), y)

    start = float(numbers.uniforms[index])
    inside = [start, start]
    outside: list[float | None] = [None, None]
    lower = [u for u in (_NEAR_ENDS[0], ENDS[0]) if u <= start]
    higher = [u for u in (_NEAR_ENDS[1], ENDS[1]) if u > start]
    for side, tries in enumerate((lower, higher)):
        for u in tries:
            if not is_inside(u):
                outside[side] = u
                break
            inside[side] = u
    for side in (0, 1):
        while (beyond := outside[side]) is not None:
            if abs(beyond - inside[side]) < _PRECISION * (inside[1] - inside[0]) + _LAST_BITS:
                break
            middle = float(special.expit(np.mean(special.logit([inside[side], beyond]))))
            if is_inside(middle):
                inside[side] = middle
            else:
                outside[side] = middle
    return Interval(index=index, inside=(inside[0], inside[1]), outside=(outside[0], outside[1]))


def check_box(kernel: Kernel, x: Array, numbers: Numbers, y: Array, box: list[Interval]) -> None:
    """Try the corners. α is the box's volume only if the uniforms are tested one by one."""
    if len(box) <= 1:
        return
    at = [interval.index for interval in box]
    for corner in product(*(interval.inside for interval in box)):
        if not kernel.is_same(kernel(x, numbers.with_uniforms(at, corner)), y):
            raise UnsuitableMoveError(JointDecision())


def log_volume(box: list[Interval]) -> float:
    return float(np.sum(np.log([interval.length for interval in box])))


def volume_error(box: list[Interval], resolution: float) -> float:
    """Bound the error of `log_volume`, from bisection and from a u rounded to `resolution`."""
    return sum(_PRECISION + 2 * max(resolution, ENDS[0]) / interval.length for interval in box)
