"""These functions read paths, which are chains as arrays of ln θ.

Paths have the shape (chain, 1 + steps, 64), and the start is their first state.
"""

import numpy as np
from numpy.typing import NDArray

from poisson64.fixtures import Array

from ..posterior.faults import SMALLEST_MOVE
from ..posterior.stalls import holding_times

# The first row is the start if no first step moves, and so many second ones do. In the posterior
# both are equally likely, so 30 to 0 has the chance 2⁻³⁰. With fewer, a right port could fail.
_CERTAIN_COUNT = 30
# A change in ln θ up to this may come from exp and log, there and back. With a lower bar a frozen
# cell would seem to move, and with a higher one a very narrow walk would seem frozen.
_ROUND_TRIP = 1e-13
# More than this share of a Metropolis sampler's moves change equally many cells. Rounding hides a
# cell's change at times, so it cannot be all. With a much lower bar, sweeps would qualify.
_NEARLY_ALL = 0.9
# Moves are in step above this mean cosine. Independent ones have 0, and a shared increment has 1.
_PARALLEL = 0.25


def moves(paths: Array) -> tuple[Array, NDArray[np.bool_]]:
    """Return every step's change in ln θ, and whether it is a move at all."""
    steps = np.diff(paths, axis=1)
    return steps, abs(steps).max(axis=2) > SMALLEST_MOVE


def state_after(paths: Array, steps: int) -> Array:
    """Return the states after so many steps, with mere rounding of the start undone."""
    start, end = paths[:, 0], paths[:, steps]
    return np.where(abs(end - start) > SMALLEST_MOVE, end, start)


def move_counts(*groups: Array) -> NDArray[np.intp]:
    """Count the steps that changed each cell. Only the start may have come back rounded."""
    counts = np.zeros(groups[0].shape[2], np.intp)
    for paths in groups:
        changes = abs(np.diff(paths, axis=1))
        counts += np.sum(changes[:, 0] > SMALLEST_MOVE, axis=0)
        counts += np.sum(changes[:, 1:] > _ROUND_TRIP, axis=(0, 1))
    return counts


def frozen_cells(*groups: Array) -> list[int]:
    """Return the cells that no step changed."""
    return [int(k) for k in np.flatnonzero(move_counts(*groups) == 0)]


def share_moved(*groups: Array) -> dict[str, float]:
    """Return the report's fact on how often a step changed the state."""
    moved = np.concatenate([moves(paths)[1].ravel() for paths in groups])
    return {"share_of_steps_that_moved": float(moved.mean())}


def looks_like_metropolis(paths: Array) -> bool:
    """Tell whether some steps stay, and the others move equally many cells, as no sweep does."""
    steps, moved = moves(paths)
    counts = np.sum(abs(steps[:, 1:]) > _ROUND_TRIP, axis=2)[moved[:, 1:]]
    if not len(counts) or moved.all():
        return False
    return bool(np.mean(counts == np.median(counts)) > _NEARLY_ALL)


def begins_with_start(paths: Array) -> bool:
    """Tell whether the first step never moves, though the second often does."""
    first, second = moves(paths[:, :3])[1].sum(axis=0)
    return bool(first == 0 and second >= _CERTAIN_COUNT)


def longest_stall(paths: Array) -> tuple[int, Array]:
    """Return the most steps in a row without a move, and the state in which they were spent."""
    stalls = []
    for path, moved in zip(paths, moves(paths)[1], strict=True):
        times = holding_times(moved)
        longest = times.argmax()
        stalls.append((int(times[longest] - 1), path[times[:longest].sum()]))
    return max(stalls, key=lambda stall: stall[0])


def move_in_step(paths: Array, walkers: int) -> bool:
    """Tell whether walkers that move at the same time mostly move the same way.

    The statistic is the mean cosine between their moves, less what a common drift would give.
    """
    if walkers == 1:
        return False
    steps, moved = moves(paths)
    directions = steps * (moved / (np.linalg.norm(steps, axis=2) + 1e-300))[..., None]
    directions -= moved[..., None] * directions.sum(axis=(0, 1)) / max(moved.sum(), 1)
    by_ensemble = directions.reshape(-1, walkers, *steps.shape[1:])
    cosines = np.sum(by_ensemble.sum(axis=1) ** 2) - np.sum(by_ensemble**2)
    movers = moved.reshape(-1, walkers, moved.shape[1]).sum(axis=1)
    return bool(cosines > _PARALLEL * np.sum(movers * (movers - 1)))
