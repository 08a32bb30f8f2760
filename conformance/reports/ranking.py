"""Which runs may be ranked, and their ranks. Runs whose 95% intervals overlap are tied."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..harness.budget import CONVERGED
from .text import number, signed, with_interval

Run = dict[str, Any]
# Judgement: effective draws in the slowest cell. The speed-up of a run with fewer rests on an
# autocorrelation time that is itself uncertain by a third, and tends to be too high.
_FEWEST_DRAWS = 50
_DISTANCES = "Covariance error (if independent)", "MMD (if independent)", "ln Z error"


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: list[list[str]]


def is_unpaid(run: Run) -> bool:
    """Whether its cost is known, but for that of its warm-up."""
    return bool(run["facts"]["evaluations"] and run["facts"].get("warm_up_evaluations", 0) is None)


def title_of(run: Run) -> str:
    remarks = ["baseline"] * bool(run["is_baseline"] and "id" not in run)
    remarks += ["comes tuned"] * bool(run["is_baseline"] and run["name"] == "hmc")
    remarks += ["warm-up unknown"] * is_unpaid(run)
    return str(run["name"]) + f" ({', '.join(remarks)})" * bool(remarks)


def why_not_ranked(run: Run) -> str:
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
        return ""
    if facts["squared_bias"] is None:
        return "it has no b², and no e(n)² below 0.1"
    return "b² has not come below 0.01 in one chain"


def ranks(runs: Sequence[Run], score: str, sign: int = 1) -> list[tuple[Run, list[int]]]:
    """The best first, each with the best and the worst rank that the intervals allow."""
    ranked = [run for run in runs if run["facts"].get(score) and not why_not_ranked(run)]
    ranked.sort(key=lambda run: sign * run["facts"][score])
    ends = [sorted(sign * end for end in run["facts"][f"{score}_interval"]) for run in ranked]
    return [
        (run, [1 + sum(b < low for _, b in ends), sum(a <= high for a, _ in ends)])
        for run, (low, high) in zip(ranked, ends, strict=True)
    ]


def _row(run: Run, scores: Sequence[str], last: str) -> list[str]:
    facts = run["facts"]
    cells = [
        with_interval(facts[s], facts.get(f"{s}_interval")) if facts.get(s) else "-" for s in scores
    ]
    spent = number(float(facts["evaluations"])) if facts["evaluations"] else "-"
    return [title_of(run), run["verdict"], *cells, spent, last]


def _distances(run: Run) -> list[str]:
    """For runs that have particles, an estimate of the evidence, or a bias."""
    facts, error = run["facts"], run["facts"].get("log_evidence_error")
    is_approximate = len(run["bias"]) == 1 or run["verdict"] == "disagrees"
    if error is None and not (is_approximate and facts.get("mmd") is not None):
        return []
    cells = [
        "-"
        if facts.get(s) is None
        else f"{facts[s]:.2g} ({facts[f'{s}_of_independent_draws']:.2g})"
        for s in ("covariance_error", "mmd")
    ]
    nats = "-" if error is None else signed(error, facts.get("log_evidence_error_interval"))
    return [title_of(run), run["verdict"], *cells, nats]


def tables(runs: Sequence[Run]) -> list[Table]:
    """Samplers by their cost to a low error, estimators by the paper's measure, and the rest."""

    def ranked(title: str, columns: dict[str, str], sign: int) -> Table:
        rows = [
            _row(run, [*columns], f"{best}" if best == worst else f"tied, {best} to {worst}")
            for run, (best, worst) in ranks(runs, next(iter(columns)), sign)
        ]
        return Table(title, ["Run", "Verdict", *columns.values(), "Evaluations", "Rank"], rows)

    biases = {"squared_bias": "b²", "worst_squared_bias": "Worst cell's b²"}
    draws = {"evaluations_to_low_error": "Cost to b² < 0.01", "speed_up": "Speed-up"} | biases
    means = {"paper_speed_up": "Paper's speed-up", "squared_error": "e(n)²"}
    biases = {"squared_bias": "b²", "pooled_squared_bias": "b², all chains"}
    rest = [_row(run, [*biases], why) for run in runs if (why := why_not_ranked(run))]
    found = [
        ranked("As samplers", draws, 1),
        ranked("As estimators of the means of θ", means, -1),
        Table("Not ranked", ["Run", "Verdict", *biases.values(), "Evaluations", "Reason"], rest),
        Table(
            "Distances from the posterior",
            ["Run", "Verdict", *_DISTANCES],
            [*filter(None, map(_distances, runs))],
        ),
    ]
    return [table for table in found if table.rows]
