"""What an imbalance shows. It must be no artefact, and it convicts only on a step's only path.

Several paths lead from x to the same y if the proposal has a random scale, sign or component, or
is drawn again until it is in bounds. Only their sum need balance.
"""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from poisson64.fixtures import Array

from ..exactness import DEVIATIONS, GROSS, SAME_STEP, NotApplicableError
from .acceptance import ENDS, MOST_TESTS
from .kernel import ELSEWHERE, FailedCallError, Kernel, Numbers, UnsuitableMoveError, is_move
from .moves import SEVERAL_PROPOSALS, MoveMeter
from .proposal import Jacobian, is_only_way
from .record import Flow, Move

_REPLICATE = 1e-3  # Judgement: of the normals. Noise changes wholly within it, and a fault hardly.
_LOG_P_OF_CHANCE = -20  # Judgement: that hidden random numbers accept in every one of the repeats.
_MOST_REPEATS = 400  # Derived: enough for that at an imbalance of 0.05.
_TRIES = 30  # Judgement: fresh numbers, in search of a rejection, a choice or a redraw.
_BENT = 0.05  # Judgement: of a move. An affine proposal that misses by more was folded or clipped.
_SMALL = 0.05  # Judgement: a factor on normals, for a step that hardly changes the density.
_EXTREME = 6  # Derived: a bound that a normal must pass this to reach changes no ratio by 1e-8.


def confirmed(kernel: Kernel, move: Move, known: Sequence[Jacobian]) -> Move | None:
    """The move, if its imbalance is no noise, no wrong branch, and no work of hidden numbers."""
    x, y, v = move.forth.start, move.back.start, move.forth.numbers.normals
    kernel.calibrate(x, move.forth.numbers, y)

    def again(normals: Array) -> Move:
        numbers = replace(move.forth.numbers, normals=normals)
        if not is_move(x, end := kernel(x, numbers)):
            raise UnsuitableMoveError("proposals near an accepted one are refused")
        return MoveMeter(kernel, known).measure(x, numbers, end)[0]

    if abs(move.imbalance) < GROSS:
        replicates = [again(v + _REPLICATE * kernel.rng.standard_normal(len(v))) for _ in range(2)]
        scatter = max(abs(other.imbalance - move.imbalance) for other in replicates)
        if abs(move.imbalance) <= move.margin + DEVIATIONS * scatter:
            return None
    # A second way back is the reverse of a second way there, which may be easier to find.
    ways = ((move.back, x), (move.forth, y))
    are_only = (is_only_way(kernel, f.start, f.numbers, end, f.jacobian) for f, end in ways)
    if not (move.has_its_reverse or all(are_only)):
        return None

    # A slice sampler has thresholds too, but beyond them it tries again, and never stays.
    if not (move.is_always_taken or _may_stay(kernel, move)):
        raise NotApplicableError(SEVERAL_PROPOSALS)

    # A hidden acceptance test would refuse one direction with the chance 1 - exp(-|imbalance|).
    repeats = -_LOG_P_OF_CHANCE
    for scale in (3, 9, None) if move.is_always_taken else ():
        if (repeats := int(_LOG_P_OF_CHANCE / np.expm1(-abs(move.imbalance))) + 1) <= _MOST_REPEATS:
            break
        if scale is None:
            raise NotApplicableError(f"no proposal was seen to be rejected. Perhaps {ELSEWHERE}")
        move = again(scale * v)
    flows = [move.forth, move.back][:: 1 if move.imbalance > 0 else -1]
    for flow in flows[: 1 if move.is_always_taken else 2]:
        at = flow.jacobian.normals
        for other in (Numbers.drawn(kernel.rng) for _ in range(repeats)):
            numbers = flow.numbers
            if move.is_always_taken:  # Then no other number may matter, as in multiple tries.
                numbers = other.with_normals(at, flow.numbers.normals[at])
            if not is_move(flow.start, kernel(flow.start, numbers)):
                raise NotApplicableError(ELSEWHERE)
    return move


def _may_stay(kernel: Kernel, move: Move) -> bool:
    """Whether a step stays just beyond one of its thresholds, or else with some other numbers."""
    edges = [
        (flow.start, flow.numbers.with_uniforms([interval.index], interval.threshold[1]))
        for flow in (move.forth, move.back)
        for interval in flow.box
    ]
    others = [(move.forth.start, Numbers.drawn(kernel.rng)) for _ in range(2 * _TRIES)]
    return not all(is_move(x, kernel(x, numbers)) for x, numbers in edges + others)


