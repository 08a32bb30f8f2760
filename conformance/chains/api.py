"""Takes draws from a path or from memory to a report, for `poisson64 chains` and `judge_chains`."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..reports.outcome import Outcome
from ..reports.record import Record
from .read_options import ChainError, ReadOptions, parsed_options
from .readers import files_behind, read_chains, read_each
from .readers.memory import read_from_memory
from .reporting.assemble import Request, chains_record, replicates_record


@dataclass(frozen=True)
class Judgement(Outcome):
    """The result of `judge_chains`."""

    verdict: str  # "agrees", "disagrees" or "inconclusive".
    message: str  # The reason for that verdict.
    speed_up: float | None  # Over the paper's sampler. Only draws that agree have one.
    report: Record = field(repr=False)
    _inputs: Sequence[Path] = field(default=(), repr=False, compare=False)

    @classmethod
    def of(cls, record: Record, inputs: Iterable[Path]) -> "Judgement":
        return cls(
            verdict=record["verdict"],
            message=record["headline"],
            speed_up=record["facts"].get("speed_up"),
            report=record,
            _inputs=[path.absolute() for path in inputs],
        )


def judge_chains(
    draws: ArrayLike | Mapping[str, ArrayLike] | PathLike[str] | Sequence[Any],
    *,
    log_theta: bool = False,
    burn_in: int | None = None,
    thin: int | None = None,
    evaluations: int | str | Mapping[int, float] | None = None,
    log_posterior: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    log_weights: ArrayLike | None = None,
    walkers: int | None = None,
    particles: bool = False,
    axes: str | Sequence[str] | None = None,
    variable: str | None = None,
    chains_by: str | None = None,
    ignore: str | Sequence[str] = (),
    report: str | PathLike[str] | None = None,
    columns: str | tuple[int, int] | None = None,
    select: str | Sequence[str] | Mapping[str, object] = (),
    estimates: bool = False,
    warm_up_evaluations: int | str | Mapping[int, float] | None = None,
    log_evidence: float | Sequence[float] | None = None,
    replicates: bool = False,
    plot: str | None = None,
    unadjusted: bool = False,
    comes_tuned: bool = False,
) -> Judgement:
    """Judge and score an array of shape (draw, 64) or (chain, draw, 64), named ones, or a file.

    A DataFrame, an xarray object or InferenceData is read as the file that it would be saved as.

    The keywords are the options of `poisson64 chains`. With an array, `log_posterior`, `weights`
    and `log_weights` have a value for each draw; otherwise `weights` is a name. `evaluations` may
    be a count for each mesh, such as {32: 1500, 16: 20000}. With `replicates`, `draws` is a list of
    runs, or a folder, and `evaluations` is the cost of each. Bad input raises ValueError.
    """
    if not isinstance(evaluations, str | Mapping | None):
        evaluations = str(_whole_number("evaluations", evaluations, least=1))
    if not isinstance(warm_up_evaluations, Mapping | None):
        warm_up_evaluations = str(warm_up_evaluations)
    if isinstance(select, Mapping):
        select = [f"{name}={value}" for name, value in select.items()]
    beside = {"log_posterior": log_posterior, "log_weights": log_weights}
    if not isinstance(weights, str):
        beside["weights"] = weights
    given = {
        "log_theta": log_theta,
        "burn_in": _whole_number("burn_in", burn_in, least=0),
        "thin": _whole_number("thin", thin, least=1),
        "evaluations": evaluations,
        "warm_up_evaluations": warm_up_evaluations,
        "log_evidence": None if log_evidence is None else np.ravel(log_evidence).tolist(),
        "replicates": replicates,
        "unadjusted": unadjusted,
        "comes_tuned": comes_tuned,
        "axes": _joined(",", axes),
        "variable": variable,
        "weights": weights if isinstance(weights, str) else None,
        "walkers": _whole_number("walkers", walkers, least=2),
        "particles": particles,
        "estimates": estimates,
        "chains_by": chains_by,
        "ignore": [ignore] if isinstance(ignore, str) else ignore,
        "columns": _joined(":", columns),
        "select": [select] if isinstance(select, str) else select,
    }
    try:
        beside = {name: values for name, values in beside.items() if values is not None}
        record = _record(draws, parsed_options(given), beside)
    except ChainError as error:
        raise ChainError(_as_keywords(str(error))) from None
    judgement = Judgement.of(record, files_behind(_paths(draws)))
    if report:
        judgement.save(report, plot)
    elif plot:
        raise ChainError("plot needs a report that ends in .svg or .pdf")
    return judgement


def record_of_files(paths: Sequence[Path], options: ReadOptions, command: Sequence[str]) -> Record:
    source = f"{paths[0]} and {len(paths) - 1} more" if len(paths) > 1 else str(paths[0])
    request = Request(source=source, command=command, options=options)
    if not options.replicates:
        return chains_record(request, read_chains(paths, options))
    passed_over: list[str] = []
    runs = read_each(paths, options, passed_over)
    return replicates_record(request, runs, len(files_behind(paths)), passed_over)


def _record(draws: Any, options: ReadOptions, beside: dict[str, Any]) -> Record:
    command = ["poisson64.conformance.judge_chains"]
    if paths := _paths(draws):
        if beside:
            raise ChainError(f"with a file, {next(iter(beside))} must be in it too")
        return record_of_files(paths, options, command)
    if not options.replicates:
        request = Request(source="an array", command=command, options=options)
        return chains_record(request, read_from_memory(draws, options, beside))
    is_listed = isinstance(draws, list | tuple) or np.ndim(draws) > 2
    if not is_listed or any(len(each) != len(draws) for each in beside.values()) or not len(draws):
        raise ChainError(
            "with replicates, give a list of runs, and one of weights if they have any"
        )
    runs = (
        (f"run {n}", read_from_memory(run, options, {k: each[n] for k, each in beside.items()}))
        for n, run in enumerate(draws)
    )
    request = Request(source="arrays", command=command, options=options)
    return replicates_record(request, runs, len(draws))


def _paths(draws: Any) -> list[Path]:
    """Return the paths that `draws` stands for, or none if it holds the draws themselves."""
    items = draws if isinstance(draws, list | tuple) else [draws]
    return [*map(Path, items)] if all(isinstance(item, str | PathLike) for item in items) else []


def _whole_number(name: str, value: Any, least: int) -> int | None:
    if value is None:
        return None
    is_number = isinstance(value, int | float | np.integer | np.floating)
    if not (is_number and value >= least and value % 1 == 0):
        raise ChainError(f"{name} must be a whole number from {least} up, not {value!r}")
    return int(value)


def _joined(mark: str, parts: str | Sequence[object] | None) -> str | None:
    return parts if isinstance(parts, str | None) else mark.join(map(str, parts))


def _as_keywords(message: str) -> str:
    """Return a message about options of the command as one about keywords of `judge_chains`."""
    message = re.sub(
        r"--(log-theta|particles|estimates|replicates|unadjusted)", r"\1=True", message
    )
    names = "axes|weights|ignore|variable|chains-by|columns|select"
    message = re.sub(rf"--({names}) (?!is\b|asks|names|keeps)([\w,:=.]*\w)", r'\1="\2"', message)
    message = message.replace("--warm-up-evaluations", "warm_up_evaluations")
    return message.replace("log-theta", "log_theta").replace("chains-by", "chains_by")
