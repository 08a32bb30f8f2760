"""Text tables: the authors' 66 columns, plain ones of 64, CmdStan's, and any with a header."""

import io
import re
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ..traces import ChainError, Trace, Traces
from .arrays import MOST_CHAINS
from .lines import Lines
from .names import LOGGED, choose, families
from .numbers import Parser, delimiter_of, fields_of, is_data, value_of

_MOST_HEADING_LINES = 1000


@dataclass(frozen=True)
class _Columns:
    theta: list[int] | slice
    logged: int | None = None
    accepted: int | None = None
    chain: int | None = None
    cost: int | None = None


def read_table(traces: Traces, source: str, stream: io.BufferedReader) -> None:
    lines = Lines(source, stream)
    chunks, heading = iter(lines), list[str]()
    for first_line, text in chunks:
        at, rest = _skip_heading(source, first_line, text, heading)
        if rest:
            break
    else:
        return
    first = rest[: rest.index(b"\n")].decode(errors="replace")
    parser = Parser(source, delimiter_of(first), len(fields_of(first, delimiter_of(first))))
    table = _Table(traces, parser, heading)
    for first_line, text in chain([(at, rest)], chunks):
        table.add(first_line, text)

    cut = lines.was_cut
    if is_data(lines.unfinished.decode(errors="replace")):
        try:
            table.add(lines.next_line, lines.unfinished + b"\n")
        except ChainError:
            cut = True
    if cut:
        traces.note(f"{source} is cut off at line {lines.next_line}; the lines before it are used.")


def _is_row(line: str) -> bool:
    """Whether a line is meant as a draw, even one with a bad value in it."""
    values = [value_of(field) for field in fields_of(line, delimiter_of(line))]
    numbers = [value for value in values if value is not None]
    # pandas names its columns 0, 1, 2, ...
    counts_up = len(numbers) >= N_THETA and numbers[0] < 2 and np.all(np.diff(numbers) == 1)
    return len(numbers) > max(8, 0.75 * len(values)) and not counts_up


def _skip_heading(source: str, at: int, text: bytes, heading: list[str]) -> tuple[int, bytes]:
    """Move titles, comments and the header to `heading`; return the rest with its line number."""
    start = 0
    while start < len(text):
        end = text.index(b"\n", start) + 1
        line = text[start : end - 1].decode(errors="replace")
        if _is_row(line):
            break
        if line.strip():
            heading.append(line)
        if len(heading) > _MOST_HEADING_LINES:
            raise ChainError(f"{source}, line {at}: there is still no row of 64 or more numbers")
        start, at = end, at + 1
    return at, text[start:]


class _Table:
    def __init__(self, traces: Traces, parser: Parser, heading: list[str]) -> None:
        self.traces, self.parser, self.heading = traces, parser, heading
        self.columns: _Columns | None = None
        self.chains: dict[float, Trace] = {}

    def add(self, first_line: int, text: bytes) -> None:
        rows = self.parser.rows(first_line, text)
        if not len(rows):
            return
        columns = self.columns = self.columns or self._by_name() or self._by_count(first_line, rows)
        labels = np.zeros(1) if columns.chain is None else rows[:, columns.chain]
        for label in np.unique(np.nan_to_num(labels)):
            mine = slice(None) if columns.chain is None else np.flatnonzero(labels == label)
            try:
                self._extend(self._trace(float(label)), rows[mine], columns)
            except ChainError as error:
                numbered = enumerate(text.decode(errors="replace").split("\n"), first_line)
                row = int(np.arange(len(rows))[mine][error.row or 0])
                at = next(islice((at for at, line in numbered if is_data(line)), row, None))
                raise ChainError(f"{self.parser.source}, line {at}: {error}") from None

    def _trace(self, label: float) -> Trace:
        if label not in self.chains:
            if len(self.chains) == MOST_CHAINS:
                raise ChainError(f"there are more chains than the limit of {MOST_CHAINS:,}")
            several = self.columns and self.columns.chain is not None
            name = self.parser.source + (f", chain {label:g}" if several else "")
            self.chains[label] = self.traces.start(name)
            self.chains[label].warm_up = self._saved_warm_up()
        return self.chains[label]

    @staticmethod
    def _extend(trace: Trace, rows: Array, columns: _Columns) -> None:
        trace.add(
            rows[:, columns.theta], None if columns.logged is None else rows[:, columns.logged]
        )
        if columns.accepted is not None:
            trace.is_thinned |= bool(np.any(np.diff(rows[:, columns.accepted]) > 1))
        if columns.cost is not None:
            trace.evaluations = (trace.evaluations or 0) + float(rows[:, columns.cost].sum())

    def _saved_warm_up(self) -> int:
        """CmdStan's comments say whether its first rows are warm-up."""
        settings = dict(re.findall(r"(?m)^#\s*(\w+) *= *(\w+)", "\n".join(self.heading)))
        count, thin = settings.get("num_warmup", ""), settings.get("thin", "1")
        if settings.get("save_warmup") in ("1", "true") and (count + thin).isdecimal():
            return -(-int(count or 0) // max(1, int(thin)))
        return 0

    def _by_name(self) -> _Columns | None:
        delimiter, width = self.parser.delimiter, self.parser.width
        for line in reversed(self.heading):
            names = fields_of(line.lstrip("#% "), delimiter)
            names = [""] * (len(names) == width - 1) + names  # R has no name for its row names.
            found = families(names) if len(names) == width else {}
            if found:
                members = found[choose(self.parser.source, found, self.traces.reading)]
                place = {re.sub(r"[ -]", "_", name.lower()): n for n, name in enumerate(names)}
                return _Columns(
                    theta=[names.index(member) for member in members],
                    logged=next((place[name] for name in LOGGED if name in place), None),
                    accepted=place.get("accepted"),
                    chain=place.get("chain", place.get(".chain")),
                    cost=place.get("n_leapfrog__"),
                )
        return None

    def _by_count(self, first_line: int, rows: Array) -> _Columns:
        def counts(column: int) -> bool:
            values = rows[:, column]
            return bool(np.all(values == np.rint(values)) and np.all(np.diff(values) >= 0))

        extra = self.parser.width - N_THETA
        has_index = extra in (1, 3) and counts(0) and np.all(np.diff(rows[:, 0]) > 0)
        if extra - has_index == 0:
            return _Columns(slice(extra, None))
        if (
            extra - has_index == 2
            and counts(extra - 1)
            and (len(rows) < 3 or not counts(extra - 2) or rows[0, extra - 2] < 0)
        ):
            return _Columns(slice(extra, None), logged=extra - 2, accepted=extra - 1)
        raise ChainError(
            f"{self.parser.source}, line {first_line}: it has {self.parser.width} columns, and it "
            "is not clear which are θ. A table has 64, or the authors' 66 (log posterior, accepted "
            "count, θ), perhaps after an index; others need a header with theta.1 to theta.64"
        )
