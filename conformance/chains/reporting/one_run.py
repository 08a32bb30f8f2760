"""Takes the draws of one run through judging and scoring, and keeps what a report needs of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from poisson64 import fixtures
from poisson64.fixtures import Array

from ...results import Result
from ..judging.convergence import r_hat_warnings
from ..judging.estimates import judge_estimates
from ..judging.verdict import Verdict, judge
from ..scoring.cost import cost_of, cost_of_estimates
from ..scoring.distances import distances
from ..scoring.efficiency import efficiency
from ..scoring.paper_speed_up import scores_of_estimates
from ..scoring.running_moments import running_moments
from ..traces import Traces
from .figures import figures, shortened
from .understood import passed_over_in, understood_of_draws, understood_of_estimates


@dataclass(frozen=True, kw_only=True)
class JudgedRun:
    verdict: str  # "agrees", "disagrees" or "inconclusive".
    message: str  # The reason for that verdict.
    subject: dict[str, Any]  # The kind of the draws, and how many there are.
    checks: list[Result]
    understood: dict[str, str]  # By topic, what was made of the files.
    passed_over: list[str]  # What they held besides.
    facts: dict[str, Any]  # By their names in a report.
    figures: dict[str, Any]  # The numbers behind the pictures.
    notes: list[str]
    warnings: list[str]
    log_evidence: Sequence[float]  # The estimates of ln Z that the files hold.
    errors: Sequence[Array] = ()  # Those behind b², of each chain or ensemble, if it has mixed.
    files: Sequence[Path]
    seed: int | None  # Only a run of `poisson64 sample` has one.


def judged_run(traces: Traces, rate: float) -> JudgedRun:
    """Judge and score draws, with this rate of false alarms."""
    return _of_estimates(traces) if traces.options.estimates else _of_draws(traces, rate)


def _of_draws(traces: Traces, rate: float) -> JudgedRun:
    verdict = judge(traces, rate)
    draws, agrees = verdict.draws, verdict.verdict == "agrees"
    runs, cost = running_moments(draws), cost_of(draws)
    scores = efficiency(draws, runs, cost, agrees) + distances(draws)
    rows = traces.rows_read if draws.kind == "particles" else sum(t.rows for t in draws.chains)
    return JudgedRun(
        verdict=verdict.verdict,
        message=_headline(verdict),
        subject={
            "arrangement": draws.kind,
            "chains": len(draws.chains),
            "rows": rows,
            "burn_in_rows": sum(min(trace.rows, draws.burn_in(trace)) for trace in draws.chains),
        },
        checks=verdict.checks,
        understood=understood_of_draws(draws, cost),
        passed_over=passed_over_in(traces),
        facts=verdict.facts | scores.facts | _of_a_live_run(traces, cost.before_rows / len(runs)),
        figures=figures(draws, runs, cost) | shortened(scores.figures),
        notes=verdict.notes + scores.notes,
        warnings=scores.warnings + r_hat_warnings(verdict.facts, agrees),
        errors=[run.last_errors() for run in runs] if "p_value" in verdict.facts else [],
        log_evidence=[*traces.log_evidence.values()],
        files=traces.files,
        seed=traces.seed,
    )


def _of_a_live_run(traces: Traces, warm_up_cost: float) -> dict[str, Any]:
    if not traces.budget:
        return {}
    return {"cost_is_counted": True, "budget": traces.budget, "warm_up_cost": warm_up_cost}


def _headline(verdict: Verdict) -> str:
    """Return the verdict's reason, which must say whether the draws themselves are at fault."""
    if verdict.verdict != "disagrees":
        return verdict.message
    if failed := failures_of_draws(verdict.checks):
        return f"the draws do not follow the posterior: {failed[0].message}"
    lead = f"the log-posterior that was saved with the draws is wrong: {verdict.message}"
    if any(check.status == "inconclusive" for check in verdict.checks):
        return f"{lead} The draws themselves are inconclusive."
    return f"{lead} The draws themselves match the posterior."


def failures_of_draws(checks: list[Result]) -> list[Result]:
    """Return the checks that the draws fail, as opposed to the values that were saved with them."""
    return [check for check in checks if check.status == "fail" and check.name != "logged-values"]


def _of_estimates(traces: Traces) -> JudgedRun:
    verdict = judge_estimates(traces)
    estimates = verdict.estimates
    cost = cost_of_estimates(traces, share_kept=len(estimates) / sum(map(len, traces.estimates)))
    scores = scores_of_estimates(estimates, cost)
    means = {"chains": estimates.mean(axis=0), "reference": fixtures.reference_means()[0]}
    return JudgedRun(
        verdict=verdict.verdict,
        message=verdict.message,
        subject={"arrangement": "estimates", "rows": len(estimates)},
        checks=verdict.checks,
        understood=understood_of_estimates(traces, len(estimates), cost),
        passed_over=passed_over_in(traces),
        facts=scores.facts,
        figures=shortened({"means": means}),
        notes=traces.notes + verdict.notes + scores.notes,
        warnings=scores.warnings,
        log_evidence=[*traces.log_evidence.values()],
        files=traces.files,
        seed=traces.seed,
    )
