"""Text: finding the header and the rows, and what a table without a header holds."""

import io
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ...options import two_readings
from ...posterior.likelihood import tracks_log_density
from ..read_options import ChainError
from ..traces import Traces, logs_of
from .columns import Layout, Table
from .intake import Intake
from .labels import cell_order, families
from .lines import Lines
from .numbers import Parser, delimiter_of, fields_of, is_data, names_of, value_of
from .reshaped import read_by_columns, read_narrow
from .roles import Roles, is_in_logs, role_of
from .settings import in_comments, read_settings, tell_of_unused

_MOST_HEADING_LINES = 1000
Chunk = tuple[int, bytes]


def read_table(intake: Intake, source: str, stream: io.BufferedReader) -> None:
    lines, heading, observed = Lines(source, stream), list[str](), list[Chunk]()
    chunks, at, rest = _whole_lines(lines), 1, b""
    for chunk in chunks:
        observed.append(chunk)
        at, rest = _skip_heading(*chunk, heading)
        if rest or len(heading) > _MOST_HEADING_LINES:
            break
    settings, unused = read_settings(intake.traces, source, in_comments(heading))
    with intake.with_settings(settings):
        _read_rows(intake, lines, heading, observed, chunks, (at, rest))
    tell_of_unused(intake.traces, unused)


