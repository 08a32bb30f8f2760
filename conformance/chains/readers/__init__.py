"""Saved draws in any supported format. A file's first bytes say which, not its name.

A format yields either named columns or named arrays. `roles` says what each is for, and `intake`
sorts the rows into chains, walkers or particles.
"""

import contextlib
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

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
from .roles import is_ignored
from .table import read_table
from .variables import read_variables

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


def read_each(paths: Iterable[Path], options: ReadOptions) -> Iterator[tuple[str, Traces]]:
    """Every file alone, and every run of `poisson64 sample`, with its name."""
    for path in paths:
        found = 0
        for file in (
            sorted(files_in(path, _SUFFIXES)) if path.is_dir() and not _is_a_run(path) else ()
        ):
            with contextlib.suppress(NoDrawsError):
                if not file.name.startswith(".") and file.name not in options.ignore:
                    yield str(file), read_chains([file], options)
                    found += 1
        if not found:
            yield str(path), read_chains([path], options)


def _read_folder(intake: Intake, folder: Path) -> None:
    if words := foreign_format(folder):
        raise ChainError(f"{folder} is {words}")
    traces, problems = intake.traces, []
    before = traces.rows_read
    for entry in sorted(entry for entry in folder.iterdir() if not entry.name.startswith(".")):
        try:
            if (
                is_ignored(traces, entry.name, exactly=True)
                or not entry.is_file()
                or entry.suffix.lower() not in _SUFFIXES
            ):
                raise NoDrawsError(f"{folder} holds no file that ends in {', '.join(_SUFFIXES)}")
            _read_file(intake, entry)
        except NoDrawsError as problem:
            if "weight" in entry.name.lower() and entry.name not in traces.options.ignore:
                raise ChainError(
                    f"{entry} may hold the weights of the draws beside it. Save them in the same "
                    f"file as a column or variable, or pass over them with --ignore {entry.name}"
                ) from None
            traces.tell("passed over", f"the file {entry.name!r}")
            problems.append(problem)
    if traces.rows_read == before:
        raise problems[0] if problems else ChainError(f"{folder} is empty")
    traces.tell("chains", "from separate files")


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
                trace.evaluations, trace.thin, trace.running_mean = (
                    float(evaluations[chain]),
                    1,
                    mean,
                )
    intake.trusts_order, traces.seed = False, run.settings.seed
    traces.files += [folder / SETTINGS_FILE, *sorted(folder.glob("checkpoint-*"))]
    traces.origins["chains"] = ["a run of poisson64 sample"]
    traces.tell("cost", "the run's own count")
    if not run.is_finished():
        traces.note(f"The run in {folder} is not finished; what is saved so far is judged.")
