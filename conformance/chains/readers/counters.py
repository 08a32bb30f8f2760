"""A counter of steps shows where a chain begins, which rows repeat, and how far it is thinned."""

import numpy as np
from numpy.typing import NDArray

from poisson64.fixtures import Array

# A counter may fall back, other than to its start, in this share of the rows. That allows for any
# run that was resumed. Shuffled rows have a half, and would be dropped as repeats if it were more.
_MOST_FALLS = 0.1
# So many equal rises show a counter that has no known name. Fewer could be chance.
_FEWEST_RISES = 8


def is_whole(values: Array) -> bool:
    """Return whether all values that are there are whole numbers."""
    return bool(np.all(values[np.isfinite(values)] % 1 == 0))


def is_in_order(values: Array) -> bool:
    """Return whether the values rise, apart from restarts and a few resumptions."""
    values = values[np.isfinite(values)]
    after_falls = values[1:][np.diff(values) < 0]
    resumptions = np.sum(after_falls > values.min(initial=np.inf))
    return bool(resumptions <= max(1, _MOST_FALLS * len(values)))


def even_rise(values: Array) -> float | None:
    """Return the whole number above 1 by which most values exceed the one before, if any."""
    rises = np.diff(values[np.isfinite(values)])
    if len(rises) < _FEWEST_RISES or not is_whole(values):
        return None
    usual = float(np.median(rises))
    if usual > 1 and np.mean(rises == usual) >= 1 - _MOST_FALLS:
        return usual
    return None


class Restarts:
    """Follows a counter through its falls.

    Where it falls by half of its range or more, a new chain begins. Where it falls by less, a run
    was resumed from a checkpoint, and repeats some steps.
    """

    def __init__(self) -> None:
        self.count = 0
        self.repeated_rows = 0
        self._first = np.nan  # The counter's value at the start of the present chain.
        self._last = np.nan
        self._resumed_at = -np.inf  # Rows up to this value have been seen already.

    def follow(self, counter: Array) -> tuple[Array, NDArray[np.bool_]]:
        """Return for each row the number of restarts before it, and whether it is new."""
        restarts, is_new = np.empty(len(counter)), np.empty(len(counter), bool)
        falls = np.flatnonzero(np.diff(counter) < 0) + 1
        for rows in np.split(np.arange(len(counter)), falls):
            first, highest = counter[rows[0]], np.fmax(self._last, self._resumed_at)
            if first < self._last and first <= (self._first + highest) / 2:
                self.count += 1
                self._first, self._resumed_at = first, -np.inf
            elif first < self._last:
                self._resumed_at = highest
            self._first, self._last = np.fmin(self._first, first), counter[rows[-1]]
            restarts[rows] = self.count
            is_new[rows] = ~(counter[rows] <= self._resumed_at)
        self.repeated_rows += int(np.sum(~is_new))
        return restarts, is_new


class Rises:
    """Turns a counter into the least number of steps that each row of one chain stands for."""

    def __init__(self, counts_every_step: bool) -> None:
        self._counts_every_step = counts_every_step  # Otherwise it counts the accepted ones.
        self._last = np.nan
        self._last_rise = np.nan

    def follow(self, counter: Array) -> Array:
        rises = np.diff(counter, prepend=self._last)
        self._last = counter[-1]
        has_risen = rises > 0
        if not self._counts_every_step:
            return np.where(has_risen, rises, 1)
        # The first row, and each further walker of one step, stand for as many as their neighbour.
        known = np.r_[self._last_rise, rises[has_risen]]
        if np.isnan(known[0]):
            known[0] = known[1] if has_risen.any() else 1
        if has_risen.any():
            self._last_rise = known[-1]
        return np.asarray(known[np.cumsum(has_risen)])
