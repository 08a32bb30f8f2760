"""Where every reader's rows go: sorted into chains, walkers or particles, less unfilled ones."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from poisson64.fixtures import Array

from ..arrangement import (
    CLEARLY_CLOSER,
    Arrangement,
    arrangement_of,
    chain_boundaries,
    distances_by_lag,
    trade_places,
)
from ..particles import ParticleSample
from ..read_options import MOST_EVALUATIONS, ChainError
from ..traces import Rows, Trace, Traces, logs_of
from .roles import cost_unit
from .settings import Settings, apply_to_chains

MOST_CHAINS = 10_000
_HEAD_ROWS = 16_384  # Held back, to see how a single sequence was put together.
_LARGEST_ESTIMATE = 1e50  # Derived: its fourth power does not overflow.
# Judgement: in the rows' standard deviations. A last row this near their mean in every cell is that
# mean, as a spreadsheet adds it.
_SUMMARY = 0.1
_FEWEST_RISES = 10  # Judgement: for each fall. A row's own cost falls about as often as it rises.


@dataclass
class Intake:
    """For all files of one command."""

    traces: Traces
    particles: ParticleSample | None = None
    has_several_files: bool = False
    trusts_order: bool = False  # The rows are known to be one chain.
    settings: Settings = field(default_factory=Settings)  # Of the file that is being read.

    @contextmanager
    def with_settings(self, settings: Settings) -> Iterator[None]:
        """Apply a file's settings to the chains that are read from it within this context."""
        self.settings, before = settings, len(self.traces.chains)
        yield
        self.settings, chains = Settings(), self.traces.chains[before:]
        cost = settings.cost
        if cost and not chains and cost_unit(cost.name) == "evaluations":
            self.traces.cost_of_all_rows += float(cost.values.sum())
            self.traces.tell("cost", repr(cost.name), "taken to be that of all rows in its file")
        else:
            apply_to_chains(self.traces, settings, chains)

    def add_particles(self, name: str, log_theta: bool, rows: Rows) -> None:
        self.particles = self.particles or ParticleSample(name, log_theta)
        if log_theta != self.particles.trace.log_theta:
            rows = replace(rows, values=np.exp(rows.values) if log_theta else np.log(rows.values))
        self.particles.add(rows)

    def finish(self) -> Traces:
        traces, walkers = self.traces, self.traces.options.walkers
        if self.particles and traces.chains:
            raise ChainError(
                f"{self.particles.trace.name} looks like particles, and {traces.chains[0].name} "
                "like a chain. Judge them apart, or say that all are --particles"
            )
        if self.particles:
            traces.kind, traces.chains = "particles", [self.particles.finish()]
            traces.chains[0].evaluations = max(self.particles.cost, traces.cost_of_all_rows) or None
        elif walkers and len(traces.chains) != walkers:
            raise ChainError(f"--walkers is {walkers}, but there are {len(traces.chains)} chains")
        elif traces.kind == "chains" and trade_places(traces.chains):
            traces.kind = "walkers"
            traces.tell("chains", "they trade places, or are coupled otherwise")
            traces.note(
                "The chains are not independent: their average moves far less than each of them. "
                "That happens if a sampler shuffles its walkers at each step, as NumPyro's ESS "
                f"does. They are judged as one ensemble, as with --walkers {len(traces.chains)}."
            )
        _tell_of_idle_options(traces)
        return traces


def _tell_of_idle_options(traces: Traces) -> None:
    """Each reader marks the options that it has followed. The others earn a note."""
    options = traces.options
    if options.columns and "--columns" not in traces.heeded:
        raise ChainError("--columns does not fit: the draws have no such columns. Leave it out")
    given = {
        "--axes": options.axes != ("draw", "theta") and options.axes,  # As tables are read.
        "--variable": options.variable,
        "--weights": options.weights,
        "--chains-by": options.chains_by,
        "--select": options.select,
    } | {f"--ignore {name}": True for name in options.ignore}
    for flag, value in given.items():
        if value == "":
            traces.note(f"{flag} is empty, and had no effect.")
        elif value and flag not in traces.heeded:
            traces.note(f"{flag} had no effect: nothing in the draws is read by it.")
    for name, value in dict(options.select).items():
        if len({other for same, other in options.select if same == name}) > 1:
            traces.note(f"--select gives {name} twice. The last value counts: {name}={value}.")


