"""Reads the error b² of several runs off their curves, at one cost for all."""

import math
from collections.abc import Sequence

import numpy as np

from poisson64.fixtures import Array

from .ranking import Run, why_not_scored

# A curve reaches a cost if it ends within this share of it: a chain stops a step short of its
# budget. That changes b² by far less than its interval.
_NEARLY = 0.98


def band(run: Run) -> Array:
    """Return the ends of the 95% interval at each point of the curve of b².

    Where a report has only the interval at the curve's end, its relative width is used throughout.
    """
    if len(run.get("bias_interval", ())) == len(run["bias"]):
        return np.reshape(run.get("bias_interval", ()), (-1, 2))
    facts = run["facts"]
    widths = np.divide(facts["squared_bias_interval"], facts["squared_bias"])
    return np.outer([error for _, error in run["bias"]], widths)


def _covers(run: Run, cost: float) -> bool:
    curve = run["bias"]
    return bool(curve and _NEARLY * curve[0][0] <= cost <= curve[-1][0] / _NEARLY)


def common_cost(runs: Sequence[Run]) -> float | None:
    """Return the largest round cost that the most runs cover. The user's own runs count first."""
    drawn = [run for run in runs if run["bias"]]
    scored = [run for run in drawn if not why_not_scored(run)]
    own = [run for run in scored if not run["is_baseline"]]
    own = own or [run for run in drawn if not run["is_baseline"]]

    def merit(cost: float) -> tuple[int, int, float]:
        return sum(_covers(run, cost) for run in own), sum(_covers(r, cost) for r in scored), cost

    return max(map(_round_cost_near_its_end, drawn), key=merit, default=None)


def _round_cost_near_its_end(run: Run) -> float:
    end = float(run["bias"][-1][0])
    unit = 10.0 ** (math.floor(math.log10(end)) - 1)
    cost = math.floor(end / _NEARLY / unit) * unit
    if cost > end + unit / 2:  # The end is round already.
        cost -= unit
    return cost if _covers(run, cost) else end


def error_at(run: Run, cost: float | None) -> tuple[float, list[float]] | None:
    """Return b² and its interval, unless the run ends before this cost or has no draw yet."""
    if cost is None or not _covers(run, cost):
        return None
    costs, errors = np.log(run["bias"]).T
    value, low, high = (
        float(np.exp(np.interp(np.log(cost), costs, logs)))
        for logs in (errors, *np.log(band(run)).T)
    )
    return value, [low, high]
