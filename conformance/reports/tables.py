"""Lays a comparison out in tables, which every form of it shows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from .equal_cost import common_cost, error_at
from .provenance import LOW_FLOOR, floor_in_words, has_a_low_floor
from .ranking import Run, best_first, comes_tuned, is_unadjusted, is_unpaid, ranks, why_not_scored
from .text import number, rounded, signed, with_interval

_B2 = (
    "b² is the squared error of the means and variances of ln θ in one chain or ensemble, in units "
    "of their variance, so N independent draws give 1/N."
)
_COST = (
    "A cost is the number of evaluations of the model in one chain or ensemble, warm-up included. "
    "b² at a cost is left out for a run that ends sooner, or has no draw by then."
)
_SPEED_UP = (
    "The speed-up says how many times fewer evaluations an effective draw of ln θ takes than in "
    "the sampler of Aristoff and Bangerth. Only draws that agree get one."
)
_ON_MEANS = (
    "The speed-up for means says how many times fewer evaluations a run takes than the sampler of "
    "Aristoff and Bangerth, for the same squared relative error e(n)² in the means of θ itself."
)
_TIES = "Brackets hold 95% intervals, and runs whose intervals overlap are tied."
BRACKETS = "Brackets hold 95% intervals."
_TUNED = "A method that comes tuned for this posterior has no rank: its tuning is not counted."
_FLOOR = (
    "An unadjusted method is biased by design, so its b² stops falling at a floor. It is ranked, "
    f"whatever its verdict, if the floor's interval lies below {LOW_FLOOR}."
)
_DISTANCES = (
    "The covariance's error is Förstner's distance, and MMD the maximum mean discrepancy. Each "
    "stands beside that of as many independent draws. ln Z is the log-evidence."
)
_SPENDING = (
    "The budget and the warm-up are evaluations in one chain or ensemble. The seconds are those of "
    "all chains, on the machine that ran them."
)
_CHECKS = {"pass": "passed", "inconclusive": "inconclusive"}


@dataclass(frozen=True, kw_only=True)
class Column:
    heading: str
    cell: Callable[[Run], str]
    is_figure: bool = True
    is_in_a_paper: bool = True  # A page is narrow, so a LaTeX table has marks for the others.


@dataclass(frozen=True, kw_only=True)
class Table:
    """Each row has a run's title, and then a cell for each column."""

    label: str
    title: str
    caption: str  # For a paper, where the table stands alone.
    runs: Sequence[Run]
    columns: Sequence[Column]
    legend: Sequence[str]  # Sentences that define its columns.

    @property
    def header(self) -> list[str]:
        return ["Run", *(column.heading for column in self.columns)]

    @property
    def rows(self) -> list[list[str]]:
        return [[title_of(run), *(c.cell(run) for c in self.columns)] for run in self.runs]


def title_of(run: Run) -> str:
    remarks = []
    if is_a_usual_baseline(run):
        remarks.append("baseline")
    if comes_tuned(run) and "comes tuned" not in run["name"]:
        remarks.append("comes tuned")
    if is_unadjusted(run) and "unadjusted" not in run["name"].lower():
        remarks.append("unadjusted")
    if is_unpaid(run):
        remarks.append("warm-up unknown")
    return f"{run['name']} ({', '.join(remarks)})" if remarks else str(run["name"])


def is_a_usual_baseline(run: Run) -> bool:
    """Return whether it is one of the two baselines. Runs of the leaderboard have an id."""
    return run["is_baseline"] and "id" not in run


def _check_of(run: Run) -> str:
    return (
        "-"
        if is_a_usual_baseline(run)
        else _CHECKS.get(run["facts"].get("check_verdict"), "not checked")
    )


def _spent(run: Run) -> str:
    if not (evaluations := run["facts"]["evaluations"]):
        return "-"
    how = "counted" if run["facts"].get("cost_is_counted") else "stated"
    return f"{number(float(evaluations))} ({how})"


def caveats_of(run: Run) -> list[str]:
    """Return what the columns that a paper leaves out say of a run."""
    caveats = []
    if is_a_usual_baseline(run) and not comes_tuned(run):
        caveats.append("This is the random walk of Aristoff and Bangerth.")
    if _check_of(run) == "not checked":
        caveats.append("The sampler was not checked.")
    if _check_of(run) == "inconclusive":
        caveats.append("The check of the sampler was inconclusive.")
    if run["facts"]["evaluations"] and not run["facts"].get("cost_is_counted"):
        caveats.append("The cost is as stated, and was not counted by the suite.")
    if is_unadjusted(run):
        floor = floor_in_words(run["facts"]) or "an unknown level"
        caveats.append(f"It is biased by design: b² stops falling at {floor}.")
    elif run["verdict"] != "agrees":
        caveats.append(f"The verdict on the draws is: {run['verdict']}.")
    return caveats


def _score(name: str, heading: str) -> Column:
    def cell(run: Run) -> str:
        value = run["facts"].get(name)
        return with_interval(value, run["facts"].get(f"{name}_interval")) if value else "-"

    return Column(heading=heading, cell=cell)


def _at_equal_cost(runs: Sequence[Run]) -> list[Column]:
    def cell(run: Run) -> str:
        found = error_at(run, cost)
        return with_interval(*found) if found else "-"

    cost = common_cost(runs)
    return [Column(heading=f"b² at cost {number(cost)}", cell=cell)] if cost else []


_VERDICT = Column(
    heading="Verdict", cell=lambda run: run["verdict"], is_figure=False, is_in_a_paper=False
)
_PROVENANCE = (
    Column(heading="Evaluations", cell=_spent, is_in_a_paper=False),
    Column(heading="Check", cell=_check_of, is_figure=False, is_in_a_paper=False),
)


