"""Chains of any length, held in bounded memory.

A chain is cut into equal blocks, of which the first state and the sums are kept. When there are
too many, neighbours merge. Means therefore use every row, however long the chain is.
"""

from dataclasses import dataclass

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

_MOST_BLOCKS, _FEWEST_BLOCKS, _BLOCKS_IN_ALL = 4096, 32, 32_768
_ROWS_AT_ONCE = 16_384
_LARGEST_LOG = 200


class ChainError(ValueError):
    """Chains that cannot be read. `row` counts within the rows last added."""

    def __init__(self, message: str, row: int | None = None) -> None:
        super().__init__(message)
        self.row = row


@dataclass(frozen=True)
class Reading:
    """What the user says about the chains."""

    log_theta: bool = False
    burn_in: int | None = None
    thin: int | None = None
    evaluations: int | None = None
    axes: tuple[str, ...] | None = None
    variable: str | None = None


class Trace:
    def __init__(self, name: str, log_theta: bool, capacity: int) -> None:
        self.name, self.log_theta, self.capacity = name, log_theta, capacity
        self.rows, self.stride, self.repeats = 0, 1, 0
        self.given = np.empty((0, N_THETA))  # Each block's first state, as it was read.
        self.logged = np.empty(0)  # Its log posterior, or NaN.
        self.sums = np.empty((0, 2, N_THETA))  # Of ln θ and of θ.
        # What the file itself tells.
        self.warm_up = 0
        self.evaluations: float | None = None
        self.is_thinned = False
        self.running_mean: Array | None = None
        self._last = np.full((1, N_THETA), np.nan)

    def add(self, values: Array, logged: Array | None = None) -> None:
        logged = np.full(len(values), np.nan) if logged is None else logged
        for start in range(0, len(values), _ROWS_AT_ONCE):
            part = np.ascontiguousarray(values[start : start + _ROWS_AT_ONCE], dtype=np.float64)
            self._add(part, logged[start : start + _ROWS_AT_ONCE], *self._both(part, start))

    def _both(self, values: Array, first_row: int) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            x, theta = (values, np.exp(values)) if self.log_theta else (np.log(values), values)
        if x.min() > -_LARGEST_LOG and x.max() < _LARGEST_LOG:
            return x, theta
        row, k = np.argwhere(~(abs(x) < _LARGEST_LOG))[0]
        value = values[row, k]
        if not np.isfinite(value):
            problem = "which is not a finite number"
        elif self.log_theta:
            problem = "which is too large for ln θ. If the values are θ, leave out --log-theta"
        elif value <= 0:
            problem = "but θ is positive. If the values are ln θ, say so with --log-theta"
        else:
            problem = "which no chain reaches"
        raise ChainError(f"θ[{k}] is {value:g}, {problem}", first_row + int(row))

    def _add(self, values: Array, logged: Array, x: Array, theta: Array) -> None:
        self.repeats += int((values[1:] == values[:-1]).all(axis=1).sum())
        self.repeats += int((values[0] == self._last).all())
        self._last = values[-1:].copy()
        self.shrink(self.capacity, len(values))
        firsts = np.arange(-self.rows % self.stride, len(values), self.stride)
        cuts = np.union1d(0, firsts)
        sums = np.stack([np.add.reduceat(part, cuts) for part in (x, theta)], axis=1)
        if len(cuts) > len(firsts):
            self.sums[-1] += sums[0]
        self.sums = np.concatenate([self.sums, sums[len(cuts) - len(firsts) :]])
        self.given = np.concatenate([self.given, values[firsts]])
        self.logged = np.concatenate([self.logged, logged[firsts]])
        self.rows += len(values)

    def shrink(self, capacity: int, coming: int = 0) -> None:
        self.capacity = capacity
        while self.rows + coming > capacity * self.stride:
            self.stride *= 2
            if self.rows:
                self.sums = np.add.reduceat(self.sums, np.arange(0, len(self.sums), 2))
                self.given, self.logged = self.given[::2].copy(), self.logged[::2].copy()

    @property
    def x(self) -> Array:
        """ln θ at the start of each block."""
        return self.given if self.log_theta else np.log(self.given)

    def blocks_after(self, rows: int) -> slice:
        """The whole blocks that follow so many rows."""
        return slice(-(-rows // self.stride), self.rows // self.stride)


class Traces:
    """The chains of one sampler, and notes on how they were read."""

    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        self.chains: list[Trace] = []
        self.notes: list[str] = []

    def start(self, name: str) -> Trace:
        share = 2 ** int(np.log2(_BLOCKS_IN_ALL / (len(self.chains) + 1)))
        capacity = min(_MOST_BLOCKS, max(_FEWEST_BLOCKS, share))
        if self.chains and capacity < self.chains[0].capacity:
            for trace in self.chains:
                trace.shrink(capacity)
        self.chains.append(Trace(name, self.reading.log_theta, capacity))
        return self.chains[-1]

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