def filled_rows(values: Array) -> int:
    """Return how many rows are left without those at the end that hold only zeros or only NaN."""
    maybe = np.flatnonzero((values[:, 0] == 0) | np.isnan(values[:, 0]))
    is_blank = np.zeros(len(values), bool)
    is_blank[maybe] = (values[maybe] == 0).all(axis=1) | np.isnan(values[maybe]).all(axis=1)
    return len(values) - int(np.argmin(np.r_[is_blank[::-1], False]))


class RowStream:
    """The rows of one file, or of one label in it. `alone` ones may hold several chains."""

    def __init__(self, intake: Intake, name: str, log_theta: bool, alone: bool = False) -> None:
        self.intake, self.traces, self.name = intake, intake.traces, name
        self.log_theta = log_theta or self.traces.options.log_theta
        self.warm_up, self.thin = intake.settings.warm_up_rows, 0
        self.chains: dict[int, Trace] = {}
        self._head: list[Rows] = []
        self._blank: Rows | None = None
        self._blanks, self._passed = 0, 0
        self._total: float | None = None  # So far, if the cost is a running total.
        self._arrangement = None if alone and not intake.trusts_order else Arrangement("one chain")
        if self.traces.options.particles:
            self._arrangement = Arrangement("particles", why="--particles")

    def add(self, rows: Rows) -> None:
        """A ChainError's `row` counts within these."""
        if self.traces.options.estimates:
            return self._add_estimates(rows)
        filled = filled_rows(rows.values)
        if filled:
            self._put_back_blanks()
            self._take(rows[:filled])
        if filled < len(rows):
            self._blank, self._blanks = rows[filled : filled + 1], self._blanks + len(rows) - filled
        return None

    def _add_estimates(self, rows: Rows) -> None:
        """They may be negative, as control variates and multilevel sums can make them."""
        if self.log_theta or rows.log_weight is not None:
            raise ChainError("--estimates are means of θ itself, but this has ln θ or weights")
        for row, k in np.argwhere(~(abs(rows.values) < _LARGEST_ESTIMATE))[:1]:
            raise ChainError(f"θ[{k}] is {rows.values[row, k]:g}, which is no estimate", int(row))
        *others, last = rows.values
        for name, summary in (("sum", np.sum), ("mean", np.mean)) if len(others) > 2 else ():
            if np.all(abs(last - summary(others, axis=0)) < _SUMMARY * np.std(others, axis=0)):
                raise ChainError(f"this row is the {name} of the others. Remove it", len(others))
        _check(rows, False, deep=False)
        self.traces.estimates.append(replace(rows, values=np.array(rows.values, float)))
        self.traces.rows_read += len(rows)

    def _put_back_blanks(self) -> None:
        """In ln θ, a row of zeros before the end is the paper's start."""
        while self._blanks and self._blank:
            count = min(self._blanks, _HEAD_ROWS)
            self._blanks -= count
            try:
                self._take(self._blank[np.zeros(count, int)])
            except ChainError as error:
                raise ChainError(f"in the row before, {error}", 0) from None

    def _take(self, rows: Rows) -> None:
        _check(
            rows, self.log_theta, deep=not self._arrangement or self._arrangement.how != "one chain"
        )
        self.traces.rows_read += len(rows)
        rows = self._with_own_costs(rows)
        if self._arrangement:
            return self._deal(rows)
        self._head.append(rows)
        if sum(map(len, self._head)) >= _HEAD_ROWS:
            self._decide()
        return None

    def _with_own_costs(self, rows: Rows) -> Rows:
        """A cost that rises often and hardly ever falls is a running total."""
        if rows.cost is None:
            return rows
        rises = np.diff(rows.cost)
        if not (self._passed or self._head) and np.sum(rises > 0) >= _FEWEST_RISES * (
            1 + np.sum(rises < 0)
        ):
            self._total = 0
            self.traces.tell("cost", "a running total")
        if self._total is None:
            return rows
        own, self._total = np.diff(rows.cost, prepend=self._total), rows.cost[-1]
        return replace(rows, cost=np.where(own < 0, rows.cost, own))  # It may begin again.

    def _decide(self) -> None:
        rows, options = Rows.joined(self._head), self.traces.options
        x, self._head = logs_of(rows.values[:_HEAD_ROWS], self.log_theta), []
        is_weighted = rows.log_weight is not None and not self.traces.has_counts
        if options.walkers:  # Several files have a walker each.
            several = self.intake.has_several_files
            found = Arrangement("one chain") if several else _walkers(x, options.walkers)
        else:
            found = arrangement_of(x, is_weighted)
        if found.how == "particles" and (options.burn_in or self.warm_up):
            found = Arrangement("one chain")
        if found.how in ("interleaved", "end to end"):
            self.traces.kind = "walkers"
        self._arrangement = found
        self._deal(rows)

    def _deal(self, rows: Rows) -> None:
        assert self._arrangement
        how, size = self._arrangement.how, self._arrangement.size
        at, self._passed = self._passed + np.arange(len(rows)), self._passed + len(rows)
        if self._arrangement.why:
            self.traces.tell(
                "chains", f"{how}: {self._arrangement.why}".removeprefix("particles: ")
            )
        if how == "particles":
            self.intake.add_particles(self.name, self.log_theta, rows[at >= self.warm_up])
        elif how == "one chain":
            self._chain(0, self.name).add(rows)
        else:
            labels = at % size if how == "interleaved" else at // size
            for label in np.unique(labels):
                self._chain(int(label), f"{self.name}, walker {label}").add(rows[labels == label])

    def _chain(self, label: int, name: str) -> Trace:
        if label not in self.chains:
            if len(self.traces.chains) == MOST_CHAINS:
                raise ChainError(f"there are more chains than the limit of {MOST_CHAINS:,}")
            self.chains[label] = self.traces.start(name, self.log_theta)
        return self.chains[label]

    def finish(self) -> None:
        if self._blanks and not (self._passed or self._head) and self.log_theta:
            self._put_back_blanks()  # A chain that never left all ones.
        elif self._blanks:
            self.traces.note(
                f"{self.name} ends in {self._blanks:,} unfilled rows, which are dropped."
            )
        if self._head:
            self._decide()
        for trace in self.chains.values():
            trace.warm_up, trace.thin = self.warm_up // len(self.chains), self.thin
            trace.is_cost_complete = self._total is not None


