"""Plots the error of several runs against their cost. It needs the extra `chains`."""

import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from poisson64.reference_impl.problem import ERROR_CONSTANT

from .plots import STYLE, image_of, picture
from .ranking import Run, is_unpaid, title_of, why_not_ranked

_COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"  # Okabe and Ito's.
_GREYS = {"the paper's sampler": "0.15", "hmc": "0.6"}
_GUIDE = "#8a6100"
_MOST_BANDS = 6  # With more runs none has a band, since they would hide each other.
_LONGEST_NAME = 32  # Of a longer name, the legend shows only the end.
_COLUMN = 3.4  # A column of a journal is so many inches wide.
_SCORES = {"bias": "squared_bias", "error": "squared_error"}
_CAPTIONS = {
    "bias": "The squared error b² of a run, had it stopped at each cost. Lower and further left is "
    "better. A right sampler keeps falling, and a biased one levels off. Bars, and any bands, are "
    "95% intervals. Thin lines are runs that are not ranked.",
    "error": "The paper's error e(n)² of the running mean of θ, against its law.",
}


def _looks(runs: Sequence[Run]) -> dict[str, tuple[str, str]]:
    """Return a marker and a colour by each run's title, so that it keeps them in every figure.

    Where two titles would share a colour, the later in the alphabet takes the next that is free.
    """
    looks = {
        title_of(run): ("", _GREYS[run["name"]])
        for run in runs
        if run["is_baseline"] and run["name"] in _GREYS
    }
    for title in sorted({*map(title_of, runs)} - looks.keys()):
        first, taken = zlib.crc32(title.encode()), [colour for _, colour in looks.values()]
        colour = min(np.roll(_COLOURS, -first % len(_COLOURS)).tolist(), key=taken.count)
        looks[title] = "osD^"[taken.count(colour) % 4], colour
    return looks


def _draw(
    panel: Axes, runs: Sequence[Run], curve: str, shown: Sequence[str]
) -> tuple[list[Any], list[str]]:
    """Draw one of the `shown` curves of each run, and return the legend's lines and labels."""
    looks, lines, labels = _looks(runs), [], []
    for run in runs:
        if any(run[name] for name in shown):
            marker, colour = looks[title_of(run)]
            lines += _draw_run(panel, run, curve, marker, colour, has_band=len(runs) <= _MOST_BANDS)
            labels.append(_label(run))
    panel.set(xscale="log", yscale="log", xlabel="evaluations in one chain or ensemble")
    panel.grid(color="0.92")
    ends = np.array(panel.get_xlim())
    if curve == "bias":
        panel.plot(ends, np.full(2, 0.01), ":", color=_GUIDE, scalex=False)
        panel.set_ylabel("b² (dotted: 0.01)")
    else:
        panel.plot(ends, ERROR_CONSTANT / ends, ":", color=_GUIDE, scalex=False, scaley=False)
        panel.set_ylabel("e(n)² (dotted: 1.9e8 / n)")
    return lines, labels


def _draw_run(
    panel: Axes, run: Run, curve: str, marker: str, colour: str, has_band: bool
) -> list[Any]:
    x, y = np.reshape(run[curve], (-1, 2)).T
    is_ranked, facts, score = not why_not_ranked(run), run["facts"], _SCORES[curve]
    lines = panel.plot(
        x,
        y,
        "-" if marker else "--",
        color=colour,
        linewidth=1.3 if is_ranked else 0.6,
        marker=marker,
        markersize=4,
        markevery=[-1] if len(x) else [],
    )
    if facts[score]:  # A band has the relative width of the interval at the curve's end.
        low, high = (y * end / facts[score] for end in facts[f"{score}_interval"])
        if curve == "bias" and is_ranked and has_band:
            panel.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
        if curve == "bias" or facts.get("paper_speed_up"):  # Other intervals span decades.
            panel.vlines(x[-1:], low[-1:], high[-1:], color=colour, linewidth=0.6)
    return lines


def _label(run: Run) -> str:
    name = run["name"]
    if len(name) > _LONGEST_NAME:
        name = f"…{name[-_LONGEST_NAME:]}"
    label = title_of(run | {"name": name}).replace("$", r"\$")
    if why_not_ranked(run) and not is_unpaid(run):  # The title of an unpaid run says so.
        label += " (not ranked)"
    return label


@contextmanager
def _style() -> Iterator[None]:
    # A name may have letters that the font lacks.
    with (
        matplotlib.rc_context(STYLE | {"font.size": 8}),
        warnings.catch_warnings(action="ignore"),
    ):
        yield


def _figure(runs: Sequence[Run], curves: Sequence[str]) -> Figure:
    columns = 2 * len(curves) - 1
    size = _COLUMN * len(curves), 2.7 + 0.17 * -(-len(runs) // columns)
    figure = Figure(size, layout="constrained")
    for panel, curve in zip(figure.subplots(1, len(curves), squeeze=False)[0], curves, strict=True):
        legend = _draw(panel, runs, curve, curves)
    figure.legend(*legend, loc="outside lower center", ncols=columns, frameon=False, fontsize=7)
    return figure


def image(runs: Sequence[Run], form: str, plot: str | None) -> bytes:
    with _style():
        return image_of(_figure(runs, [plot] if plot else [*_CAPTIONS]), form)


def pictures(runs: Sequence[Run]) -> list[dict[str, str]]:
    with _style():
        return [
            picture(_figure(runs, [curve]), curve, caption) for curve, caption in _CAPTIONS.items()
        ]
