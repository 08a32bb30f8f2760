"""Plots the error of several runs against their cost. It needs the extra `chains`."""

import math
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter

from poisson64.reference_impl.problem import ERROR_CONSTANT

from .equal_cost import band
from .plots import STYLE, image_of, picture
from .ranking import Run, comes_tuned, is_unpaid, why_not_scored
from .tables import is_a_usual_baseline, title_of

Looks = dict[str, tuple[str, str]]  # By a run's title, its marker and its colour.
# Okabe and Ito's, with a wine red in the place of their yellow, which is faint on white.
_COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#882255"
_GREYS = {"the paper's sampler": "0.15", "hmc": "0.6"}
_GUIDE = "#8a6100"
_MOST_BANDS = 6  # With more runs none has a band, since they would hide each other.
_COLUMN = 3.4  # A column of a journal is so many inches wide.
_PANEL_HEIGHT = 2.8  # In inches.
_LEGEND_ROW = 0.1  # In inches.
_LEGEND_COLUMNS = 3  # Under each panel, if they fit.
_LONGEST_NAME = 24  # A longer one loses its middle.
_NOT_RANKED = "†"
# b² is shown from where it falls below this. One draw has it, so before that a chain is on its way.
_HIGH_ERROR = 1.0
_MARGIN = 0.2  # The baselines go on beyond the user's runs for this share of their width,
_LEAST_MARGIN = 2.0  # and at least for this factor.
_SCORES = {"bias": "squared_bias", "error": "squared_error"}


def _caption(runs: Sequence[Run], curve: str) -> str:
    if curve == "error":
        return "The paper's error e(n)² of the means of θ, for the runs in which it is below 0.1."
    sentences = [
        "The squared error b² of a run, had it stopped at each cost. Lower and further left is "
        "better. An exact sampler keeps falling, and a biased one levels off."
    ]
    drawn = [run for run in runs if run["bias"]]
    has_bands = any(_has_band(run, drawn) for run in drawn)
    sentences.append(f"{'Bands and bars' if has_bands else 'Bars'} are 95% intervals.")
    if any(map(comes_tuned, drawn)):
        sentences.append("Dashed runs come tuned for this posterior.")
    if any(map(why_not_scored, drawn)):
        sentences.append("Thin lines are runs that are not ranked.")
    return " ".join(sentences)


def _has_band(run: Run, drawn: Sequence[Run]) -> bool:
    return len(drawn) <= _MOST_BANDS and len(run["bias"]) > 1 and not why_not_scored(run)


def _looks(runs: Sequence[Run]) -> Looks:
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


def _draw(panel: Axes, runs: Sequence[Run], curve: str, looks: Looks) -> None:
    drawn = [run for run in runs if run[curve]]
    for run in drawn:
        marker, colour = looks[title_of(run)]
        x, y = np.transpose(run[curve])
        panel.plot(x, y, markevery=[-1], **_line(run, marker, colour))
        facts, score = run["facts"], _SCORES[curve]
        if curve == "bias" and _has_band(run, drawn):
            panel.fill_between(x, *band(run).T, color=colour, alpha=0.15, linewidth=0)
        # Other intervals of e(n)² span decades.
        if facts[score] and (curve == "bias" or facts.get("paper_speed_up")):
            panel.vlines(x[-1], *facts[f"{score}_interval"], color=colour, linewidth=0.6)
    panel.set(xscale="log", yscale="log", xlabel="evaluations in one chain or ensemble")
    panel.grid(color="0.92")
    panel.set_axisbelow(True)
    panel.xaxis.set_minor_formatter(NullFormatter())
    if curve == "bias":
        panel.axhline(0.01, linestyle=":", color=_GUIDE, linewidth=1)
        panel.set_ylabel("squared error b² (dotted: 0.01)")
        if drawn:
            _frame(panel, drawn)
    else:
        ends = np.array(panel.get_xlim())
        panel.set_xlim(ends := ends * [1 / _LEAST_MARGIN, _LEAST_MARGIN])
        panel.plot(ends, ERROR_CONSTANT / ends, ":", color=_GUIDE)
        panel.set_ylabel("e(n)² (dotted: 1.9e8 / n)")


