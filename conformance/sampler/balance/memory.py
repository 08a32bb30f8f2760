"""Whether a later step of a call decides as a first step from the same state does.

All uniforms are given one value, so it does not matter in which order a port draws them. Where a
later step finds its normals is not assumed: it is searched for, and confirmed. They may enter with
the opposite sign, since some libraries turn a trajectory's direction after a rejection.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ..exactness import SAME_STEP
from .acceptance import (
    ENDS,
    Interval,
    interval_of,
    log_volume,
    uniforms_that_matter,
    volume_error,
)
from .kernel import Kernel, Numbers, ScheduleError, UnsuitableMoveError, is_move
from .proposal import NUDGE
from .record import Staleness

# Judgement: calls in search of a first step of the right kind, and a second that moves.
_TRIES = 150
_GIVE_UP = 10  # Judgement: such pairs of steps that could not be compared.
_ALIKE = 0.3  # Judgement: two responses to a nudge that differ by less than this share are one.
_OTHER_SEEDS = 6  # Judgement: a choice between two then goes unnoticed once in 64 times.
_LONG_CALLS = 8  # Judgement: steps at random then lie on a grid once in a hundred times.
_NARROW = 0.4  # Judgement: of the normals. It lifts an acceptance rate of 1% to 30%.
_NOT_FOUND = (
    "it was not found which numbers a second step uses. If a step chooses its cells or its size, "
    "let it do so by uniforms or `integers`"
)


def _levelled(kernel: Kernel, n_steps: int, level: float) -> Numbers:
    numbers = Numbers.drawn(kernel.rng, n_steps)
    return replace(numbers, uniforms=np.full_like(numbers.uniforms, level))


def _from(numbers: Numbers, offset: int, stride: int = 1, sign: int = 1) -> Numbers:
    """What is left for a later step, in lists as long as one step gets."""
    lengths = Numbers.drawn(np.random.default_rng(0))
    normals = sign * np.resize(numbers.normals[offset::stride], len(lengths.normals))
    return Numbers(normals, numbers.uniforms[: len(lengths.uniforms)], numbers.seed)


def _last(count: int, matters_from: Callable[[int], bool]) -> int:
    """The last of so many numbers that matters, by bisection."""
    return bisect_left(range(count), True, key=lambda first: not matters_from(first)) - 1


def _last_normal(kernel: Kernel, x: Array, numbers: Numbers, n_steps: int) -> int:
    y, count = kernel.chain(x, numbers, n_steps)[-1], len(numbers.normals)

    def matters_from(first: int) -> bool:
        nudged = numbers.with_normals(range(first, count), numbers.normals[first:] + NUDGE / 10)
        return not kernel.is_same(kernel.chain(x, nudged, n_steps)[-1], y)

    return _last(count, matters_from)


def _first_step_with(
    kernel: Kernel, x: Array, numbers: Numbers, states: Array, used: int
) -> tuple[Numbers, int] | None:
    """The second step's numbers as lists for a first step, and their offset if they come in turn.

    They are confirmed by nudging them in both calls, which must move the two steps alike.
    """
    last = _last_normal(kernel, x, numbers, 2)
    # In turn, or as a matrix with a column for each step.
    for offset, stride, sign in ((last - used, 1, 1), (1, 2, 1), (last - used, 1, -1)):
        if offset + stride * used != last:
            continue
        own, nudge = (
            _from(numbers, offset, stride, sign),
            NUDGE * kernel.rng.standard_normal(used + 1),
        )
        at = range(offset, last + 1, stride)
        nudged = numbers.with_normals(at, numbers.normals[at] + nudge)
        later = kernel.chain(x, nudged, 2) - states
        y = kernel(states[0], own)
        first = kernel(states[0], _from(nudged, offset, stride, sign)) - y
        is_alike = np.linalg.norm(first - later[1]) < _ALIKE * np.linalg.norm(later[1])
        if is_alike and abs(later[0]).max() <= kernel.tolerance:
            return own, offset * (stride == 1)
    return None


def _box(
    kernel: Kernel, x: Array, numbers: Numbers, states: Array, only_last: bool
) -> list[Interval]:
    """The intervals of the uniforms that decide the last step, and no earlier one."""
    count = len(numbers.uniforms)

    def outcome(changed: Numbers) -> Array:
        return np.asarray(kernel.chain(x, changed, len(states))[-1])

    def is_earlier(index: int) -> bool:
        firsts = (kernel.chain(x, numbers.with_uniforms([index], u), 2)[0] for u in ENDS)
        return len(states) > 1 and not all(kernel.is_same(y, states[0]) for y in firsts)

    def matters_from(first: int) -> bool:
        tails = (numbers.with_uniforms(range(first, count), u) for u in ENDS)
        return not all(kernel.is_same(outcome(tail), states[-1]) for tail in tails)

    held = {*range(count)} - {_last(count, matters_from)} if only_last else ()
    jumps = uniforms_that_matter(kernel, outcome, numbers, states[-1], held)[1]
    measure = partial(interval_of, kernel, outcome, numbers, states[-1])
    return [measure(index) for index in jumps if not is_earlier(index)]


def _searched(
    kernel: Kernel, draws: Array, after_move: bool, is_hard: Callable[[], bool]
) -> Iterator[tuple[Array, Numbers, Array]]:
    """Two steps, of which the second moves. Narrow proposals move, and wide ones are rejected."""
    firsts = seconds = 0
    for n in range(_TRIES):
        level = np.clip(kernel.rng.beta(0.5, 0.5), 0.02, 0.98)  # Near an end, most proposals pass.
        x, numbers = kernel.rng.choice(draws), _levelled(kernel, 2, level)
        scales = np.full(len(numbers.normals), _NARROW if n % 3 and is_hard() else 1.0)
        if not after_move:
            scales[: n % 3 * N_THETA] = 1 + (n - firsts) / 10  # Of one proposal, or of two.
        numbers = replace(numbers, normals=scales * numbers.normals)
        states = kernel.chain(x, numbers, 2)
        if is_move(x, states[0]) == after_move:
            firsts += 1
            if is_move(*states):
                seconds += 1
                yield x, numbers, states
    if not seconds and (after_move or firsts):
        raise UnsuitableMoveError(
            f"no step moved after {'another move' if after_move else 'a rejection'}"
        )


def _last_of_a_proposal(kernel: Kernel, x: Array, numbers: Numbers) -> int | None:
    """The last normal of a first proposal. The blocks of one sampler may end at different ones.

    The first try is so short that it is accepted, or a second stage might be taken for the first.
    """
    tries = (replace(numbers, normals=numbers.normals * _NARROW**n) for n in (8, 3, 2, 1, 0))
    moving = next((n for n in tries if is_move(x, kernel(x, n))), None)
    return _last_normal(kernel, x, moving, 1) if moving else None


def _is_a_second_stage(
    kernel: Kernel, x: Array, numbers: Numbers, states: Array, offset: int, used: int
) -> bool:
    """Whether the normals just before the offset are the second step's too, as its first try."""
    if offset < 2 * (used + 1):
        return False
    first, second = kernel.chain(x, numbers.with_normals(range(offset - used - 1, offset), 0), 2)
    return kernel.is_same(first, states[0]) and not kernel.is_same(second, states[1])


