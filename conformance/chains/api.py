"""From chains to a report: what `poisson64 chains` and `judge_chains` share."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from poisson64.reference_impl.problem import N_THETA

from ..reports.outcome import Outcome
from ..reports.record import Record
from .read_options import ChainError, ReadOptions, parsed_options
from .readers import files_behind, read_chains, read_each
from .readers.binary import in_memory, unmasked
from .readers.frames import is_frame, labelled_arrays, read_frame
from .readers.intake import Intake
from .readers.variables import Variable, read_variables
from .records import chains_record, replicates_record
from .traces import Traces


@dataclass(frozen=True)
class Judgement(Outcome):
    verdict: str  # "agrees", "disagrees" or "inconclusive".
    message: str
    speed_up: float | None  # Over the paper's sampler; only for chains that agree.
    report: Record = field(repr=False)
    _inputs: Sequence[Path] = field(default=(), repr=False, compare=False)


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
) -> Judgement:
    """Judge and score an array of shape (draw, 64) or (chain, draw, 64), named ones, or a file.

    A DataFrame, an xarray object or InferenceData is read as the file that it would be saved as.

    The keywords are the options of `poisson64 chains`. With an array, `log_posterior`, `weights`
    and `log_weights` have a value for each draw; otherwise `weights` is a name. `evaluations` may
    be a count for each mesh, such as {32: 1500, 16: 20000}. With `replicates`, `draws` is a list of
    runs, or a folder. Bad input raises ValueError.
    """
    is_text = isinstance(evaluations, str | Mapping)
    counts = {"burn_in": (burn_in, 0), "thin": (thin, 1), "walkers": (walkers, 2)}
    for name, (value, least) in (
        counts | ({} if is_text else {"evaluations": (evaluations, 1)})
    ).items():
        if value is not None and not (
            isinstance(value, int | float | np.number) and value >= least and value % 1 == 0
        ):
            raise ChainError(f"{name} must be a whole number from {least} up, not {value!r}")
    beside = {"log_posterior": log_posterior, "log_weights": log_weights}
    beside |= {} if isinstance(weights, str) else {"weights": weights}
    try:
        if isinstance(select, Mapping):
            select = [f"{name}={value}" for name, value in select.items()]
        options = parsed_options(
            {
                "log_theta": log_theta,
                "burn_in": burn_in and int(burn_in),
                "thin": thin and int(thin),
                "evaluations": evaluations if is_text else evaluations and str(evaluations),
                "warm_up_evaluations": warm_up_evaluations
                if isinstance(warm_up_evaluations, Mapping | None)
                else str(warm_up_evaluations),
                "log_evidence": None if log_evidence is None else np.ravel(log_evidence).tolist(),
                "replicates": replicates,
                "axes": _joined(",", axes),
                "variable": variable,
                "weights": weights if isinstance(weights, str) else None,
                "walkers": walkers and int(walkers),
                "particles": particles,
                "estimates": estimates,
                "chains_by": chains_by,
                "ignore": [ignore] if isinstance(ignore, str) else ignore,
                "columns": _joined(":", columns),
                "select": [select] if isinstance(select, str) else select,
            }
        )
        record = _record(draws, options, {k: v for k, v in beside.items() if v is not None})
    except ChainError as error:
        raise ChainError(_as_keywords(str(error))) from None
    inputs = files_behind(path.absolute() for path in _paths(draws))
    judgement = Judgement(
        record["verdict"], record["headline"], record["facts"].get("speed_up"), record, inputs
    )
    if report:
        judgement.save(report, plot)
    elif plot:
        raise ChainError("plot needs a report that ends in .svg or .pdf")
    return judgement


def record_of_files(paths: Sequence[Path], options: ReadOptions, command: Sequence[str]) -> Record:
    source = str(paths[0]) + (f" and {len(paths) - 1} more" if paths[1:] else "")
    if not options.replicates:
        return chains_record(read_chains(paths, options), source, command)
    passed_over: list[str] = []
    runs = read_each(paths, options, passed_over)
    return replicates_record(runs, len(files_behind(paths)), source, command, passed_over)


def _paths(draws: Any) -> list[Path]:
    items = draws if isinstance(draws, list | tuple) else [draws]
    return [*map(Path, items)] if all(isinstance(item, str | PathLike) for item in items) else []


def _record(draws: Any, options: ReadOptions, beside: dict[str, Any]) -> Record:
    command = ["poisson64.conformance.judge_chains"]
    if paths := _paths(draws):
        if beside:
            raise ChainError(f"with a file, {next(iter(beside))} must be in it too")
        return record_of_files(paths, options, command)
    if not options.replicates:
        return chains_record(_read(draws, options, beside), "an array", command)
    is_listed = isinstance(draws, list | tuple) or np.ndim(draws) > 2
    if not is_listed or any(len(each) != len(draws) for each in beside.values()) or not len(draws):
        raise ChainError(
            "with replicates, give a list of runs, and one of weights if they have any"
        )
    runs = (
        (f"run {n}", _read(run, options, {name: each[n] for name, each in beside.items()}))
        for n, run in enumerate(draws)
    )
    return replicates_record(runs, len(draws), "arrays", command)


def _joined(mark: str, parts: str | Sequence[object] | None) -> str | None:
    return parts if isinstance(parts, str | None) else mark.join(map(str, parts))


def _as_keywords(message: str) -> str:
    message = re.sub(r"--(log-theta|particles|estimates|replicates)", r"\1=True", message)
    names = "axes|weights|ignore|variable|chains-by|columns|select"
    message = re.sub(rf"--({names}) (?!is\b|asks|names|keeps)([\w,:=.]*\w)", r'\1="\2"', message)
    message = message.replace("--warm-up-evaluations", "warm_up_evaluations")
    return message.replace("log-theta", "log_theta").replace("chains-by", "chains_by")


def _read(draws: Any, options: ReadOptions, beside: dict[str, Any]) -> Traces:
    intake = Intake(Traces(options))
    if is_frame(draws):
        if beside:
            raise ChainError(f"with a DataFrame, {next(iter(beside))} must be a column of it")
        read_frame(intake, "the DataFrame", draws)
    else:
        variables = labelled_arrays(draws) or (
            in_memory(draws) if isinstance(draws, Mapping) else {"": _array(draws, options, beside)}
        )
        read_variables(intake, "draws", variables | in_memory(beside))
    return intake.finish()


def _array(draws: ArrayLike, options: ReadOptions, beside: dict[str, Any]) -> Variable:
    array = np.atleast_2d(unmasked(draws)) if options.estimates else unmasked(draws)
    axes = options.axes or ("chain", "draw", "theta")[-array.ndim :]
    if not options.axes:
        if array.ndim not in (2, 3) or (array.shape[-1] != N_THETA and not options.columns):
            raise ChainError(
                f"draws must have shape (draw, 64) or (chain, draw, 64), not {array.shape}"
            )
        if array.ndim == 3 and array.shape[0] != options.walkers == array.shape[1]:
            axes = ("draw", "walker", "theta")  # As emcee's get_chain gives them.
    shape = tuple(size for size, axis in zip(array.shape, axes, strict=False) if axis != "theta")
    for name, values in beside.items():
        if np.shape(values) != shape:
            raise ChainError(f"{name} must have shape {shape}, not {np.shape(values)}")
    return Variable.of(array, axes=axes, is_assumed=not (options.axes or options.walkers))
