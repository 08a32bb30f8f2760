"""Renders a record as Markdown, as a badge, or as a page that needs nothing else."""

import math
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template

from . import latex, tables, terminal, text
from .facts import facts
from .facts_of_draws import next_step
from .marginals import outlined
from .of_a_port import is_only_a_sampler
from .record import Record

_TEMPLATES = {
    ".md": "summary.md",
    ".svg": "badge.svg",
    ".html": "page.html",
    "notebook": "cell.html",
}
_GOOD = "#1a7f37"
_BAD = "#c0262d"
_UNSURE = "#8a6100"
_POINTS_IN_A_ROW = 13  # Of the measurements.
# A declaration is shown only if the port offers an operation to which it applies.
_APPLIES_TO = {
    "z_order": {"forward", "jac_forward"},
    "sampler": {"sample"},
    "backend": {"sample_from"},
    "small_dim": {"sample_from"},
}
_STATUSES_WORST_FIRST = {
    "fail": "failed",
    "error": "not run",
    "inconclusive": "inconclusive",
    "xfail": "excused",
    "pass": "passed",
}


@dataclass(frozen=True, kw_only=True)
class _Group:
    """Checks that make one row of the overview, such as all of forward[…]."""

    name: str
    checks: list[dict[str, Any]]
    status: str  # The worst of theirs.
    result: str  # How many have that status, in words.
    claim: str  # What they state.
    nearest: dict[str, Any] | None  # Their measurement that came nearest to its limit.


def template(name: str) -> Template:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=not name.endswith((".md", ".tex")),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "md": text.markdown,
        "tex": latex.escaped,
        "tex_cell": latex.cell,
        "mark": latex.mark,
        "title_of": tables.title_of,
        "caveats": tables.caveats_of,
        "code_block": text.code_block,
        "number": text.number,
        "sentence": text.sentence,
        "seen_in": terminal.seen_in,
    }
    return environment.get_template(name)


def render(record: Record, suffix: str) -> str:
    """Return the record in the form that goes with a suffix, or with "notebook"."""
    label = verdict = record["verdict"]
    if verdict == "pass" and record["warnings"]:
        label += ", with caveats"
    if verdict in ("fail", "disagrees", "error"):
        colour = _BAD
    elif verdict == "inconclusive" or record["warnings"]:
        colour = _UNSURE
    else:
        colour = _GOOD
    return template(_TEMPLATES[suffix]).render(
        record,
        colour=colour,
        label=label,
        next_step=next_step(record),
        understood=record.get("understood", []),
        quote=record.get("quote"),
        declared=_declared(record),
        groups=_groups(record),
        learned=facts(record),
        pictures=_pictures(record) if suffix in (".html", "notebook") else [],
        error_map=_error_map(record),
        marginals=[*map(outlined, record["figures"].get("small_target", ()))],
    )


def _declared(record: Record) -> dict[str, Any]:
    """Return what is known of the subject, less what does not apply to it."""
    subject = dict(record["subject"])
    operations = subject.get("operations", [])
    hidden = {"name", "version"}
    hidden |= {key for key, applies in _APPLIES_TO.items() if applies.isdisjoint(operations)}
    if subject.get("source") == subject["name"]:
        hidden.add("source")
    # Only where the suite makes `sample` out of `sample_from` does it count the solves.
    if "sampler_solves" in record["facts"]:
        subject["operations"] = [op for op in operations if op != "sample"]
        if is_only_a_sampler(subject):
            hidden.add("parameterization")
    return {key: value for key, value in subject.items() if key not in hidden and value is not None}


def _groups(record: Record) -> list[_Group]:
    """Return the checks that ran. Each test of a sampler states another thing, and stands alone."""

    def name_of_group(check: dict[str, Any]) -> str:
        name = str(check["name"])
        return name if name.startswith("sampler[") else name.partition("[")[0]

    ran = [check for check in record["checks"] if check["status"] != "skip"]
    return [_group(name, list(checks)) for name, checks in groupby(ran, name_of_group)]


def _group(name: str, checks: list[dict[str, Any]]) -> _Group:
    statuses = [check["status"] for check in checks]
    status = next(status for status in _STATUSES_WORST_FIRST if status in statuses)
    result = _STATUSES_WORST_FIRST[status]
    if len(checks) > 1:
        result = f"{statuses.count(status)} of {len(checks)} {result}"
    measurements = [m for check in checks for m in check["measurements"]]
    return _Group(
        name=name,
        checks=checks,
        status=status,
        result=result,
        claim=" ".join(dict.fromkeys(check["claim"] for check in checks)),
        nearest=max(measurements, key=_share_of_limit, default=None),
    )


def _share_of_limit(measurement: dict[str, Any]) -> float:
    value, limit = measurement["value"], measurement["limit"]
    if value is None or (value and not limit):
        return math.inf
    return float(value / (limit or 1))


def _error_map(record: Record) -> dict[str, Any] | None:
    if "error_map" not in record["figures"]:
        return None
    figure = record["figures"]["error_map"]
    values = [value or 0.0 for value in figure["values"]]
    largest = max(map(abs, values))
    cells = [
        {
            "k": k,
            "i": k // _POINTS_IN_A_ROW,
            "j": k % _POINTS_IN_A_ROW,
            "value": value,
            "shade": round(abs(value) / (largest or 1), 3),
        }
        for k, value in enumerate(values)
    ]
    name = f"forward[{figure['case']}]"
    passed = any(check["name"] == name and check["status"] == "pass" for check in record["checks"])
    return {"case": figure["case"], "largest": largest, "cells": cells, "passed": passed}


def _pictures(record: Record) -> list[dict[str, str]]:
    has_figures = record["kind"] == "chains" and "means" in record["figures"]
    if not (has_figures and find_spec("matplotlib")):
        return []
    from .plots import pictures

    return pictures(record["figures"])
