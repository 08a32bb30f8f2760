"""The record as Markdown, a badge and a self-contained page."""

import math
import re
import textwrap
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template

from . import terminal, text
from .facts import facts
from .record import Record

_TEMPLATES = {
    ".md": "summary.md",
    ".svg": "badge.svg",
    ".html": "page.html",
    "notebook": "cell.html",
}
_GOOD, _BAD, _UNSURE = "#1a7f37", "#c0262d", "#8a6100"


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
        "tex": text.latex,
        "stacked": _stacked,
        "code_block": text.code_block,
        "number": text.number,
        "seen_in": terminal.seen_in,
    }
    return environment.get_template(name)


def _stacked(cell: str) -> str:
    """A cell of a LaTeX table. An interval, or half of a long heading, goes on a second line."""
    first, mark, rest = re.sub("^tied, (.*)", r"\1 (tied)", cell).partition(" (")
    lines = (
        [first, f"({rest}"]
        if mark
        else textwrap.wrap(cell, 11, break_long_words=False, break_on_hyphens=False)
    )
    joined = r" \\ ".join(map(text.latex, lines))
    return rf"\begin{{tabular}}[t]{{@{{}}r@{{}}}}{joined}\end{{tabular}}" if lines[1:] else joined


def render(record: Record, suffix: str) -> str:
    verdict = record["verdict"]
    good = verdict in ("pass", "agrees") and not record["warnings"]
    return template(_TEMPLATES[suffix]).render(
        record,
        colour=_GOOD if good else _BAD if verdict in ("fail", "disagrees", "error") else _UNSURE,
        label=verdict + (", with caveats" if record["warnings"] and verdict == "pass" else ""),
        understood=record.get("understood", []),
        quote=record.get("quote"),
        groups=_groups(record),
        learned=facts(record),
        pictures=_pictures(record) if suffix in (".html", "notebook") else [],
        error_map=_error_map(record),
        marginals=[*map(_marginal, record["figures"].get("small_target", ()))],
    )


def _groups(record: Record) -> list[dict[str, Any]]:
    """Checks such as forward[…] together, with the measurement that came closest to its limit."""

    def used(measurement: dict[str, Any]) -> float:
        value, limit = measurement["value"], measurement["limit"]
        return math.inf if value is None or (value and not limit) else value / (limit or 1)

    groups = []
    ran = [check for check in record["checks"] if check["status"] != "skip"]
    for name, members in groupby(ran, lambda check: check["name"].partition("[")[0]):
        checks = list(members)
        groups.append(
            {
                "name": name,
                "checks": checks,
                "passed": sum(check["status"] == "pass" for check in checks),
                "worst": max(
                    (m for c in checks for m in c["measurements"]), key=used, default=None
                ),
            }
        )
    return groups


def _error_map(record: Record) -> dict[str, Any] | None:
    if "error_map" not in record["figures"]:
        return None
    figure = record["figures"]["error_map"]
    values = [value or 0.0 for value in figure["values"]]
    largest = max(map(abs, values))
    cells = [
        {
            "k": k,
            "i": k // 13,
            "j": k % 13,
            "value": value,
            "shade": round(abs(value) / (largest or 1), 3),
        }
        for k, value in enumerate(values)
    ]
    name = f"forward[{figure['case']}]"
    passed = any(check["name"] == name and check["status"] == "pass" for check in record["checks"])
    return {"case": figure["case"], "largest": largest, "cells": cells, "passed": passed}


def _marginal(figure: dict[str, Any]) -> dict[str, Any]:
    """Two histograms, in a box 360 wide and 150 high."""
    width, top = 360 / len(figure["truth"]), max(figure["truth"] + figure["chains"]) or 1

    def outline(shares: list[float]) -> str:
        corners = ((n + side, share) for n, share in enumerate(shares) for side in (0, 1))
        return " ".join(f"{n * width:.1f},{150 * (1 - share / top):.1f}" for n, share in corners)

    return figure | {name: outline(figure[name]) for name in ("truth", "chains")}


def _pictures(record: Record) -> list[dict[str, str]]:
    if (
        record["kind"] != "chains"
        or "means" not in record["figures"]
        or not find_spec("matplotlib")
    ):
        return []
    from .plots import pictures

    return pictures(record["figures"])
