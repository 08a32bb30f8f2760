"""The verdict on saved draws: agrees, disagrees or inconclusive."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..harness.budget import FALSE_ALARM_RATE, SUSPICIOUS
from ..results import Finding, Measurement, Result
from .convergence import nested_r_hat, r_hat_facts
from .draws import PostWarmupDraws
from .excursions import OUTLASTS_AN_EXCURSION, may_be_one_excursion
from .logged import logged_values
from .mean_tests import mean_tests
from .mixing import distinct, mixing
from .outliers import outliers
from .paper_speed_up import unseen_tails
from .power import factor_for_power, has_power, run_longer
from .target import explain_disagreement
from .traces import Traces
from .weights import weights

_AGREES = (
    "the draws match the reference posterior. They would have disagreed with "
    "{visible_share_of_hastings_factor:.0%} of the Hastings factor missing, a log-likelihood "
    "{visible_error_in_likelihood_scale:.0%} too large, or a typical cell's mean off by "
    "{visible_shift_in_a_typical_cell:.2g} standard deviations."
)
_DIFFER_WHEN_POOLED = (
    " Pooled, the chains differ from the reference: either the warm-up is too short, or the "
    "sampler is wrong."
)
_TO_SETTLE = 4  # Derived: so many times the draws double a fault's t, and leave chance as it is.


@dataclass
class Verdict:
    draws: PostWarmupDraws
    checks: list[Result]
    verdict: str = "inconclusive"
    message: str = ""
    facts: dict[str, Any] = field(default_factory=dict)
    is_suspicious: bool = False  # Inconclusive because the draws are far off, without proof.

    @property
    def findings(self) -> list[Finding]:
        return list({f.id: f for check in self.checks for f in check.findings}.values())


def run_check(name: str, check: Callable[..., Result], *arguments: object) -> Result:
    result = check(*arguments)
    result.name, result.claim = name, (check.__doc__ or "").partition("\n")[0]
    return result


def judge(traces: Traces, rate: float = FALSE_ALARM_RATE) -> Verdict:
    """One failed check disagrees. Otherwise one inconclusive check leaves the verdict open."""
    draws = PostWarmupDraws(traces)
    premises = [run_check("weights", weights, draws)] if traces.has_importance_weights else []
    premises.append(run_check("mixing", mixing, draws, rate))
    others = (
        run_check("distinct", distinct, draws),
        run_check("logged-values", logged_values, draws),
    )
    outcome = Verdict(draws, [*premises, *others], facts=premises[0].facts | r_hat_facts(draws))
    if all(premise.status == "pass" for premise in premises):
        _compare(outcome, rate)
    elif not _agree_when_pooled(outcome, rate):
        note = "means and spreads: their errors cannot be estimated from these draws."
        outcome.checks.append(Result("skip", note, name="means"))

    first = {check.status: check for check in reversed(outcome.checks)}
    if "fail" in first:
        outcome.verdict, outcome.message = "disagrees", first["fail"].message
    elif "inconclusive" in first:
        outcome.message = first["inconclusive"].message
    else:
        outcome.verdict, outcome.message = "agrees", _AGREES.format(**outcome.facts)
        own = draws.own_estimates
        outcome.message += unseen_tails(draws.means.mean if own is None else own.mean(axis=0))
    return outcome


def _agree_when_pooled(outcome: Verdict, rate: float) -> bool:
    """Many short chains can agree. They cannot disagree, since their warm-up may be too short."""
    draws, [*unmet] = outcome.draws, (c for c in outcome.checks if c.status == "inconclusive")
    if not draws.are_many_and_short or [c.name for c in unmet] != ["mixing"] or unmet[0].findings:
        return False
    if not (nested := Measurement("the nested R-hat", *nested_r_hat(draws))).within:
        return False
    _compare(pooled := Verdict(draws, []), rate, can_disagree=False)
    if any(check.status not in ("pass", "skip") for check in pooled.checks):
        unmet[0].message += _DIFFER_WHEN_POOLED * (pooled.facts["p_value"] < SUSPICIOUS)
        return False
    unmet[0].status, unmet[0].message, unmet[0].measurements = "pass", "", [nested]
    unmet[0].claim = "The chains are too short to mix alone, but their superchains agree."
    outcome.checks += pooled.checks
    outcome.facts |= pooled.facts
    return True


def _compare(outcome: Verdict, rate: float, can_disagree: bool = True) -> None:
    draws, tests = outcome.draws, mean_tests(outcome.draws)
    results = [test.result(rate) for test in tests.values()]
    farthest = min(results, key=lambda result: tests[result.name].p_value)
    p_value = tests[farthest.name].p_value
    failed = [result for result in results if result.status == "fail"]
    single_rows = run_check("outliers", outliers, draws, rate)
    results.append(single_rows)
    if "published-means" not in tests:
        note = "published means: the chains are too short for means of θ itself to settle."
        results.append(Result("skip", note, name="published-means"))

    if failed and may_be_one_excursion(draws, failed):
        outcome.is_suspicious = True
        advice = run_longer(draws, 2 * OUTLASTS_AN_EXCURSION / draws.slow_ess)
        for result in failed:
            result.status = "inconclusive"
            result.message += f" But a right chain this short may stay in one cell's tail. {advice}"
    elif failed and can_disagree:
        findings = explain_disagreement(draws, max(failed, key=lambda r: r.closeness).message)
        for result in failed:
            result.findings = findings
        if single_rows.status == "fail" and any(finding.named for finding in findings):
            single_rows.findings = findings
    elif p_value < SUSPICIOUS:
        outcome.is_suspicious, farthest.status = True, "inconclusive"
        farthest.message = (
            f"the draws look wrong (p = {p_value:.1g} in `{farthest.name}`), but they are too few "
            f"to rule out chance. {run_longer(draws, _TO_SETTLE)}"
        )
    elif not has_power(draws, tests["scores"], rate):
        lead = "too short: even half a Hastings factor or a tempered likelihood might not show."
        advice = run_longer(draws, factor_for_power(draws, rate))
        results.append(Result("inconclusive", f"{lead} {advice}", name="resolution"))

    hastings, temperature = tests["scores"].minimum_detectable_effect(rate)
    shifts = tests["log-means"].minimum_detectable_effect(rate) / tests["log-means"].reference.sd
    outcome.checks += results
    outcome.facts |= {
        "p_value": p_value,
        "visible_share_of_hastings_factor": float(hastings),
        # A likelihood scaled by β has the temperature 1/β.
        "visible_error_in_likelihood_scale": 1 / (1 - temperature) - 1 if temperature < 1 else None,
        "visible_shift_in_a_typical_cell": float(np.median(shifts)),
        "smallest_ess": float(draws.cells.ess.min()),
    }
