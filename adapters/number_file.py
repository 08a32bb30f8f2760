"""A small file with a known count of numbers, however a person or a program saved it."""

import re
from pathlib import Path

import numpy as np

from poisson64.fixtures import Array

from .connection import LoadError
from .text import encoding_of, number

_LARGEST_FILE = 2**20
_COMMENT = re.compile(r"(?:[#%!]|//).*")
_WRAPPING = re.compile(r"""["'\[\]\ufeff\x1a]""")


def read_numbers(file: Path, count: int) -> Array:
    """The numbers in reading order. Raises LoadError with the file's name and the cause."""
    try:
        with file.open("rb") as stream:
            content = stream.read(_LARGEST_FILE + 1)
        if len(content) > _LARGEST_FILE:
            raise ValueError("it is past the size limit of 1 MiB")
        return parse_numbers(content.decode(encoding_of(content), errors="replace"), count)
    except OSError as error:
        raise LoadError(f"{file} cannot be read: {error.strerror}.") from None
    except ValueError as error:
        raise LoadError(f"{file}: {error}.") from None


def parse_numbers(text: str, count: int) -> Array:
    """A comma may separate numbers or mark decimals; only one reading has the right count."""
    lines = [_WRAPPING.sub(" ", _COMMENT.sub("", line)) for line in text.splitlines()]
    for at, line in enumerate(lines, 1):
        if re.search(r"\d\s*([,;])\s*\1[\s,;]*[-+.\d]", line):
            raise ValueError(f"line {at} has an empty field")
    readings = [[line.replace(",", " ") for line in lines]]
    if not any(re.search(r"\d\.\d", line) and not re.search(r"[a-z]{2}", line) for line in lines):
        readings.append([re.sub(r"(?<=\d),(?=\d)", ".", line) for line in lines])
    problems = []
    for reading in readings:
        try:
            return _counted(_rows(reading), count)
        except ValueError as problem:
            problems.append(problem)
    raise problems[0]


def _rows(lines: list[str]) -> list[list[float]]:
    rows: list[list[float]] = []
    for at, line in enumerate(lines, 1):
        tokens = line.replace(";", " ").split()
        values = [value for token in tokens if (value := number(token)) is not None]
        if len(values) == len(tokens):
            rows += [values] if values else []
        elif rows or 2 * len(values) > len(tokens):  # Words above the data are a title.
            word = next(token for token in tokens if number(token) is None)
            raise ValueError(f"line {at} has {word[:40]!r}, which is not a number")
    return rows


def _counted(rows: list[list[float]], count: int) -> Array:
    if (
        rows
        and rows[0] == list(range(len(rows[0])))
        and all(len(r) == len(rows[0]) + 1 for r in rows[1:])
    ):
        rows = rows[1:] or rows  # pandas numbers its columns, above an index.
    values = [value for row in rows for value in row]
    if len(values) == count + len(rows) and len(rows) > 1:
        first = [row[0] for row in rows]
        if first[0] in (0, 1) and np.all(np.diff(first) == 1):  # An index column.
            values = [value for row in rows for value in row[1:]]
    if len(values) != count:
        cut = "; it may be cut short" if 0 < len(values) < count else ""
        raise ValueError(f"it holds {len(values)} numbers, not {count}{cut}")
    return np.array(values)