def _walkers(x: Array, count: int) -> Arrangement:
    if (
        len(x) > count
        and (by_lag := distances_by_lag(x, count))[1] < CLEARLY_CLOSER * by_lag[count]
    ):
        if length := chain_boundaries(x):
            return Arrangement("end to end", length, "--walkers")
        raise ChainError(
            f"the rows are not those of {count} interleaved walkers: each is closest to the one "
            "before it. Save them with an axis or a column for the walker"
        )
    return Arrangement("interleaved", count, "--walkers")


def _check(rows: Rows, log_theta: bool, deep: bool) -> None:
    """Errors are raised now, while the reader still knows the line."""
    if deep:
        logs_of(rows.values, log_theta)
    tests: tuple[tuple[str, Array | None, Callable[[Array], np.typing.NDArray[np.bool_]]], ...] = (
        ("weight", rows.log_weight, lambda values: values < np.inf),
        ("cost", rows.cost, lambda values: (values >= 0) & (values <= MOST_EVALUATIONS)),
    )
    for what, values, is_good in tests:
        if values is not None and not (good := is_good(values)).all():
            advice = '. Logs of weights need "log" in their name' * (what == "weight")
            raise ChainError(
                f"the {what} is negative, far too large or no number{advice}", int(good.argmin())
            )
