"""A table with a draw in each row, from text or Parquet: its columns' parts, and its chains."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ..read_options import ChainError, NoDrawsError
from ..traces import Traces
from .intake import Intake
from .labels import families
from .numbers import Decoder, code_of, number_or_nan
from .roles import Roles, bare, choose, is_ignored, is_in_logs, role_of, tell_of_possible_counter
from .sorter import Sorter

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
        roles |= {self.names.index(name): role_of(name) or "" for name in self.roles.counters}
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
    """Takes a table's rows, a block at a time, and watches the columns that have no role."""

    def __init__(self, intake: Intake, source: str, layout: Layout) -> None:
        self.traces, self.source, self.layout = intake.traces, source, layout
        self._sorter = Sorter(intake, source, layout.roles, layout.in_logs)
        self._rows = 0
        taken = {*layout.roles.used, *self.traces.options.ignore}
        self._idle = {
            n: name
            for n, name in enumerate(layout.names)
            if n not in layout.theta and name not in taken
        }
        # How often each of those has changed.
        self._changes = {
            n: 0 for n, name in self._idle.items() if not _HARMLESS.fullmatch(bare(name))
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
        """Take further rows. The `row` of a ChainError counts within them."""

        def read(name: str) -> Array:
            return block[:, self.layout.names.index(name)]

        kept = np.flatnonzero(self.layout.roles.is_kept(self.traces, len(block), read))
        if not len(kept):
            return
        if len(kept) < len(block):
            block = block[kept]
        if not self._rows:
            self._look_at_first_rows(block)
        self._count_changes(block)
        try:
            self._sorter.add(block[:, self._theta], read)
        except ChainError as error:
            raise ChainError(str(error), int(kept[error.row or 0])) from None
        self._rows, self._previous = self._rows + len(block), block[-1].copy()

    def _look_at_first_rows(self, block: Array) -> None:
        names = self.layout.names
        if not self._sorter.label_name and _LEVELS[0] in names:
            self._sorter.label_name = min(
                _LEVELS, key=lambda level: len(np.unique(block[:, names.index(level)]))
            )
        if not self.layout.roles.selected:  # A selection leaves gaps of its own.
            for n, name in self._idle.items():
                tell_of_possible_counter(self.traces, name or "the index", block[:, n])

    def _count_changes(self, block: Array) -> None:
        watched = list(self._changes)
        before = block[0] if self._previous is None else self._previous
        columns = np.nan_to_num(np.vstack([before[watched], block[:, watched]]))
        for n, count in zip(watched, np.sum(columns[1:] != columns[:-1], axis=0), strict=True):
            self._changes[n] += int(count)

    def finish(self) -> None:
        for n, changes in self._changes.items():
            if 0 < changes <= self._rows / _ROWS_IN_A_PART and not self._sorter.is_divided:
                name = self.layout.names[n]
                raise ChainError(
                    f"{self.source} has a column {name!r} that divides the rows into {changes + 1} "
                    f"parts. Are those separate chains? Say so with --chains-by {name}, or pass "
                    f"over it with --ignore {name}. To keep one part, add --select {name}=VALUE"
                )
        self._sorter.finish()
