"""From the draws that were read to the record of a report."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from poisson64 import fixtures

from ..harness.budget import FALSE_ALARM_RATE
from ..harness.intervals import LEAST_SCATTER, interval
from ..reports.record import Record, digests, make_record
from ..results import Result
from .analysis import figures, shortened
from .convergence import not_converged
from .cost import cost_of
from .distances import distances
from .efficiency import efficiency
from .estimates import bias, distinct, scores, without_copies
from .judge import judge, run_check
from .log_evidence import log_evidence_scores
from .read_options import ChainError
from .running_moments import median_bias, running_moments
from .traces import Traces
from .understood import listed, passed_over_in, understood

_VERDICTS = "disagrees", "inconclusive", "agrees"  # The worst comes first.


@dataclass(frozen=True)
class _Scored:
    verdict: str
    message: str
    subject: dict[str, Any]
    checks: list[Result]
    understood: list[list[str]]
    notes: list[str]
    facts: dict[str, Any]
    figures: dict[str, Any]
    warnings: list[str] = field(default_factory=list)
    log_evidence: Sequence[float] = ()
    files: Sequence[Path] = ()
    seed: int | None = None


def chains_record(traces: Traces, source: str, command: Sequence[str]) -> Record:
    return _record(_scored(traces, FALSE_ALARM_RATE), source, command)


def replicates_record(
    runs: Iterable[tuple[str, Traces]],
    most: int,
    source: str,
    command: Sequence[str],
    passed_over: Sequence[str] = (),
) -> Record:
    """Each run is judged alone. There are at `most` so many, and they share the false alarms."""
    scored, stated = dict[str, _Scored](), tuple[float, ...]()
    in_files = []
    for n, (name, traces) in enumerate(runs, 1):
        in_files += passed_over_in(traces)
        scored[name + f" (run {n})" * (name in scored)] = _scored(traces, FALSE_ALARM_RATE / most)
        stated = traces.options.log_evidence
    together = _together(scored, stated)
    lines = {line[0]: line[1] for line in together.understood}
    lines["Passed over"] = listed([*passed_over, *in_files]) or "nothing"
    return _record(replace(together, understood=[*map(list, lines.items())]), source, command)


def _record(run: _Scored, source: str, command: Sequence[str]) -> Record:
    facts, notes, warnings = log_evidence_scores(run.log_evidence)
    return make_record(
        "chains",
        run.verdict,
        run.message,
        {"name": source, "source": source} | run.subject,
        run.checks,
        command,
        understood=run.understood,
        warnings=run.warnings + warnings,
        notes=run.notes + notes,
        not_checked=[check.message for check in run.checks if check.status == "skip"],
        facts=run.facts | facts,
        figures=run.figures,
        run={"inputs": digests(run.files)} | ({} if run.seed is None else {"seed": run.seed}),
    )


def _scored(traces: Traces, rate: float) -> _Scored:
    run = _estimates(traces) if traces.options.estimates else _draws(traces, rate)
    stated = traces.options.log_evidence
    note = "--log-evidence is used in the place of the estimate that the draws came with."
    return replace(
        run,
        notes=run.notes + [note] * bool(stated and traces.log_evidence),
        log_evidence=stated or [*traces.log_evidence.values()],
        files=traces.files,
        seed=traces.seed,
    )


def _draws(traces: Traces, rate: float) -> _Scored:
    outcome = judge(traces, rate)
    draws, agrees = outcome.draws, outcome.verdict == "agrees"
    runs, cost = running_moments(draws), cost_of(draws)
    rated, rows = efficiency(draws, runs, cost, agrees), sum(t.rows for t in draws.chains)
    subject = {
        "arrangement": draws.kind,
        "chains": len(draws.chains),
        "rows": traces.rows_read if draws.kind == "particles" else rows,
        "burn_in_rows": sum(min(trace.rows, draws.burn_in(trace)) for trace in draws.chains),
    }
    return _Scored(
        outcome.verdict,
        outcome.message,
        subject,
        outcome.checks,
        understood(draws, cost),
        draws.notes + rated.notes,
        outcome.facts | rated.facts | distances(draws),
        figures(draws, runs, cost) | shortened(rated.figures),
        rated.warnings + not_converged(outcome.facts, agrees),
    )


def _estimates(traces: Traces) -> _Scored:
    if not traces.estimates:
        raise ChainError("there are no estimates to judge")
    given, options = np.concatenate([rows.values for rows in traces.estimates]), traces.options
    values = without_copies(given)
    counted = sum(0 if rows.cost is None else float(rows.cost.sum()) for rows in traces.estimates)
    counted = max(counted, traces.cost_of_all_rows)
    counted += (options.warm_up_evaluations or 0) * bool(counted)
    if counted > (options.evaluations or np.inf):
        traces.note("--evaluations is less than the file's own count, which is used instead.")
    cost = max(options.evaluations or 0, counted) * len(values) / len(given) or None
    checks = [
        run_check("bias", bias, values),
        run_check("distinct", distinct, len(given), len(values)),
    ]
    result = checks[0] if checks[0].status == "fail" or checks[1].status == "pass" else checks[1]
    spent = f"{cost:,.0f} evaluations in all" if cost else "not known. State it with --evaluations"
    means = {"chains": values.mean(axis=0), "reference": fixtures.reference_means()[0]}
    return _Scored(
        {"pass": "agrees", "fail": "disagrees"}.get(result.status, "inconclusive"),
        result.message,
        {"arrangement": "estimates", "rows": len(values)},
        checks,
        [
            ["Estimates", f"{len(values):,}, each of the 64 means of θ, taken to be independent"],
            ["Cells", "; ".join(traces.origins.get("cells", ["in their order"]))],
            ["Cost", spent],
            ["Passed over", listed(passed_over_in(traces)) or "nothing"],
        ],
        traces.notes,
        scores(values, cost),
        shortened({"means": means}),
    )


def _together(given: dict[str, _Scored], stated: Sequence[float]) -> _Scored:
    """The worst verdict, with that run's checks and pictures, and the median of each score."""
    by_draws = {str(run.facts.get("squared_bias") or n): n for n, run in [*given.items()][::-1]}
    runs = {name: run for name, run in given.items() if name in by_draws.values()}
    name, worst = min(runs.items(), key=lambda pair: _VERDICTS.index(pair[1].verdict))
    alike = sum(run.verdict == worst.verdict for run in runs.values())
    curves = [run.figures["bias"] for run in runs.values() if "bias" in run.figures]
    shown = dict(worst.figures)
    if len(curves) == len(runs):
        costs, biases = median_bias(
            [(np.array(c["evaluations"]), np.array(c["squared_bias"])) for c in curves]
        )
        shown["bias"] = shortened(
            {"evaluations": costs[::-4][::-1], "squared_bias": biases[::-4][::-1]}
        )
    copies = f"{len(given) - len(runs)} of the runs are copies of others, so each counts once."
    about = f"{len(runs)}, each scored alone. Scores are medians; the rest describes {name}"
    return replace(
        worst,
        message=f"{alike} of {len(runs)} runs have this verdict. In {name}, {worst.message}",
        subject=worst.subject | {"replicates": len(runs)},
        understood=[["Replicates", about], *worst.understood],
        notes=[*dict.fromkeys(note for run in runs.values() for note in run.notes)],
        warnings=[*dict.fromkeys(w for run in runs.values() for w in run.warnings)]
        + [copies] * (len(runs) < len(given)),
        facts=_medians([run.facts for run in runs.values()]),
        figures=shown,
        log_evidence=stated or [value for run in runs.values() for value in run.log_evidence],
        files=[file for run in given.values() for file in run.files],
        seed=None,
    )


def _medians(runs: list[dict[str, Any]]) -> dict[str, Any]:
    """A score that any run lacks is left out. A cost that a run never reached counts as endless."""
    found: dict[str, Any] = {}
    for name in (name for name in runs[0] if not name.endswith("_cell")):
        values = [run.get(name) for run in runs]
        if name == "evaluations_to_low_error":
            values = [value or np.inf for value in values]
        median = None if None in values else np.median(np.array(values), axis=0)
        found[name] = median.tolist() if median is not None and np.isfinite(median).all() else None
    for name in LEAST_SCATTER:
        each = [run.get(name) for run in runs]
        found |= {f"{name}_interval": interval(name, found[name], each)} if found.get(name) else {}
    return found
