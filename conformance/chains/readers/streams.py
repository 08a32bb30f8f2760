"""Deals one sequence of rows to chains, walkers, particles or estimates, less the unfilled ones."""

from dataclasses import replace

import numpy as np

from poisson64.fixtures import Array

from ..read_options import MOST_EVALUATIONS, ChainError
from ..traces import Rows, Trace, logs_of
from .arrangement import ONE_CHAIN, Arrangement, arrangement_of, arrangement_of_walkers
from .intake import MOST_CHAINS, Intake

_HEAD_ROWS = 16_384  # So many rows are held back, to see how a sequence was put together.
_LARGEST_ESTIMATE = 1e50  # A larger estimate is refused, since its fourth power would overflow.
# A last row this near the others' mean or sum in every cell, in their standard deviations, is that
# mean or sum, as a spreadsheet adds it. An estimate is about 1 away.
_SUMMARY = 0.1
# A cost is a running total if it rises so many times for each fall. A row's own cost falls about as
# often as it rises.
_FEWEST_RISES = 10


def filled_rows(values: Array) -> int:
    """Return how many rows are left without those at the end that hold only zeros or only NaN."""
    maybe = np.flatnonzero((values[:, 0] == 0) | np.isnan(values[:, 0]))
    is_blank = np.zeros(len(values), bool)
    is_blank[maybe] = (values[maybe] == 0).all(axis=1) | np.isnan(values[maybe]).all(axis=1)
    return len(values) - int(np.argmin(np.r_[is_blank[::-1], False]))


