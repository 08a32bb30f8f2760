"""Chains of any length, held in bounded memory.

A chain is cut into equal blocks, of which one state and the sums are kept. When there are too many,
neighbours merge. Means therefore use every row, however long the chain is. The state's place in its
block is pseudo-random, since a sampler may share any fixed stride.
"""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from .read_options import ChainError, ReadOptions

# Judgement: for memory. A chain keeps half of its blocks at least, so 16 outlast a burn-in of half.
_MOST_BLOCKS, _FEWEST_BLOCKS, _BLOCKS_IN_ALL = 4096, 64, 32_768
_ROWS_AT_ONCE = 16_384  # Judgement: for memory.
_LARGEST_LOG = 200  # Derived: beyond this ln θ, the squares of θ would overflow soon.
_TAIL_SIZE = 3000  # Derived: as many weights as Pareto's k uses of a million.
PRECISION = fixtures.posterior_summary("log_sd")[0] ** -2
LOG_MEAN = fixtures.posterior_summary("log_mean")[0]
Kind = Literal["chains", "walkers", "particles"]


@dataclass(frozen=True)
class Rows:
    """Draws as every reader hands them over: 64 values each, and whatever was saved beside them."""

    values: Array
    logged: Array | None = None  # The log-posterior.
    log_weight: Array | None = None
    cost: Array | None = None  # Evaluations.
    steps: Array | None = None  # The least number of steps that each row stands for.
    number: Array | None = None  # Of the row, from 0, where the order has been lost.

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
    """ln θ, or a ChainError with the row that has none."""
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
    raise ChainError(f"θ[{k}] is {value:g}, {problem}", int(row))


def _largest_in_each(values: Array, cuts: NDArray[np.intp]) -> NDArray[np.intp]:
    """The index of the largest value from each cut up to the next."""
    largest = np.repeat(np.maximum.reduceat(values, cuts), np.diff(cuts, append=len(values)))
    hits = np.flatnonzero(values == largest)
    return hits[np.searchsorted(hits, cuts)]


