"""From chains to a report: what `poisson64 chains` and `judge_chains` share."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from poisson64 import fixtures
from poisson64.reference_impl.problem import N_THETA

from ..reports.outcome import Outcome
from ..reports.record import Record, make_record
from .analysis import figures, shortened
from .convergence import not_converged
from .cost import cost_of
from .efficiency import efficiency
from .estimates import bias, distinct, scores, without_copies
from .judge import judge, run_check
from .read_options import ChainError, ReadOptions, parsed_options
from .readers import files_behind, read_chains
from .readers.binary import in_memory, unmasked
from .readers.frames import is_frame, labelled_arrays, read_frame
from .readers.intake import Intake
from .readers.variables import Variable, read_variables
from .running_moments import running_moments
from .traces import Traces
from .understood import understood


@dataclass(frozen=True)
class Judgement(Outcome):
    verdict: str  # "agrees", "disagrees" or "inconclusive".
    message: str
    speed_up: float | None  # Over the paper's sampler; only for chains that agree.
    report: Record = field(repr=False)
    _inputs: Sequence[Path] = field(default=(), repr=False, compare=False)


def judge_chains(
    draws: ArrayLike | Mapping[str, ArrayLike] | PathLike[str],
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
) -> Judgement:
    """Judge and score an array of shape (draw, 64) or (chain, draw, 64), named ones, or a file.

    A DataFrame, an xarray object or InferenceData is read as the file that it would be saved as.

    The keywords are the options of `poisson64 chains`. With an array, `log_posterior`, `weights`
    and `log_weights` have a value for each draw; otherwise `weights` is a name. `evaluations` may
    be a count for each mesh, such as {32: 1500, 16: 20000}. Bad input raises ValueError.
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
        traces = _read(draws, options, {k: v for k, v in beside.items() if v is not None})
    except ChainError as error:
        raise ChainError(_as_keywords(str(error))) from None
    source = str(draws) if isinstance(draws, str | PathLike) else "an array"
    record = chains_record(traces, source, ["poisson64.conformance.judge_chains"])
    inputs = files_behind([Path(draws).absolute()] if isinstance(draws, str | PathLike) else [])
    judgement = Judgement(
        record["verdict"], record["headline"], record["facts"].get("speed_up"), record, inputs
    )
    if report:
        judgement.save(report)
    return judgement


def _joined(mark: str, parts: str | Sequence[object] | None) -> str | None:
    return parts if isinstance(parts, str | None) else mark.join(map(str, parts))


def _as_keywords(message: str) -> str:
    message = re.sub(r"--(log-theta|particles|estimates)", r"\1=True", message)
    names = "axes|weights|ignore|variable|chains-by|columns|select"
    message = re.sub(rf"--({names}) (?!is\b|asks|names|keeps)([\w,:=.]*\w)", r'\1="\2"', message)
    return message.replace("log-theta", "log_theta").replace("chains-by", "chains_by")


def _read(draws: Any, options: ReadOptions, beside: dict[str, Any]) -> Traces:
    if isinstance(draws, str | PathLike):
        if beside:
            raise ChainError(f"with a file, {next(iter(beside))} must be in it too")
        return read_chains([Path(draws)], options)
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


def chains_record(traces: Traces, source: str, command: Sequence[str]) -> Record:
    if traces.options.estimates:
        return _estimates_record(traces, source, command)
    outcome = judge(traces)
    draws = outcome.draws
    runs, cost = running_moments(draws), cost_of(draws)
    rated = efficiency(draws, runs, cost, outcome.verdict == "agrees")
    subject = {
        "name": source,
        "source": source,
        "arrangement": draws.kind,
        "chains": len(draws.chains),
        "rows": traces.rows_read
        if draws.kind == "particles"
        else sum(t.rows for t in draws.chains),
        "burn_in_rows": sum(min(trace.rows, draws.burn_in(trace)) for trace in draws.chains),
    }
    return make_record(
        "chains",
        outcome.verdict,
        outcome.message,
        subject,
        outcome.checks,
        command,
        understood=understood(draws, cost),
        warnings=rated.warnings + not_converged(outcome.facts),
        notes=draws.notes + rated.notes,
        not_checked=[check.message for check in outcome.checks if check.status == "skip"],
        facts=outcome.facts | rated.facts,
        figures=figures(draws, runs, cost.by_chain) | shortened(rated.figures),
    )


def _estimates_record(traces: Traces, source: str, command: Sequence[str]) -> Record:
    if not traces.estimates:
        raise ChainError("there are no estimates to judge")
    given = np.concatenate([rows.values for rows in traces.estimates])
    values = without_copies(given)
    counted = sum(0 if rows.cost is None else float(rows.cost.sum()) for rows in traces.estimates)
    if counted > (traces.options.evaluations or np.inf):
        traces.note("--evaluations is less than the file's own count, which is used instead.")
    cost = max(traces.options.evaluations or 0, counted) * len(values) / len(given) or None
    checks = [
        run_check("bias", bias, values),
        run_check("distinct", distinct, len(given), len(values)),
    ]
    result = checks[0] if checks[0].status == "fail" or checks[1].status == "pass" else checks[1]
    facts = scores(values, cost)
    spent = f"{cost:,.0f} evaluations in all" if cost else "not known. State it with --evaluations"
    return make_record(
        "chains",
        {"pass": "agrees", "fail": "disagrees"}.get(result.status, "inconclusive"),
        result.message,
        {"name": source, "source": source, "arrangement": "estimates", "rows": len(values)},
        checks,
        command,
        understood=[
            ["Estimates", f"{len(values):,}, each of the 64 means of θ, taken to be independent"],
            ["Cells", "; ".join(traces.origins.get("cells", ["in their order"]))],
            ["Cost", spent],
            ["Passed over", ", ".join(traces.origins.get("passed over") or ["nothing"])],
        ],
        notes=traces.notes,
        facts=facts,
        figures=shortened(
            {"means": {"chains": values.mean(axis=0), "reference": fixtures.reference_means()[0]}}
        ),
    )
