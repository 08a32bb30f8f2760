"""Chains as arrays of ln θ, shape (chain, 1 + steps, 64), with the start as their first state."""

import numpy as np
from numpy.typing import NDArray

from poisson64.fixtures import Array

from ..posterior.faults import SMALLEST_MOVE
from ..posterior.stalls import holding_times

# Derived: in the posterior a move is as likely first as second, so 30 to 0 has the chance 2⁻³⁰.
_CERTAIN_COUNT = 30
_ROUND_TRIP = 1e-13  # Derived: what exp and log, there and back, may do to ln θ.
_NEARLY_ALL = 0.9  # Judgement: of the moves. Rounding hides a cell's change at times.


def moves(paths: Array) -> tuple[Array, NDArray[np.bool_]]:
    """Every step's change in ln θ, and whether it is a move at all."""
    steps = np.diff(paths, axis=1)
    return steps, abs(steps).max(axis=2) > SMALLEST_MOVE


def state_after(paths: Array, steps: int) -> Array:
    """The states after so many steps, with mere rounding of the start undone."""
    start, end = paths[:, 0], paths[:, steps]
    return np.where(abs(end - start) > SMALLEST_MOVE, end, start)


def move_counts(*groups: Array) -> NDArray[np.intp]:
    """For each cell, the steps that changed it. Only the start may have come back rounded."""
    counts = np.zeros(groups[0].shape[2], np.intp)
    for paths in groups:
        changes = abs(np.diff(paths, axis=1))
        counts += np.sum(changes[:, 0] > SMALLEST_MOVE, axis=0)
        counts += np.sum(changes[:, 1:] > _ROUND_TRIP, axis=(0, 1))
    return counts


def frozen_cells(*groups: Array) -> list[int]:
    return [int(k) for k in np.flatnonzero(move_counts(*groups) == 0)]


def share_moved(*groups: Array) -> dict[str, float]:
    """The facts on how often a step changed the state."""
    moved = np.concatenate([moves(paths)[1].ravel() for paths in groups])
    return {"share_of_steps_that_moved": float(moved.mean())}


def looks_like_metropolis(paths: Array) -> bool:
    """Whether some steps stay, and the others all move equally many cells, as no sweep does."""
    steps, moved = moves(paths)
    counts = np.sum(abs(steps[:, 1:]) > _ROUND_TRIP, axis=2)[moved[:, 1:]]
    return bool(
        len(counts) and not moved.all() and np.mean(counts == np.median(counts)) > _NEARLY_ALL
    )


def begins_with_start(paths: Array) -> bool:
    """Whether the first step never moves, though the second often does."""
    first, second = moves(paths[:, :3])[1].sum(axis=0)
    return bool(first == 0 and second >= _CERTAIN_COUNT)


def longest_stall(paths: Array) -> tuple[int, Array]:
    """The most steps in a row without a move, and the state in which they were spent."""
    stalls = []
    for path, moved in zip(paths, moves(paths)[1], strict=True):
        times = holding_times(moved)
        stalls.append((int(times.max() - 1), path[times[: times.argmax()].sum()]))
    return max(stalls, key=lambda stall: stall[0])
