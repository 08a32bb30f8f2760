"""Runs of steps in which a chain stays where it is."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

LOG_P_OF_A_STALL = -30  # Judgement: for any one run of rejections of a right sampler.
_LEAST_RATE = 1e-3  # Judgement: keeps the limit finite for a chain that never moves.
# Derived: a cell that moves a fifth as often as the median one then stays put with the chance e⁻²⁰.
_MOVES_OF_A_TYPICAL_CELL = 100


def holding_times(moved: ArrayLike) -> NDArray[np.intp]:
    """For each state that a chain visits, in order: one more than the steps that stay in it."""
    return np.diff(np.flatnonzero(np.r_[True, moved, True]))


def longest_rejection_run(acceptance_rate: float) -> float:
    """At a local rate a, n rejections in a row have probability (1 - a)ⁿ ≤ exp(-a n).

    Assumed, not proved: the local rate is nowhere below the square of the mean rate.
    """
    return -LOG_P_OF_A_STALL / max(acceptance_rate, _LEAST_RATE) ** 2


def surely_frozen(move_counts: NDArray[np.intp]) -> list[int]:
    """The cells that never moved, if the others moved too often for that to be chance."""
    others = move_counts[move_counts > 0]
    is_sure = len(others) and np.median(others) >= _MOVES_OF_A_TYPICAL_CELL
    return [int(k) for k in np.flatnonzero(move_counts == 0)] if is_sure else []
