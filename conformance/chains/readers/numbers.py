"""Turns chunks of text into rows of numbers: fast when they are regular, else line by line."""

import contextlib
import csv
import io
import re
import warnings
import zlib
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Any

import numpy as np

from poisson64.adapters.text import number
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ..read_options import ChainError

_QUOTED_COMMA = re.compile(r'"\s*([-+]?\d+),(\d+(?:[eE][-+]?\d+)?)\s*"')
# A spreadsheet's #DIV/0! or #N/A is a bad value, not a comment.
_COMMENT = re.compile(r"(?:#(?![A-Z/0]+[!?]|N/A)|^\s*%).*")
_WORDS = {"": np.nan, "na": np.nan, "true": 1.0, "false": 0.0}
Decoder = Callable[[str], float]
_TO_SPACES = bytes.maketrans(b"\t", b" ")
_TO_POINTS = bytes.maketrans(b",", b".")


def is_data(line: str) -> bool:
    """Return whether a line is neither blank, nor a comment, nor a spreadsheet's empty row."""
    return _COMMENT.sub("", line).strip(' \t,;"\ufeff\xa0') != ""


def delimiter_of(line: str) -> str:
    """Return the one that gives the most numbers. Tabs count as spaces, unless a text has one."""
    best = max(";,| ", key=lambda mark: sum(value_of(f) is not None for f in fields_of(line, mark)))
    is_tabbed = best == " " and line.count("\t") >= N_THETA - 1
    return "\t" if is_tabbed and None in map(value_of, fields_of(line, "\t")) else best


def fields_of(line: str, delimiter: str) -> list[str]:
    line = _COMMENT.sub("", line).replace("\ufeff", "")
    if delimiter == ",":
        line = _QUOTED_COMMA.sub(r"\1.\2", line)
    if delimiter == " ":
        return line.replace('"', " ").split()
    return [word.strip("\"'").strip() for word in names_of(line, delimiter)]


def names_of(line: str, delimiter: str) -> list[str]:
    """Return a line's fields, less empty ones at its end. Quotes may hold the delimiter."""
    line = line.replace("\ufeff", "").rstrip(f"{delimiter} \t")
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    words = line.split(delimiter.strip(" ") or None)
    if '"' in line:
        with contextlib.suppress(csv.Error):
            words = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [word.strip() for word in words]


def code_of(text: str) -> float:
    """Return a number that stands for a label or a flag, or NaN for a missing value."""
    known = _WORDS.get(text.lower(), value_of(text))
    return 2.0 + zlib.crc32(text.encode()) if known is None else known


def number_or_nan(text: str) -> float:
    """Decode a field of a column of numbers, in which any word means a missing value."""
    known = _WORDS.get(text.lower(), value_of(text))
    return np.nan if known is None else known


def arrow_column(column: Any, decode: Decoder = code_of) -> Array:
    """Return a column of Arrow as floats, with any text decoded."""
    import pyarrow

    if pyarrow.types.is_floating(column.type) or pyarrow.types.is_integer(column.type):
        return np.asarray(column.to_numpy(zero_copy_only=False), dtype=np.float64)
    words = ["" if value is None else str(value) for value in column.to_pylist()]
    codes = {word: decode(word.strip()) for word in set(words)}
    return np.array([codes[word] for word in words])


def value_of(word: str) -> float | None:
    return number(word.replace(",", "."))