def tables(runs: Sequence[Run]) -> list[Table]:
    """Return samplers by their cost to a low error, estimators by their speed-up, and the rest."""
    equal = _at_equal_cost(runs)
    low_error = _score("evaluations_to_low_error", "Cost to b² < 0.01")
    samplers = Table(
        label="samplers",
        title="As samplers",
        caption="The efficiency of samplers",
        runs=runs,
        columns=[_VERDICT, low_error, *equal, _score("speed_up", "Speed-up"), *_PROVENANCE],
        legend=[_B2, _COST, _SPEED_UP],
    )
    for_means = _score("paper_speed_up", "Speed-up for means"), _score("squared_error", "e(n)²")
    estimators = Table(
        label="estimators",
        title="As estimators of the means of θ",
        caption="The efficiency of estimators of the means of θ",
        runs=runs,
        columns=[_VERDICT, *for_means, *_PROVENANCE],
        legend=[_ON_MEANS],
    )
    found = [
        *_ranked_and_apart(samplers, "evaluations_to_low_error"),
        *_ranked_and_apart(estimators, "paper_speed_up"),
        _not_ranked(runs, equal),
        _floors(runs),
        _spending(runs),
        _distances(runs),
    ]
    return [table for table in found if table.runs]


def _ranked_and_apart(table: Table, score: str) -> list[Table]:
    ranked = ranks(table.runs, score)
    tuned = [*filter(comes_tuned, best_first(table.runs, score))]

    def rank(run: Run) -> str:
        best, worst = next(places for other, places in ranked if other is run)
        return f"{best}" if best == worst else f"tied, {best} to {worst}"

    return [
        replace(
            table,
            runs=[run for run, _ in ranked],
            columns=[*table.columns, Column(heading="Rank", cell=rank, is_figure=False)],
            legend=[*table.legend, _TIES, _TUNED] if tuned else [*table.legend, _TIES],
        ),
        replace(
            table,
            label=f"tuned-{table.label}",
            title=f"{table.title}, tuned beforehand and apart from the ranks",
            caption=f"{table.caption} that come tuned, apart from the ranks",
            runs=tuned,
            legend=[_TUNED, *table.legend, BRACKETS],
        ),
    ]


def _not_ranked(runs: Sequence[Run], equal: Sequence[Column]) -> Table:
    reason = Column(heading="Reason", cell=lambda run: why_not_scored(run) or "", is_figure=False)
    return Table(
        label="not-ranked",
        title="Not ranked",
        caption="Runs that are not ranked",
        runs=[*filter(why_not_scored, runs)],
        columns=[_VERDICT, *equal, _score("squared_bias", "b² at its end"), *_PROVENANCE, reason],
        legend=[_B2, _COST, BRACKETS],
    )


def _floors(runs: Sequence[Run]) -> Table:
    floor = Column(heading="Floor of b²", cell=lambda run: floor_in_words(run["facts"]) or "-")
    is_low = Column(
        heading=f"Surely below {LOW_FLOOR}",
        cell=lambda run: "yes" if has_a_low_floor(run["facts"]) else "no",
        is_figure=False,
    )
    return Table(
        label="floors",
        title="The bias of unadjusted methods",
        caption="The bias of unadjusted methods",
        runs=[*filter(is_unadjusted, runs)],
        columns=[_VERDICT, floor, is_low],
        legend=[_FLOOR, _B2, BRACKETS],
    )


def _spending(runs: Sequence[Run]) -> Table:
    def column(name: str, heading: str, shown: Callable[[float], str]) -> Column:
        def cell(run: Run) -> str:
            value = run["facts"].get(name)
            return "-" if value is None else shown(value)

        return Column(heading=heading, cell=cell)

    return Table(
        label="spending",
        title="What the suite measured",
        caption="Budgets and times",
        runs=[run for run in runs if run["facts"].get("budget")],
        columns=[
            column("budget", "Budget", "{:,.0f}".format),
            column("warm_up_cost", "Warm-up", "{:,.0f}".format),
            column("sampler_seconds", "Seconds in the sampler", rounded),
            column("target_seconds", "Seconds in the target", rounded),
        ],
        legend=[_SPENDING],
    )


def _distances(runs: Sequence[Run]) -> Table:
    return Table(
        label="distances",
        title="Distances from the posterior",
        caption="Distances from the posterior",
        runs=[*filter(_has_telling_distances, runs)],
        columns=[
            _VERDICT,
            Column(
                heading="Covariance error (if independent)",
                cell=partial(_distance, "covariance_error"),
            ),
            Column(heading="MMD (if independent)", cell=partial(_distance, "mmd")),
            Column(heading="ln Z error", cell=_error_of_log_evidence),
        ],
        legend=[_DISTANCES],
    )


def _has_telling_distances(run: Run) -> bool:
    """Return whether the run has particles, an unexpected bias, or an estimate of ln Z."""
    facts = run["facts"]
    is_wrong = run["verdict"] == "disagrees" and not is_unadjusted(run)
    has_distances = (len(run["bias"]) == 1 or is_wrong) and facts.get("mmd") is not None
    return has_distances or facts.get("log_evidence_error") is not None


def _distance(name: str, run: Run) -> str:
    facts = run["facts"]
    if facts.get(name) is None:
        return "-"
    return f"{facts[name]:.2g} ({facts[f'{name}_of_independent_draws']:.2g})"


def _error_of_log_evidence(run: Run) -> str:
    error = run["facts"].get("log_evidence_error")
    return "-" if error is None else signed(error, run["facts"].get("log_evidence_error_interval"))
