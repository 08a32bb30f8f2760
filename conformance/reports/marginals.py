"""Draws the marginals of a small target beside the truth, for a report and for a notebook."""

from typing import Any

_WIDTH = 360  # In the units of the template's viewBox.
_HEIGHT = 150


def outlined(figure: dict[str, Any]) -> dict[str, Any]:
    """Return the figure with its two histograms as the corners of their outlines."""
    width = _WIDTH / len(figure["truth"])
    top = max(figure["truth"] + figure["chains"]) or 1

    def outline(shares: list[float]) -> str:
        return " ".join(
            f"{(n + side) * width:.1f},{_HEIGHT * (1 - share / top):.1f}"
            for n, share in enumerate(shares)
            for side in (0, 1)
        )

    return figure | {name: outline(figure[name]) for name in ("truth", "chains")}
