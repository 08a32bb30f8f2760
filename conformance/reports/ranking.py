"""Decides which runs may be ranked, and ranks them. Runs whose 95% intervals overlap are tied."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from ..harness.budget import CONVERGED
from .text import number, signed, with_interval

Run = dict[str, Any]  # As `comparison.schema.json` has it.
# A run is ranked only if its slowest cell has so many effective draws. With fewer, its speed-up
# rests on an autocorrelation time that is itself uncertain by a third, and tends to be too high.
_FEWEST_DRAWS = 50
# The columns of each table, by their facts. A ranking is by the first.
_AS_SAMPLERS = {
    "evaluations_to_low_error": "Cost to b² < 0.01",
    "speed_up": "Speed-up",
    "squared_bias": "b²",
    "worst_squared_bias": "Worst cell's b²",
}
_AS_ESTIMATORS = {"paper_speed_up": "Speed-up for means", "squared_error": "e(n)²"}
_NOT_RANKED = {"squared_bias": "b²", "pooled_squared_bias": "b², all chains"}
_DISTANCES = {
    "covariance_error": "Covariance error (if independent)",
    "mmd": "MMD (if independent)",
}


@dataclass(frozen=True, kw_only=True)
class Table:
    title: str
    header: Sequence[str]
    rows: list[list[str]]  # Each opens with a run's title and verdict, and ends in a remark.


def is_unpaid(run: Run) -> bool:
    """Return whether its cost is known, but for that of its warm-up."""
    return bool(run["facts"]["evaluations"] and run["facts"].get("warm_up_evaluations", 0) is None)


def title_of(run: Run) -> str:
    remarks = []
    if run["is_baseline"] and "id" not in run:  # Runs of the leaderboard have an id.
        remarks.append("baseline")
    if run["is_baseline"] and run["name"] == "hmc":
        remarks.append("comes tuned")
    if is_unpaid(run):
        remarks.append("warm-up unknown")
    return f"{run['name']} ({', '.join(remarks)})" if remarks else str(run["name"])


def why_not_ranked(run: Run) -> str | None:
    facts = run["facts"]
    r_hat, draws = facts.get("largest_r_hat") or 1, facts.get("smallest_ess") or _FEWEST_DRAWS
    if run["verdict"] == "disagrees":
        return "it disagrees with the reference"
    if r_hat > CONVERGED and not (facts.get("nested_r_hat") and run["verdict"] == "agrees"):
        return f"not converged: its largest R-hat is {r_hat:.3g}"
    if draws < _FEWEST_DRAWS:
        return f"not converged: its slowest cell has {draws:.0f} effective draws"
    if run["verdict"] != "agrees":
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


def ranks(runs: Sequence[Run], score: str) -> list[tuple[Run, list[int]]]:
    """Return the best run first, each with the best and the worst rank that the intervals allow."""
    sign = -1 if score == "paper_speed_up" else 1  # Only of a speed-up is more better.
    ranked = [run for run in runs if run["facts"].get(score) and not why_not_ranked(run)]
    ranked.sort(key=lambda run: sign * run["facts"][score])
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
    return f"{own[0]['name']} is not ranked, since {_as_a_clause(why_not_ranked(own[0]))}."


def _as_a_clause(reason: str | None) -> str:
    return (reason or "it has no score").replace("not converged", "it has not converged")


def tables(runs: Sequence[Run]) -> list[Table]:
    """Return samplers by their cost to a low error, estimators by their speed-up, and the rest."""
    not_ranked = Table(
        title="Not ranked",
        header=["Run", "Verdict", *_NOT_RANKED.values(), "Evaluations", "Reason"],
        rows=[_row(run, _NOT_RANKED, why) for run in runs if (why := why_not_ranked(run))],
    )
    distances = Table(
        title="Distances from the posterior",
        header=["Run", "Verdict", *_DISTANCES.values(), "ln Z error"],
        rows=[_row_of_distances(run) for run in runs if _has_telling_distances(run)],
    )
    found = [
        _ranked(runs, "As samplers", _AS_SAMPLERS),
        _ranked(runs, "As estimators of the means of θ", _AS_ESTIMATORS),
        not_ranked,
        distances,
    ]
    return [table for table in found if table.rows]


def _ranked(runs: Sequence[Run], title: str, columns: dict[str, str]) -> Table:
    rows = [
        _row(run, columns, f"{best}" if best == worst else f"tied, {best} to {worst}")
        for run, (best, worst) in ranks(runs, next(iter(columns)))
    ]
    header = ["Run", "Verdict", *columns.values(), "Evaluations", "Rank"]
    return Table(title=title, header=header, rows=rows)


def _row(run: Run, scores: Iterable[str], remark: str) -> list[str]:
    facts = run["facts"]
    cells = [
        with_interval(facts[s], facts.get(f"{s}_interval")) if facts.get(s) else "-" for s in scores
    ]
    spent = number(float(facts["evaluations"])) if facts["evaluations"] else "-"
    return [title_of(run), run["verdict"], *cells, spent, remark]


def _has_telling_distances(run: Run) -> bool:
    """Return whether the run has particles, a bias, or an estimate of the log-evidence."""
    facts = run["facts"]
    is_approximate = len(run["bias"]) == 1 or run["verdict"] == "disagrees"
    has_distances = is_approximate and facts.get("mmd") is not None
    return has_distances or facts.get("log_evidence_error") is not None


def _row_of_distances(run: Run) -> list[str]:
    facts, row = run["facts"], [title_of(run), run["verdict"]]
    for name in _DISTANCES:
        if facts.get(name) is None:
            row.append("-")
        else:
            row.append(f"{facts[name]:.2g} ({facts[f'{name}_of_independent_draws']:.2g})")
    error = facts.get("log_evidence_error")
    return [*row, "-" if error is None else signed(error, facts.get("log_evidence_error_interval"))]
