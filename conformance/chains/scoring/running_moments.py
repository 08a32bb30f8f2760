"""Follows how the error of one run falls over time. An ensemble is one run, as are particles."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import MIRROR, squared_error

from ...harness.intervals import interval
from ..judging.draws import PostWarmupDraws
from ..judging.selection import BURN_IN_SHARE
from ..traces import LOG_MEAN, LOG_THETA, SQUARES, THETA, Trace

# A b² below this is a low error. That is the convention of reubenharry/sampler-benchmarks, and
# what 100 independent draws reach.
LOW_ERROR = 0.01
_POINTS = 400  # The median curve is taken at so many costs, about 3% apart.


@dataclass(frozen=True, kw_only=True)
class BiasCurve:
    """The b² that a run would have had, had it stopped at each cost."""

    costs: Array
    squared_bias: Array

    def at(self, costs: Array) -> Array:
        """Return b² at these costs. A run that has ended keeps its last."""
        reached = costs * (1 + 1e-9)  # Rounding must not lose a run's last point.
        return np.asarray(self.squared_bias[(np.searchsorted(self.costs, reached) - 1).clip(0)])

    @property
    def cost_to_low_error(self) -> float | None:
        """After this cost, b² stays below LOW_ERROR."""
        high = np.flatnonzero(self.squared_bias >= LOW_ERROR)
        after = high[-1] + 1 if len(high) else 0
        return float(self.costs[after]) if after < len(self.costs) else None


@cache
def _truth() -> tuple[Array, Array]:
    """Return the means and the variances of ln θ and of (ln θ - its true mean)²."""
    variance = fixtures.posterior_summary("log_sd")[0] ** 2
    squares = (np.log(fixtures.posterior_draws()) - LOG_MEAN) ** 2
    of_squares = (squares.var(axis=0) + squares.var(axis=0)[MIRROR]) / 2
    return np.array([LOG_MEAN, variance]), np.array([variance, of_squares])


def _errors(means: Array) -> Array:
    """Return (estimate - truth) / standard deviation, for each ln θₖ and (ln θₖ - its mean)²."""
    truth, variance = _truth()
    return np.asarray((means[..., [LOG_THETA, SQUARES], :] - truth) / np.sqrt(variance))


def _terms_of_squared_bias(means: Array) -> Array:
    """Return the squares of the errors. b² is their mean, and the worst cell's is the largest."""
    return _errors(means) ** 2


@dataclass(frozen=True, kw_only=True)
class RunningMoments:
    """Running totals. Each array has an entry for the start, and for the end of each block."""

    rows: Array  # In one chain.
    sums: Array  # (block, moment, cell), as in a Trace.
    weight_sums: Array
    share_of_cost: Array
    burn_in: int | None  # None drops a fifth of the rows so far.

    @classmethod
    def of(cls, traces: list[Trace], burn_in: int | None) -> "RunningMoments":
        """Return the totals over one chain, or over all walkers of an ensemble."""
        stride = max(trace.stride for trace in traces)
        length = min(trace.rows for trace in traces)
        rows = np.minimum(stride * np.arange(-(-length // stride) + 1), length)

        def running(by_block: Callable[[Trace], Array]) -> Array:
            total: Array = np.zeros(1)
            for trace in traces:
                from_zero = np.insert(np.cumsum(by_block(trace), axis=0), 0, 0, axis=0)
                total = total + from_zero[-(-rows // trace.stride)]
            return total

        cost = running(lambda trace: trace.cost_by_block)
        return cls(
            rows=rows.astype(np.float64),
            sums=running(lambda trace: trace.sums),
            weight_sums=running(lambda trace: trace.weight_sums),
            share_of_cost=cost / (cost[-1] or 1),
            burn_in=burn_in,
        )

    def means(self) -> tuple[Array, NDArray[np.intp]]:
        """Return the means from the burn-in up to each later block's end, and those ends."""
        if self.burn_in is None:
            dropped = np.floor(BURN_IN_SHARE * self.rows)
        else:
            dropped = np.full(len(self.rows), self.burn_in)
        starts = np.searchsorted(self.rows, dropped).clip(max=len(self.rows) - 1)
        ends = np.flatnonzero(self.weight_sums > self.weight_sums[starts])
        sums = self.sums[ends] - self.sums[starts[ends]]
        weights = self.weight_sums[ends] - self.weight_sums[starts[ends]]
        return sums / weights[:, None, None], ends

    def squared_bias(self) -> tuple[Array, Array]:
        """Return shares of the cost, and the terms of b² for a run that had stopped there."""
        means, ends = self.means()
        return self.share_of_cost[ends], _terms_of_squared_bias(means)

    def last_errors(self) -> Array:
        """Return the errors whose mean square is the b² of the whole run."""
        return _errors(self.means()[0][-1])

    def squared_error(self) -> tuple[Array, Array]:
        """Return numbers of rows, and the paper's e² for a run that had stopped there."""
        means, ends = self.means()
        return self.rows[ends], squared_error(means[:, THETA])


def running_moments(draws: PostWarmupDraws) -> list[RunningMoments]:
    runs = [draws.chains] if draws.kind == "walkers" else [[trace] for trace in draws.chains]
    return [RunningMoments.of(run, draws.stated_burn_in(run[0])) for run in runs]


def pooled_squared_bias(runs: list[RunningMoments], rows: list[int]) -> float:
    """Return b² of all runs' draws together. Each has so many rows after its burn-in."""
    means = np.average([run.means()[0][-1] for run in runs], axis=0, weights=rows[: len(runs)])
    return float(np.mean(_terms_of_squared_bias(means)))


def median_curve(curves: list[BiasCurve]) -> BiasCurve:
    """Return the median over the runs of b² at each cost."""
    first = max(curve.costs[0] for curve in curves)
    last = np.median([curve.costs[-1] for curve in curves])
    costs = np.geomspace(max(first, last * 1e-9), max(first, last), _POINTS if last > first else 1)
    return BiasCurve(costs=costs, squared_bias=np.median([c.at(costs) for c in curves], axis=0))


def figure_of(curves: list[BiasCurve], costs: Array) -> dict[str, Array]:
    """Return the median b² at these costs with its 95% interval, as a report keeps them."""
    by_cost = np.transpose([curve.at(costs) for curve in curves])
    ends = [interval("squared_bias", float(np.median(runs)), runs.tolist()) for runs in by_cost]
    return {
        "evaluations": costs,
        "squared_bias": np.median(by_cost, axis=1),
        "interval": np.array(ends),
    }
