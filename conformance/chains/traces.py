"""Holds chains of any length in bounded memory, with what their files said of them.

A chain is cut into equal blocks, of which one state and the sums are kept. When there are too many,
neighbours merge. Means therefore use every row, however long the chain is. The state's place in its
block is pseudo-random, since a sampler may share any fixed stride.
"""

from dataclasses import KW_ONLY, dataclass, fields, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from .read_options import ChainError, ReadOptions

_BLOCKS_IN_ALL = 32_768  # The chains share so many blocks, each of which takes about 2.5 kB.
_MOST_BLOCKS = 4096  # One chain gets no more, since they would slow the error bars and add little.
_FEWEST_BLOCKS = 64  # And no fewer. It fills half of them, so 16 outlast a burn-in of half.
_ROWS_AT_ONCE = 16_384  # So many rows are summed at a time, to save memory.
_MOVES_MEASURED = 200  # The size of a typical move is the median of so many.
_LARGEST_LOG = 200  # A larger |ln θ| is refused, since the squares of θ would overflow soon.
_TAIL_SIZE = 3000  # So many of the largest weights are kept. Pareto's k uses as many of a million.

LOG_MEAN = fixtures.posterior_summary("log_mean")[0]
PRECISION = fixtures.posterior_summary("log_sd")[0] ** -2
# The moments that are summed are ln θ, θ and (ln θ - its true mean)², in this order.
LOG_THETA, THETA, SQUARES = range(3)
# A row that lies far out: its distance from the posterior's mean, its number in its file, and ln θ.
_FAR_ROW = np.dtype(
    [("distance", float), ("number", float), ("log_weight", float), ("x", float, N_THETA)]
)

Kind = Literal["chains", "walkers", "particles"]
# What a reader may tell the origin of.
Topic = Literal[
    "burn-in",
    "cells",
    "chains",
    "cost",
    "cost assumed",
    "files passed over",
    "log-evidence",
    "logged",
    "passed over",
    "selected",
    "settings passed over",
    "steps",
    "thinning",
    "warm-up",
    "weights",
]


@dataclass(frozen=True)
class Rows:
    """Draws as every reader hands them over. Each field has an entry for each row."""

    values: Array  # (row, 64): θ or ln θ, as they were saved.
    _: KW_ONLY
    logged: Array | None = None  # The log-posterior.
    log_weight: Array | None = None
    cost: Array | None = None  # In evaluations.
    steps: Array | None = None  # The least number of steps that the row stands for.
    number: Array | None = None  # Its place in the file, from 0, where the order has been lost.

    def __len__(self) -> int:
        return len(self.values)

    def _parts(self) -> dict[str, Array]:
        return {f.name: part for f in fields(self) if (part := getattr(self, f.name)) is not None}

    def __getitem__(self, index: Any) -> "Rows":
        return replace(self, **{name: part[index] for name, part in self._parts().items()})

    @classmethod
    def joined(cls, parts: list["Rows"]) -> "Rows":
        names = parts[0]._parts()
        return cls(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in names})


def logs_of(values: Array, log_theta: bool) -> Array:
    """Return ln θ, or raise a ChainError with the row that has none."""
    with np.errstate(all="ignore"):
        x = values if log_theta else np.log(values)
    if not len(x) or (x.min() > -_LARGEST_LOG and x.max() < _LARGEST_LOG):
        return x
    row, k = np.argwhere(~(abs(x) < _LARGEST_LOG))[0]
    value = values[row, k]
    if not np.isfinite(value):
        problem = "which is not a finite number"
    elif log_theta:
        problem = "which is too large for ln θ. If the values are θ, leave out --log-theta"
    elif value <= 0:
        problem = "but θ is positive. If the values are ln θ, say so with --log-theta"
    else:
        problem = "which no chain reaches"
    raise ChainError(f"θ[{k}] is {value:g}, {problem}", row=int(row))


def _largest_in_each(values: Array, cuts: NDArray[np.intp]) -> NDArray[np.intp]:
    """Return the index of the largest value from each cut up to the next."""
    largest = np.repeat(np.maximum.reduceat(values, cuts), np.diff(cuts, append=len(values)))
    hits = np.flatnonzero(values == largest)
    return hits[np.searchsorted(hits, cuts)]


