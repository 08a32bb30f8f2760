"""A table with a draw in each row, from text or Parquet: its columns' parts, and its chains."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ..read_options import ChainError, NoDrawsError
from ..traces import Rows, Traces
from .intake import Intake, RowStream
from .roles import Roles, bare, choose, families, is_in_logs, role_of

# Columns that change rarely, and yet tell no chains apart.
_HARMLESS = re.compile(
    r".*(step_?size|diverg|depth|accept|scale|sigma|width|eps|time|index|unnamed).*|"
)


@dataclass(frozen=True)
class Layout:
    names: list[str]
    theta: list[int]
    roles: Roles
    in_logs: bool

    @classmethod
    def of(cls, traces: Traces, source: str, names: list[str]) -> "Layout":
        if len(set(named := [name for name in names if name])) < len(named):
            twice = next(name for name in named if named.count(name) > 1)
            raise ChainError(f"{source} has two columns called {twice!r}")
        if found := families(names):
            stem = choose(source, found, traces.options)
            members, order = found[stem], "in the order of their numbers"
        else:
            stem, order = "", "in the file's order"
            members = [n for n in named if not role_of(n) and n not in traces.options.ignore]
            members = [
                n for n in members if n not in (traces.options.weights, traces.options.chains_by)
            ]
            largest = max(map(len, families(members, None).values()), default=0)
            if len(members) != N_THETA or largest >= N_THETA // 2:
                raise (ChainError if len(names) >= N_THETA else NoDrawsError)(
                    f"{source} has {len(names)} columns, and no names that say which 64 are θ. "
                    "Call those theta1 to theta64, or pass over the others with --ignore"
                )
        in_logs = is_in_logs(traces, stem, f"columns {members[0]!r} to {members[-1]!r}, {order}")
        others = [name for name in named if name not in members]
        roles = Roles.among(traces, source, others)
        idle = [name for name in others if name not in roles.names.values()]
        traces.tell(
            "passed over", *map(repr, grouped(idle)), *["an index"] * (len(named) < len(names))
        )
        return cls(names, [names.index(member) for member in members], roles, in_logs)

    @property
    def may_be_text(self) -> set[int]:
        numeric = {
            self.names.index(n)
            for role, n in self.roles.names.items()
            if role not in ("chain", "warm-up", "accepted", "logged")
        }
        return set(range(len(self.names))) - numeric - set(self.theta)


def grouped(names: list[str]) -> list[str]:
    """With a family such as z[0] to z[168] as one name."""
    large = [members for members in families(names, None).values() if len(members) > 3]
    hidden = {name for members in large for name in members}
    return [n for n in names if n not in hidden] + [f"{m[0]} … {m[-1]}" for m in large]


class Table:
    """`settings` are what the file's comments say, as Stan's do."""

    def __init__(
        self, intake: Intake, source: str, layout: Layout, settings: Mapping[str, str] | None = None
    ) -> None:
        self.intake, self.traces, self.source, self.layout = intake, intake.traces, source, layout
        self._parts = layout.roles.names
        self._sequences: dict[float, RowStream] = {}
        self._last: dict[tuple[float, str], float] = {}
        self._warm_up, self._thin = _stan(self.traces, settings or {})
        self._rows, self._restarts = 0, 0
        ignored = {*self._parts.values(), *self.traces.options.ignore}
        self._changes = {  # How often each column without a part has changed.
            n: 0
            for n, name in enumerate(layout.names)
            if n not in layout.theta and name not in ignored and not _HARMLESS.fullmatch(bare(name))
        }
        self._previous: Array | None = None
        first, last = layout.theta[0], layout.theta[-1]
        in_a_row = layout.theta == list(range(first, last + 1))
        self._theta = slice(first, last + 1) if in_a_row else layout.theta

    def add(self, block: Array) -> None:
        """A ChainError's `row` counts within the block."""
        self._watch(block)
        labels = self._labels(block)
        for label in labels[np.sort(np.unique(labels, return_index=True)[1])]:
            mine = np.flatnonzero(labels == label)
            try:
                self._extend(float(label), block if len(mine) == len(block) else block[mine])
            except ChainError as error:
                raise ChainError(str(error), int(mine[error.row or 0])) from None
        self._rows, self._previous = self._rows + len(block), block[-1].copy()

    def _column(self, block: Array, role: str) -> Array:
        return block[:, self.layout.names.index(self._parts[role])]

    def _with_previous(self, block: Array) -> Array:
        return np.vstack([block[0] if self._previous is None else self._previous, block])

    def _watch(self, block: Array) -> None:
        if self._changes:
            columns = np.nan_to_num(self._with_previous(block)[:, list(self._changes)])
            for n, count in zip(
                [*self._changes], np.sum(columns[1:] != columns[:-1], 0), strict=True
            ):
                self._changes[n] += int(count)

    def _labels(self, block: Array) -> Array:
        if "chain" in self._parts:
            if np.isnan(labels := self._column(block, "chain")).any():
                raise ChainError("the chain's label is missing", int(np.isnan(labels).argmax()))
            return labels
        if "step" not in self._parts:
            return np.zeros(len(block))
        # Where the count of steps begins again, so does a chain.
        restarts = self._restarts + np.cumsum(
            np.diff(self._column(self._with_previous(block), "step")) < 0
        )
        self._restarts = int(restarts[-1])
        return np.asarray(restarts, dtype=np.float64)

    def _extend(self, label: float, block: Array) -> None:
        sequence = self._sequences.get(label) or self._start(label)
        names = self.layout.names
        rows = self.layout.roles.rows(
            self.traces, block[:, self._theta], lambda name: block[:, names.index(name)]
        )
        if "warm-up" in self._parts:
            sequence.warm_up += int(np.count_nonzero(self._column(block, "warm-up") == 1))
        sequence.add(self._with_steps(label, block, rows))

    def _with_steps(self, label: float, block: Array, rows: Rows) -> Rows:
        """A counter of steps, or of accepted ones, shows how many a row stands for at least."""
        role = next((role for role in ("step", "accepted") if role in self._parts), None)
        if role is None or rows.steps is not None:
            return rows
        counter = self._column(block, role)
        test = np.diff(counter, prepend=self._last.get((label, role), counter[0]))
        self._last[label, role] = counter[-1]
        self.traces.tell("steps", repr(self._parts[role]))
        return replace(rows, steps=np.fmax(test, 1))

    def _start(self, label: float) -> RowStream:
        by = self._parts.get("chain")
        if by:
            self.traces.tell("chains", f"told apart by the column {by!r}")
            if bare(by).startswith("walker"):
                self.traces.kind = "walkers"
        elif label:
            self.traces.tell("chains", f"one more wherever {self._parts['step']!r} begins again")
        name = f"{self.source}, chain {len(self._sequences)}" if by or label else self.source
        sequence = self._sequences[label] = RowStream(
            self.intake, name, self.layout.in_logs, alone=not by
        )
        sequence.warm_up, sequence.thin = self._warm_up, self._thin
        return sequence

    def finish(self) -> None:
        for n, changes in self._changes.items():
            if 0 < changes <= self._rows / 10 and "chain" not in self._parts and not self._restarts:
                name = self.layout.names[n]
                raise ChainError(
                    f"{self.source} has a column {name!r} that divides the rows into {changes + 1} "
                    f"parts. Are those separate chains? Say so with --chains-by {name}, or pass "
                    f"over it with --ignore {name}"
                )
        for sequence in self._sequences.values():
            sequence.finish()


def _stan(traces: Traces, settings: Mapping[str, str]) -> tuple[int, int]:
    """The rows of warm-up and the thinning that CmdStan's or RStan's comments give."""

    def whole(*keys: str) -> int:
        return next((int(settings[key]) for key in keys if settings.get(key, "").isdecimal()), 0)

    count, thin = whole("num_warmup", "warmup"), whole("thin")
    is_saved = settings.get("save_warmup") in ("1", "true")
    if thin > 1:
        traces.tell("thinning", f"thin = {thin} in the file's comments")
    if count and is_saved:
        traces.tell("burn-in", "the warm-up that the file's comments give")
    if others := sorted(settings.keys() - {"num_warmup", "warmup", "save_warmup", "thin"}):
        traces.tell("passed over", f"{len(others)} settings in comments, such as {others[0]!r}")
    return -(-count // max(1, thin)) * is_saved, thin
