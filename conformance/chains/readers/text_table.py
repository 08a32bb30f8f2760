"""Reads a table in text: finds its header and its rows, and hands on text of any other shape."""

import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ...options import two_readings
from ..read_options import ChainError
from ..traces import Traces
from .columns import Layout, Table
from .intake import Intake
from .labels import families
from .lines import Chunk, Lines
from .numbers import Parser, delimiter_of, fields_of, is_data, names_of, value_of
from .reshaped import MOST_LINES_BY_COLUMNS, read_by_columns, read_narrow
from .roles import role_of
from .settings import in_comments, read_settings, tell_of_unused
from .unnamed import layout_without_names

_MOST_HEADING_LINES = 1000  # If no row of a draw comes within so many lines, the text has none.
_FEWEST_NUMBERS = 8  # A row has more numbers than this. A title or a date has fewer.
_SHARE_OF_NUMBERS = 0.75  # And more than this share of its fields are numbers, if some are bad.


@dataclass(frozen=True, kw_only=True)
class _Opening:
    """The start of a text, up to its first row."""

    heading: list[str]  # The titles, comments and header above that row.
    chunks: list[Chunk]  # All that was read in search of it.
    rest: Chunk | None  # What the last of them has from that row on. None if there is no row.


def read_text_table(intake: Intake, source: str, stream: io.BufferedReader) -> None:
    lines = Lines(source, stream)
    chunks = _whole_lines(lines)
    opening = _opening(chunks)
    settings, unused = read_settings(intake.traces, source, in_comments(opening.heading))
    with intake.with_settings(settings):
        _read_by_shape(intake, lines, opening, chunks)
    tell_of_unused(intake.traces, unused)


def _read_by_shape(
    intake: Intake, lines: Lines, opening: _Opening, chunks: Iterator[Chunk]
) -> None:
    source = lines.source
    if opening.rest is None:
        read_narrow(intake, source, chain(opening.chunks, chunks))
        return
    first_row = opening.rest.text.partition(b"\n")[0].decode(errors="replace")
    delimiter = delimiter_of(first_row)
    parser = Parser(source=source, delimiter=delimiter, width=len(fields_of(first_row, delimiter)))
    header, names = _header(opening.heading, parser, first_row)

    body = [opening.rest]  # If it has few lines, it may have a draw in each column.
    while sum(chunk.text.count(b"\n") for chunk in body) <= MOST_LINES_BY_COLUMNS:
        if (more := next(chunks, None)) is None:
            break
        body.append(more)
    are_cells_named = bool(families(names) or intake.traces.options.columns)
    if not are_cells_named and read_by_columns(intake, parser, body, names):
        return
    if parser.width < N_THETA and len(names) <= N_THETA // 2:
        read_narrow(intake, source, chain(opening.chunks, body[1:], chunks))
    else:
        _read_rows(intake, lines, parser, header, names, chain(body, chunks))


def _read_rows(
    intake: Intake,
    lines: Lines,
    parser: Parser,
    header: bytes,
    names: list[str],
    chunks: Iterable[Chunk],
) -> None:
    """Read text that has a draw on each line."""
    traces, source, table = intake.traces, lines.source, None
    if names:
        table = Table(intake, source, Layout.of(traces, source, names))
        parser.may_be_text = table.layout.may_be_text
    for first_line, text in chunks:
        text = _without(header, text, traces, source)
        try:
            if len(rows := parser.rows(first_line, text)):
                if table is None:
                    layout = layout_without_names(traces, source, first_line, rows)
                    table = Table(intake, source, layout)
                _add(table, rows, first_line, text)
        except ChainError:
            is_unfinished_line = lines.unfinished and first_line == lines.next_line
            if not is_unfinished_line:
                raise
            lines.was_cut = True
    if lines.was_cut:
        traces.note(f"{source} is cut off at line {lines.next_line}; the lines before it are used.")
    if table:
        table.finish()