@dataclass(kw_only=True)
class Parser:
    source: str  # The name of the file.
    delimiter: str  # A space stands for any run of spaces and tabs.
    width: int  # The number of fields in a row.
    may_be_text: dict[int, Decoder] = field(default_factory=dict)  # By column. It may be empty too.
    has_points: bool = False  # Whether a decimal point has been seen.
    has_commas: bool = False  # Whether a decimal comma has. A file with both is ambiguous.

    def rows(self, first_line: int, text: bytes) -> Array:
        regular = b"#" not in text and (b'"' not in text or bool(self.may_be_text))
        if regular and self.delimiter != "," and b"," in text:
            regular = not (self.has_points or b"." in text)
            self.has_commas |= regular
        elif regular and b"." in text:
            regular = not self.has_commas
            self.has_points |= regular
        if regular:
            with contextlib.suppress(ValueError):
                return self._quickly(text.translate(_TO_POINTS) if self.has_commas else text)
        lines = enumerate(text.decode(errors="replace").split("\n"), first_line)
        rows = [self.row(at, line) for at, line in lines if is_data(line)]
        return np.array(rows).reshape(-1, self.width)

    def _quickly(self, text: bytes) -> Array:
        if find_spec("pyarrow"):
            with contextlib.suppress(ValueError):
                return self._with_arrow(text, ())
            with contextlib.suppress(ValueError):
                return self._with_arrow(text, self.may_be_text)
        with warnings.catch_warnings(action="ignore"):  # About a chunk of blank lines.
            rows = np.loadtxt(
                io.BytesIO(text), delimiter=self.delimiter.strip(" ") or None, ndmin=2
            )
        if rows.shape[1] != self.width:
            raise ValueError
        return rows

    def _with_arrow(self, text: bytes, as_text: Collection[int]) -> Array:
        import pyarrow
        from pyarrow import csv as arrow_csv

        if self.delimiter == " ":
            text = text.translate(_TO_SPACES) if b"\t" in text else text
            if text.startswith(b" ") or b"  " in text[:4096]:  # Columns are padded to line up.
                codes = np.frombuffer(text, np.uint8)
                follows_a_field = np.r_[False, codes[:-1] > ord(" ")]
                text = codes[(codes != ord(" ")) | follows_a_field].tobytes()
        names = [str(n) for n in range(self.width)]
        types = {
            name: pyarrow.string() if int(name) in as_text else pyarrow.float64() for name in names
        }
        ends_in_delimiter = text[: text.find(b"\n")].endswith(self.delimiter.encode())
        if ends_in_delimiter and self.width - 1 not in as_text:
            types["end"] = pyarrow.null()
        table = arrow_csv.read_csv(
            pyarrow.BufferReader(text),
            arrow_csv.ReadOptions(column_names=list(types), block_size=2**22),
            arrow_csv.ParseOptions(delimiter=self.delimiter, quote_char='"' if as_text else False),
            arrow_csv.ConvertOptions(column_types=types, null_values=[""]),
        )
        if any(table[name].null_count for name in names):
            raise ValueError
        return np.array(
            [arrow_column(table[n], self.may_be_text.get(int(n), code_of)) for n in names]
        ).T

    def row(self, at: int, line: str) -> list[float]:
        fields, where = fields_of(line, self.delimiter), f"{self.source}, line {at}"
        if self.delimiter != " " and set(range(len(fields), self.width)) <= self.may_be_text.keys():
            fields += [""] * min(
                self.width - len(fields), line.count(self.delimiter) + 1 - len(fields)
            )
        if len(fields) != self.width:
            raise ChainError(f"{where}: it has {len(fields)} values, and the others {self.width}")
        # As they were written: `fields` has turned a quoted comma into a point.
        written = fields
        if self.delimiter == "," and '"' in line:
            written = names_of(_COMMENT.sub("", line), ",")
        data = " ".join(f for n, f in enumerate(written) if n not in self.may_be_text)
        self.has_commas |= "," in data
        self.has_points |= "." in data
        if self.has_commas and self.has_points:
            example = re.search(r"\b[1-9]\d{0,2}[.,]\d{3}\b", data)
            raise ChainError(
                f"{where}: numbers have both commas and points, so a value such as "
                f"{example[0] if example else '1,234'} is ambiguous. Save them without thousands "
                "separators"
            )
        with contextlib.suppress(ValueError):
            if "_" not in line and line.isascii():
                return [*map(float, fields)]
        values = [self.may_be_text.get(n, value_of)(f) for n, f in enumerate(fields)]
        if None in values:
            column = values.index(None)
            found = repr(fields[column][:40]) if fields[column] else "empty"
            raise ChainError(f"{where}: column {column + 1} is {found}, not a number")
        return [value for value in values if value is not None]
