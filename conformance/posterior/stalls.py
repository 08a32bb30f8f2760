"""Measures the runs of steps in which a chain stays where it is."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

# A run of rejections is a stall if a right sampler has it with a chance below e to this power.
# There are millions of runs, so a larger chance would fail right samplers.
LOG_P_OF_A_STALL = -30
_LEAST_RATE = 1e-3  # No acceptance rate is taken to be lower, so that the limit stays finite.
# A cell is frozen only if the median one has moved so often. One that moves a fifth as often then
# stays put with the chance e⁻²⁰.
_MOVES_OF_A_TYPICAL_CELL = 100


def holding_times(moved: ArrayLike) -> NDArray[np.intp]:
    """Return for each state that a chain visits one more than the steps that stay in it."""
    return np.diff(np.flatnonzero(np.r_[True, moved, True]))


def longest_rejection_run(acceptance_rate: float) -> float:
    """Return how many rejections in a row a right sampler may have.

    At a local rate a, n of them have the probability (1 - a)ⁿ ≤ exp(-a n). It is assumed, and not
    proved, that the local rate is nowhere below the square of the mean rate.
    """
    return -LOG_P_OF_A_STALL / max(acceptance_rate, _LEAST_RATE) ** 2


def surely_frozen(move_counts: NDArray[np.intp]) -> list[int]:
    """Return the cells that never moved, if the others moved too often for that to be chance."""
    others = move_counts[move_counts > 0]
    is_sure = len(others) and np.median(others) >= _MOVES_OF_A_TYPICAL_CELL
    return [int(k) for k in np.flatnonzero(move_counts == 0)] if is_sure else []