def _read_rows(
    intake: Intake,
    lines: Lines,
    heading: list[str],
    observed: list[Chunk],
    chunks: Iterator[Chunk],
    below_heading: Chunk,
) -> None:
    """Read the rows. `observed` are the chunks that were searched for the end of the heading."""
    source, (at, rest) = lines.source, below_heading
    if not rest:
        return read_narrow(intake, source, chain(observed, chunks))
    first = rest[: rest.index(b"\n")].decode(errors="replace")
    parser = Parser(source, delimiter_of(first), len(fields_of(first, delimiter_of(first))))
    header, names = _header(heading, parser, first)
    # So few lines may be a draw in each column.
    body = [(at, rest)]
    while sum(text.count(b"\n") for _, text in body) <= 2 * N_THETA and (
        more := next(chunks, None)
    ):
        body.append(more)
    if (
        not (names and families(names))
        and not intake.traces.options.columns
        and read_by_columns(intake, parser, body, names)
    ):
        return None
    if parser.width < N_THETA and not names[N_THETA // 2 :]:
        return read_narrow(intake, source, chain(observed, body[1:], chunks))

    table = None
    if names:
        layout = Layout.of(intake.traces, source, names)
        table, parser.may_be_text = Table(intake, source, layout), layout.may_be_text
    for first_line, text in chain(body, chunks):
        text = _without(header, text, intake.traces, source)
        try:
            if len(rows := parser.rows(first_line, text)):
                table = table or Table(
                    intake, source, _by_count(intake.traces, parser, first_line, rows)
                )
                _add(table, rows, first_line, text)
        except ChainError:
            if not (lines.unfinished and first_line == lines.next_line):
                raise
            lines.was_cut = True
    if lines.was_cut:
        intake.traces.note(
            f"{source} is cut off at line {lines.next_line}; the lines before it are used."
        )
    return table.finish() if table else None


def _whole_lines(lines: Lines) -> Iterator[Chunk]:
    yield from lines
    if is_data(lines.unfinished.decode(errors="replace")):
        yield lines.next_line, lines.unfinished + b"\n"


def _add(table: Table, rows: Array, first_line: int, text: bytes) -> None:
    try:
        table.add(rows)
    except ChainError as error:
        numbered = enumerate(text.decode(errors="replace").split("\n"), first_line)
        at = next(islice((at for at, line in numbered if is_data(line)), error.row or 0, None))
        raise ChainError(f"{table.source}, line {at}: {error}") from None


def _without(header: bytes, text: bytes, traces: Traces, source: str) -> bytes:
    """A program that appends writes its header again each time."""
    if not header or not (text.startswith(header) or b"\n" + header in text):
        return text
    traces.note(f"{source} repeats its header. Those lines are skipped, and the chain goes on.")
    return re.sub(b"(?m)^" + re.escape(header), b"\n", text)


def _is_row(line: str) -> bool:
    """Whether a line is meant as a draw, even one with a bad value in it."""
    values = [value_of(field) for field in fields_of(line, delimiter_of(line))]
    numbers = [value for value in values if value is not None]
    # pandas names its columns 0, 1, 2, ...
    counts_up = len(numbers) > 8 and numbers[0] < 2 and np.all(np.diff(numbers) == 1)
    return len(numbers) > max(8, 0.75 * len(values)) and not counts_up


def _skip_heading(at: int, text: bytes, heading: list[str]) -> Chunk:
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
            return at, b""
        start, at = end, at + 1
    return at, text[start:]


def _header(heading: list[str], parser: Parser, first: str) -> tuple[bytes, list[str]]:
    """The last line above the rows that has a name for each column, and those names."""
    most = first.count(parser.delimiter) + 1
    for line in reversed(heading):
        for delimiter in dict.fromkeys(parser.delimiter + ", "):
            names = names_of(line.lstrip("#% "), delimiter)
            if parser.delimiter != " " and parser.width < len(names) <= most:
                parser.width = len(names)  # The first row ends in missing values.
            if len(names) == parser.width - 1:  # R gives its row names no heading.
                _refuse_split_counts(parser, names, first)
                names = ["", *names]
            # A comment of as many numbers, such as Stan's metric, is no header.
            is_numbers = all(value_of(name) is not None for name in names if name)
            is_units = len(set(names)) < len(names) / 2
            if len(names) == parser.width and not (is_units or (is_numbers and "." in line)):
                return line.encode() + b"\n", names
    if any(role_of(word) == "weight" for line in heading[-1:] for word in re.split(r"\W+", line)):
        raise ChainError(
            f"{parser.source} speaks of weights above its rows, but does not name every column. "
            "Give it a header such as weight,theta1,…,theta64"
        )
    return b"", []


def _refuse_split_counts(parser: Parser, names: list[str], first: str) -> None:
    """A row that is one field too long may have a row name, or 125,000 without quotes."""
    fields = first.split(",")
    for n, name in enumerate(names if parser.delimiter == "," else ()):
        is_count = role_of(name) in ("cost", "weight")
        if is_count and (question := two_readings(",".join(fields[n : n + 2]))):
            raise ChainError(f"{parser.source}, column {name!r}: {question}")


def _by_count(traces: Traces, parser: Parser, first_line: int, rows: Array) -> Layout:
    def counts(column: int) -> bool:
        values = rows[:, column]
        return bool(np.all(values == np.rint(values)) and np.all(np.diff(values) >= 0))

    if traces.options.columns:
        return Layout.of(traces, parser.source, [f"column{n + 1}" for n in range(parser.width)])
    extra = parser.width - N_THETA
    has_index = extra in (1, 3) and counts(0) and np.all(np.diff(rows[:, 0]) > 0)
    lead = None
    if extra == has_index:
        lead = []
    elif extra - has_index == 2:
        if counts(extra - 1) and (len(rows) < 3 or not counts(extra - 2) or rows[0, extra - 2] < 0):
            lead = ["log_posterior", "accepted"]
        elif _is_weighted(rows[:, extra - 2 :], traces.options.log_theta):
            lead = ["weight", "minuslogpost"]
        elif _is_weighted(
            rows[:, extra - 2 :] / np.r_[1, 2, np.ones(N_THETA)], traces.options.log_theta
        ):
            lead = ["weight", "deviance"]  # MultiNest's -2 ln L.
    if lead is None:
        raise ChainError(
            f"{parser.source}, line {first_line}: it has {parser.width} columns, and it is not "
            f"clear which are θ. Say so, as with --columns 1:64 or --columns {extra + 1}:"
            f"{parser.width}. The others are then called column1 and so on, as in --weights column1"
        )
    names = [*["step"] * bool(has_index), *lead]
    before = f", after {', '.join(names)}" if names else ""
    by, order = cell_order(parser.source, _getdist_names(parser.source)) or ("", range(N_THETA))
    how = f"in the order of their labels in {by}" if by else "in the file's order"
    is_in_logs(traces, "", f"64 columns without names{before}, {how}")
    roles = Roles.among(traces, parser.source, names)
    return Layout([*names, *[""] * N_THETA], [extra + n for n in order], roles, False)


def _getdist_names(source: str) -> dict[str, list[str]]:
    """GetDist keeps the names for ROOT.txt and ROOT_1.txt in ROOT.paramnames."""
    file = Path(re.sub(r"([_.]\d+)?\.txt$|$", ".paramnames", source, count=1))
    if not file.is_file():
        return {}
    names = re.findall(r"(?m)^\s*(\S+)", file.read_text("utf-8-sig", "replace"))
    return {file.name: names} if len(names) == N_THETA else {}


def _is_weighted(rows: Array, log_theta: bool) -> bool:
    """Whether the second column is minus a log density, after one that may be weights."""
    some = rows[np.linspace(0, len(rows) - 1, 12).astype(int)]
    if rows[:, 0].min() < 0 or (
        len(rows) > 2
        and np.all(np.diff(rows[:, 0]) == rows[1, 0] - rows[0, 0])
        and rows[1, 0] > rows[0, 0]
    ):
        return False
    return tracks_log_density(-some[:, 1], logs_of(some[:, 2:], log_theta))
