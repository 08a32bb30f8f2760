"""Error against cost for several runs (the extra `chains`)."""

import re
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
from .ranking import is_unpaid, title_of, why_not_ranked

_COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"  # Okabe and Ito's.
_GREYS = {"the paper's sampler": "0.15", "hmc": "0.6"}
_MOST_BANDS = 6  # More would hide each other.
_COLUMN = 3.4  # Inches: a column of a journal.
_SCORES = {"bias": "squared_bias", "error": "squared_error"}
_CAPTIONS = {
    "bias": "The squared error b² of a run, had it stopped at each cost. Lower and further left is "
    "better. A right sampler keeps falling, and a biased one levels off. Bands and bars are 95% "
    "intervals, and thin lines are runs that are not ranked.",
    "error": "The paper's error e(n)² of the running mean of θ, against its law.",
}


def _looks(runs: Sequence[dict[str, Any]]) -> dict[str, tuple[str, str]]:
    """A marker and a colour by each run's title, so that it keeps them in every figure.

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
    panel: Axes, runs: Sequence[dict[str, Any]], curve: str, shown: Sequence[str]
) -> tuple[list[Any], list[str]]:
    """Returns the legend's lines and labels. A run has the same look in every panel."""
    looks, lines, labels = _looks(runs), [], []
    for run in runs:
        marker, colour = looks[title_of(run)]
        x, y = np.reshape(run[curve], (-1, 2)).T
        style: dict[str, Any] = {
            "color": colour,
            "marker": marker,
            "markersize": 4,
            "markevery": [-1] * bool(len(x)),
        }
        if not any(run[name] for name in shown):
            continue
        is_out, value = bool(why_not_ranked(run)), run["facts"][_SCORES[curve]]
        dashes, width = "--" if not marker else "-", 0.6 if is_out else 1.3
        lines += panel.plot(x, y, dashes, linewidth=width, **style)
        if value:  # The band has the relative width of the interval at the curve's end.
            low, high = (y * end / value for end in run["facts"][f"{_SCORES[curve]}_interval"])
            if curve == "bias" and not is_out and len(runs) <= _MOST_BANDS:
                panel.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
            if curve == "bias" or run["facts"].get("paper_speed_up"):  # Others span decades.
                panel.vlines(x[-1:], low[-1:], high[-1:], color=colour, linewidth=0.6)
        label = title_of(run | {"name": re.sub(r".+(.{32})$", r"…\1", run["name"])})
        labels.append(label.replace("$", r"\$") + " (not ranked)" * (is_out and not is_unpaid(run)))
    panel.set(xscale="log", yscale="log", xlabel="evaluations in one chain or ensemble")
    panel.grid(color="0.92")
    ends = np.array(panel.get_xlim())
    guide = np.full(2, 0.01) if curve == "bias" else ERROR_CONSTANT / ends
    panel.plot(ends, guide, ":", color="#8a6100", scalex=False, scaley=curve == "bias")
    panel.set_ylabel("b² (dotted: 0.01)" if curve == "bias" else "e(n)² (dotted: 1.9e8 / n)")
    return lines, labels


@contextmanager
def _style() -> Iterator[None]:
    # A name may have letters that the font lacks.
    with (
        matplotlib.rc_context(STYLE | {"font.size": 8}),
        warnings.catch_warnings(action="ignore"),
    ):
        yield


def _figure(runs: Sequence[dict[str, Any]], curves: Sequence[str]) -> Figure:
    columns = 2 * len(curves) - 1
    size = _COLUMN * len(curves), 2.7 + 0.17 * -(-len(runs) // columns)
    figure = Figure(size, layout="constrained")
    for panel, curve in zip(figure.subplots(1, len(curves), squeeze=False)[0], curves, strict=True):
        legend = _draw(panel, runs, curve, curves)
    figure.legend(*legend, loc="outside lower center", ncols=columns, frameon=False, fontsize=7)
    return figure


def image(runs: Sequence[dict[str, Any]], form: str, plot: str | None) -> bytes:
    with _style():
        return image_of(_figure(runs, [plot] if plot else [*_CAPTIONS]), form)


def pictures(runs: Sequence[dict[str, Any]]) -> list[dict[str, str]]:
    with _style():
        return [
            picture(_figure(runs, [curve]), curve, caption) for curve, caption in _CAPTIONS.items()
        ]