def one_from_each(places: NDArray[np.intp], cuts: NDArray[np.intp]) -> NDArray[np.intp]:
    """Return, from each cut up to the next, the index of the place with the largest hash.

    So the choice is uniform, the same in every chain, and unchanged by the order of merging. The
    hash is the mixing step of SplitMix64 (Steele, Lea and Flood, 2014).
    """
    z = (places.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        z = (z ^ (z >> np.uint64(shift))) * np.uint64(factor)
    return _largest_in_each(z.astype(np.float64), cuts)


class Trace:
    """One chain, one walker, or one cloud of particles."""

    def __init__(self, name: str, log_theta: bool, capacity: int) -> None:
        self.name = name
        self.log_theta = log_theta  # Whether the values were saved as ln θ.
        self.capacity = capacity  # The most blocks that it may have.
        self.stride = 1  # The rows in a block.
        self.rows = 0
        self.repeats = 0  # The rows that equal the one before.
        self.first = LOG_MEAN  # ln θ in the first row.
        self.step_size = 0.0  # The size of a typical move, in ln θ.
        self.largest_log_weights = np.empty(0)

        # For each block, of the row that is kept:
        self.place = np.empty(0, np.intp)  # Its place in the chain.
        self.number = np.empty(0)  # Its place in the file.
        self.given = np.empty((0, N_THETA))  # Its values, as they were saved.
        self.logged = np.empty(0)  # Its log-posterior, or NaN.
        self.log_weight = np.empty(0)

        # For each block, of all its rows:
        self.sums = np.empty((0, 3, N_THETA))  # The weighted sums of each moment.
        self.weight_sums = np.empty(0)
        self.cost_by_block = np.empty(0)  # In any unit, since only its shares are used.
        self.farthest = np.empty(0, _FAR_ROW)  # The one that is farthest from the posterior's mean.

        # What the file itself tells, if it does:
        self.warm_up = 0  # The rows at the start that are warm-up.
        self.thin = 0  # The steps a row, as a setting states them.
        self.steps: float | None = None  # The steps in all, by a counter or by repeat counts.
        self.evaluations: float | None = None
        self.is_cost_complete = False  # Whether those cover the thinned steps and the warm-up.
        self.running_mean: Array | None = None  # The run's own means of θ.

        # What it tells of a warm-up that is saved apart:
        self.rows_before = 0
        self.cost_before = 0.0
        self.steps_per_row_before = 1.0

        self._last = np.full((1, N_THETA), np.nan)  # The values of the last row.
        self._log_unit = -1e300  # The log weight that counts as 1 in the sums.

    @property
    def x(self) -> Array:
        """This is ln θ in the row that is kept of each block."""
        return self.given if self.log_theta else np.log(self.given)

    @property
    def has_weights(self) -> bool:
        return len(self.largest_log_weights) > 0

    def blocks_after(self, rows: int) -> slice:
        """Return the whole blocks that follow so many rows."""
        return slice(-(-rows // self.stride), self.rows // self.stride)

    def share_of_weight(self, log_weight: Array) -> Array:
        """Return the share that single rows have in the weight of the whole chain."""
        unit = self._log_unit if self.has_weights else 0
        return np.asarray(np.exp(log_weight - unit) / self.weight_sums.sum())

    def add(self, rows: Rows | Array) -> None:
        rows = rows if isinstance(rows, Rows) else Rows(rows)
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            self._add(rows[start : start + _ROWS_AT_ONCE])

    def _add(self, rows: Rows) -> None:
        rows = replace(rows, values=np.ascontiguousarray(rows.values, dtype=np.float64))
        x = logs_of(rows.values, self.log_theta)
        squares = (x - LOG_MEAN) ** 2
        self._count(rows, x)
        self.shrink(self.capacity, coming=len(rows))
        # Where each block begins among the new rows. The first may only complete the last old one.
        cuts = np.union1d(0, np.arange(-self.rows % self.stride, len(rows), self.stride))
        completes_last = self.rows % self.stride > 0
        self._add_to_sums(rows, x, squares, cuts, completes_last)
        self._choose_rows(rows, x, squares @ PRECISION, cuts, completes_last)
        self.rows += len(rows)

    def _count(self, rows: Rows, x: Array) -> None:
        if not self.rows:
            self.first = x[0].copy()
        if rows.cost is not None:
            self.evaluations = (self.evaluations or 0) + float(rows.cost.sum())
        if rows.steps is not None:
            self.steps = (self.steps or 0) + float(rows.steps.sum())
        is_repeat = (rows.values[1:] == rows.values[:-1]).all(axis=1)
        self.repeats += int(is_repeat.sum()) + int((rows.values[0] == self._last).all())
        self._last = rows.values[-1:].copy()
        if not self.step_size and len(moves := np.flatnonzero(~is_repeat)[-_MOVES_MEASURED:]):
            self.step_size = float(np.median(np.std(x[moves + 1] - x[moves], axis=1)))

    def _add_to_sums(
        self, rows: Rows, x: Array, squares: Array, cuts: NDArray[np.intp], completes_last: bool
    ) -> None:
        def extended(old: Array, new: Array) -> Array:
            if not completes_last:
                return np.concatenate([old, new])
            old[-1] += new[0]
            return np.concatenate([old, new[1:]])

        moments = [x, np.exp(x) if self.log_theta else rows.values, squares]
        weight = ones = np.ones(len(rows))
        if rows.log_weight is not None:
            weight = self._weights(rows.log_weight)
            moments = [moment * weight[:, None] for moment in moments]
        cost = next(part for part in (rows.cost, rows.steps, ones) if part is not None)
        self.sums = extended(self.sums, np.stack([np.add.reduceat(m, cuts) for m in moments], 1))
        self.weight_sums = extended(self.weight_sums, np.add.reduceat(weight, cuts))
        self.cost_by_block = extended(self.cost_by_block, np.add.reduceat(cost, cuts))

    def _weights(self, log_weight: Array) -> Array:
        """Return them in units of the largest so far, so that they neither overflow nor vanish."""
        in_order = np.sort(np.r_[self.largest_log_weights, log_weight])
        self.largest_log_weights = in_order[-_TAIL_SIZE:]
        unit = max(self._log_unit, in_order[-1])
        self.sums = self.sums * np.exp(self._log_unit - unit)
        self.weight_sums = self.weight_sums * np.exp(self._log_unit - unit)
        self._log_unit = unit
        return np.asarray(np.exp(log_weight - unit))

    def _choose_rows(
        self, rows: Rows, x: Array, distance: Array, cuts: NDArray[np.intp], completes_last: bool
    ) -> None:
        """Choose the row that is kept of each new block, and its farthest row."""
        place = self.rows + np.arange(len(rows))
        number = place if rows.number is None else rows.number
        logged = np.full(len(rows), np.nan) if rows.logged is None else rows.logged
        log_weight = np.zeros(len(rows)) if rows.log_weight is None else rows.log_weight
        blocks = np.arange(len(self.place) + len(cuts))
        if completes_last:  # That block now has two candidates.
            blocks = np.delete(blocks, len(self.place))

        at = one_from_each(place, cuts)
        self.place = np.r_[self.place, place[at]]
        self.number = np.r_[self.number, number[at]]
        self.given = np.r_[self.given, rows.values[at]]
        self.logged = np.r_[self.logged, logged[at]]
        self.log_weight = np.r_[self.log_weight, log_weight[at]]

        at = _largest_in_each(distance, cuts)
        far = np.empty(len(at), _FAR_ROW)
        far["distance"], far["x"] = distance[at], x[at]
        far["number"], far["log_weight"] = number[at], log_weight[at]
        self.farthest = np.concatenate([self.farthest, far], dtype=_FAR_ROW)
        self._keep_one_row_from(blocks)

    def _keep_one_row_from(self, cuts: NDArray[np.intp]) -> None:
        at = one_from_each(self.place, cuts)
        self.place = self.place[at]
        self.number = self.number[at]
        self.given = self.given[at]
        self.logged = self.logged[at]
        self.log_weight = self.log_weight[at]
        self.farthest = self.farthest[_largest_in_each(self.farthest["distance"], cuts)]

    def shrink(self, capacity: int, coming: int = 0) -> None:
        """Merge neighbouring blocks until this capacity holds all rows, and so many more."""
        self.capacity = capacity
        while self.rows + coming > capacity * self.stride:
            self.stride *= 2
            if self.rows:
                pairs = np.arange(0, len(self.sums), 2)
                self.sums = np.add.reduceat(self.sums, pairs)
                self.weight_sums = np.add.reduceat(self.weight_sums, pairs)
                self.cost_by_block = np.add.reduceat(self.cost_by_block, pairs)
                self._keep_one_row_from(pairs)


class Traces:
    """The draws of one sampler, and how they were understood."""

    def __init__(self, options: ReadOptions) -> None:
        self.options = options
        self.kind: Kind = "walkers" if options.walkers else "chains"
        self.chains: list[Trace] = []
        self.estimates: list[Rows] = []  # They take the place of chains, with --estimates.
        self.files: list[Path] = []
        self.rows_read = 0
        self.rows_left_out = 0  # By --select.

        # What the files tell of the whole run:
        self.has_counts = False  # The weights are whole multiples of the least: they count repeats.
        self.log_unit: float | None = None  # The log of that least weight.
        self.temperatures: set[float] = set()
        self.counter_numbers_draws = False  # It may then be blind to the sampler's own thinning.
        self.possible_counters: dict[str, float] = {}  # By name, their rise from row to row.
        self.cost_of_all_rows = 0.0  # Of particles or estimates, as the files' settings give it.
        self.log_evidence: dict[str, float] = {}  # The estimates of ln Z, by where they stood.
        self.seed: int | None = None  # Only a run of `poisson64 sample` has one.
        self.budget: float | None = None  # Of each chain or ensemble, if the suite ran it.

        # What the user is to be told:
        self.notes: list[str] = []
        self.heeded: set[str] = set()  # The options that some reader has followed.
        self.origins: dict[Topic, list[str]] = {}  # Where each thing came from.

    @property
    def has_importance_weights(self) -> bool:
        return bool(self.told("weights")) and not self.has_counts

    def start(self, name: str, log_theta: bool = False) -> Trace:
        """Return a new chain, for which the others may have to make room."""
        share = 2 ** int(np.log2(_BLOCKS_IN_ALL / (len(self.chains) + 1)))
        capacity = min(_MOST_BLOCKS, max(_FEWEST_BLOCKS, share))
        if self.chains and capacity < self.chains[0].capacity:
            for trace in self.chains:
                trace.shrink(capacity)
        self.chains.append(Trace(name, log_theta or self.options.log_theta, capacity))
        return self.chains[-1]

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def tell(self, topic: Topic, *origins: str) -> None:
        """Remember where something came from, for the report."""
        known = self.origins.setdefault(topic, [])
        known += [origin for origin in dict.fromkeys(origins) if origin not in known]

    def told(self, topic: Topic) -> list[str]:
        return [*self.origins.get(topic, ())]
