"""Makes one result of several independent runs, each of which was judged and scored alone."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ...harness.intervals import LEAST_SCATTER, interval
from ..scoring.running_moments import BiasCurve, figure_of, median_curve
from .figures import shortened
from .one_run import JudgedRun, failures_of_draws

_WORST_FIRST = "disagrees", "inconclusive", "agrees"
_EVERY = 4  # A report keeps one in so many points of the median curve, counted from its end.


def together(given: dict[str, JudgedRun]) -> JudgedRun:
    """Return the worst verdict, with that run's checks and pictures, and each score's median."""
    runs = _without_copies(given)
    name, worst = min(runs.items(), key=lambda pair: _badness(pair[1]))
    alike = sum(run.verdict == worst.verdict for run in runs.values())
    # Warnings that differ only in their figures are given once, and those of the worst run first.
    by_words: dict[str, str] = {}
    for run in (worst, *runs.values()):
        for warning in run.warnings:
            by_words.setdefault(re.sub(r"[\d.,]+", "", warning), warning)
    warnings = [*by_words.values()]
    if copies := len(given) - len(runs):
        warnings.append(f"{copies} of the runs are copies of others, so each counts once.")
    about = (
        f"{len(runs)}, judged one by one. The scores are their medians, and the rest is of one run"
    )
    return replace(
        worst,
        message=f"{alike} of {len(runs)} runs have this verdict. In {name}, {worst.message}",
        subject=worst.subject | {"replicates": len(runs)},
        understood={"Replicates": about} | worst.understood,
        passed_over=[item for run in given.values() for item in run.passed_over],
        facts=_medians([run.facts for run in runs.values()]),
        figures=worst.figures | _median_figure([*runs.values()]),
        notes=[*dict.fromkeys(note for run in runs.values() for note in run.notes)],
        warnings=warnings,
        log_evidence=[value for run in runs.values() for value in run.log_evidence],
        files=[file for run in given.values() for file in run.files],
        errors=[errors for run in runs.values() for errors in run.errors],
        seed=None,
    )


def _badness(run: JudgedRun) -> tuple[int, bool]:
    """Return a key that puts the worst first. Wrong draws are worse than wrong logged values."""
    return _WORST_FIRST.index(run.verdict), not failures_of_draws(run.checks)


def _without_copies(runs: dict[str, JudgedRun]) -> dict[str, JudgedRun]:
    """Return the first of the runs that have the same b², which depends on every value."""
    first_with: dict[object, str] = {}
    for name, run in runs.items():
        first_with.setdefault(run.facts.get("squared_bias") or name, name)
    return {name: runs[name] for name in first_with.values()}


def _median_figure(runs: list[JudgedRun]) -> dict[str, Any]:
    if not all("bias" in run.figures for run in runs):
        return {}
    curves = [
        BiasCurve(costs=np.array(f["evaluations"]), squared_bias=np.array(f["squared_bias"]))
        for f in (run.figures["bias"] for run in runs)
    ]
    median = median_curve(curves)
    at = np.arange(len(median.costs))[::-_EVERY][::-1]
    return {"bias": shortened(figure_of(curves, median.costs[at]))}


def _medians(runs: list[dict[str, Any]]) -> dict[str, Any]:
    """Return each fact's median, or None if a run lacks it. A cost never reached is endless."""
    found: dict[str, Any] = {}
    for name in runs[0]:
        if name.endswith("_cell"):
            continue
        values = [run.get(name) for run in runs]
        if isinstance(values[0], bool):
            found[name] = all(values)
            continue
        if name == "evaluations_to_low_error":
            values = [value or np.inf for value in values]
        median = np.nan if None in values else np.median(np.array(values), axis=0)
        found[name] = np.asarray(median).tolist() if np.isfinite(median).all() else None
    for name in LEAST_SCATTER:
        if found.get(name):
            found[f"{name}_interval"] = interval(name, found[name], [run.get(name) for run in runs])
    return found
