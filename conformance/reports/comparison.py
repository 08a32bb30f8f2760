"""Several runs side by side, from their reports, with the two baselines."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jsonschema import Draft202012Validator
from jsonschema.exceptions import best_match

from poisson64 import __version__, fixtures
from poisson64.adapters.text import encoding_of

from ..harness.intervals import LEAST_SCATTER, interval
from ..options import UsageError
from .ranking import Run, ranks, tables, why_not_ranked
from .record import Record, digests
from .text import plain

_SCORES = (
    "speed_up",
    "squared_bias",
    "worst_squared_bias",
    "evaluations_to_low_error",
    "squared_error",
    "paper_speed_up",
)
_OTHERS = (
    *("squared_error_of_the_papers_law", "evaluations", "largest_r_hat", "smallest_ess"),
    *("nested_r_hat", "pooled_squared_bias", "log_evidence_error", "log_evidence_error_interval"),
    *(f"{s}{of}" for s in ("mmd", "covariance_error") for of in ("", "_of_independent_draws")),
)
_WARM_UP_LEFT_OUT = "any warm-up before them is left out"  # As the notes of 0.1.0 say it.
_FOR_ESTIMATES = (
    "estimates of the means have none. They are ranked once e(n)² is below 0.1, which takes longer "
    "runs. For b², judge the draws themselves."
)
_NOTES = (
    "Only runs that agree with the reference and have converged are ranked. Brackets hold 95% "
    "intervals, and runs whose intervals overlap are tied.",
    "b² is the squared error of the means and variances of ln θ, in units of their variance, so N "
    "independent draws give 1/N. b² and its cost are for one chain or one ensemble; the "
    "evaluations count all chains.",
    "The speed-up says how many times more effective draws an evaluation gives than in the paper's "
    "sampler. The paper's speed-up is 1.9e8 / (n e²), for its error e² in the means of θ after n "
    "evaluations. It needs e² < 0.1.",
    "The baseline hmc comes tuned for this posterior, and the cost of that tuning is not counted.",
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
    x: Sequence[Any], y: Sequence[Any], unit: float = 1, before: float = 0
) -> list[list[float]]:
    return [
        [before + unit * a, float(b)]
        for a, b in zip(x, y, strict=True)
        if a and b and min(a, b) > 0
    ]


def run_of(name: str, report: Record, is_baseline: bool = False) -> Run:
    """An older report may lack a score or its curve. A missing interval is the narrowest."""
    bias, error = (report["figures"].get(key, {}) for key in ("bias", "convergence"))
    keys = *_SCORES, *(f"{score}_interval" for score in _SCORES), *_OTHERS
    facts, per_row = (
        {key: report["facts"].get(key) for key in keys},
        error.get("evaluations_per_row"),
    )
    unknown = None if any(_WARM_UP_LEFT_OUT in note for note in report["notes"]) else 0
    facts["warm_up_evaluations"] = report["facts"].get("warm_up_evaluations", unknown)
    subject = report["subject"]
    count = subject.get("chains", 1) if subject.get("arrangement", "chains") == "chains" else 1
    for score in LEAST_SCATTER:
        if facts[score] and not facts[f"{score}_interval"]:
            facts[f"{score}_interval"] = interval(score, facts[score], [None] * min(count, 10_000))
    each = subject["rows"] if subject.get("arrangement") == "estimates" else count
    last = _curve([facts["evaluations"]], [facts["squared_error"]], 1 / each)
    # Particles have only that, and a run's own estimates are not those of its saved rows.
    has_curve = per_row and not facts["paper_speed_up"]
    return {
        "name": plain(" ".join(name.split())),
        "is_baseline": is_baseline,
        "verdict": report["verdict"],
        "warnings": [*map(plain, report["warnings"])],
        "facts": facts,
        "bias": _curve(bias.get("evaluations", []), bias.get("squared_bias", [])),
        "error": _curve(error["rows"], error["mean"], per_row, error.get("evaluations_before", 0))
        if has_curve
        else last,
    }


def _shipped(names: Sequence[str]) -> list[Run]:
    """The two that are always shown, and those of the leaderboard that are asked for."""
    known = {run["id"]: run for run in fixtures.document("leaderboard")["runs"]}
    for name in set(names) - {*known, "all", "hmc", "paper"}:
        raise UsageError(f"--baselines: {name!r} is none of {', '.join(sorted(known))} and all.")
    chosen = [run for name, run in known.items() if {name, "all"} & {*names}]
    return [dict(run) for run in (*chosen, *fixtures.document("baselines")["runs"])]


def _warnings(runs: Sequence[Run]) -> list[str]:
    return [f"{run['name']}: {warning}" for run in runs for warning in run["warnings"]]


def comparison(paths: Sequence[Path], baselines: Sequence[str] = ()) -> Record:
    stems, runs, notes = [path.stem for path in paths], [], []
    for path in paths:
        name = path.stem if stems.count(path.stem) == 1 else str(path.with_suffix(""))
        try:
            runs.append(run := run_of(name, report := _load(path)))
            tables(runs[-1:])
        except (TypeError, ValueError, KeyError, AttributeError, ArithmeticError):
            raise UsageError(f"{path} is damaged: its scores are not numbers.") from None
        are_estimates = report["subject"].get("arrangement") == "estimates"
        if run["facts"]["evaluations"] is None:
            ways = "--evaluations" if are_estimates else "--thin or --evaluations"
            notes.append(f"{run['name']} is not drawn: judge it again with {ways}.")
        elif run["facts"]["squared_bias"] is None and not run["facts"]["paper_speed_up"]:
            advice = _FOR_ESTIMATES if are_estimates else "judge it again to get one."
            notes.append(f"{run['name']} has no b² in its report: {advice}")
    runs += _shipped(baselines)
    for run in runs:
        run |= {"rank": None, "rank_as_estimator": None, "not_ranked": why_not_ranked(run) or None}
    for key, score, sign in (
        ("rank", "evaluations_to_low_error", 1),
        ("rank_as_estimator", "paper_speed_up", -1),
    ):
        for run, rank in ranks(runs, score, sign):
            run[key] = rank
    return {
        "format_version": 1,
        "kind": "comparison",
        "runs": runs,
        "notes": [*_warnings(runs), *notes, *_NOTES],
        "version": __version__,
        "inputs": digests(paths),
    }


def as_text(record: Record) -> str:
    lines = []
    for n, table in enumerate(tables(record["runs"])):
        rows = [table.header, *table.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines += [f"{table.title}:"] * bool(n)
        lines += ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows] + [""]
    return plain("\n".join([*lines, *(f"Note: {note}" for note in record["notes"])]))


def render(record: Record, suffix: str, plot: str | None = None) -> str | bytes:
    """An image has both plots, or the one that is named."""
    if suffix == ".json":
        return json.dumps(record, indent=1) + "\n"
    from .pages import template

    parts = {"tables": tables(record["runs"]), "notes": record["notes"]}
    if suffix == ".md":
        return template("comparison.md").render(parts)
    if suffix == ".tex":
        return template("comparison.tex").render(
            parts, version=__version__, warnings=_warnings(record["runs"])
        )
    from . import comparison_plots

    if suffix == ".html":
        pictures = comparison_plots.pictures(record["runs"])
        return template("comparison.html").render(parts, pictures=pictures)
    return comparison_plots.image(record["runs"], suffix[1:], plot)
