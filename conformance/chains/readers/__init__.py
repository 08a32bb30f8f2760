"""Saved draws in any supported format. A file's first bytes say which, not its name.

A format yields either named columns or named arrays. `roles` says what each is for, and `intake`
sorts the rows into chains, walkers or particles.
"""

import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from poisson64.reference_impl.samplers.run_folder import SETTINGS_FILE, RunError, RunFolder

from ...overwriting import files_in, is_report
from ..read_options import ChainError, NoDrawsError, ReadOptions
from ..traces import Rows, Traces
from . import binary
from .foreign import foreign_format
from .frames import columns_in, read_columns
from .intake import Intake, RowStream
from .octave import octave
from .parquet import read_parquet
from .roles import may_hold_weights
from .table import read_table
from .variables import read_variables

T = TypeVar("T")
_SUFFIXES = (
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
_ARRAYS = {
    rb"\x93NUMPY": binary.npy,
    rb"PK": binary.npz,
    rb"MATLAB": binary.matlab,
    rb"\x89HDF": binary.hdf5,
    rb"# Created by Octave": octave,
}
_HDF5 = b"\x89HDF\r\n\x1a\n"
_JSON = rb"[\xef\xbb\xbf\xfe\xff\0\s]*(\{|\[[\0\s]*[\[{])"


def files_behind(paths: Iterable[Path]) -> list[Path]:
    """All files that `read_chains` may take for draws."""
    return [file for path in paths for file in (path, *files_in(path, _SUFFIXES))]


def read_chains(paths: Iterable[Path], options: ReadOptions) -> Traces:
    """Raises ChainError with the file's name and the cause."""
    intake, paths = Intake(Traces(options)), list(paths)
    intake.has_several_files = len(paths) > 1 or any(path.is_dir() for path in paths)
    for path in paths:
        try:
            if _is_a_run(path):
                _read_run(intake, path)
            elif path.is_dir():
                _read_folder(intake, path)
            else:
                _read_file(intake, path)
        except OSError as error:
            raise ChainError(f"{path} cannot be read: {error.strerror or error}") from None
        except RunError as error:
            raise ChainError(str(error).rstrip(".")) from None
    return intake.finish()


def _is_a_run(path: Path) -> bool:
    return (path / SETTINGS_FILE).exists() and not is_report(path / SETTINGS_FILE)


def read_each(
    paths: Iterable[Path], options: ReadOptions, passed_over: list[str]
) -> Iterator[tuple[str, Traces]]:
    """Yield every file alone, and every run of `poisson64 sample`, with its name.

    What a folder holds besides is added to `passed_over`.
    """
    paths = list(paths)
    folders = [path for path in paths if os.path.isdir(path) and not _is_a_run(path)]  # noqa: PTH112
    names = tuple(n for n in options.ignore if not any(os.path.lexists(f / n) for f in folders))

    def read(path: Path) -> tuple[str, Traces]:
        return str(path), read_chains([path], replace(options, ignore=names))

    for path in paths:
        if path in folders:
            yield from _each_in_folder(path, options, read, passed_over)
        else:
            yield read(path)


def _read_folder(intake: Intake, folder: Path) -> None:
    traces, passed_over = intake.traces, list[str]()
    for _ in _each_in_folder(folder, traces.options, partial(_read_file, intake), passed_over):
        traces.tell("chains", "from separate files")
    traces.tell("passed over", *passed_over)
    traces.heeded |= {f"--ignore {n}" for n in traces.options.ignore if os.path.lexists(folder / n)}


def _each_in_folder(
    folder: Path, options: ReadOptions, read: Callable[[Path], T], passed_over: list[str]
) -> Iterator[T]:
    """Yield what `read` makes of each file that holds draws, and name every other entry."""
    try:
        if words := foreign_format(folder):
            raise ChainError(f"{folder} is {words}")
        entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    except OSError as error:
        raise ChainError(f"{folder} cannot be read: {error.strerror or error}") from None
    has_draws, problems = False, []
    for entry in entries:
        is_wanted = entry.name not in options.ignore
        remark = ""
        if is_wanted and entry.is_file() and entry.suffix.lower() in _SUFFIXES:
            try:
                result = read(entry)
            except NoDrawsError as problem:
                problems.append(problem)
                remark = " (it holds no draws)" if entry.stat().st_size else " (it is empty)"
            else:
                has_draws = True
                yield result
                continue
        if is_wanted and may_hold_weights(entry.name):
            raise ChainError(
                f"{entry} may hold the weights of the draws beside it. Save them in the same "
                f"file as a column or variable, or pass over them with --ignore {entry.name}"
            )
        passed_over.append(f"the {'folder' if entry.is_dir() else 'file'} {entry.name!r}{remark}")
    if has_draws:
        return
    if problems:
        raise problems[0]
    if not entries:
        raise ChainError(f"{folder} is empty")
    problem_text = f"{folder} holds no file that ends in {', '.join(_SUFFIXES)}"
    if any(entry.is_dir() for entry in entries):
        problem_text += f". Folders within it are not searched: name them, as in {folder / '*'}"
    raise NoDrawsError(problem_text)


def _read_file(intake: Intake, file: Path) -> None:
    before = intake.traces.rows_read
    try:
        with file.open("rb") as stream:
            head = stream.peek(64)[:64]
            arrays = next((form for start, form in _ARRAYS.items() if re.match(start, head)), None)
            arrays = arrays or (binary.hdf5 if _has_a_user_block(file) else None)
            if words := foreign_format(file, head):
                raise ChainError(f"{file} is {words}")
            if arrays:
                with arrays(file) as variables:
                    read_variables(intake, str(file), variables)
            elif re.match(_JSON, head):
                _read_json(intake, file)
            elif head.startswith(b"PAR1"):
                read_parquet(intake, file)
            else:
                read_table(intake, str(file), stream)
    except ChainError:
        raise
    except ImportError as error:
        raise ChainError(f'{file} needs {error.name}: install poisson64 with "[chains]"') from None
    except (OSError, ValueError, EOFError, KeyError, zlib.error, zipfile.BadZipFile) as error:
        cause = getattr(error, "strerror", None) or error
        raise ChainError(f"{file} cannot be read: {cause}") from None
    if intake.traces.rows_read == before:
        selected = " that --select keeps" * bool(intake.traces.options.select)
        raise NoDrawsError(f"{file} holds no draws{selected}")
    intake.traces.files.append(file)


def _has_a_user_block(file: Path) -> bool:
    """HDF5 may begin after 512 bytes, or twice, four times, … as many. Julia's JLD2 does."""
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


def _read_run(intake: Intake, folder: Path) -> None:
    run, traces = RunFolder.open(folder), intake.traces
    if traces.options.log_theta:
        raise ChainError(f"{folder} holds θ itself: leave out --log-theta")
    (theta, weight), (_, evaluations) = run.sums_of_theta(), run.totals()
    intake.trusts_order = True
    for chain in np.flatnonzero(weight[:, 0]).tolist():
        mean = theta[chain] / weight[chain]
        if traces.options.estimates:
            RowStream(intake, str(folder), False).add(Rows(mean[None], cost=evaluations[[chain]]))
        elif run.chain_file(chain).exists():
            _read_file(intake, run.chain_file(chain))
            for trace in traces.chains[-1:]:
                trace.evaluations, trace.is_cost_complete = float(evaluations[chain]), True
                trace.running_mean = mean
    intake.trusts_order, traces.seed = False, run.settings.seed
    traces.files += [folder / SETTINGS_FILE, *sorted(folder.glob("checkpoint-*"))]
    traces.origins["chains"] = ["a run of poisson64 sample"]
    traces.tell("cost", "the run's own count")
    if not run.is_finished():
        traces.note(f"The run in {folder} is not finished; what is saved so far is judged.")
