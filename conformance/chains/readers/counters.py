"""A column that counts steps, which may begin again."""

import numpy as np
from numpy.typing import NDArray

from poisson64.fixtures import Array


class StepCounter:
    """Where the count of steps falls by half of its range or more, a new chain begins.

    Where it falls by less, a run was resumed from a checkpoint, and repeats some steps.
    """

    def __init__(self) -> None:
        self.restarts, self.repeated = 0, 0
        self._first, self._last, self._resumed_at = np.nan, np.nan, -np.inf

    def follow(self, steps: Array) -> tuple[Array, NDArray[np.bool_]]:
        """For each row, the number of its chain, and whether it is new."""
        chain, is_new = np.empty(len(steps)), np.empty(len(steps), bool)
        falls = np.flatnonzero(np.diff(steps) < 0) + 1
        for rows in np.split(np.arange(len(steps)), falls):
            first, highest = steps[rows[0]], np.fmax(self._last, self._resumed_at)
            if first < self._last and first <= (self._first + highest) / 2:
                self.restarts, self._first, self._resumed_at = self.restarts + 1, first, -np.inf
            elif first < self._last:
                self._resumed_at = highest
            self._first, self._last = np.fmin(self._first, first), steps[rows[-1]]
            chain[rows], is_new[rows] = self.restarts, ~(steps[rows] <= self._resumed_at)
        self.repeated += int(np.sum(~is_new))
        return chain, is_new