def _whole_lines(lines: Lines) -> Iterator[Chunk]:
    yield from lines
    if is_data(lines.unfinished.decode(errors="replace")):
        yield Chunk(first_line=lines.next_line, text=lines.unfinished + b"\n")


def _add(table: Table, rows: Array, first_line: int, text: bytes) -> None:
    """Add rows to the table, and give any error the number of its line."""
    try:
        table.add(rows)
    except ChainError as error:
        numbered = enumerate(text.decode(errors="replace").split("\n"), first_line)
        at = next(islice((at for at, line in numbered if is_data(line)), error.row or 0, None))
        raise ChainError(f"{table.source}, line {at}: {error}") from None


def _without(header: bytes, text: bytes, traces: Traces, source: str) -> bytes:
    """Return the text without the header, which a program that appends writes again each time."""
    if not header or not (text.startswith(header) or b"\n" + header in text):
        return text
    traces.note(f"{source} repeats its header. Those lines are skipped, and the chain goes on.")
    return re.sub(b"(?m)^" + re.escape(header), b"\n", text)


def _is_row(line: str) -> bool:
    """Return whether a line is meant as a draw, even one with a bad value in it."""
    values = [value_of(field) for field in fields_of(line, delimiter_of(line))]
    numbers = [value for value in values if value is not None]
    if len(numbers) <= max(_FEWEST_NUMBERS, _SHARE_OF_NUMBERS * len(values)):
        return False
    counts_up = numbers[0] < 2 and np.all(np.diff(numbers) == 1)  # So pandas names its columns.
    return not counts_up


def _opening(chunks: Iterator[Chunk]) -> _Opening:
    heading: list[str] = []
    seen = []
    for chunk in chunks:
        seen.append(chunk)
        for at, match in enumerate(re.finditer(b"(.*)\n", chunk.text), chunk.first_line):
            line = match[1].decode(errors="replace")
            if _is_row(line):
                rest = Chunk(first_line=at, text=chunk.text[match.start() :])
                return _Opening(heading=heading, chunks=seen, rest=rest)
            if line.strip():
                heading.append(line)
            if len(heading) > _MOST_HEADING_LINES:
                return _Opening(heading=heading, chunks=seen, rest=None)
    return _Opening(heading=heading, chunks=seen, rest=None)


def _header(heading: list[str], parser: Parser, first_row: str) -> tuple[bytes, list[str]]:
    """Return the last line above the rows that has a name for each column, and those names."""
    most = first_row.count(parser.delimiter) + 1
    for line in reversed(heading):
        for delimiter in dict.fromkeys(parser.delimiter + ", "):
            names = names_of(line.lstrip("#% "), delimiter)
            if parser.delimiter != " " and parser.width < len(names) <= most:
                parser.width = len(names)  # The first row ends in missing values.
            if len(names) == parser.width - 1:  # R gives its row names no heading.
                _refuse_split_counts(parser, names, first_row)
                names = ["", *names]
            # A comment of as many numbers, such as Stan's metric, is no header.
            is_numbers = "." in line and all(value_of(name) is not None for name in names if name)
            is_units = len(set(names)) < len(names) / 2
            if len(names) == parser.width and not (is_units or is_numbers):
                return line.encode() + b"\n", names
    if heading and any(role_of(word) == "weight" for word in re.split(r"\W+", heading[-1])):
        raise ChainError(
            f"{parser.source} speaks of weights above its rows, but does not name every column. "
            "Give it a header such as weight,theta1,…,theta64"
        )
    return b"", []


def _refuse_split_counts(parser: Parser, names: list[str], first_row: str) -> None:
    """Ask about a row with a field too many, which may be 125,000 without quotes."""
    if parser.delimiter != ",":
        return
    fields = first_row.split(",")
    for n, name in enumerate(names):
        is_count = role_of(name) in ("cost", "weight")
        if is_count and (question := two_readings(",".join(fields[n : n + 2]))):
            raise ChainError(f"{parser.source}, column {name!r}: {question}")