def one_from_each(places: NDArray[np.intp], cuts: NDArray[np.intp]) -> NDArray[np.intp]:
    """From each cut up to the next, the index of the place with the largest hash.

    So the choice is uniform, the same in every chain, and unchanged by the order of merging. The
    hash is the mixing step of SplitMix64 (Steele, Lea and Flood, 2014).
    """
    z = (places.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        z = (z ^ (z >> np.uint64(shift))) * np.uint64(factor)
    return _largest_in_each(z.astype(np.float64), cuts)


class Trace:
    def __init__(self, name: str, log_theta: bool, capacity: int) -> None:
        self.name, self.log_theta, self.capacity = name, log_theta, capacity
        self.rows, self.stride, self.repeats = 0, 1, 0
        self.place = np.empty(0, np.intp)  # In the chain, of the row that is kept of each block.
        # Of that row: the state as it was read, its log-posterior, its log weight.
        self.given, self.logged, self.log_weight = np.empty((0, N_THETA)), np.empty(0), np.empty(0)
        # Over each block: weighted sums of ln θ, θ and (ln θ - its true mean)²; weight and effort.
        self.sums, self.weight_sums, self.cost_by_block = (
            np.empty((0, 3, N_THETA)),
            np.empty(0),
            np.empty(0),
        )
        self.number = np.empty(0)  # Of the kept row, in the file.
        # Of its row that is farthest from the posterior's mean: distance, number, log weight, ln θ.
        self.farthest = np.empty((0, 3 + N_THETA))
        self.largest_log_weights = np.empty(0)
        self.first = LOG_MEAN  # ln θ in the first row.
        self.step_size = 0.0  # Of a typical move, in ln θ.
        # What the file itself tells.
        self.warm_up, self.thin = 0, 0
        self.rows_before, self.cost_before = 0, 0.0  # Of a warm-up that is saved apart.
        self.evaluations: float | None = None
        self.is_cost_complete = False  # It covers the steps that were thinned out, and warm-up.
        self.steps: float | None = None
        self.steps_per_row_before = 1.0  # As the counter of that warm-up shows it.
        self.running_mean: Array | None = None
        self._last, self._unit = np.full((1, N_THETA), np.nan), -1e300

    def add(self, rows: Rows | Array) -> None:
        rows = rows if isinstance(rows, Rows) else Rows(rows)
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            self._add(rows[start : start + _ROWS_AT_ONCE])

    def _add(self, rows: Rows) -> None:
        values = np.ascontiguousarray(rows.values, dtype=np.float64)
        x = logs_of(values, self.log_theta)
        self._count_moves(values, x)
        self.first = self.first if self.rows else x[0].copy()
        self.shrink(self.capacity, len(values))
        if rows.cost is not None:
            self.evaluations = (self.evaluations or 0) + float(rows.cost.sum())
        if rows.steps is not None:
            self.steps = (self.steps or 0) + float(rows.steps.sum())
        ones = np.ones(len(values))
        moments = [x, np.exp(values) if self.log_theta else values, (x - LOG_MEAN) ** 2]
        distance = moments[2] @ PRECISION
        number = self.rows + np.arange(len(x)) if rows.number is None else rows.number
        log_weight = 0 * ones if rows.log_weight is None else rows.log_weight
        weight = ones if rows.log_weight is None else self._weights(rows.log_weight)
        if rows.log_weight is not None:
            moments = [moment * weight[:, None] for moment in moments]

        firsts = np.arange(-self.rows % self.stride, len(values), self.stride)
        cuts = np.union1d(0, firsts)

        def extended(old: Array, new: Array) -> Array:
            if len(cuts) > len(firsts):
                old[-1] += new[0]
            return np.concatenate([old, new[len(cuts) - len(firsts) :]])

        cost_by_block = next(part for part in (rows.cost, rows.steps, ones) if part is not None)
        self.sums = extended(self.sums, np.stack([np.add.reduceat(m, cuts) for m in moments], 1))
        self.weight_sums = extended(self.weight_sums, np.add.reduceat(weight, cuts))
        self.cost_by_block = extended(self.cost_by_block, np.add.reduceat(cost_by_block, cuts))
        blocks = np.arange(len(self.place) + len(cuts))
        if len(cuts) > len(firsts):  # The first new rows complete the last block.
            blocks = np.delete(blocks, len(self.place))
        at = one_from_each(place := self.rows + np.arange(len(x)), cuts)
        logged = np.nan * ones if rows.logged is None else rows.logged
        new = place, values, logged, log_weight, number
        self._keep(
            [np.r_[old, part[at]] for old, part in zip(self._kept, new, strict=True)], blocks
        )
        at = _largest_in_each(distance, cuts)
        table = np.r_[self.farthest, np.c_[distance[at], number[at], log_weight[at], x[at]]]
        self.farthest = table[_largest_in_each(table[:, 0], blocks)]
        self.rows += len(values)

    @property
    def _kept(self) -> list[Any]:
        return [self.place, self.given, self.logged, self.log_weight, self.number]

    def _keep(self, parts: list[Any], blocks: NDArray[np.intp]) -> None:
        at = one_from_each(parts[0], blocks)
        self.place, self.given, self.logged, self.log_weight, self.number = (a[at] for a in parts)

    def _count_moves(self, values: Array, x: Array) -> None:
        same = (values[1:] == values[:-1]).all(axis=1)
        self.repeats += int(same.sum()) + int((values[0] == self._last).all())
        self._last = values[-1:].copy()
        if not self.step_size and len(moved := np.flatnonzero(~same)[-200:]):
            self.step_size = float(np.median(np.std(x[moved + 1] - x[moved], axis=1)))

    def _weights(self, log_weight: Array) -> Array:
        """In units of the largest so far, which neither overflow nor all vanish."""
        self.largest_log_weights = np.sort(np.r_[self.largest_log_weights, log_weight])[
            -_TAIL_SIZE:
        ]
        unit = max(self._unit, self.largest_log_weights[-1])
        self.sums, self.weight_sums = (
            part * np.exp(self._unit - unit) for part in (self.sums, self.weight_sums)
        )
        self._unit = unit
        return np.asarray(np.exp(log_weight - unit))

    def shrink(self, capacity: int, coming: int = 0) -> None:
        self.capacity = capacity
        while self.rows + coming > capacity * self.stride:
            self.stride *= 2
            if self.rows:
                pairs = np.arange(0, len(self.sums), 2)
                summed = self.sums, self.weight_sums, self.cost_by_block
                self.sums, self.weight_sums, self.cost_by_block = (
                    np.add.reduceat(a, pairs) for a in summed
                )
                self._keep(self._kept, pairs)
                self.farthest = self.farthest[_largest_in_each(self.farthest[:, 0], pairs)]

    def share_of_weight(self, log_weight: Array) -> Array:
        """Of single rows, in the whole chain."""
        unit = self._unit if len(self.largest_log_weights) else 0
        return np.asarray(np.exp(log_weight - unit) / self.weight_sums.sum())

    @property
    def x(self) -> Array:
        """ln θ in the row that is kept of each block."""
        return self.given if self.log_theta else np.log(self.given)

    def blocks_after(self, rows: int) -> slice:
        """The whole blocks that follow so many rows."""
        return slice(-(-rows // self.stride), self.rows // self.stride)


class Traces:
    """The draws of one sampler, and how they were understood."""

    def __init__(self, options: ReadOptions) -> None:
        self.options = options
        self.chains: list[Trace] = []
        self.estimates: list[Rows] = []  # In the place of chains, with --estimates.
        self.kind: Kind = "walkers" if options.walkers else "chains"
        self.rows_read = self.rows_left_out = 0
        self.has_counts = False  # The weights are whole multiples of the least: they count repeats.
        self.log_unit: float | None = None  # That least weight.
        self.counter_numbers_draws = False  # It may then be blind to the sampler's own thinning.
        self.possible_counters: dict[str, float] = {}  # By name, their rise from row to row.
        self.cost_of_all_rows = 0.0  # Of particles or estimates, as the files' settings give it.
        self.temperatures: set[float] = set()
        self.log_evidence: dict[str, float] = {}  # The estimates in the files, by their place.
        self.files: list[Path] = []
        self.seed: int | None = None  # Of a run of `poisson64 sample`.
        self.notes: list[str] = []
        self.heeded: set[str] = set()  # The options that some reader has followed.
        self.origins: dict[str, list[str]] = {}  # Where each thing came from, by topic.

    @property
    def has_importance_weights(self) -> bool:
        return "weights" in self.origins and not self.has_counts

    def start(self, name: str, log_theta: bool = False) -> Trace:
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

    def tell(self, topic: str, *origins: str) -> None:
        known = self.origins.setdefault(topic, [])
        known += [origin for origin in dict.fromkeys(origins) if origin not in known]
