"""From chains to a report: what `poisson64 chains` and `judge_chains` share."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from poisson64.reference_impl.problem import N_THETA

from ..options import UsageError
from ..reports import check_destinations, write_reports
from ..reports.record import Record, make_record
from ..reports.terminal import summary
from .analysis import figures
from .judge import judge
from .readers.arrays import add_array
from .score import score
from .traces import ChainError, Reading, Traces


@dataclass(frozen=True)
class Judgement:
    """`print` it for a summary. `report` is the whole record, as in a JSON report."""

    verdict: str  # "agrees", "disagrees" or "inconclusive".
    message: str
    speed_up: float | None  # Over the paper's sampler; only for chains that agree.
    report: Record = field(repr=False)

    def __str__(self) -> str:
        return summary(self.report)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a .json, .html, .md or .svg report."""
        try:
            check_destinations([Path(path)], "chains")
            write_reports(self.report, [Path(path)])
        except UsageError as error:
            raise ValueError(str(error)) from None


def judge_chains(
    draws: ArrayLike,
    *,
    log_theta: bool = False,
    burn_in: int | None = None,
    thin: int | None = None,
    evaluations: int | None = None,
    log_posterior: ArrayLike | None = None,
) -> Judgement:
    """Judge and score chains of shape (draw, 64) or (chain, draw, 64).

    `log_theta` says that the values are ln θ. `burn_in` is the number of draws to drop from each
    chain, by default a fifth. The score needs the cost: `evaluations` in all, or `thin`, the steps
    of one evaluation each behind a draw. `log_posterior` has a value for each draw, to be checked
    against the model. Bad input raises ValueError.
    """
    counts = {"burn_in": (burn_in, 0), "thin": (thin, 1), "evaluations": (evaluations, 1)}
    for name, (value, least) in counts.items():
        if value is not None and not (np.isreal(value) and value >= least and value % 1 == 0):
            raise ChainError(f"{name} must be a whole number from {least} up, not {value!r}")
    array = np.asarray(draws)
    if array.ndim not in (2, 3) or array.shape[-1] != N_THETA:
        raise ChainError(
            f"draws must have shape (draw, 64) or (chain, draw, 64), not {array.shape}"
        )
    logged = None if log_posterior is None else np.asarray(log_posterior, dtype=np.float64)
    if logged is not None and logged.shape != array.shape[:-1]:
        raise ChainError(f"log_posterior must have shape {array.shape[:-1]}, not {logged.shape}")
    whole = {name: None if value is None else int(value) for name, (value, _) in counts.items()}
    traces = Traces(Reading(log_theta, whole["burn_in"], whole["thin"], whole["evaluations"]))
    try:
        add_array(traces, "draws", array, ("chain", "draw", "theta")[-array.ndim :], logged)
    except ChainError as error:
        raise ChainError(str(error).replace("--log-theta", "log_theta=True")) from None
    record = chains_record(traces, "an array", ["poisson64.conformance.judge_chains"])
    return Judgement(record["verdict"], record["headline"], record["facts"].get("speed_up"), record)


def chains_record(traces: Traces, source: str, command: Sequence[str]) -> Record:
    outcome = judge(traces)
    judged = outcome.judged
    scores, notes = score(judged, outcome.verdict == "agrees")
    subject = {
        "name": source,
        "source": source,
        "chains": len(judged.chains),
        "rows": sum(trace.rows for trace in judged.chains),
        "burn_in_rows": sum(min(trace.rows, judged.burn_in(trace)) for trace in judged.chains),
    }
    return make_record(
        "chains",
        outcome.verdict,
        outcome.message,
        subject,
        outcome.checks,
        command,
        notes=judged.notes + notes,
        not_checked=[check.message for check in outcome.checks if check.status == "skip"],
        facts=outcome.facts | scores,
        figures=figures(judged),
    )
