"""Decides which runs may be ranked, and ranks them. Runs whose 95% intervals overlap are tied."""

from collections.abc import Sequence
from typing import Any

from ..harness.budget import CONVERGED
from .provenance import why_the_floor_bars_a_rank

Run = dict[str, Any]  # As `comparison.schema.json` has it.
# A run is ranked only if its slowest cell has so many effective draws. With fewer, its speed-up
# rests on an autocorrelation time that is itself uncertain by a third, and tends to be too high.
_FEWEST_DRAWS = 50


def is_unpaid(run: Run) -> bool:
    """Return whether its cost is known, but for that of its warm-up."""
    return bool(run["facts"]["evaluations"] and run["facts"].get("warm_up_evaluations", 0) is None)


def comes_tuned(run: Run) -> bool:
    return bool(run["facts"].get("comes_tuned"))


def is_unadjusted(run: Run) -> bool:
    return run.get("sampler") == "unadjusted"


def why_not_ranked(run: Run) -> str | None:
    tuned = "it comes tuned for this posterior" if comes_tuned(run) else None
    return why_not_scored(run) or tuned


def why_not_scored(run: Run) -> str | None:
    """Return why its scores cannot stand beside those of others, if they cannot."""
    facts = run["facts"]
    r_hat, draws = facts.get("largest_r_hat") or 1, facts.get("smallest_ess") or _FEWEST_DRAWS
    if run["verdict"] == "disagrees" and not is_unadjusted(run):
        return "it disagrees with the reference"
    if r_hat > CONVERGED and not (facts.get("nested_r_hat") and run["verdict"] == "agrees"):
        return f"not converged: its largest R-hat is {r_hat:.3g}"
    if draws < _FEWEST_DRAWS:
        return f"not converged: its slowest cell has {draws:.0f} effective draws"
    if is_unadjusted(run):  # A bias is expected, so its size decides and not the verdict.
        if reason := why_the_floor_bars_a_rank(facts):
            return reason
    elif run["verdict"] != "agrees":
        return "its verdict is inconclusive"
    if facts["evaluations"] is None:
        return "its cost is not known: judge it again with --thin or --evaluations"
    if is_unpaid(run):
        return "its warm-up is unknown: judge it again with --warm-up-evaluations"
    if facts["evaluations_to_low_error"] or facts.get("paper_speed_up"):
        return None
    if facts["squared_bias"] is None:
        return "it has no b², and no e(n)² below 0.1"
    return "b² has not come below 0.01 in one chain"


def _sign(score: str) -> int:
    return -1 if score == "paper_speed_up" else 1  # Only of a speed-up is more better.


def best_first(runs: Sequence[Run], score: str) -> list[Run]:
    """Return the runs whose score counts, with those that come tuned."""
    scored = [run for run in runs if run["facts"].get(score) and not why_not_scored(run)]
    return sorted(scored, key=lambda run: _sign(score) * run["facts"][score])


def ranks(runs: Sequence[Run], score: str) -> list[tuple[Run, list[int]]]:
    """Return the best run first, each with the best and the worst rank that the intervals allow."""
    ranked, sign = [run for run in best_first(runs, score) if not comes_tuned(run)], _sign(score)
    intervals = [sorted(sign * end for end in run["facts"][f"{score}_interval"]) for run in ranked]
    found = []
    for run, (low, high) in zip(ranked, intervals, strict=True):
        surely_better = sum(other_high < low for _, other_high in intervals)
        perhaps_as_good = sum(other_low <= high for other_low, _ in intervals)
        found.append((run, [surely_better + 1, perhaps_as_good]))
    return found


def headline(runs: Sequence[Run]) -> str:
    """Return a sentence on the user's best run, or else on the best of all."""
    own = [run for run in runs if not run["is_baseline"]]
    for score, role in (("evaluations_to_low_error", "sampler"), ("paper_speed_up", "estimator")):
        ranked = ranks(runs, score)
        for run, (best, worst) in ranked:
            if run in own or not own:
                place = (
                    f"has rank {best}" if best == worst else f"is tied for ranks {best} to {worst}"
                )
                return f"Among the {role}s, {run['name']} {place} of {len(ranked)}."
    first = (own or runs)[0]
    return f"{first['name']} is not ranked, since {_as_a_clause(why_not_ranked(first))}."


def _as_a_clause(reason: str | None) -> str:
    return (reason or "it has no score").replace("not converged", "it has not converged")
