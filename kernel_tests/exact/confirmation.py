"""Making sure of an imbalance: it is no noise, no wrong way back, and no work of hidden numbers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .. import Array
from ..reasons import (
    DrawsElsewhere,
    MayRejectInSecret,
    NotApplicableError,
    RefusesNearbyProposals,
    SeveralProposals,
    UnsuitableMoveError,
)
from .flows import Move
from .kernel import Kernel, is_move
from .meter import MoveMeter
from .precision import DEVIATIONS, GROSS
from .proposal import Jacobian, is_only_way

# A move is measured again with its normals moved by this. Noise changes wholly, and a fault hardly.
_NEARBY = 1e-3
_REPLICATES = 2  # How often. Their scatter stands for the noise.
# A step that stays with none of so many fresh numbers is taken never to stay.
_TRIES_TO_STAY = 60
# An accept test on hidden numbers escapes all repeats of a move with the chance e⁻²⁰.
_LOG_CHANCE_OF_ESCAPE = -20
# The most repeats for that, which suffice for an imbalance of 0.05. A smaller one is enlarged.
_MOST_REPEATS = 400
_ENLARGEMENTS = 3, 9  # The factors on the normals by which that is tried.


def confirmed(kernel: Kernel, move: Move, known: Sequence[Jacobian]) -> Move | None:
    """Return the move if its imbalance stands, or a bolder one in its place."""
    kernel.calibrate(move.forth.start, move.forth.numbers, move.back.start)
    if abs(move.imbalance) < GROSS and _may_be_noise(kernel, move, known):
        return None
    if not (move.has_its_reverse or _has_no_other_way_back(kernel, move)):
        return None
    if move.is_always_taken:
        move = _bold_enough(kernel, move, known)
        _check_that_no_number_matters(kernel, move)
    else:
        _check_that_it_may_stay(kernel, move)
        _check_that_it_repeats(kernel, move)
    return move


def _again(kernel: Kernel, move: Move, normals: Array, known: Sequence[Jacobian]) -> Move:
    x = move.forth.start
    numbers = replace(move.forth.numbers, normals=normals)
    y = kernel(x, numbers)
    if not is_move(x, y):
        raise UnsuitableMoveError(RefusesNearbyProposals())
    return MoveMeter(kernel, known).measure(x, numbers, y)


def _may_be_noise(kernel: Kernel, move: Move, known: Sequence[Jacobian]) -> bool:
    v = move.forth.numbers.normals
    scatter = 0.0
    for _ in range(_REPLICATES):
        nearby = _again(kernel, move, v + _NEARBY * kernel.rng.standard_normal(len(v)), known)
        scatter = max(scatter, abs(nearby.imbalance - move.imbalance))
    return abs(move.imbalance) <= move.margin + DEVIATIONS * scatter


def _has_no_other_way_back(kernel: Kernel, move: Move) -> bool:
    """A second way back is the reverse of a second way there, which may be easier to find."""
    return all(
        is_only_way(kernel, flow.start, flow.numbers, other.start, flow.jacobian)
        for flow, other in ((move.back, move.forth), (move.forth, move.back))
    )


def _check_that_it_may_stay(kernel: Kernel, move: Move) -> None:
    """A slice sampler has thresholds too, but beyond them it tries again, and never stays."""
    beyond_thresholds = [
        (flow.start, flow.numbers.with_uniforms([interval.index], interval.threshold[1]))
        for flow in (move.forth, move.back)
        for interval in flow.box
    ]
    fresh = [(move.forth.start, kernel.fresh_numbers()) for _ in range(_TRIES_TO_STAY)]
    if all(is_move(x, kernel(x, numbers)) for x, numbers in beyond_thresholds + fresh):
        raise NotApplicableError(SeveralProposals())


def _check_that_it_repeats(kernel: Kernel, move: Move) -> None:
    """A test on hidden numbers would refuse the move at times."""
    for flow in (move.forth, move.back):
        for _ in range(-_LOG_CHANCE_OF_ESCAPE):
            if not is_move(flow.start, kernel(flow.start, flow.numbers)):
                raise NotApplicableError(DrawsElsewhere())


def _repeats_needed(move: Move) -> int:
    """A hidden test would refuse one direction with the chance 1 - exp(-|imbalance|)."""
    return int(_LOG_CHANCE_OF_ESCAPE / np.expm1(-abs(move.imbalance))) + 1


def _bold_enough(kernel: Kernel, move: Move, known: Sequence[Jacobian]) -> Move:
    v = move.forth.numbers.normals
    for factor in _ENLARGEMENTS:
        if _repeats_needed(move) > _MOST_REPEATS:
            move = _again(kernel, move, factor * v, known)
    if _repeats_needed(move) > _MOST_REPEATS:
        raise NotApplicableError(MayRejectInSecret())
    return move


def _check_that_no_number_matters(kernel: Kernel, move: Move) -> None:
    """A move without an accept test must be made whatever the other numbers are, hidden or not."""
    flow = move.forth if move.imbalance > 0 else move.back
    at = flow.jacobian.normals
    for _ in range(_repeats_needed(move)):
        numbers = kernel.fresh_numbers().with_normals(at, flow.numbers.normals[at])
        if not is_move(flow.start, kernel(flow.start, numbers)):
            raise NotApplicableError(DrawsElsewhere())