def _ignores_what_was_rejected(
    kernel: Kernel, x: Array, numbers: Numbers, states: Array, offset: int
) -> bool:
    """After a first step that stays, only its proposal can have left something stale."""
    at = range(offset) if offset else range(0, len(numbers.normals), 2)
    others = kernel.chain(x, numbers.with_normals(at, (1 + NUDGE) * numbers.normals[at]), 2)
    return kernel.is_same(others, states)


def second_step(
    kernel: Kernel, draws: Array, after_move: bool, margin: float, chooses_cells: bool
) -> Staleness | int | None:
    """What is stale after a move or a rejection. If nothing is, the normals that a step takes.

    None if no such pair of steps was met: a sampler may hardly ever reject.
    """
    failures, offset = 0, None
    # Once a second step was certain to move, narrow proposals only help to avoid a second stage.
    pairs = _searched(kernel, draws, after_move, lambda: offset is None or failures > 0)
    for x, numbers, states in pairs:
        if failures == _GIVE_UP:
            break
        used = _last_of_a_proposal(kernel, start := states[0], numbers)
        found = used is not None and _first_step_with(kernel, x, numbers, states, used)
        if not found or _is_a_second_stage(kernel, x, numbers, states, found[1], used or 0):
            failures += 1
            continue
        own, offset = found
        y, calls = kernel(start, own), [numbers.as_call(x, 2), own.as_call(start)]
        if abs(y - states[1]).max() > SAME_STEP:
            others = (replace(own, seed=own.seed // 2 + n) for n in range(_OTHER_SEEDS))
            if not all(kernel.is_same(kernel(start, other), y) for other in others):
                raise UnsuitableMoveError(_NOT_FOUND)
            if _ignores_what_was_rejected(kernel, x, numbers, states, offset):
                raise ScheduleError
            return Staleness(2, after_move, "makes another proposal", calls)
        first = _box(kernel, start, own, y[None], chooses_cells)
        if not first:
            continue  # Certain acceptance would hide a stale density.
        later = _box(kernel, x, numbers, states, chooses_cells)
        gap = log_volume(later) - log_volume(first)
        if abs(gap) <= margin + volume_error(first + later, 0):
            return offset
        what = (
            f"accepts with the probability {np.exp(log_volume(later)):.6g}, where a first step "
            f"has {np.exp(log_volume(first)):.6g}"
        )
        u = (
            first[-1].threshold[0] + (later[-1].threshold[0] if later else first[-1].threshold[1])
        ) / 2
        between = numbers.with_uniforms([i.index for i in later[-1:]], u)
        calls = [between.as_call(x, 2), own.with_uniforms([first[-1].index], u).as_call(start)]
        return Staleness(2, after_move, what, calls)
    if failures:
        raise UnsuitableMoveError(_NOT_FOUND)
    return offset


def later_steps(kernel: Kernel, x: Array, taken: int, n_steps: int) -> Staleness | None:
    """Steps that differ in several calls, unless their numbers lie on a schedule's grid."""
    if not (first := _long_call(kernel, x, taken, n_steps)):
        return None
    others = (_long_call(kernel, x, taken, n_steps) for _ in range(_LONG_CALLS))
    if math.gcd(*(other.step - first.step for other in others if other)) != 1:
        raise ScheduleError
    return first


def _long_call(kernel: Kernel, x: Array, taken: int, n_steps: int) -> Staleness | None:
    """One long call against its single steps, if each step takes so many normals.

    A step that differs counts only if a later move agrees again. That shows that the normals were
    where they were taken to be.
    """
    numbers = _levelled(kernel, n_steps, kernel.rng.uniform(0.2, 0.8))
    path, suspect = np.vstack([x, kernel.chain(x, numbers, n_steps)]), None
    for n in range(1, n_steps):
        own, opposite = (_from(numbers, n * taken, sign=sign) for sign in (1, -1))
        if any(abs(kernel(path[n], v) - path[n + 1]).max() <= SAME_STEP for v in (own, opposite)):
            if suspect and is_move(path[n], path[n + 1]):
                return suspect
        elif not suspect and all(_is_settled(kernel, path[n], v) for v in (own, opposite)):
            calls = [numbers.as_call(x, n_steps), own.as_call(path[n])]
            suspect = Staleness(
                n + 1, is_move(path[n - 1], path[n]), "ends in another state", calls
            )
    return None


def _is_settled(kernel: Kernel, x: Array, numbers: Numbers) -> bool:
    """Neither a decision at its very threshold, nor a choice that comes from the seed."""
    near = (replace(numbers, uniforms=numbers.uniforms * factor) for factor in (0.999, 1.001))
    seeded = (replace(numbers, seed=numbers.seed // 2 + n) for n in range(_OTHER_SEEDS))
    first = kernel(x, numbers)
    return all(is_move(x, kernel(x, n)) == is_move(x, first) for n in near) and all(
        kernel.is_same(kernel(x, n), first) for n in seeded
    )
