"""Makes the record of a report from the draws of one run, or from those of several replicates."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ...harness.budget import FALSE_ALARM_RATE
from ...reports.provenance import floor_in_words
from ...reports.record import Record, digests, make_record
from ..read_options import ReadOptions
from ..scoring.floor import bias_floor
from ..scoring.log_evidence import log_evidence_scores
from ..traces import Traces
from .one_run import JudgedRun, failures_of_draws, judged_run
from .replicates import together
from .understood import listed


@dataclass(frozen=True, kw_only=True)
class Request:
    """What the user asked for."""

    source: str  # A name for the draws.
    command: Sequence[str]  # The words that repeat the request.
    options: ReadOptions
    # What is known of a live sampler, which joins these parts of the record:
    subject: Mapping[str, Any] = field(default_factory=dict)
    facts: Mapping[str, Any] = field(default_factory=dict)
    run: Mapping[str, Any] = field(default_factory=dict)


def chains_record(request: Request, traces: Traces) -> Record:
    return _record(request, judged_run(traces, FALSE_ALARM_RATE))


def replicates_record(
    request: Request,
    runs: Iterable[tuple[str, Traces]],
    most: int,
    passed_over: Sequence[str] = (),
) -> Record:
    """Judge each named run alone. There are at `most` so many, which share the false alarms.

    `passed_over` names what lay beside them. It need only be complete once `runs` is exhausted.
    """
    judged: dict[str, JudgedRun] = {}
    for n, (name, traces) in enumerate(runs, 1):
        unique_name = f"{name} (run {n})" if name in judged else name
        judged[unique_name] = judged_run(traces, FALSE_ALARM_RATE / most)
    run = together(judged)
    return _record(request, replace(run, passed_over=[*passed_over, *run.passed_over]))


def _as_unadjusted(run: JudgedRun) -> JudgedRun:
    """Return the run with its floor, and with words that expect a bias. The verdict stays."""
    facts, message = run.facts | bias_floor(run.errors).facts, run.message
    floor = floor_in_words(facts)
    if failures_of_draws(run.checks):
        message = "the draws have a bias, as is expected of an unadjusted method."
        message += f" Their b² stops falling at {floor}." if floor else ""
    elif run.verdict == "agrees":
        message = "no bias shows in so many draws, though an unadjusted method has one."
    subject = run.subject | {"sampler": "unadjusted"}
    return replace(run, facts=facts, message=message, subject=subject)


def _record(request: Request, run: JudgedRun) -> Record:
    if request.options.unadjusted:
        run = _as_unadjusted(run)
    if request.options.comes_tuned:
        run = replace(run, facts=run.facts | {"comes_tuned": True})
    stated, notes = request.options.log_evidence, [*run.notes]
    if stated and run.log_evidence:
        notes.append(
            "--log-evidence is used in the place of the estimate that the draws came with."
        )
    log_evidence = log_evidence_scores(stated or run.log_evidence)
    understood = dict(run.understood)
    if not run.facts.get("cost_is_counted"):  # Otherwise no file was read.
        understood["Passed over"] = listed(run.passed_over) or "nothing"
    of_the_run: dict[str, object] = {"inputs": digests(run.files)}
    if run.seed is not None:
        of_the_run["seed"] = run.seed
    return make_record(
        kind="chains",
        verdict=run.verdict,
        headline=run.message,
        subject={
            "name": request.source,
            "source": request.source,
            **run.subject,
            **request.subject,
        },
        results=run.checks,
        command=request.command,
        understood=[*understood.items()],
        warnings=run.warnings + log_evidence.warnings,
        notes=notes + log_evidence.notes,
        not_checked=[check.message for check in run.checks if check.status == "skip"],
        facts={**run.facts, **log_evidence.facts, **request.facts},
        figures=run.figures,
        run={**of_the_run, **request.run},
    )
