"""Puts several runs side by side, from their reports, with the two baselines."""

import json
from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

from jsonschema import Draft202012Validator
from jsonschema.exceptions import best_match

from poisson64 import __version__, fixtures
from poisson64.adapters.text import encoding_of

from ..harness.intervals import LEAST_SCATTER, interval
from ..options import UsageError
from .equal_cost import common_cost, error_at
from .ranking import Run, headline, ranks, why_not_ranked, why_not_scored
from .record import Record, digests
from .tables import BRACKETS, tables
from .text import is_wide, plain

_SCORES = (
    "speed_up",
    "squared_bias",
    "worst_squared_bias",
    "evaluations_to_low_error",
    "squared_error",
    "paper_speed_up",
)
_OTHER_FACTS = (
    "squared_error_of_the_papers_law",
    "evaluations",
    "largest_r_hat",
    "smallest_ess",
    "nested_r_hat",
    "pooled_squared_bias",
    "log_evidence_error",
    "log_evidence_error_interval",
    "mmd",
    "mmd_of_independent_draws",
    "covariance_error",
    "covariance_error_of_independent_draws",
    "squared_bias_floor",
    "squared_bias_floor_interval",
    "check_verdict",
    "cost_is_counted",
    "comes_tuned",
    "budget",
    "warm_up_cost",
    "sampler_seconds",
    "target_seconds",
)
_RANKINGS = {"rank": "evaluations_to_low_error", "rank_as_estimator": "paper_speed_up"}
_WARM_UP_LEFT_OUT = "any warm-up before them is left out"  # So the notes of 0.1.0 say it.
_MOST_CHAINS = 10_000  # A report that claims more is damaged, and must not take all memory.
_BASELINES = {"the paper's sampler": "paper", "hmc": "hmc"}  # By title, their names as options.
_COME_TUNED = "hmc", "tilted_hmc"  # Our own samplers, whose tuning is shipped.
_ON_PROVENANCE = (
    "The evaluations are those of all chains. They are counted if the suite ran the sampler, and "
    "otherwise stated by a user or a file. The check is that of the sampler itself, by `poisson64 "
    "score`."
)


def _load(path: Path) -> Record:
    try:
        content = path.read_bytes()
        report = json.loads(content.decode(encoding_of(content)))
    except OSError as error:
        raise UsageError(f"{path} cannot be read: {error.strerror}.") from None
    except (ValueError, RecursionError):
        raise UsageError(
            f"{path} is not JSON. Make one with `poisson64 chains --report`."
        ) from None
    if flaw := best_match(Draft202012Validator(fixtures.schema("report")).iter_errors(report)):
        raise UsageError(
            f"{path} is not a report of `poisson64 chains`, or is from a later release: "
            f"{flaw.json_path}: {flaw.message[:200]}"
        )
    if report["kind"] != "chains":
        raise UsageError(f"{path} is a report on a port. Compare those of `poisson64 chains`.")
    return dict(report)


def _curve(
    costs: Sequence[Any], errors: Sequence[Any], unit: float = 1, before: float = 0
) -> list[list[float]]:
    """Return the points that a logarithmic plot can show, with the costs in evaluations."""
    return [
        [before + unit * cost, float(error)]
        for cost, error in zip(costs, errors, strict=True)
        if cost and error and min(cost, error) > 0
    ]


def run_of(name: str, report: Record, is_baseline: bool = False) -> Run:
    """Return what a comparison keeps of a report. An older one may lack a score or its curve."""
    subject, figures = report["subject"], report["figures"]
    arrangement = subject.get("arrangement", "chains")
    chains = subject.get("chains", 1) if arrangement == "chains" else 1
    facts = _facts(report, chains)
    bias, error = figures.get("bias", {}), figures.get("convergence", {})
    # Particles have no curve of e(n)², and a run's own estimates are not those of its saved rows.
    if error.get("evaluations_per_row") and not facts["paper_speed_up"]:
        unit, before = error["evaluations_per_row"], error.get("evaluations_before", 0)
        error_curve = _curve(error["rows"], error["mean"], unit, before)
    else:
        runs = subject["rows"] if arrangement == "estimates" else chains
        error_curve = _curve([facts["evaluations"]], [facts["squared_error"]], unit=1 / runs)
    return {
        "name": plain(" ".join(name.split())),
        "is_baseline": is_baseline,
        "verdict": report["verdict"],
        "warnings": [*map(plain, report["warnings"])],
        "facts": facts,
        "bias": _curve(bias.get("evaluations", []), bias.get("squared_bias", [])),
        "bias_interval": [[float(low), float(high)] for low, high in bias.get("interval", [])],
        "error": error_curve,
        "sampler": subject.get("sampler"),
        "independent_runs": subject.get("replicates", chains),
    }


def _facts(report: Record, chains: int) -> dict[str, Any]:
    """Return the facts that are compared. A missing interval is taken to be the narrowest."""
    names = *_SCORES, *(f"{score}_interval" for score in _SCORES), *_OTHER_FACTS
    facts = {name: report["facts"].get(name) for name in names}
    if "warm_up_evaluations" in report["facts"]:
        facts["warm_up_evaluations"] = report["facts"]["warm_up_evaluations"]
    else:
        is_unknown = any(_WARM_UP_LEFT_OUT in note for note in report["notes"])
        facts["warm_up_evaluations"] = None if is_unknown else 0
    for score in LEAST_SCATTER:
        if facts[score] and not facts[f"{score}_interval"]:
            unknown_runs = [None] * min(chains, _MOST_CHAINS)
            facts[f"{score}_interval"] = interval(score, facts[score], unknown_runs)
    return facts


