"""The verdict on long chains: agrees, disagrees or inconclusive."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..budget import FALSE_ALARM_RATE
from ..results import Finding, Result
from .gaps import Gaps, gaps_of
from .judged import Judged
from .logged import logged_values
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
    judged: Judged
    checks: list[Result]
    verdict: str = "inconclusive"
    message: str = ""
    facts: dict[str, Any] = field(default_factory=dict)

    @property
    def findings(self) -> list[Finding]:
        return list({f.id: f for check in self.checks for f in check.findings}.values())


def _run(name: str, check: Callable[[Judged], Result], judged: Judged) -> Result:
    result = check(judged)
    result.name, result.claim = name, check.__doc__ or ""
    return result


def judge(traces: Traces, rate: float = FALSE_ALARM_RATE) -> Verdict:
    judged = Judged(traces)
    mixed = _run("mixing", mixing, judged)
    others = _run("distinct", distinct, judged), _run("logged-values", logged_values, judged)
    outcome = Verdict(judged, [mixed, *others])
    if judged.traces.origins.get("weights") and not judged.traces.has_counts:
        outcome.checks.insert(0, _run("weights", weights, judged))
        outcome.facts |= outcome.checks[0].facts
    if mixed.status == outcome.checks[0].status == "pass":
        _compare(outcome, gaps_of(judged), rate)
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


def _factor_to_resolve(scores: Gaps, rate: float) -> float:
    """With more on top the fewer draws there are, since the error bars are estimates too."""
    factors = np.geomspace(1, 1e4, 200)
    enough = (f for f in factors if np.all(scores.with_more(f).limit(rate) <= _WIDEST_LIMITS))
    return float(1.1 + 4 / scores.slow_ess**0.5) * float(next(enough, factors[-1]))


def _unexplained(judged: Judged, failed: list[Result]) -> Finding:
    worst = max(failed, key=lambda result: result.closeness)
    advice = (
        "if the method is approximate (Laplace, variational, unadjusted steps), this is its bias, "
        "and b² says how large it is. If it should be exact, check --log-theta and the order of "
        "the cells"
    )
    if judged.slow_ess < len(judged.chains) * judged.draws / 3 and judged.kind != "particles":
        advice += ", and the burn-in. Draws can be biased for as long as a sampler adapts"
    advice += ". Then run `pytest --impl` on the port, which tests model and kernel apart."
    cause = f"{worst.message} No known change of the target explains it."
    return Finding("where-chains", cause, advice, named=False)


def _compare(outcome: Verdict, compared: dict[str, Gaps], rate: float) -> None:
    judged, results = outcome.judged, [c.result(rate) for c in compared.values()]
    if failed := [result for result in results if result.status == "fail"]:
        findings = name_target(judged) or [_unexplained(judged, failed)]
        for result in failed:
            result.findings = findings
    if "published-means" not in compared:
        note = "published means: the chains are too short for means of θ itself to settle."
        results.append(Result("skip", note, name="published-means"))

    cells, (hastings, temperature) = compared["log-means"], compared["scores"].visible(rate)
    if not failed and np.any(compared["scores"].limit(rate) > _WIDEST_LIMITS):
        lead = "too short: even half a Hastings factor or a tempered likelihood might not show."
        advice = run_longer(judged, _factor_to_resolve(compared["scores"], rate))
        results.append(Result("inconclusive", f"{lead} {advice}", name="resolution"))
    outcome.checks += results
    outcome.facts |= {
        "p_value": min(gaps.p_value for gaps in compared.values()),
        "visible_share_of_hastings_factor": float(hastings),
        # A likelihood scaled by β has the temperature 1/β.
        "visible_error_in_likelihood_scale": 1 / (1 - temperature) - 1 if temperature < 1 else None,
        "visible_shift_in_a_typical_cell": float(
            np.median(cells.visible(rate) / cells.reference.sd)
        ),
        "largest_r_hat": judged.r_hat(),
        "smallest_ess": float(judged.cells.ess.min()),
    }
