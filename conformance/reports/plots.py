"""Draws the pictures of saved draws from a record's numbers alone. It needs the extra `chains`."""

import base64
import io
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import ERROR_CONSTANT

from ..options import UsageError

_OURS = "#1f5fa8"
_REFERENCE = "#d9730d"
_WIDTH = 5.4  # Of every picture, in inches.
_PAPERS_DECAY = 5300  # The paper fits exp(-s/5300) to tr AC(s), for a lag of s steps.
_SIDES = ("chains", "reference")


def _array(values: Any) -> Array:
    return np.array(values, dtype=np.float64)  # null becomes NaN.


def _side_by_side(figure: Figure, data: Any, size: int, norm: Normalize, colours: str) -> None:
    panels = figure.subplots(1, 2)
    for panel, side in zip(panels, _SIDES, strict=True):
        image = panel.imshow(
            _array(data[side]).reshape(size, size),
            colours,
            norm,
            origin="lower",
            interpolation="none",
        )
        panel.set_title(side)
    figure.colorbar(image, ax=panels, shrink=0.75)


def _map(figure: Figure, data: Any) -> None:
    _side_by_side(
        figure, data, 8, LogNorm(min(data["reference"]), max(data["reference"])), "viridis"
    )


def _correlation(figure: Figure, data: Any) -> None:
    _side_by_side(figure, data, 64, Normalize(-0.6, 0.6), "RdBu_r")


def _traces(figure: Figure, data: Any) -> None:
    panels = figure.subplots(1, 2, sharey=True)
    for panel, key in zip(panels, ("first_chain", "across_chains"), strict=True):
        panel.axvspan(0, data["burn_in"], color="0.9")
        lines = panel.plot(data["rows"], _array(data[key]), linewidth=0.7)
        for line, mean in zip(lines, data["reference"], strict=True):
            panel.axhline(mean, color=line.get_color(), linestyle="--", linewidth=0.8)
        panel.set(title=key.replace("_", " "), xlabel="row")
    panels[0].set_ylabel("ln θ")
    figure.legend(lines, [f"θ[{k}]" for k in data["cells"]], loc="outside lower center", ncols=5)


def _autocovariance(figure: Figure, data: Any) -> None:
    panel, rows = figure.subplots(), _array(data["rows"])
    panel.plot(rows, _array(data["theta"]), color=_OURS, label="θ")
    panel.plot(rows, _array(data["log_theta"]), ":", color=_OURS, label="ln θ")
    if cost := data["evaluations_per_row"]:
        panel.plot(
            rows,
            np.exp(-rows * cost / _PAPERS_DECAY),
            color=_REFERENCE,
            label="the paper, at equal cost",
        )
    ess = data["matrix_ess_per_chain"]
    title = f"matrix ESS of a chain: {ess:,.0f}" if ess else "too few draws for a matrix ESS"
    panel.set(
        ylim=(1e-3, 1.5),
        yscale="log",
        xlabel="lag in rows",
        ylabel="tr AC(s) / tr AC(0)",
        title=title,
    )
    panel.legend()


def _spectrum(figure: Figure, data: Any) -> None:
    panel = figure.subplots()
    panel.plot(_array(data["reference"]), color=_REFERENCE, label="reference")
    panel.plot(_array(data["chains"]), ".", color=_OURS, label="chains")
    panel.set(yscale="log", xlabel="rank", ylabel="eigenvalue")
    panel.legend()


def _marginals(figure: Figure, data: Any) -> None:
    # One set of axes for all 64 panels draws many times faster than 64 sets.
    panel, edges = figure.subplots(), _array(data["edges"])
    across = (edges - edges[0]) / np.ptp(edges) * 0.94 + 0.03
    for k in range(64):
        row, column = divmod(k, 8)
        ours, reference = (
            _array(data[side][k]) * 0.8 / max(data["reference"][k]) for side in _SIDES
        )
        panel.stairs(
            row + np.minimum(ours, 0.95),
            column + across,
            baseline=row,
            fill=True,
            color=_OURS,
            alpha=0.6,
            linewidth=0,
        )
        panel.plot(
            column + (across[1:] + across[:-1]) / 2,
            row + reference,
            color=_REFERENCE,
            linewidth=0.7,
        )
        panel.text(column + 0.95, row + 0.6, str(k), ha="right", color="0.4", fontsize=7)
    panel.set(xlim=(0, 8), ylim=(-0.05, 8))
    panel.set_axis_off()


def _pairs(figure: Figure, data: Any) -> None:
    for panels, pair in zip(figure.subplots(2, 2, sharex=True, sharey=True), data, strict=True):
        low, high = pair["edges"][0], pair["edges"][-1]
        for panel, side in zip(panels, _SIDES, strict=True):
            panel.imshow(
                _array(pair[side]).T,
                "Blues",
                Normalize(0, np.max(pair["reference"])),
                origin="lower",
                extent=(low, high, low, high),
                interpolation="none",
            )
            panel.set(
                title=side, xlabel=f"ln θ[{pair['cells'][0]}]", ylabel=f"ln θ[{pair['cells'][1]}]"
            )


