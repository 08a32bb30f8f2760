"""Hands a file to the reader of its format. Its first bytes say which that is, and not its name."""

import io
import re
import zipfile
import zlib
from pathlib import Path

from ..read_options import ChainError, NoDrawsError
from . import binary
from .foreign import foreign_format
from .frames import columns_in, read_columns
from .intake import Intake
from .octave import octave
from .parquet import read_parquet
from .text_table import read_text_table
from .variables import read_variables

# In a folder, only files with these suffixes are read.
SUFFIXES = (
    ".txt",
    ".csv",
    ".tsv",
    ".dat",
    ".gz",
    ".npy",
    ".npz",
    ".mat",
    ".nc",
    ".h5",
    ".hdf5",
    ".json",
    ".parquet",
)
# The formats of named arrays, by their first bytes.
_ARRAYS = {
    rb"\x93NUMPY": binary.npy,
    rb"PK": binary.npz,
    rb"MATLAB": binary.matlab,
    rb"\x89HDF": binary.hdf5,
    rb"# Created by Octave": octave,
}
_HDF5 = b"\x89HDF\r\n\x1a\n"
_JSON = rb"[\xef\xbb\xbf\xfe\xff\0\s]*(\{|\[[\0\s]*[\[{])"


def read_file(intake: Intake, file: Path) -> None:
    before = intake.traces.rows_read
    try:
        with file.open("rb") as stream:
            _read_by_format(intake, file, stream)
    except ChainError:
        raise
    except ImportError as error:
        raise ChainError(f'{file} needs {error.name}: install poisson64 with "[chains]"') from None
    except (OSError, ValueError, EOFError, KeyError, zlib.error, zipfile.BadZipFile) as error:
        cause = getattr(error, "strerror", None) or error
        raise ChainError(f"{file} cannot be read: {cause}") from None
    if intake.traces.rows_read == before:
        if intake.traces.options.select:
            raise NoDrawsError(f"{file} holds no draws that --select keeps")
        raise NoDrawsError(f"{file} holds no draws")
    intake.traces.files.append(file)


def _read_by_format(intake: Intake, file: Path, stream: io.BufferedReader) -> None:
    head = stream.peek(64)[:64]
    if words := foreign_format(file, head):
        raise ChainError(f"{file} is {words}")
    arrays = next((form for start, form in _ARRAYS.items() if re.match(start, head)), None)
    if arrays is None and _is_hdf5_after_a_user_block(file):
        arrays = binary.hdf5
    if arrays:
        with arrays(file) as variables:
            read_variables(intake, str(file), variables)
    elif re.match(_JSON, head):
        _read_json(intake, file)
    elif head.startswith(b"PAR1"):
        read_parquet(intake, file)
    else:
        read_text_table(intake, str(file), stream)


def _is_hdf5_after_a_user_block(file: Path) -> bool:
    """Return whether HDF5 begins after 512 bytes, or 2, 4, … times as many, as in Julia's JLD2."""
    if not file.is_file():  # A pipe can be read only once.
        return False
    with file.open("rb") as stream:
        return any(stream.seek(512 << n) and stream.read(8) == _HDF5 for n in range(12))


def _read_json(intake: Intake, file: Path) -> None:
    tree = binary.json_tree(file)
    if columns := columns_in(tree):
        read_columns(intake, str(file), columns)
    else:
        arrays = binary.in_memory(tree if isinstance(tree, dict) else {"": tree})
        arrays = binary.with_arviz_coordinates(arrays)
        read_variables(intake, str(file), binary.as_arviz(arrays))
