"""Reads a folder: one of files with draws, or one that `poisson64 sample` wrote."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np

from poisson64.reference_impl.samplers.run_folder import SETTINGS_FILE, RunFolder

from ...overwriting import is_report
from ..read_options import ChainError, NoDrawsError, ReadOptions
from ..traces import Rows
from .files import SUFFIXES, read_file
from .foreign import foreign_format
from .intake import Intake
from .roles import may_hold_weights
from .streams import RowStream

T = TypeVar("T")


def each_in_folder(
    folder: Path, options: ReadOptions, read: Callable[[Path], T], passed_over: list[str]
) -> Iterator[T]:
    """Yield what `read` makes of each file that holds draws, and name every other entry."""
    try:
        if words := foreign_format(folder):
            raise ChainError(f"{folder} is {words}")
        entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
        files = {entry for entry in entries if entry.is_file()}
    except OSError as error:
        raise ChainError(f"{folder} cannot be read: {error.strerror or error}") from None
    has_draws, problems = False, []
    for entry in entries:
        is_wanted = entry.name not in options.ignore
        name = f"the {'folder' if entry.is_dir() else 'file'} {entry.name!r}"
        if is_wanted and entry in files and entry.suffix.lower() in SUFFIXES:
            try:
                result = read(entry)
            except NoDrawsError as problem:
                problems.append(problem)
                name += " (it holds no draws)" if entry.stat().st_size else " (it is empty)"
            else:
                has_draws = True
                yield result
                continue
        if is_wanted and may_hold_weights(entry.name):
            raise ChainError(
                f"{entry} may hold the weights of the draws beside it. Save them in the same "
                f"file as a column or variable, or pass over them with --ignore {entry.name}"
            )
        passed_over.append(name)
    if not has_draws:
        raise problems[0] if problems else _nothing_to_read(folder, entries)


def _nothing_to_read(folder: Path, entries: list[Path]) -> ChainError:
    if not entries:
        return ChainError(f"{folder} is empty")
    message = f"{folder} holds no file that ends in {', '.join(SUFFIXES)}"
    if any(entry.is_dir() for entry in entries):
        message += f". Folders within it are not searched: name them, as in {folder / '*'}"
    return NoDrawsError(message)


def is_a_run(path: Path) -> bool:
    """Return whether it is a folder of `poisson64 sample`."""
    return os.path.lexists(path / SETTINGS_FILE) and not is_report(path / SETTINGS_FILE)


def read_run(intake: Intake, folder: Path) -> None:
    """Read such a folder, with the run's own sums and its count of evaluations."""
    run, traces = RunFolder.open(folder), intake.traces
    if traces.options.log_theta:
        raise ChainError(f"{folder} holds θ itself: leave out --log-theta")
    sums, weights = run.sums_of_theta()
    _, evaluations = run.totals()
    intake.trusts_order = True
    for chain in np.flatnonzero(weights[:, 0]).tolist():
        mean = sums[chain] / weights[chain]
        if traces.options.estimates:
            stream = RowStream(intake, str(folder), log_theta=False)
            stream.add(Rows(mean[None], cost=evaluations[[chain]]))
        elif run.chain_file(chain).exists():
            read_file(intake, run.chain_file(chain))
            if traces.chains:  # There are none if the rows are taken for particles.
                trace = traces.chains[-1]
                trace.evaluations = float(evaluations[chain])
                trace.is_cost_complete = True
                trace.running_mean = mean
    intake.trusts_order = False
    traces.seed = run.settings.seed
    traces.files += [folder / SETTINGS_FILE, *sorted(folder.glob("checkpoint-*"))]
    traces.origins["chains"] = ["a run of poisson64 sample"]
    traces.tell("cost", "the run's own count")
    if not run.is_finished():
        traces.note(f"The run in {folder} is not finished; what is saved so far is judged.")
