"""Draws and the values saved beside each are sorted into chains, in one way for every format.

It makes no difference here whether a value was a column, an index, a variable or a coordinate.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from poisson64.fixtures import Array

from ..read_options import MOST_EVALUATIONS, ChainError
from .counters import Restarts, Rises, is_in_order, is_whole
from .intake import Intake
from .roles import Roles, bare, role_of
from .streams import RowStream, filled_rows

Beside = dict[str, Array]  # By name, a value for each draw.


class Sorter:
    """Takes the rows of one table, or of one entry along an array's axis of chains."""

    def __init__(
        self, intake: Intake, source: str, roles: Roles, in_logs: bool, is_one_chain: bool = False
    ) -> None:
        self._intake = intake
        self._traces = intake.traces
        self._source = source
        self._roles = roles
        self._in_logs = in_logs
        self._is_one_chain = is_one_chain
        self.label_name = roles.names.get("chain")  # What tells the chains apart.
        self._counters: list[str] | None = None  # Those that prove to be counters.
        self._streams: dict[float, RowStream] = {}
        self._restarts: dict[float, Restarts] = {}
        self._rises: dict[tuple[float, str], Rises] = {}

    @property
    def is_divided(self) -> bool:
        """The rows are divided if a label or a counter has told chains apart."""
        return bool(self.label_name) or len(self._streams) > 1

    def add(self, values: Array, read: Callable[[str], Array]) -> None:
        """Take further draws, for which `read` gives a name's values.

        The `row` of a ChainError counts within these draws.
        """
        names = {*self._roles.used, *filter(None, [self.label_name])}
        beside = {name: read(name).copy() for name in names}
        for name in self._roles.counters:  # Rows that were never filled have counted nothing.
            beside[name][filled_rows(values) :] = np.nan
        labels = self._labels(beside, len(values))
        for label in labels[np.sort(np.unique(labels, return_index=True)[1])]:
            if np.isnan(label):
                continue
            mine = np.flatnonzero(labels == label)
            own_values = values if len(mine) == len(values) else values[mine]
            try:
                self._extend(float(label), own_values, {n: v[mine] for n, v in beside.items()})
            except ChainError as error:
                raise ChainError(str(error), row=int(mine[error.row or 0])) from None

    def _labels(self, beside: Beside, count: int) -> Array:
        """Return each row's chain, or NaN for a row that a resumed run has repeated."""
        given = beside[self.label_name] if self.label_name else np.zeros(count)
        if np.isnan(given).any():
            raise ChainError("the chain's label is missing", row=int(np.isnan(given).argmax()))
        if self._counters is None:
            first_chain = given == given[0]
            self._counters = [
                name
                for name in self._roles.counters
                if self._counts(name, beside[name][first_chain])
            ]
        labels = given.copy()
        if name := self._step_counter:
            for label in np.unique(given):
                mine = given == label
                follower = self._restarts.setdefault(label, Restarts())
                restarts, is_new = follower.follow(beside[name][mine])
                is_told = self.label_name or self._is_one_chain
                labels[mine] = np.where(is_new, label if is_told else restarts, np.nan)
        return labels

    def _counts(self, name: str, values: Array) -> bool:
        """Return whether values with a counter's name behave as a counter does."""
        if is_whole(values) and is_in_order(values):
            return True
        self._traces.tell("passed over", repr(name))
        if is_whole(values) and role_of(name) != "accepted":
            self._traces.note(
                f"The rows are not in the order of {name!r}, and are read as they stand. If they "
                "were shuffled, they seem to mix better than they do: sort them first."
            )
        return False

    @property
    def _step_counter(self) -> str | None:
        return next((name for name in self._counters or () if role_of(name) != "accepted"), None)

    def _extend(self, label: float, values: Array, beside: Beside) -> None:
        stream = self._streams.get(label) or self._start(label)
        rows = self._roles.rows(self._traces, values, beside.__getitem__)
        if flag := self._roles.names.get("warm-up"):
            stream.warm_up += int(np.count_nonzero(beside[flag] == 1))
        if name := self._roles.names.get("thin"):
            stream.thin = int(np.clip(np.nan_to_num(beside[name]).mean(), 1, MOST_EVALUATIONS))
            self._traces.tell("thinning", repr(name))
        if self._counters and rows.steps is None:
            rows = replace(rows, steps=self._steps(label, beside))
        stream.add(rows)

    def _steps(self, label: float, beside: Beside) -> Array:
        """Return the least number of steps behind each row. Every counter is a lower bound."""
        by_name = {}
        for name in self._counters or ():
            rises = self._rises.setdefault(
                (label, name), Rises(counts_every_step=role_of(name) != "accepted")
            )
            by_name[name] = rises.follow(beside[name])
        fastest = max(by_name, key=lambda name: by_name[name].sum())
        if by_name[fastest].max() > 1:
            self._traces.tell("steps", repr(fastest))
            self._traces.counter_numbers_draws = bare(fastest) == "draw"
        return by_name[fastest]

    def _start(self, label: float) -> RowStream:
        name = f"{self._source}, chain {len(self._streams)}"
        if self.label_name:
            self._traces.tell("chains", f"told apart by {self.label_name!r}")
            if bare(self.label_name).startswith("walker"):
                self._traces.kind = "walkers"
        elif label:
            self._traces.tell("chains", f"one more wherever {self._step_counter!r} begins again")
        else:
            name = self._source
        may_hold_several = not (self.label_name or self._is_one_chain)
        self._streams[label] = RowStream(
            self._intake, name, log_theta=self._in_logs, may_hold_several=may_hold_several
        )
        return self._streams[label]

    def finish(self) -> None:
        if repeated := sum(follower.repeated_rows for follower in self._restarts.values()):
            self._traces.note(
                f"In {self._source}, {self._step_counter!r} goes back a little, as when a run is "
                f"resumed. The {repeated:,} rows that repeat a step are dropped."
            )
        for stream in self._streams.values():
            stream.finish()