def other_paths(kernel: Kernel, move: Move) -> str:
    """Why the step may have several paths, or nothing if no choice and no redraw was seen."""
    for flow in (move.forth, move.back):
        if _chooses(kernel, flow):
            return "the step makes a random choice"
        if _redraws(kernel, flow):
            return "the step does not always use its first normals as they are"
    return ""


def _chooses(kernel: Kernel, flow: Flow) -> bool:
    """Whether other uniforms or another seed lead anywhere but to y and to x."""
    x, y, rng = flow.start, kernel(flow.start, flow.numbers), kernel.rng
    if kernel.drawn and kernel.drawn.others:
        return True
    drawn = len(kernel.used(flow.numbers)[1])
    # All uniforms change, or one of the first. An end favours the acceptance of another branch.
    for n in range(_TRIES):
        fresh, uniforms = Numbers.drawn(rng), flow.numbers.uniforms.copy()
        patterns = np.choose(rng.integers(3, size=len(uniforms)), [fresh.uniforms, *ENDS])
        at = slice(None) if n % 2 else rng.integers(np.clip(drawn, 1, MOST_TESTS))
        uniforms[at] = patterns[at]
        end = kernel(x, Numbers(flow.numbers.normals, uniforms, fresh.seed))
        if is_move(x, end) and abs(end - y).max() > SAME_STEP:
            return True
    return False


def _redraws(kernel: Kernel, flow: Flow) -> bool:
    """Whether fresh or extreme normals are ever replaced by later ones, or folded.

    Where the suite sees the draws, their count tells. Otherwise the later normals are changed.
    """
    x, at, numbers = flow.start, flow.jacobian.normals, flow.numbers
    y, count = kernel(x, numbers), kernel.drawn and kernel.drawn.normals
    is_counted = count == len(at)
    # A proposal that is drawn again from these is so near that it is accepted.
    small = replace(numbers, normals=_SMALL * Numbers.drawn(kernel.rng).normals)
    for v in _fresh_and_extreme(kernel.rng, len(at), one_by_one=not is_counted):
        with contextlib.suppress(FailedCallError):  # That is far out, where a solver may give up.
            end = kernel(x, numbers.with_normals(at, v))
            if is_counted and kernel.drawn and kernel.drawn.normals != count:
                return True
            miss = abs(y + flow.jacobian.matrix @ (v - numbers.normals[at]) - end).max()
            if is_move(x, end) and flow.jacobian.is_affine and miss > _BENT * abs(end - x).max():
                return True
            if not is_counted and abs(kernel(x, small.with_normals(at, v)) - end).max() > SAME_STEP:
                return True
    return False


def redraws_by_the_state(kernel: Kernel, moves: Sequence[Move]) -> bool:
    """Whether normals are drawn again from some states, and not from others.

    The measured paths have no redraw. If they balance, the others can do so only if a redraw is
    equally likely everywhere. It shows in the count of normals, where the suite sees that.
    """

    def count(x: Array, numbers: Numbers) -> tuple[bool, int]:
        return is_move(x, kernel(x, numbers)), kernel.drawn.normals if kernel.drawn else 0

    def redraws(x: Array, v: Array) -> bool:
        moved, drawn = count(x, flow.numbers.with_normals(flow.jacobian.normals, v))
        return drawn > usual.get(moved, max(usual.values()))

    for move in moves if not any(move.has_rejected_proposal for move in moves) else ():
        flow = move.forth
        edges = [(f, i) for f in (flow, move.back) for i in f.box]
        counts = [
            count(f.start, f.numbers.with_uniforms([i.index], i.threshold[1])) for f, i in edges
        ]
        usual = dict(sorted([count(flow.start, flow.numbers), *counts]))  # The most, by outcome.
        if not any(usual.values()):
            return False
        for sign in (1, -1):
            v, low, high = np.full(len(flow.jacobian.normals), sign * _EXTREME), 0.0, 1.0
            with contextlib.suppress(FailedCallError):
                if not redraws(flow.start, v):
                    continue
                for _ in range(_TRIES // 3):
                    middle = (low + high) / 2
                    low, high = (low, middle) if redraws(flow.start, middle * v) else (middle, high)
                others = (other.forth.start for other in moves)
                if any(redraws(x, low * v) or not redraws(x, high * v) for x in others):
                    return True
    return False


def _fresh_and_extreme(rng: np.random.Generator, size: int, one_by_one: bool) -> Iterator[Array]:
    yield from rng.standard_normal((_TRIES // 3, size))
    signs = np.r_[np.ones((1, size)), rng.choice([-1.0, 1.0], (3, size))]
    for extreme in (*signs, *(np.eye(size) if one_by_one else ())):
        yield from (_EXTREME * extreme, -_EXTREME * extreme)