def _frame(panel: Axes, runs: Sequence[Run]) -> None:
    """Show the runs that were asked for, and of the two baselines only what lies near them."""
    own = [run for run in runs if not is_a_usual_baseline(run)] or runs
    left = min(_where_it_arrives(run["bias"]) for run in own)
    right = max(run["bias"][-1][0] for run in own)
    margin = max(_LEAST_MARGIN, (right / left) ** _MARGIN)
    longest = max(run["bias"][-1][0] for run in runs)
    right = min(right * margin, longest * _LEAST_MARGIN)
    left = min(left / _LEAST_MARGIN**0.5, right / 12)  # Two ticks always have a label.
    errors = [error for run in runs for cost, error in run["bias"] if left <= cost <= right]
    ends = [run["bias"][-1][1] for run in own]
    top = max(min(max(errors), _HIGH_ERROR), *ends, 0.01)
    panel.set(xlim=(left, right), ylim=(min(*errors, 0.01) / _LEAST_MARGIN, top * _LEAST_MARGIN))


def _where_it_arrives(curve: Sequence[Sequence[float]]) -> float:
    return next((cost for cost, error in curve if error < _HIGH_ERROR), curve[0][0])


def _line(run: Run, marker: str, colour: str) -> dict[str, Any]:
    return {
        "linestyle": "--" if comes_tuned(run) else "-",
        "linewidth": 0.5 if why_not_scored(run) else 1.2,
        "color": colour,
        "marker": marker,
        "markersize": 3.5,
    }


def _label(run: Run) -> str:
    name = str(run["name"]).removesuffix(" (comes tuned)")
    if len(name) > _LONGEST_NAME:
        name = f"{name[: _LONGEST_NAME // 2]}…{name[1 - _LONGEST_NAME // 2 :]}"
    if comes_tuned(run):
        name += " (comes tuned)"
    if is_unpaid(run):
        name += " (warm-up unknown)"
    elif why_not_scored(run):
        name += _NOT_RANKED
    return name.replace("$", r"\$")


def _add_legend(figure: Figure, runs: Sequence[Run], looks: Looks, most_columns: int) -> None:
    """Put it below the panels in as many columns as fit, and make the figure higher by as much."""
    runs = sorted(runs, key=lambda run: (len(_label(run)), _label(run)))  # So more columns fit.
    for columns in range(most_columns, 0, -1):
        legend = figure.legend(
            [Line2D([], [], **_line(run, *looks[title_of(run)])) for run in runs],
            [*map(_label, runs)],
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            fontsize=6,
            labelspacing=0.15,
            columnspacing=0.7,
            handlelength=1.8,
            handletextpad=0.4,
            borderpad=0,
        )
        if columns == 1 or legend.get_window_extent().width < figure.bbox.width:
            break
        legend.remove()
    figure.set_figheight(figure.get_figheight() + _LEGEND_ROW * math.ceil(len(runs) / columns))


@contextmanager
def _style() -> Iterator[None]:
    # A name may have letters that the font lacks.
    with (
        matplotlib.rc_context(STYLE | {"font.size": 8}),
        warnings.catch_warnings(action="ignore"),
    ):
        yield


def _figure(runs: Sequence[Run], panels: dict[str, Sequence[Run]]) -> Figure:
    """Return a panel for each curve, with its runs. All of `runs` have a say in the colours."""
    looks = _looks(runs)
    shown = [run for run in runs if any(run[c] and run in some for c, some in panels.items())]
    figure = Figure((_COLUMN * len(panels), _PANEL_HEIGHT), layout="constrained")
    axes = figure.subplots(1, len(panels), squeeze=False)[0]
    for panel, (curve, some) in zip(axes, panels.items(), strict=True):
        _draw(panel, some, curve, looks)
    if any(_label(run).endswith(_NOT_RANKED) for run in shown):
        axes[0].text(0.02, 0.02, f"{_NOT_RANKED} not ranked", transform=axes[0].transAxes, size=6)
    if shown:
        _add_legend(figure, shown, looks, _LEGEND_COLUMNS * len(panels))
    return figure


def _panels(runs: Sequence[Run]) -> dict[str, Sequence[Run]]:
    """Return the runs of each curve. e(n)² is shown only if the user has one that may be quoted."""
    quotable = [run for run in runs if run["facts"].get("paper_speed_up")]
    if all(run["is_baseline"] for run in quotable):
        return {"bias": runs}
    return {"bias": runs, "error": quotable}


def image(runs: Sequence[Run], form: str, plot: str | None) -> bytes:
    with _style():
        return image_of(_figure(runs, {plot: runs} if plot else _panels(runs)), form)


def pictures(runs: Sequence[Run]) -> list[dict[str, str]]:
    with _style():
        return [
            picture(_figure(runs, {curve: some}), curve, _caption(some, curve))
            for curve, some in _panels(runs).items()
        ]
