"""A table with a draw in each row, from text or Parquet: its columns' parts, and its chains."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ..read_options import ChainError, NoDrawsError
from ..traces import Rows, Traces
from .counters import StepCounter
from .intake import Intake, RowStream
from .labels import families
from .numbers import Decoder, code_of, number_or_nan
from .roles import Roles, bare, choose, is_ignored, is_in_logs, role_of

# Columns that change rarely, and yet tell no chains apart.
_HARMLESS = re.compile(
    r".*(step_?size|diverg|depth|accept|scale|sigma|width|eps|time|index|unnamed).*|"
)
_LEVEL = re.compile(r"Unnamed: \d|level_\d")  # As pandas calls a level of an index.
_LEVELS = "index level 0", "index level 1"  # Of an index of two, one tells the chains apart.
_ROWS_IN_A_PART = 10  # Judgement: a column that changes more seldom than this may label chains.


def _no_cells(source: str, names: list[str], count: int, largest_family: int) -> ChainError:
    if N_THETA // 2 <= largest_family < N_THETA or count < N_THETA:
        kind = ChainError if len(names) >= N_THETA // 2 else NoDrawsError
        return kind(
            f"{source} has only {largest_family or count} columns that may be cells, not 64"
        )
    return ChainError(
        f"{source} has {len(names)} columns, and no names that say which 64 are θ. Say so, as with "
        f"--columns 1:64 or --columns {len(names) - 63}:{len(names)}"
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
        if sum(not name or bool(_LEVEL.fullmatch(name)) for name in names) == 2:
            levels = iter(_LEVELS)
            names = [next(levels) if not n or _LEVEL.fullmatch(n) else n for n in names]
            named = names
        if columns := traces.options.columns:
            traces.heeded.add("--columns")
            if columns.stop > len(names):
                raise ChainError(
                    f"{source} has {len(names)} columns, fewer than --columns asks for"
                )
            names = [name or f"column {n + 1}" for n, name in enumerate(names)]
            named, members = names, names[columns.start : columns.stop]
            stem, order = "", "by --columns"
            if found := families(members):
                [(stem, members)], order = found.items(), f"{order}, in the order of their numbers"
        elif found := {s: m for s, m in families(names).items() if not is_ignored(traces, s)}:
            stem = choose(source, found, traces)
            members, order = found[stem], "in the order of their numbers"
        else:
            stem, order = "", "in the file's order"
            members = [n for n in named if not (is_ignored(traces, n) or role_of(n))]
            members = [
                n
                for n in members
                if n
                not in (
                    traces.options.weights,
                    traces.options.chains_by,
                    *dict(traces.options.select),
                    *_LEVELS,
                )
            ]
            largest = max(map(len, families(members, None).values()), default=0)
            if len(members) != N_THETA or largest >= N_THETA // 2:
                raise _no_cells(source, names, len(members), largest)
        in_logs = is_in_logs(traces, stem, f"columns {members[0]!r} to {members[-1]!r}, {order}")
        others = [name for name in named if name not in members]
        roles = Roles.among(traces, source, others)
        idle = [name for name in others if name not in roles.used]
        traces.tell(
            "passed over", *map(repr, grouped(idle)), *["an index"] * (len(named) < len(names))
        )
        return cls(names, [names.index(member) for member in members], roles, in_logs)

    @property
    def may_be_text(self) -> dict[int, Decoder]:
        """The columns that need not hold numbers, and what is made of their words."""
        roles = {self.names.index(name): role for role, name in self.roles.names.items()}
        return {
            n: code_of if roles.get(n, "chain") in ("chain", "temperature") else number_or_nan
            for n in set(range(len(self.names))) - set(self.theta)
            if roles.get(n) not in ("weight", "cost", "step")
        }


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
        self._parts = dict(layout.roles.names)
        self._sequences: dict[float, RowStream] = {}
        self._last: dict[tuple[float, str], float] = {}
        self._warm_up, self._thin = _stan(self.traces, settings or {})
        self._rows = 0
        self._counters: dict[float, StepCounter] = {}  # By chain, if a column labels them.
        ignored = {*layout.roles.used, *self.traces.options.ignore}
        self._changes = {  # How often each column without a part has changed.
            n: 0
            for n, name in enumerate(layout.names)
            if n not in layout.theta and name not in ignored and not _HARMLESS.fullmatch(bare(name))
        }
        self._previous: Array | None = None
        first, last = layout.theta[0], layout.theta[-1]
        in_a_row = layout.theta == list(range(first, last + 1))
        self._theta = slice(first, last + 1) if in_a_row else layout.theta

    def read(self, blocks: Iterable[Array]) -> None:
        """All rows of a table that has no lines."""
        done = 0
        for block in blocks:
            try:
                self.add(block)
            except ChainError as error:
                row = done + (error.row or 0) + 1
                raise ChainError(f"{self.source}, row {row}: {error}") from None
            done += len(block)
        self.finish()

    def add(self, block: Array) -> None:
        """A ChainError's `row` counts within the block."""
        names = self.layout.names
        kept = np.flatnonzero(
            self.layout.roles.is_kept(self.traces, len(block), lambda n: block[:, names.index(n)])
        )
        if not len(kept):
            return
        block = block if len(kept) == len(block) else block[kept]
        if not self._rows and "chain" not in self._parts and _LEVELS[0] in names:
            distinct = {level: len(np.unique(block[:, names.index(level)])) for level in _LEVELS}
            self._parts["chain"] = min(distinct, key=distinct.__getitem__)
        self._watch(block)
        labels = self._labels(block)
        for label in labels[np.sort(np.unique(labels, return_index=True)[1])]:
            mine = np.flatnonzero(labels == label)
            try:
                if len(mine):
                    self._extend(float(label), block if len(mine) == len(block) else block[mine])
            except ChainError as error:
                raise ChainError(str(error), int(kept[mine[error.row or 0]])) from None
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
        """Each row's chain, or NaN for a row that a resumed run has repeated."""
        by_column = "chain" in self._parts
        labels = self._column(block, "chain").copy() if by_column else np.zeros(len(block))
        if np.isnan(labels).any():
            raise ChainError("the chain's label is missing", int(np.isnan(labels).argmax()))
        if "step" in self._parts:
            steps = self._column(block, "step")
            for label, mine in [(n, np.flatnonzero(labels == n)) for n in np.unique(labels)]:
                counter = self._counters.setdefault(label, StepCounter())
                restarts, is_new = counter.follow(steps[mine])
                labels[mine] = np.where(is_new, label if by_column else restarts, np.nan)
        return labels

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
        if repeated := sum(counter.repeated for counter in self._counters.values()):
            self.traces.note(
                f"In {self.source}, {self._parts['step']!r} goes back a little, as when a run is "
                f"resumed. The {repeated:,} rows that repeat a step are dropped."
            )
        is_divided = "chain" in self._parts or len(self._sequences) > 1
        for n, changes in self._changes.items():
            if 0 < changes <= self._rows / _ROWS_IN_A_PART and not is_divided:
                name = self.layout.names[n]
                raise ChainError(
                    f"{self.source} has a column {name!r} that divides the rows into {changes + 1} "
                    f"parts. Are those separate chains? Say so with --chains-by {name}, or pass "
                    f"over it with --ignore {name}. To keep one part, add --select {name}=VALUE"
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
