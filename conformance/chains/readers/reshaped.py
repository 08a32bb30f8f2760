"""Reads text that has a draw in each column, a draw over several lines, or the long form."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice, product

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ..read_options import ChainError, NoDrawsError
from ..traces import Rows
from .columns import Layout, Table
from .intake import Intake
from .labels import cell_order
from .lines import Chunk
from .numbers import Parser, code_of, delimiter_of, fields_of, is_data, names_of, value_of
from .roles import bare, is_in_logs, role_of
from .slabs import LARGEST_ARRAY
from .streams import RowStream

MOST_LINES_BY_COLUMNS = (
    2 * N_THETA
)  # Text with more lines, even blank ones, has no row for each cell.
_BATCH = 4096  # So many draws over several lines are in memory at a time.
_NARROW = 9  # Fewer numbers on a line may run on from one line to the next.
_TITLES = 20  # So many lines may stand above the rows.
_BYTES_OF_A_VALUE = 200  # A value of long form takes about so much memory while all are held.
_NAMES = ("variable", "parameter", "param", "name", "var", "key")
_STATISTIC = re.compile(r"sd|std|stddev|se|mcse.*|var|variance|ess.*|n_eff|r_?hat")
_DIMENSION = re.compile(r".+_dim_0")  # xarray's name for the index of a cell.


def _numbered(chunks: Iterable[Chunk]) -> Iterator[tuple[int, str]]:
    for first_line, text in chunks:
        lines = enumerate(text.decode(errors="replace").split("\n"), first_line)
        yield from ((at, line) for at, line in lines if is_data(line))


def read_by_columns(intake: Intake, parser: Parser, body: list[Chunk], names: list[str]) -> bool:
    """Read a table of exactly 64 rows as a draw in each column, and return whether it was that."""
    axes, source = intake.traces.options.axes, parser.source
    is_long = sum(chunk.text.count(b"\n") for chunk in body) > MOST_LINES_BY_COLUMNS
    if axes == ("draw", "theta") or is_long:
        return False
    lines = [*_numbered(body)]
    fields = [fields_of(line, parser.delimiter) for _, line in lines]
    if len(lines) != N_THETA or len({len(row) for row in fields}) > 1:
        return False
    labels = [row[0] for row in fields]
    may_be_labels = all(value_of(label) is None or label.isdecimal() for label in labels)
    by_label = cell_order(source, {"": labels}) if may_be_labels else None
    if by_label and (statistic := next(filter(_STATISTIC.fullmatch, map(bare, names)), None)):
        raise ChainError(
            f"{source} has a row for each cell and a column {statistic!r}, as a table of summaries "
            "has. Save the draws, or for --estimates only the columns of means"
        )
    width = parser.width - 1 if by_label else parser.width
    are_cells_named = by_label and value_of(labels[0]) is None  # As by theta1, and not by 1.
    if axes is None and not are_cells_named:
        if width > 1 and (width < _NARROW or N_THETA % width == 0):
            raise ChainError(
                f"{source} has 64 rows of {width} numbers, so the order of its axes is ambiguous. "
                "Say --axes theta,draw for a draw in each column, or else --axes draw,theta"
            )
        if N_THETA < parser.width <= N_THETA + 3 and (names or "." not in fields[0][1]):
            return False  # These are the authors' columns, of a chain with 64 rows.
    what = "64 rows with a draw in each column"
    parser.may_be_text = {0: code_of} if by_label else {}
    table = np.array([parser.row(at, line) for at, line in lines])
    if by_label:
        table = table[by_label[1], 1:]
        what += ", in the order of their labels"
    is_in_logs(intake.traces, "", what)
    intake.traces.heeded.add("--axes")
    _read_all(intake, source, [table.T])
    return True


def _read_all(intake: Intake, source: str, blocks: Iterable[Array]) -> None:
    stream, done = RowStream(intake, source, log_theta=False, may_hold_several=True), 0
    for block in blocks:
        try:
            stream.add(Rows(block))
        except ChainError as error:
            raise ChainError(f"{source}, draw {done + (error.row or 0)}: {error}") from None
        done += len(block)
    stream.finish()


def read_narrow(intake: Intake, source: str, chunks: Iterable[Chunk]) -> None:
    """Read text whose lines are too short for a draw."""
    lines = _numbered(chunks)
    head = [*islice(lines, _TITLES + N_THETA + 1)]
    for (n, (_, line)), delimiter in product(enumerate(head[:_TITLES], 1), ",;\t| "):
        names = names_of(line, delimiter)
        if "value" in map(bare, names) and {*map(bare, names)} & set(_NAMES):
            return _read_long(intake, source, names, delimiter, chain(head[n:], lines))
        dims = [name for name in names if _DIMENSION.fullmatch(name)]
        if len(dims) == 1 and (stem := dims[0].rpartition("_dim_")[0]) in names:
            header = [{dims[0]: "variable", stem: "value"}.get(name, name) for name in names]
            return _read_long(intake, source, header, delimiter, chain(head[n:], lines), stem)
    if not head or (intake.traces.options.estimates and _read_few_columns(intake, source, head)):
        return None
    return _read_all(intake, source, _wrapped(intake, source, chain(head, lines)))


def _read_few_columns(intake: Intake, source: str, lines: list[tuple[int, str]]) -> bool:
    """Read a row for each cell and a column for each estimate, and return whether it was that."""
    heading, rows = lines[:-N_THETA], lines[-N_THETA:]
    if len(rows) < N_THETA or len(heading) > _TITLES:
        return False
    delimiter = delimiter_of(rows[0][1])
    above = [fields_of(line, delimiter) for _, line in heading]
    if any(value_of(word) is not None and "." in word for words in above for word in words):
        return False
    parser = Parser(source=source, delimiter=delimiter, width=len(fields_of(rows[0][1], delimiter)))
    body = [Chunk(first_line=at, text=line.encode()) for at, line in rows]
    return read_by_columns(intake, parser, body, above[-1] if above else [])


def _wrapped(intake: Intake, source: str, lines: Iterator[tuple[int, str]]) -> Iterator[Array]:
    """Yield draws that run over several lines. Unless --axes says so, each must end with a line."""
    is_stated = intake.traces.options.axes == ("draw", "theta") or intake.traces.options.estimates
    numbers: list[float] = []
    widths: list[int] = []  # How many numbers each line of the present draw has.
    pattern = None  # The same for the draw before it.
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
        message = f"{source} has no row of 64 or more numbers"
        if not is_stated:
            message += ". If its numbers run on, draw after draw, say --axes draw,theta"
        raise NoDrawsError(message)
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
    """Read lines of keys, a name and its value. They may come in any order, so all are held."""
    bares = [*map(bare, header)]
    name, value = next(n for n, word in enumerate(bares) if word in _NAMES), bares.index("value")
    keys = [n for n, word in enumerate(header) if word and n not in (name, value)]
    if not any(role_of(header[n]) == "step" for n in keys):
        raise ChainError(f"{source} is in long form, but has no column draw, step or iteration")
    parser = Parser(
        source=source,
        delimiter=delimiter,
        width=len(header),
        may_be_text={n: code_of for n in range(len(header)) if n != value},
    )
    draws: dict[tuple[float, ...], dict[str, float]] = {}
    for count, (at, line) in enumerate(lines):
        row, variable = parser.row(at, line), stem + names_of(line, delimiter)[name]
        draw = draws.setdefault(tuple(row[n] for n in keys), {})
        if variable in draw:
            raise ChainError(f"{source}, line {at}: this draw has a value for {variable!r} already")
        draw[variable] = row[value]
        if count > LARGEST_ARRAY / _BYTES_OF_A_VALUE:
            raise ChainError(f"{source} is too large for long form: save a draw on each line")
    variables = list(next(iter(draws.values()), {}))
    if lacking := next((key for key, draw in draws.items() if len(draw) != len(variables)), None):
        where = ", ".join(f"{header[n]} {k:g}" for n, k in zip(keys, lacking, strict=True))
        raise ChainError(f"{source}: the draw at {where} has other variables than the first")
    layout = Layout.of(intake.traces, source, [*(header[n] for n in keys), *variables])
    table = Table(intake, source, layout)
    rows = [[*key, *(draw.get(v, np.nan) for v in variables)] for key, draw in draws.items()]
    if "chain" in layout.roles.names:  # Without a label, only a fall of the counter parts chains.
        step = next(n for n, word in enumerate(layout.names) if role_of(word) == "step")
        rows.sort(key=lambda row: row[step])
    try:
        table.add(np.array(rows))
    except ChainError as error:
        raise ChainError(f"{source}: {error}") from None
    table.finish()
