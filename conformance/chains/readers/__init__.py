"""Saved chains in any supported format. A file's first bytes say which, not its name."""

import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path

from poisson64.reference_impl.samplers.run_folder import SETTINGS_FILE, RunError, RunFolder

from ..traces import ChainError, Reading, Traces
from .binary import read_hdf5, read_matlab, read_npy, read_npz
from .table import read_table

_SUFFIXES = (".txt", ".csv", ".tsv", ".dat", ".gz", ".npy", ".npz", ".mat", ".nc", ".h5", ".hdf5")
_MAGIC = {
    b"\x93NUMPY": read_npy,
    b"PK": read_npz,
    b"MATLAB": read_matlab,
    b"\x89HDF": read_hdf5,
}


def read_chains(paths: Iterable[Path], reading: Reading) -> Traces:
    """Raises ChainError with the file's name and the cause."""
    traces = Traces(reading)
    for path in paths:
        try:
            if (path / SETTINGS_FILE).exists():
                _read_run(traces, path)
            else:
                for file in _listing(traces, path) if path.is_dir() else [path]:
                    _read_file(traces, file)
        except OSError as error:
            raise ChainError(f"{path} cannot be read: {error.strerror or error}") from None
        except RunError as error:
            raise ChainError(str(error).rstrip(".")) from None
    return traces


def _listing(traces: Traces, folder: Path) -> list[Path]:
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    files = [entry for entry in entries if entry.suffix.lower() in _SUFFIXES and entry.is_file()]
    if not files:
        raise ChainError(f"{folder} holds no file that ends in {', '.join(_SUFFIXES)}")
    if others := [entry.name for entry in entries if entry not in files]:
        traces.note(f"Passed over in {folder}: {', '.join(others[:5])}.")
    return files


def _read_file(traces: Traces, file: Path) -> None:
    before = len(traces.chains)
    try:
        with file.open("rb") as stream:
            head = stream.peek(8)
            binary = next((read for magic, read in _MAGIC.items() if head.startswith(magic)), None)
            if binary:
                binary(traces, file)
            else:
                read_table(traces, str(file), stream)
    except ChainError:
        raise
    except ImportError as error:
        raise ChainError(f'{file} needs {error.name}: install poisson64 with "[chains]"') from None
    except (OSError, ValueError, EOFError, KeyError, zlib.error, zipfile.BadZipFile) as error:
        cause = getattr(error, "strerror", None) or error
        raise ChainError(f"{file} cannot be read: {cause}") from None
    if not any(trace.rows for trace in traces.chains[before:]):
        raise ChainError(f"{file} holds no draws")


def _read_run(traces: Traces, folder: Path) -> None:
    run = RunFolder.open(folder)
    if traces.reading.log_theta:
        raise ChainError(f"{folder} holds θ itself: leave out --log-theta")
    sums, evaluations = run.totals()
    saved = [chain for chain in range(run.settings.chains) if sums["weight"][chain, 0]]
    for chain in saved:
        if run.chain_file(chain).exists():
            _read_file(traces, run.chain_file(chain))
            trace = traces.chains[-1]
            trace.evaluations = float(evaluations[chain])
            trace.running_mean = sums["theta"][chain] / sums["weight"][chain]
    if not run.is_finished():
        traces.note(f"The run in {folder} is not finished; what is saved so far is judged.")
