"""Gives the verdict on saved draws: agrees, disagrees or inconclusive.

The premises come first: the weights can be trusted, and the draws have mixed. Only then do error
bars hold, and the draws are compared with the reference.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...harness.budget import FALSE_ALARM_RATE, SUSPICIOUS
from ...results import Finding, Result
from ..traces import Traces
from .convergence import nested_r_hat, r_hat_facts
from .draws import PostWarmupDraws
from .excursions import OUTLASTS_AN_EXCURSION, may_be_one_excursion, unseen_tails
from .explanation import explain_disagreement
from .logged import logged_values
from .mean_tests import MeanTest, mean_tests
from .mixing import distinct, mixing
from .outliers import outliers
from .power import factor_for_power, has_power, run_longer
from .reference_moments import STEIN
from .weights import weights

# Suspicious draws are told to run so many times longer. That doubles a fault's t, and leaves that
# of chance as it is.
_TO_SETTLE = 4


@dataclass(frozen=True, kw_only=True)
class Verdict:
    draws: PostWarmupDraws
    checks: list[Result]
    verdict: str  # "agrees", "disagrees" or "inconclusive".
    message: str
    facts: dict[str, Any]
    notes: list[str]
    is_suspicious: bool  # It is inconclusive because the draws are far off, without proof.

    @property
    def findings(self) -> list[Finding]:
        return list({f.id: f for check in self.checks for f in check.findings}.values())


@dataclass(frozen=True, kw_only=True)
class _Comparison:
    """What came of holding the draws against the reference."""

    checks: list[Result]
    facts: dict[str, Any] = field(default_factory=dict)
    is_suspicious: bool = False


def run_check(name: str, check: Callable[..., Result], *arguments: object) -> Result:
    """Run a check, whose docstring opens with the property that it states."""
    claim = (check.__doc__ or "").partition("\n")[0]
    return replace(check(*arguments), name=name, claim=claim)


def judge(traces: Traces, rate: float = FALSE_ALARM_RATE) -> Verdict:
    """Judge draws, so that right ones disagree with the probability `rate` at most.

    One failed check disagrees. Otherwise one inconclusive check leaves the verdict open.
    """
    draws = PostWarmupDraws(traces)
    premises = []
    if traces.has_importance_weights:
        premises.append(run_check("weights", weights, draws))
    premises.append(mixed := run_check("mixing", mixing, draws, rate))
    notes = [*draws.notes]
    checks = [
        *premises,
        run_check("distinct", distinct, draws),
        run_check("logged-values", logged_values, draws, notes.append),
    ]
    unmet = [check for check in checks if check.status == "inconclusive"]
    comparison = None
    if all(premise.status == "pass" for premise in premises):
        comparison = _compare(draws, rate, can_disagree=True)
    elif draws.are_many_and_short and unmet == [mixed] and not mixed.findings:
        checks[len(premises) - 1], comparison = _pooled(draws, mixed, rate)
    if comparison is None:
        message = "means and spreads: their errors cannot be estimated from these draws."
        comparison = _Comparison(checks=[Result(status="skip", message=message, name="means")])
    checks += comparison.checks

    facts = premises[0].facts | r_hat_facts(draws) | comparison.facts
    if failed := [check for check in checks if check.status == "fail"]:
        verdict, message = "disagrees", failed[0].message
    elif undecided := [check for check in checks if check.status == "inconclusive"]:
        verdict, message = "inconclusive", undecided[0].message
    else:
        verdict, message = "agrees", _agreement(facts)
        own = draws.own_estimates
        notes += unseen_tails(draws.means.mean if own is None else own.mean(axis=0))
    return Verdict(
        draws=draws,
        checks=checks,
        verdict=verdict,
        message=message,
        facts=facts,
        notes=notes,
        is_suspicious=comparison.is_suspicious,
    )


def _agreement(facts: dict[str, Any]) -> str:
    return (
        "the draws match the reference posterior. It would have shown if "
        f"{facts['visible_share_of_hastings_factor']:.0%} of the Hastings factor were missing, the "
        f"log-likelihood {facts['visible_error_in_likelihood_scale']:.0%} too large, or a typical "
        f"mean off by {facts['visible_shift_in_a_typical_cell']:.2g} standard deviations."
    )


def _pooled(
    draws: PostWarmupDraws, mixed: Result, rate: float
) -> tuple[Result, _Comparison | None]:
    """Return the check of mixing for many short chains, and their comparison if they agree.

    They cannot disagree, since their warm-up may be too short.
    """
    nested = nested_r_hat(draws)
    if not nested.within:
        return mixed, None
    comparison = _compare(draws, rate, can_disagree=False)
    if all(check.status in ("pass", "skip") for check in comparison.checks):
        claim = "The chains are too short to mix alone, but their superchains agree."
        passed = replace(mixed, status="pass", message="", measurements=[nested], claim=claim)
        return passed, comparison
    if comparison.facts["p_value"] < SUSPICIOUS:
        message = (
            f"{mixed.message} Pooled, the chains differ from the reference: either the warm-up is "
            "too short, or the sampler is wrong."
        )
        return replace(mixed, message=message), None
    return mixed, None


def _compare(draws: PostWarmupDraws, rate: float, can_disagree: bool) -> _Comparison:
    tests = mean_tests(draws)
    checks = [test.result(rate) for test in tests.values()]
    farthest = min(checks, key=lambda check: tests[check.name].p_value)
    p_value = tests[farthest.name].p_value
    failed = [check for check in checks if check.status == "fail"]
    checks.append(single_rows := run_check("outliers", outliers, draws, rate))
    if "published-means" not in tests:
        message = "published means: the chains are too short for means of θ itself to settle."
        checks.append(Result(status="skip", message=message, name="published-means"))

    is_suspicious = False
    if failed and may_be_one_excursion(draws, failed):
        is_suspicious = True
        advice = run_longer(draws, 2 * OUTLASTS_AN_EXCURSION / draws.slow_ess)
        for check in failed:
            check.status = "inconclusive"
            check.message += f" But a right chain this short may stay in one cell's tail. {advice}"
    elif failed and can_disagree:
        worst = max(failed, key=lambda check: check.closeness)
        # The bias of an unadjusted method imitates faults, such as a wrong temperature.
        findings = [] if draws.options.unadjusted else explain_disagreement(draws, worst.message)
        for check in failed:
            check.findings = findings
        if single_rows.status == "fail" and any(finding.named for finding in findings):
            single_rows.findings = findings
    elif p_value < SUSPICIOUS:
        is_suspicious = True
        farthest.status = "inconclusive"
        sign = f"(p = {p_value:.1g} in `{farthest.name}`), but they are too few to rule out chance."
        if draws.options.unadjusted:
            farthest.message = (
                f"the draws seem to have the bias that is expected of an unadjusted method {sign}"
            )
        else:
            farthest.message = f"the draws look wrong {sign} {run_longer(draws, _TO_SETTLE)}"
    elif not has_power(draws, tests[STEIN], rate):
        message = (
            "too short: so few draws could hide a fault as large as half a Hastings factor. "
            + run_longer(draws, factor_for_power(draws, rate))
        )
        checks.append(Result(status="inconclusive", message=message, name="resolution"))

    facts = {"p_value": p_value, **_visible_faults(tests, rate)}
    facts["smallest_ess"] = float(draws.cells.ess.min())
    return _Comparison(checks=checks, facts=facts, is_suspicious=is_suspicious)


def _visible_faults(tests: dict[str, MeanTest], rate: float) -> dict[str, float | None]:
    """Return the sizes from which three faults would have shown."""
    hastings, temperature = tests[STEIN].minimum_detectable_effect(rate)
    shifts = tests["log-means"].minimum_detectable_effect(rate) / tests["log-means"].reference.sd
    # A likelihood that is scaled by β has the temperature 1/β.
    likelihood_scale = 1 / (1 - temperature) - 1 if temperature < 1 else None
    return {
        "visible_share_of_hastings_factor": float(hastings),
        "visible_error_in_likelihood_scale": likelihood_scale,
        "visible_shift_in_a_typical_cell": float(np.median(shifts)),
    }
