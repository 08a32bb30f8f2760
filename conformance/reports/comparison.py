"""Several runs side by side, from their reports, with the two baselines."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jsonschema import Draft202012Validator
from jsonschema.exceptions import best_match

from poisson64 import fixtures
from poisson64.adapters.text import encoding_of

from ..options import UsageError
from .record import Record
from .text import number, plain

Run = dict[str, Any]
HEADER = (
    "Run",
    "Verdict",
    "Speed-up (95%)",
    "Cost to b² < 0.01",
    "b²",
    "e(n)² / law",
    "Evaluations",
)
_SCORES = (
    "speed_up",
    "speed_up_interval",
    "squared_bias",
    "evaluations_to_low_error",
    "squared_error",
    "squared_error_of_the_papers_law",
    "evaluations",
)
_NOTES = (
    "The speed-up says how many times more effective draws an evaluation gives than in the paper's "
    "sampler. Only a run that agrees with the reference gets one.",
    "b² is the squared error of the means and variances of ln θ, in units of their variance, so N "
    "independent draws give 1/N. b² and its cost in evaluations are for one chain or one ensemble; "
    "the last column counts all chains.",
    "e(n)² is the paper's own measure of error, and its law is 1.9e8/n after n evaluations. Their "
    "ratio flatters short runs.",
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


def _curve(x: Sequence[Any], y: Sequence[Any], unit: float = 1) -> list[list[float]]:
    return [[unit * a, float(b)] for a, b in zip(x, y, strict=True) if a and b and min(a, b) > 0]


def run_of(name: str, report: Record, is_baseline: bool = False) -> Run:
    """A report from before there was a b² has neither that nor its curve."""
    bias, error = (report["figures"].get(key, {}) for key in ("bias", "convergence"))
    facts, per_row = (
        {key: report["facts"].get(key) for key in _SCORES},
        error.get("evaluations_per_row"),
    )
    last = _curve([facts["evaluations"]], [facts["squared_error"]])  # Particles have only that.
    return {
        "name": plain(" ".join(name.split())),
        "is_baseline": is_baseline,
        "verdict": report["verdict"],
        "warnings": [*map(plain, report["warnings"])],
        "facts": facts,
        "bias": _curve(bias.get("evaluations", []), bias.get("squared_bias", [])),
        "error": _curve(error["rows"], error["mean"], per_row) if per_row else last,
    }


def comparison(paths: Sequence[Path]) -> Record:
    stems, runs = [path.stem for path in paths], []
    for path in paths:
        name = path.stem if stems.count(path.stem) == 1 else str(path.with_suffix(""))
        try:
            runs.append(run_of(name, _load(path)))
            rows_of(runs[-1:])
        except (TypeError, ValueError, KeyError, AttributeError):
            raise UsageError(f"{path} is damaged: its scores are not numbers.") from None
    notes = [f"{run['name']}: {warning}" for run in runs for warning in run["warnings"]]
    for run in runs:
        if run["facts"]["evaluations"] is None:
            notes.append(
                f"{run['name']} is not drawn: judge it again with --thin or --evaluations."
            )
        elif run["facts"]["squared_bias"] is None:
            notes.append(f"{run['name']} has no b² in its report: judge it again to get one.")
    runs += fixtures.document("baselines")["runs"]
    return {"format_version": 1, "kind": "comparison", "runs": runs, "notes": [*notes, *_NOTES]}


def title_of(run: Run) -> str:
    remark = " (baseline, comes tuned)" if run["name"] == "hmc" else " (baseline)"
    return str(run["name"]) + remark * bool(run["is_baseline"])


def rows_of(runs: Sequence[Run]) -> list[list[str]]:
    """The table, with the least cost to a low error first."""

    def rank(run: Run) -> tuple[float, ...]:
        keys = "evaluations_to_low_error", "squared_bias"
        return tuple(float(run["facts"][key] or "inf") for key in keys)

    def cell(value: float | None) -> str:
        return "-" if value is None else number(float(value))

    rows = []
    for run in sorted(runs, key=rank):
        speed_up, interval, bias, cost, error, law, evaluations = map(run["facts"].get, _SCORES)
        is_known = bias is not None and evaluations is not None
        rows.append(
            [
                title_of(run),
                run["verdict"],
                "{} ({} to {})".format(*map(cell, [speed_up, *interval])) if speed_up else "-",
                "not reached" if cost is None and is_known else cell(cost),
                cell(bias),
                cell(error / law if error and law else None),
                cell(evaluations),
            ]
        )
    return rows


def as_text(record: Record) -> str:
    rows = [list(HEADER), *rows_of(record["runs"])]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(f"{cell:{'<' if n < 2 else '>'}{widths[n]}}" for n, cell in enumerate(row))
        for row in rows
    ]
    return plain("\n".join([*lines, "", *(f"Note: {note}" for note in record["notes"])]))


def render(record: Record, suffix: str) -> str | bytes:
    if suffix == ".json":
        return json.dumps(record, indent=1) + "\n"
    from .pages import template

    table = {"header": HEADER, "rows": rows_of(record["runs"]), "notes": record["notes"]}
    if suffix == ".md":
        return template("comparison.md").render(table)
    from . import comparison_plots

    runs = [run | {"title": title_of(run)} for run in record["runs"]]
    if suffix == ".html":
        pictures = comparison_plots.pictures(runs)
        return template("comparison.html").render(table, pictures=pictures)
    return comparison_plots.image(runs, suffix[1:])