def _shipped(names: Sequence[str]) -> list[Run]:
    """Return the runs of the leaderboard that are asked for, and the two baselines unless none."""
    known = {run["id"]: run for run in fixtures.document("leaderboard")["runs"]}
    for name in names:
        if name not in (*known, *_BASELINES.values(), "all", "none"):
            raise UsageError(
                f"--baselines: {name!r} is none of {', '.join(sorted(known))}, all and none."
            )
    runs = [deepcopy(run) for name, run in known.items() if {name, "all"} & {*names}]
    for run in deepcopy(fixtures.document("baselines")["runs"]):
        if "none" not in names or _BASELINES[run["name"]] in names:
            run["facts"]["cost_is_counted"] = True  # By `poisson64 sample`.
            runs.append(run)
    for run in runs:
        if run.get("id", run["name"]) in _COME_TUNED:
            run["facts"]["comes_tuned"] = True
    return runs


def _warnings(runs: Sequence[Run]) -> list[str]:
    return [f"{run['name']}: {warning}" for run in runs for warning in run["warnings"]]


def _what_it_lacks(run: Run, report: Record) -> list[str]:
    name, facts = run["name"], run["facts"]
    are_estimates = report["subject"].get("arrangement") == "estimates"
    if facts["evaluations"] is None:
        ways = "--evaluations" if are_estimates else "--thin or --evaluations"
        return [f"{name} is not drawn: judge it again with {ways}."]
    if facts["squared_bias"] is not None or facts["paper_speed_up"]:
        return []
    if not are_estimates:
        return [f"{name} has no b² in its report: judge it again to get one."]
    return [
        f"{name} has no b² in its report: estimates of the means have none. They are ranked once "
        "e(n)² is below 0.1, which takes longer runs. For b², judge the draws themselves."
    ]


def _on_few_chains(run: Run) -> list[str]:
    facts, count = run["facts"], run["independent_runs"]
    intervals = [
        facts[f"{score}_interval"] for score in ("squared_bias", "evaluations_to_low_error")
    ]
    if why_not_scored(run) or not facts["evaluations_to_low_error"]:
        return []
    if not (spans := [ends[1] / ends[0] for ends in intervals if is_wide(ends)]):
        return []
    return [
        f"{run['name']} has {count} independent {'run' if count == 1 else 'runs'}, and intervals "
        f"that span a factor of up to {max(spans):.0f}. More chains would narrow them."
    ]


def comparison(paths: Sequence[Path], baselines: Sequence[str] = ()) -> Record:
    stems, runs, notes = [path.stem for path in paths], [], []
    for path in paths:
        name = path.stem if stems.count(path.stem) == 1 else str(path.with_suffix(""))
        try:
            report = _load(path)
            runs.append(run := run_of(name, report))
            _lines([run])  # Whatever cannot be shown raises here, where the file is known.
            notes += _what_it_lacks(run, report) + _on_few_chains(run)
        except (TypeError, ValueError, KeyError, AttributeError, ArithmeticError):
            raise UsageError(f"{path} is damaged: its scores are not numbers.") from None
    runs += _shipped(baselines)
    if not runs:
        raise UsageError("there is nothing to compare. Give reports, or other --baselines.")
    cost = common_cost(runs)
    for run in runs:
        error, ends = error_at(run, cost) or (None, None)
        run["facts"] |= {
            "squared_bias_at_equal_cost": error,
            "squared_bias_at_equal_cost_interval": ends,
        }
        run |= dict.fromkeys(_RANKINGS) | {"not_ranked": why_not_ranked(run)}
    for key, score in _RANKINGS.items():
        for run, rank in ranks(runs, score):
            run[key] = rank
    legends = dict.fromkeys(sentence for table in tables(runs) for sentence in table.legend)
    if any(ranks(runs, score) for score in _RANKINGS.values()):  # The note on ties says it too.
        legends.pop(BRACKETS, None)
    notes = [*_warnings(runs), *notes, *legends, _ON_PROVENANCE]
    return {
        "format_version": 1,
        "kind": "comparison",
        "runs": runs,
        "equal_cost": cost,
        "notes": notes,
        "version": __version__,
        "inputs": digests(paths),
    }


def _lines(runs: Sequence[Run]) -> list[str]:
    lines = []
    for table in tables(runs):
        rows = [table.header, *table.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines.append(f"{table.title}:")
        lines += ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        lines.append("")
    return lines


def as_text(record: Record) -> str:
    runs, notes = record["runs"], [f"Note: {note}" for note in record["notes"]]
    return plain("\n".join([headline(runs), "", *_lines(runs), *notes]))


def render(record: Record, suffix: str, plot: str | None = None) -> str | bytes:
    """Return it in the form of a suffix. An image may be of one named plot."""
    if suffix == ".json":
        return json.dumps(record, indent=1) + "\n"
    from .pages import template

    runs = record["runs"]
    parts = {"headline": headline(runs), "tables": tables(runs), "notes": record["notes"]}
    if suffix == ".md":
        return template("comparison.md").render(parts)
    if suffix == ".tex":
        return template("comparison.tex").render(parts, version=__version__)
    from . import comparison_plots

    if suffix == ".html":
        pictures = comparison_plots.pictures(record["runs"])
        return template("comparison.html").render(parts, pictures=pictures)
    return comparison_plots.image(record["runs"], suffix[1:], plot)
