"""Whether a step has other paths from x to y than the one that was measured.

It has if its proposal has a random scale, sign or component, or is drawn again until it is in
bounds. Only the sum over the paths need balance, so an imbalance on one of them proves nothing.

No search can show that a step makes no choice, since a choice may be rare. Counting can. The step
has one path only if each number that it draws is a normal of its proposal, or an accept test.
"""

import contextlib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from enum import Enum

import numpy as np

from .. import Array
from ..reasons import FailedCallError
from .acceptance import ENDS, MOST_TESTS
from .flows import Flow, Move
from .kernel import Kernel, Numbers, is_move
from .precision import SAME_STEP

_TRIES_FOR_A_CHOICE = 30  # Sets of other uniforms that are tried, in search of another proposal.
_TRIES_FOR_A_REDRAW = 10  # Sets of fresh normals that are tried, before the extreme ones.
_BISECTIONS = 10  # They locate the bound at which a redraw begins, to a thousandth of the range.
# An affine proposal that misses its prediction by this share of the move was folded or clipped.
_BENT = 0.05
# A factor on normals that makes a step so short that it hardly changes the density.
_SMALL = 0.05
# Normals up to this size are tried. A bound that only larger ones reach changes no ratio by 1e-8.
_EXTREME = 6


class OtherPaths(Enum):
    CHOICE = "the step makes a random choice"
    REDRAW = "the step does not always use its first normals as they are"
    UNACCOUNTED = "the step draws more numbers than its proposal and its accept test need"
    UNCOUNTED = "the program does not say which of the suite's numbers it takes"


def other_paths(kernel: Kernel, move: Move, tests: Collection[int]) -> OtherPaths | None:
    """Tell why the step may have several paths, if it may.

    `tests` are the uniforms that were seen to accept or reject some move. The searches are for a
    number that serves twice, as an accept test and as a choice. They also say what the choice is.
    """
    for flow in (move.forth, move.back):
        if _chooses(kernel, flow):
            return OtherPaths.CHOICE
        if _redraws(kernel, flow):
            return OtherPaths.REDRAW
    for flow in (move.forth, move.back):
        kernel(flow.start, flow.numbers)
        if not kernel.drawn:
            return OtherPaths.UNCOUNTED
        has_idle_normals = kernel.drawn.normals > len(flow.jacobian.normals)
        has_other_uniforms = any(n not in tests for n in range(kernel.drawn.uniforms))
        if has_idle_normals or has_other_uniforms or move.choices:
            return OtherPaths.UNACCOUNTED
    return None


def _chooses(kernel: Kernel, flow: Flow) -> bool:
    """Tell whether other uniforms or another seed lead anywhere but to y and to x."""
    x, rng = flow.start, kernel.rng
    y = kernel(x, flow.numbers)
    if kernel.drawn and kernel.drawn.others:
        return True
    first_few = np.clip(len(kernel.uniforms_used(flow.numbers)), 1, MOST_TESTS)
    for n in range(_TRIES_FOR_A_CHOICE):
        fresh = kernel.fresh_numbers()
        uniforms = flow.numbers.uniforms.copy()
        # Each is fresh, or at an end. An end favours the acceptance of another proposal.
        others = np.choose(rng.integers(3, size=len(uniforms)), [fresh.uniforms, *ENDS])
        if n % 2:
            uniforms = others
        else:
            one = rng.integers(first_few)
            uniforms[one] = others[one]
        end = kernel(x, replace(flow.numbers, uniforms=uniforms, seed=fresh.seed))
        if is_move(x, end) and abs(end - y).max() > SAME_STEP:
            return True
    return False


def _redraws(kernel: Kernel, flow: Flow) -> bool:
    """Tell whether fresh or extreme normals are ever replaced by later ones, or folded.

    Where the draws are counted, their count tells. Otherwise the later normals are changed.
    """
    x, at, numbers = flow.start, flow.jacobian.normals, flow.numbers
    y = kernel(x, numbers)
    is_counted = kernel.drawn is not None and kernel.drawn.normals == len(at)
    # A proposal that is drawn again from these is so near that it is accepted.
    small = replace(numbers, normals=_SMALL * kernel.fresh_numbers().normals)
    for v in _fresh_and_extreme(kernel.rng, len(at), one_by_one=not is_counted):
        with contextlib.suppress(FailedCallError):  # That is far out, where a solver may give up.
            end = kernel(x, numbers.with_normals(at, v))
            if is_counted and kernel.drawn and kernel.drawn.normals != len(at):
                return True
            if flow.jacobian.is_affine and is_move(x, end):
                predicted = y + flow.jacobian.matrix @ (v - numbers.normals[at])
                if abs(predicted - end).max() > _BENT * abs(end - x).max():
                    return True
            if not is_counted and abs(kernel(x, small.with_normals(at, v)) - end).max() > SAME_STEP:
                return True
    return False


def _fresh_and_extreme(rng: np.random.Generator, size: int, one_by_one: bool) -> Iterator[Array]:
    yield from rng.standard_normal((_TRIES_FOR_A_REDRAW, size))
    directions = [np.ones(size), *rng.choice([-1.0, 1.0], (3, size))]
    if one_by_one:
        directions += [*np.eye(size)]
    for direction in directions:
        yield _EXTREME * direction
        yield -_EXTREME * direction


def redraws_by_the_state(kernel: Kernel, moves: Sequence[Move]) -> bool:
    """Tell whether normals are drawn again from some states, and not from others.

    The measured paths have no redraw. If they balance, the others can do so only if a redraw is
    equally likely everywhere. It shows in the count of normals, where that is known.
    """
    if any(move.has_rejected_proposal for move in moves):
        return False  # A second stage draws again too, and rightly.
    starts = [move.forth.start for move in moves]
    for move in moves:
        counter = RedrawCounter(kernel, move)
        if not counter.can_count:
            return False
        for sign in (1, -1):
            with contextlib.suppress(FailedCallError):
                if counter.has_a_moving_bound(sign, starts):
                    return True
    return False


class RedrawCounter:
    """Tells a redraw by more normals than the step takes for this move, or for its rejection."""

    def __init__(self, kernel: Kernel, move: Move) -> None:
        self._kernel = kernel
        self._flow = move.forth
        counts = [
            self._count(flow.start, flow.numbers.with_uniforms([test.index], test.threshold[1]))
            for flow in (move.forth, move.back)
            for test in flow.box
        ]
        counts.append(self._count(move.forth.start, move.forth.numbers))
        self._usual = dict(sorted(counts))  # The most, by whether the step moved.
        self.can_count = any(self._usual.values())

    def _count(self, x: Array, numbers: Numbers) -> tuple[bool, int]:
        moved = is_move(x, self._kernel(x, numbers))
        return moved, self._kernel.drawn.normals if self._kernel.drawn else 0

    def redraws(self, x: Array, normals: Array | float) -> bool:
        numbers = self._flow.numbers.with_normals(self._flow.jacobian.normals, normals)
        moved, drawn = self._count(x, numbers)
        return drawn > self._usual.get(moved, max(self._usual.values()))

    def has_a_moving_bound(self, sign: int, starts: Sequence[Array]) -> bool:
        """Find the size of normals at which redraws begin, and try it from the other starts."""
        low, high = 0.0, float(sign * _EXTREME)
        if not self.redraws(self._flow.start, high):
            return False
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if self.redraws(self._flow.start, middle):
                high = middle
            else:
                low = middle
        return any(self.redraws(x, low) or not self.redraws(x, high) for x in starts)
