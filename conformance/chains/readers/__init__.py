"""Reads saved draws in any supported format.

`folders` and `files` find the format, which yields either named columns or named arrays. `roles`
says what each name is for. `settings` takes what is said once for a run, and `sorter` what is said
of each draw. `streams` then deals the rows to chains, walkers or particles.
"""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from poisson64.reference_impl.samplers.run_folder import RunError

from ...overwriting import files_in
from ..read_options import ChainError, ReadOptions
from ..traces import Traces
from .files import SUFFIXES, read_file
from .folders import each_in_folder, is_a_run, read_run
from .intake import Intake


def files_behind(paths: Iterable[Path]) -> list[Path]:
    """Return all files that `read_chains` may take for draws."""
    return [file for path in paths for file in (path, *files_in(path, SUFFIXES))]


def read_chains(paths: Iterable[Path], options: ReadOptions) -> Traces:
    """Return the draws in these files and folders, or raise a ChainError that names the cause."""
    intake, paths = Intake(traces=Traces(options)), list(paths)
    intake.has_several_files = len(paths) > 1 or any(map(os.path.isdir, paths))
    for path in paths:
        try:
            if is_a_run(path):
                read_run(intake, path)
            elif path.is_dir():
                _read_folder(intake, path)
            else:
                read_file(intake, path)
        except OSError as error:
            raise ChainError(f"{path} cannot be read: {error.strerror or error}") from None
        except RunError as error:
            raise ChainError(str(error).rstrip(".")) from None
    return intake.finish()


def read_each(
    paths: Iterable[Path], options: ReadOptions, passed_over: list[str]
) -> Iterator[tuple[str, Traces]]:
    """Yield every file alone, and every run of `poisson64 sample`, with its name.

    What a folder holds besides is added to `passed_over`.
    """
    paths = list(paths)
    folders = [path for path in filter(os.path.isdir, paths) if not is_a_run(path)]
    entries = {name for folder in folders for name in _ignored_entries(folder, options)}
    in_files = replace(options, ignore=tuple(n for n in options.ignore if n not in entries))

    def read(path: Path) -> tuple[str, Traces]:
        return str(path), read_chains([path], in_files)

    for path in paths:
        if path in folders:
            yield from each_in_folder(path, options, read, passed_over)
        else:
            yield read(path)


def _read_folder(intake: Intake, folder: Path) -> None:
    traces = intake.traces
    passed_over: list[str] = []
    for _ in each_in_folder(folder, traces.options, partial(read_file, intake), passed_over):
        traces.tell("chains", "from separate files")
    traces.tell("files passed over", *passed_over)
    traces.heeded |= {f"--ignore {name}" for name in _ignored_entries(folder, traces.options)}


def _ignored_entries(folder: Path, options: ReadOptions) -> list[str]:
    return [name for name in options.ignore if name and os.path.lexists(folder / name)]