def _convergence(figure: Figure, data: Any) -> None:
    panel, cost = figure.subplots(), data["evaluations_per_row"]
    n = _array(data["rows"]) * (cost or 1) + data.get("evaluations_before", 0)
    chains = _array(data["chains"])
    if len(chains) > 1:
        ends = chains.min(axis=0), chains.max(axis=0)
        panel.fill_between(
            n, *ends, color=_OURS, alpha=0.15, linewidth=0, label="range of the chains"
        )
    panel.loglog(n, _array(data["mean"]), color=_OURS, label="mean over chains")
    if cost:
        panel.loglog(n, ERROR_CONSTANT / n, color=_REFERENCE, label="the paper: 1.9e8 / n")
    panel.set(xlabel="evaluations n in a chain" if cost else "rows", ylabel="e(n)²")
    panel.legend()
    _over_a_decade(panel)


def _bias(figure: Figure, data: Any) -> None:
    panel = figure.subplots()
    panel.loglog(
        _array(data["evaluations"]),
        _array(data["squared_bias"]),
        color=_OURS,
        marker="o",
        markevery=[-1],
    )
    if len(ends := _array(data.get("interval", ()))) > 1:
        panel.fill_between(
            data["evaluations"], *ends.T, color=_OURS, alpha=0.15, linewidth=0, label="95% interval"
        )
        panel.legend()
    panel.axhline(0.01, color=_REFERENCE, linestyle=":")
    panel.set(xlabel="evaluations in one chain or ensemble", ylabel="b² (dotted: 0.01)")
    _over_a_decade(panel)


def _over_a_decade(panel: Axes) -> None:
    """Widen the axis of costs, whose labels would overlap after a long warm-up."""
    left, right = panel.get_xlim()
    panel.set_xlim(min(left, right / 12), right)


@dataclass(frozen=True, kw_only=True)
class _Plot:
    draw: Callable[[Figure, Any], None]  # It gets the record's figure of the same name.
    height: float  # In inches.
    caption: str


_PLOTS = {
    "bias": _Plot(
        draw=_bias,
        height=3.2,
        caption="The squared error b² of the run, had it stopped at each cost. That of an exact "
        "sampler keeps falling, and that of a biased one levels off.",
    ),
    "convergence": _Plot(
        draw=_convergence,
        height=3.2,
        caption="The paper's error e(n)² of the running mean of θ. Above 0.1 it flatters short "
        "runs, and is not to be quoted.",
    ),
    "means": _Plot(
        draw=_map, height=2.5, caption="Means of θ on the 8×8 cells, beside the reference."
    ),
    "variances": _Plot(
        draw=_map,
        height=2.5,
        caption="Variances of θ. Rare excursions rule them, so short chains fall below.",
    ),
    "traces": _Plot(
        draw=_traces,
        height=3.2,
        caption="Traces, with the burn-in shaded and the reference means dashed.",
    ),
    "autocovariance": _Plot(
        draw=_autocovariance,
        height=3.2,
        caption="Autocovariance decay, and the paper's matrix ESS.",
    ),
    "correlation": _Plot(draw=_correlation, height=2.7, caption="Correlation matrix of ln θ."),
    "spectrum": _Plot(draw=_spectrum, height=2.7, caption="Covariance spectrum of ln θ."),
    "marginals": _Plot(
        draw=_marginals,
        height=4.8,
        caption="Marginals of ln θ from -6 to 13: chains filled, reference as a line.",
    ),
    "pairs": _Plot(
        draw=_pairs, height=4.8, caption="Pair histograms of the neighbours (45, 46) and (53, 54)."
    ),
}
STYLE: Any = {
    "font.size": 9,
    "svg.hashsalt": "poisson64",
    "pdf.fonttype": 42,  # Journals ask for TrueType fonts.
    "text.usetex": False,
    "text.parse_math": True,
}


def image_of(figure: Figure, form: str = "svg") -> bytes:
    """Return the same bytes for the same numbers."""
    image = io.BytesIO()
    undated = {"Date": None} if form == "svg" else {"CreationDate": None}
    figure.savefig(image, format=form, metadata=undated | {"Creator": None})
    return image.getvalue()


def picture(figure: Figure, name: str, caption: str) -> dict[str, str]:
    """Return what a page needs of a figure, whose image is SVG in a data URL."""
    encoded = base64.b64encode(image_of(figure)).decode()
    return {"name": name, "caption": caption, "url": f"data:image/svg+xml;base64,{encoded}"}


def _drawn(figures: dict[str, Any], name: str) -> Figure:
    figure = Figure((_WIDTH, _PLOTS[name].height), layout="constrained")
    _PLOTS[name].draw(figure, figures[name])
    return figure


def pictures(figures: dict[str, Any]) -> list[dict[str, str]]:
    with matplotlib.rc_context(STYLE):
        return [
            picture(_drawn(figures, name), name, plot.caption)
            for name, plot in _PLOTS.items()
            if name in figures
        ]


def plot_alone(figures: dict[str, Any], name: str, form: str) -> bytes:
    if name not in figures:
        there = ", ".join(other for other in _PLOTS if other in figures) or "none"
        raise UsageError(f"these draws have no plot {name!r}. They have {there}.")
    with matplotlib.rc_context(STYLE):
        return image_of(_drawn(figures, name), form)
