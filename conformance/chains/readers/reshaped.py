"""Text without a draw on each line: a draw in each column, over several lines, or in long form."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice, product

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ..read_options import ChainError, NoDrawsError
from ..traces import Rows
from .columns import Layout, Table
from .intake import Intake, RowStream
from .numbers import Parser, code_of, delimiter_of, fields_of, is_data, names_of, value_of
from .roles import bare, families, is_in_logs, role_of
from .variables import LARGEST_ARRAY

Chunk = tuple[int, bytes]
_BATCH = 4096
_NAMES = ("variable", "parameter", "param", "name", "var", "key")
_DIMENSION = re.compile(r".+_dim_0")  # xarray's name for the index of a cell.


def _numbered(chunks: Iterable[Chunk]) -> Iterator[tuple[int, str]]:
    for first_line, text in chunks:
        lines = enumerate(text.decode(errors="replace").split("\n"), first_line)
        yield from ((at, line) for at, line in lines if is_data(line))


def read_by_columns(intake: Intake, parser: Parser, body: list[Chunk], names: list[str]) -> bool:
    """Read a table of exactly 64 rows as a draw in each column, if that is what it is."""
    axes, source = intake.traces.options.axes, parser.source
    if axes == ("draw", "theta") or sum(text.count(b"\n") for _, text in body) > 2 * N_THETA:
        return False
    if len(lines := [*_numbered(body)]) != N_THETA:
        return False
    if len({len(fields_of(line, parser.delimiter)) for _, line in lines}) > 1:
        return False
    labels = [fields_of(line, parser.delimiter)[0] for _, line in lines]
    by_label = next(iter(families(labels).values()), None) if "." not in labels[0][1:2] else None
    is_index = bool(by_label) and all(value_of(n) is None or n.isdecimal() for n in labels)
    width = parser.width - is_index
    if axes is None and (width == N_THETA or N_THETA % width == 0):
        raise ChainError(
            f"{source} has 64 rows of {width} numbers, so the order of its axes is ambiguous. Say "
            "--axes theta,draw for a draw in each column, or else --axes draw,theta"
        )
    if (
        axes is None
        and N_THETA < parser.width <= N_THETA + 3
        and (names or "." not in fields_of(lines[0][1], parser.delimiter)[1])
    ):
        return False  # The authors' columns, of a chain with 64 rows.
    parser.may_be_text = {0: code_of} if is_index else {}
    table = np.array([parser.row(at, line) for at, line in lines])[:, is_index:]
    order = [labels.index(name) for name in by_label] if by_label and is_index else slice(None)
    is_in_logs(intake.traces, "", "64 rows with a draw in each column")
    _read_all(intake, source, [table[order].T])
    return True


def _read_all(intake: Intake, source: str, blocks: Iterable[Array]) -> None:
    sequence, done = RowStream(intake, source, False, alone=True), 0
    for block in blocks:
        try:
            sequence.add(Rows(block))
        except ChainError as error:
            raise ChainError(f"{source}, draw {done + (error.row or 0)}: {error}") from None
        done += len(block)
    sequence.finish()


def read_narrow(intake: Intake, source: str, chunks: Iterable[Chunk]) -> None:
    lines = _numbered(chunks)
    head = [*islice(lines, 20)]  # A title may stand above the header.
    for (n, (_, line)), delimiter in product(enumerate(head, 1), ",;\t| "):
        names = names_of(line, delimiter)
        if "value" in map(bare, names) and {*map(bare, names)} & set(_NAMES):
            return _read_long(intake, source, names, delimiter, chain(head[n:], lines))
        dims = [name for name in names if _DIMENSION.fullmatch(name)]
        if len(dims) == 1 and (stem := dims[0].rpartition("_dim_")[0]) in names:
            header = [{dims[0]: "variable", stem: "value"}.get(name, name) for name in names]
            return _read_long(intake, source, header, delimiter, chain(head[n:], lines), stem)
    return _read_all(intake, source, _wrapped(intake, source, chain(head, lines))) if head else None


def _wrapped(intake: Intake, source: str, lines: Iterator[tuple[int, str]]) -> Iterator[Array]:
    """Draws of 64 numbers over several lines. Unless --axes says so, each must end with a line."""
    is_stated = intake.traces.options.axes == ("draw", "theta") or intake.traces.options.estimates
    numbers: list[float] = []
    widths: list[int] = []
    pattern = None
    for at, line in lines:
        values = [value_of(field) for field in fields_of(line, delimiter_of(line))]
        if pattern is None and widths == [len(values)] and N_THETA // 2 < len(values) < N_THETA:
            raise NoDrawsError(f"{source} has only {len(values)} columns, and a draw has 64 cells")
        numbers += [value for value in values if value is not None]
        widths.append(len(values))
        is_whole = sum(widths) >= N_THETA
        is_regular = sum(widths) == N_THETA > len(widths) and pattern in (None, widths)
        if None in values or (is_whole and not (is_regular or is_stated)):
            if pattern is None:
                break
            raise ChainError(
                f"{source}, line {at}: it does not continue a draw like those before it"
            )
        if is_whole:
            pattern, widths = widths, []
        if len(numbers) >= _BATCH * N_THETA:
            yield np.reshape(numbers[: _BATCH * N_THETA], (-1, N_THETA))
            del numbers[: _BATCH * N_THETA]
    rest = len(numbers) % N_THETA
    if pattern is None and None in values:
        raise NoDrawsError(f"{source} has no row of 64 or more numbers, and line {at} has a word")
    if pattern is None:
        advice = ". If its numbers run on, draw after draw, say --axes draw,theta" * (not is_stated)
        raise NoDrawsError(f"{source} has no row of 64 or more numbers{advice}")
    # Lines of one width may be anything, unless their count comes out even.
    if rest and len(set(pattern)) == 1:
        raise NoDrawsError(f"{source} has {rest} numbers more than make whole draws of 64")
    is_in_logs(intake.traces, "", f"each draw over {len(pattern)} lines, in the file's order")
    if rest:
        intake.traces.note(f"{source} is cut off within its last draw; those before it are used.")
    if len(numbers) > rest:
        yield np.reshape(numbers[: len(numbers) - rest], (-1, N_THETA))


def _read_long(
    intake: Intake,
    source: str,
    header: list[str],
    delimiter: str,
    lines: Iterator[tuple[int, str]],
    stem: str = "",
) -> None:
    """Lines of keys, a name and its value. They may come in any order, so all are held."""
    bares = [*map(bare, header)]
    name, value = next(n for n, word in enumerate(bares) if word in _NAMES), bares.index("value")
    keys = [n for n, word in enumerate(header) if word and n not in (name, value)]
    if not any(role_of(header[n]) == "step" for n in keys):
        raise ChainError(f"{source} is in long form, but has no column draw, step or iteration")
    parser = Parser(
        source, delimiter, len(header), {n: code_of for n in range(len(header)) if n != value}
    )
    draws: dict[tuple[float, ...], dict[str, float]] = {}
    for count, (at, line) in enumerate(lines):
        row, variable = parser.row(at, line), stem + names_of(line, delimiter)[name]
        draw = draws.setdefault(tuple(row[n] for n in keys), {})
        if variable in draw:
            raise ChainError(f"{source}, line {at}: this draw has a value for {variable!r} already")
        draw[variable] = row[value]
        if count > LARGEST_ARRAY / 200:
            raise ChainError(f"{source} is too large for long form: save a draw on each line")
    variables = list(next(iter(draws.values()), {}))
    if lacking := next((key for key, draw in draws.items() if len(draw) != len(variables)), None):
        where = ", ".join(f"{header[n]} {k:g}" for n, k in zip(keys, lacking, strict=True))
        raise ChainError(f"{source}: the draw at {where} has other variables than the first")
    layout = Layout.of(intake.traces, source, [*(header[n] for n in keys), *variables])
    table = Table(intake, source, layout)
    rows = [[*key, *(draw.get(v, np.nan) for v in variables)] for key, draw in draws.items()]
    step = layout.names.index(layout.roles.names["step"])
    try:
        table.add(
            np.array(
                sorted(rows, key=lambda row: row[step]) if "chain" in layout.roles.names else rows
            )
        )
    except ChainError as error:
        raise ChainError(f"{source}: {error}") from None
    table.finish()
