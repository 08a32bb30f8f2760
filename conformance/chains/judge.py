"""The verdict on long chains: agrees, disagrees or inconclusive."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..harness.budget import FALSE_ALARM_RATE
from ..results import Finding, Result
from .draws import PostWarmupDraws
from .logged import logged_values
from .mean_tests import MeanTest, mean_tests
from .mixing import distinct, mixing, run_longer
from .target import name_target
from .traces import Traces
from .weights import weights

# Of the scores. Half the Hastings factor moves the first by 0.5; a likelihood scaled by 1.3 moves
# the second by 0.23. Chains that could hide either do not agree.
_WIDEST_LIMITS = (0.4, 0.2)
_AGREES = (
    "the draws match the reference posterior. They would have disagreed with "
    "{visible_share_of_hastings_factor:.0%} of the Hastings factor missing, a log-likelihood "
    "{visible_error_in_likelihood_scale:.0%} too large, or a typical cell's mean off by "
    "{visible_shift_in_a_typical_cell:.2g} standard deviations."
)


@dataclass
class Verdict:
    draws: PostWarmupDraws
    checks: list[Result]
    verdict: str = "inconclusive"
    message: str = ""
    facts: dict[str, Any] = field(default_factory=dict)

    @property
    def findings(self) -> list[Finding]:
        return list({f.id: f for check in self.checks for f in check.findings}.values())


def _run(name: str, check: Callable[[PostWarmupDraws], Result], draws: PostWarmupDraws) -> Result:
    result = check(draws)
    result.name, result.claim = name, check.__doc__ or ""
    return result


def judge(traces: Traces, rate: float = FALSE_ALARM_RATE) -> Verdict:
    draws = PostWarmupDraws(traces)
    mixed = _run("mixing", mixing, draws)
    others = _run("distinct", distinct, draws), _run("logged-values", logged_values, draws)
    outcome = Verdict(draws, [mixed, *others])
    if draws.traces.origins.get("weights") and not draws.traces.has_counts:
        outcome.checks.insert(0, _run("weights", weights, draws))
        outcome.facts |= outcome.checks[0].facts
    if mixed.status == outcome.checks[0].status == "pass":
        _compare(outcome, mean_tests(draws), rate)
    else:
        note = "means and spreads: their errors cannot be estimated from these draws."
        outcome.checks.append(Result("skip", note, name="means"))

    first = {check.status: check for check in reversed(outcome.checks)}
    if "fail" in first:
        outcome.verdict, outcome.message = "disagrees", first["fail"].message
    elif "inconclusive" in first:
        outcome.message = first["inconclusive"].message
    else:
        outcome.verdict = "agrees"
        outcome.message = _AGREES.format(**outcome.facts)
    return outcome


def _factor_to_resolve(scores: MeanTest, rate: float) -> float:
    """With more on top the fewer draws there are, since the error bars are estimates too."""
    factors = np.geomspace(1, 1e4, 200)
    enough = (f for f in factors if np.all(scores.with_more(f).limit(rate) <= _WIDEST_LIMITS))
    return float(1.1 + 4 / scores.slow_ess**0.5) * float(next(enough, factors[-1]))


def _unexplained(draws: PostWarmupDraws, failed: list[Result]) -> Finding:
    worst = max(failed, key=lambda result: result.closeness)
    advice = (
        "if the method is approximate (Laplace, variational, unadjusted steps), this is its bias, "
        "and b² says how large it is. If it should be exact, check --log-theta and the order of "
        "the cells"
    )
    if draws.slow_ess < len(draws.chains) * draws.length / 3 and draws.kind != "particles":
        advice += ", and the burn-in. Draws can be biased for as long as a sampler adapts"
    advice += ". Then run `pytest --impl` on the port, which tests model and kernel apart."
    cause = f"{worst.message} No known change of the target explains it."
    return Finding.of("where-chains", cause, advice)


def _compare(outcome: Verdict, compared: dict[str, MeanTest], rate: float) -> None:
    draws, results = outcome.draws, [c.result(rate) for c in compared.values()]
    if failed := [result for result in results if result.status == "fail"]:
        findings = name_target(draws) or [_unexplained(draws, failed)]
        for result in failed:
            result.findings = findings
    if "published-means" not in compared:
        note = "published means: the chains are too short for means of θ itself to settle."
        results.append(Result("skip", note, name="published-means"))

    cells, (hastings, temperature) = (
        compared["log-means"],
        compared["scores"].minimum_detectable_effect(rate),
    )
    if not failed and np.any(compared["scores"].limit(rate) > _WIDEST_LIMITS):
        lead = "too short: even half a Hastings factor or a tempered likelihood might not show."
        advice = run_longer(draws, _factor_to_resolve(compared["scores"], rate))
        results.append(Result("inconclusive", f"{lead} {advice}", name="resolution"))
    outcome.checks += results
    outcome.facts |= {
        "p_value": min(test.p_value for test in compared.values()),
        "visible_share_of_hastings_factor": float(hastings),
        # A likelihood scaled by β has the temperature 1/β.
        "visible_error_in_likelihood_scale": 1 / (1 - temperature) - 1 if temperature < 1 else None,
        "visible_shift_in_a_typical_cell": float(
            np.median(cells.minimum_detectable_effect(rate) / cells.reference.sd)
        ),
        "largest_r_hat": draws.r_hat(),
        "smallest_ess": float(draws.cells.ess.min()),
    }