class RowStream:
    """Takes the rows of one file, or of one label in it."""

    def __init__(
        self, intake: Intake, name: str, *, log_theta: bool, may_hold_several: bool = False
    ) -> None:
        self.intake = intake
        self.traces = intake.traces
        self.name = name
        self.log_theta = log_theta or self.traces.options.log_theta
        self.warm_up = intake.settings.warm_up_rows
        self.thin = 0
        self._chains: dict[int, Trace] = {}
        self._head: list[Rows] = []  # The rows that wait until the arrangement is known.
        self._dealt = 0  # How many rows have been passed on.
        self._blank: Rows | None = None  # One of the blank rows at the end so far,
        self._blanks = 0  # and how many of them there are.
        self._total: float | None = None  # The cost so far, if it is saved as a running total.
        self._arrangement: Arrangement | None = None
        if self.traces.options.particles:
            self._arrangement = Arrangement(how="particles", why="--particles")
        elif intake.trusts_order or not may_hold_several:
            self._arrangement = ONE_CHAIN

    @property
    def _has_rows(self) -> bool:
        return bool(self._dealt or self._head)

    def add(self, rows: Rows) -> None:
        """Take further rows. The `row` of a ChainError counts within them."""
        if self.traces.options.estimates:
            self._add_estimates(rows)
            return
        if filled := filled_rows(rows.values):
            self._put_back_blanks()
            self._take(rows[:filled])
        if filled < len(rows):
            self._blank = rows[filled : filled + 1]
            self._blanks += len(rows) - filled

    def _add_estimates(self, rows: Rows) -> None:
        """Take rows as estimates. They may be negative, as multilevel sums can make them."""
        if self.log_theta or rows.log_weight is not None:
            raise ChainError("--estimates are means of θ itself, but this has ln θ or weights")
        if len(bad := np.argwhere(~(abs(rows.values) < _LARGEST_ESTIMATE))):
            row, k = bad[0]
            raise ChainError(f"θ[{k}] is {rows.values[row, k]:g}, which is no estimate", int(row))
        others, last = rows.values[:-1], rows.values[-1]
        if len(others) > 2:
            for name, summary in (("sum", others.sum(axis=0)), ("mean", others.mean(axis=0))):
                if np.all(abs(last - summary) < _SUMMARY * others.std(axis=0)):
                    message = f"this row is the {name} of the others. Remove it"
                    raise ChainError(message, row=len(others))
        _check_weights_and_costs(rows)
        self.traces.estimates.append(replace(rows, values=np.array(rows.values, float)))
        self.traces.rows_read += len(rows)

    def _put_back_blanks(self) -> None:
        """Take the blank rows so far as draws: in ln θ, a row of zeros is the paper's start."""
        while self._blanks and self._blank:
            count = min(self._blanks, _HEAD_ROWS)
            self._blanks -= count
            try:
                self._take(self._blank[np.zeros(count, int)])
            except ChainError as error:
                raise ChainError(f"in the row before, {error}", row=0) from None

    def _take(self, rows: Rows) -> None:
        # Errors are raised now, while the reader still knows the line. A chain does that itself.
        if self._arrangement != ONE_CHAIN:
            logs_of(rows.values, self.log_theta)
        _check_weights_and_costs(rows)
        self.traces.rows_read += len(rows)
        rows = self._with_own_costs(rows)
        if self._arrangement:
            self._deal(rows, self._arrangement)
            return
        self._head.append(rows)
        if sum(map(len, self._head)) >= _HEAD_ROWS:
            self._find_arrangement()

    def _with_own_costs(self, rows: Rows) -> Rows:
        """Return the rows with the cost of each, where a running total was saved."""
        if rows.cost is None:
            return rows
        changes = np.diff(rows.cost)
        if not self._has_rows and np.sum(changes > 0) >= _FEWEST_RISES * (1 + np.sum(changes < 0)):
            self._total = 0
            self.traces.tell("cost", "a running total")
        if self._total is None:
            return rows
        own = np.diff(rows.cost, prepend=self._total)
        self._total = rows.cost[-1]
        return replace(rows, cost=np.where(own < 0, rows.cost, own))  # The total may begin again.

    def _find_arrangement(self) -> None:
        rows, options = Rows.joined(self._head), self.traces.options
        self._head = []
        x = logs_of(rows.values[:_HEAD_ROWS], self.log_theta)
        if not options.walkers:
            is_weighted = rows.log_weight is not None and not self.traces.has_counts
            found = arrangement_of(x, is_weighted)
        elif self.intake.has_several_files:  # They have a walker each.
            found = ONE_CHAIN
        else:
            found = arrangement_of_walkers(x, options.walkers)
        if found.how == "particles" and (options.burn_in or self.warm_up):
            found = ONE_CHAIN
        if found.how in ("interleaved", "end to end"):
            self.traces.kind = "walkers"
        self._arrangement = found
        self._deal(rows, found)

    def _deal(self, rows: Rows, arrangement: Arrangement) -> None:
        at = self._dealt + np.arange(len(rows))
        self._dealt += len(rows)
        if arrangement.how == "one chain":
            self._chain(0, self.name).add(rows)
        elif arrangement.how == "particles":
            self.traces.tell("chains", arrangement.why)
            self.intake.add_particles(self.name, self.log_theta, rows[at >= self.warm_up])
        else:
            self.traces.tell("chains", f"{arrangement.how}: {arrangement.why}")
            is_interleaved = arrangement.how == "interleaved"
            labels = at % arrangement.size if is_interleaved else at // arrangement.size
            for label in np.unique(labels):
                self._chain(int(label), f"{self.name}, walker {label}").add(rows[labels == label])

    def _chain(self, label: int, name: str) -> Trace:
        if label not in self._chains:
            if len(self.traces.chains) == MOST_CHAINS:
                raise ChainError(f"there are more chains than the limit of {MOST_CHAINS:,}")
            self._chains[label] = self.traces.start(name, self.log_theta)
        return self._chains[label]

    def finish(self) -> None:
        if self._blanks and self.log_theta and not self._has_rows:
            self._put_back_blanks()  # This chain never left all ones.
        elif self._blanks:
            self.traces.note(
                f"{self.name} ends in {self._blanks:,} unfilled rows, which are dropped."
            )
        if self._head:
            self._find_arrangement()
        for trace in self._chains.values():
            trace.warm_up = self.warm_up // len(self._chains)
            trace.thin = self.thin
            trace.is_cost_complete = self._total is not None


def _check_weights_and_costs(rows: Rows) -> None:
    if rows.log_weight is not None and not (is_good := rows.log_weight < np.inf).all():
        raise ChainError(
            'the weight is negative or no number. Logs of weights need "log" in their name',
            row=int(is_good.argmin()),
        )
    if rows.cost is not None:
        is_good = (rows.cost >= 0) & (rows.cost <= MOST_EVALUATIONS)
        if not is_good.all():
            message = "the cost is negative, far too large or no number"
            raise ChainError(message, row=int(is_good.argmin()))
