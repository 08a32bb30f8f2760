"""Reads a table that has a draw in each row, whether from text, Parquet, JSON or a DataFrame."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ..read_options import ChainError, NoDrawsError
from ..traces import Traces
from .intake import Intake
from .labels import families, grouped
from .numbers import Decoder, code_of, number_or_nan
from .roles import Roles, bare, choose, is_ignored, is_in_logs, role_of, tell_of_possible_counter
from .sorter import Sorter

# These columns may change rarely, and yet tell no chains apart.
_HARMLESS = re.compile(
    r".*(step_?size|diverg|depth|accept|scale|sigma|width|eps|time|index|unnamed).*|"
)
_LEVEL = re.compile(r"Unnamed: \d|level_\d")  # So pandas calls a level of an index.
_LEVELS = "index level 0", "index level 1"  # Of an index of two levels, one tells the chains apart.
# A column that changes at most once in so many rows may label chains, and gets a question. With
# fewer, any count or flag would.
_ROWS_IN_A_PART = 10


@dataclass(frozen=True, kw_only=True)
class Layout:
    """What each column of a table is for."""

    names: list[str]  # A column without a name has an empty one.
    theta: list[int]  # The columns of the 64 cells, in the cells' order.
    roles: Roles
    in_logs: bool  # Whether the cells' name says that they are ln θ.

    @classmethod
    def of(cls, traces: Traces, source: str, names: list[str]) -> "Layout":
        named = [name for name in names if name]
        if len(set(named)) < len(named):
            twice = next(name for name in named if named.count(name) > 1)
            raise ChainError(f"{source} has two columns called {twice!r}")
        if sum(not name or bool(_LEVEL.fullmatch(name)) for name in names) == 2:
            levels = iter(_LEVELS)
            names = [next(levels) if not n or _LEVEL.fullmatch(n) else n for n in names]
        if traces.options.columns:
            names = [name or f"column {n + 1}" for n, name in enumerate(names)]
        stem, cells, order = _cells_among(traces, source, names)
        in_logs = is_in_logs(traces, stem, f"columns {cells[0]!r} to {cells[-1]!r}, {order}")
        others = [name for name in names if name and name not in cells]
        roles = Roles.among(traces, source, others)
        traces.tell("passed over", *map(repr, grouped([n for n in others if n not in roles.used])))
        if "" in names:
            traces.tell("passed over", "an index")
        theta = [names.index(cell) for cell in cells]
        return cls(names=names, theta=theta, roles=roles, in_logs=in_logs)

    @property
    def may_be_text(self) -> dict[int, Decoder]:
        """These columns need not hold numbers. Each has a function that decodes its words."""
        roles = {name: role for role, name in self.roles.names.items()}
        roles |= {name: role_of(name) or "" for name in self.roles.counters}
        decoders: dict[int, Decoder] = {}
        for n, name in enumerate(self.names):
            role = roles.get(name)
            if n in self.theta or role in ("weight", "cost", "step"):
                continue
            decoders[n] = code_of if role in (None, "chain", "temperature") else number_or_nan
        return decoders


def _cells_among(traces: Traces, source: str, names: list[str]) -> tuple[str, list[str], str]:
    """Return the stem of the cells' names, those names in order, and what gives that order."""
    options = traces.options
    if options.columns:
        traces.heeded.add("--columns")
        if options.columns.stop > len(names):
            raise ChainError(f"{source} has {len(names)} columns, fewer than --columns asks for")
        cells = names[options.columns.start : options.columns.stop]
        if numbered := families(cells):
            [(stem, cells)] = numbered.items()
            return stem, cells, "by --columns, in the order of their numbers"
        return "", cells, "by --columns"
    if numbered := {s: cells for s, cells in families(names).items() if not is_ignored(traces, s)}:
        stem = choose(source, numbered, traces)
        return stem, numbered[stem], "in the order of their numbers"
    taken = "", options.weights, options.chains_by, *dict(options.select), *_LEVELS
    cells = [n for n in names if not (is_ignored(traces, n) or role_of(n) or n in taken)]
    largest_family = max(map(len, families(cells, None).values()), default=0)
    if len(cells) != N_THETA or largest_family >= N_THETA // 2:
        raise _no_cells(source, names, len(cells), largest_family)
    return "", cells, "in the file's order"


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


class Table:
    """Takes a table's rows, a block at a time, and watches the columns that have no role."""

    def __init__(self, intake: Intake, source: str, layout: Layout) -> None:
        self.traces = intake.traces
        self.source = source
        self.layout = layout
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
        self._previous: Array | None = None  # The last row so far.
        first, last = layout.theta[0], layout.theta[-1]
        in_a_row = layout.theta == list(range(first, last + 1))
        self._theta = slice(first, last + 1) if in_a_row else layout.theta

    def read(self, blocks: Iterable[Array]) -> None:
        """Take all rows of a table. Any error names its row, since there are no lines."""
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
            raise ChainError(str(error), row=int(kept[error.row or 0])) from None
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
