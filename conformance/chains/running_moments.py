"""How the error of one run falls as it goes on. An ensemble is one run, and so are particles."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import MIRROR, squared_error

from .draws import BURN_IN_SHARE, PostWarmupDraws
from .traces import LOG_MEAN, Trace

# Cited: the convention of reubenharry/sampler-benchmarks, worth 100 independent draws.
LOW_ERROR = 0.01
_POINTS = 400  # Judgement: costs at which the curve is taken, about 3% apart.


@cache
def _truth() -> tuple[Array, Array]:
    """Means and variances of ln θ and of (ln θ - its true mean)²."""
    variance = fixtures.posterior_summary("log_sd")[0] ** 2
    squares = (np.log(fixtures.posterior_draws()) - LOG_MEAN) ** 2
    of_squares = (squares.var(axis=0) + squares.var(axis=0)[MIRROR]) / 2
    return np.array([LOG_MEAN, variance]), np.array([variance, of_squares])


@dataclass(frozen=True)
class RunningMoments:
    """Running totals, from zero to the end of each block."""

    rows: Array  # In one chain.
    sums: Array
    weight_sums: Array
    share_of_cost: Array
    burn_in: int | None  # None drops a fifth of the rows so far.

    @classmethod
    def of(cls, traces: list[Trace], burn_in: int | None) -> "RunningMoments":
        stride = max(trace.stride for trace in traces)
        length = min(trace.rows for trace in traces)
        rows = np.minimum(stride * np.arange(-(-length // stride) + 1), length)

        def running(name: str) -> Array:
            total: Array = np.zeros(1)
            for trace in traces:
                cumulative = np.cumsum(getattr(trace, name), axis=0)
                total = total + np.insert(cumulative, 0, 0, axis=0)[-(-rows // trace.stride)]
            return total

        cost_by_block = running("cost_by_block")
        return cls(
            rows * 1.0,
            running("sums"),
            running("weight_sums"),
            cost_by_block / (cost_by_block[-1] or 1),
            burn_in,
        )

    def means(self) -> tuple[Array, np.typing.NDArray[np.intp]]:
        """From the burn-in up to each block's end, and which ends have something left."""
        is_share = self.burn_in is None
        dropped = np.floor(BURN_IN_SHARE * is_share * self.rows) + (self.burn_in or 0)
        first = np.searchsorted(self.rows, dropped).clip(max=len(self.rows) - 1)
        ends = np.flatnonzero(self.weight_sums > self.weight_sums[first])
        first = first[ends]
        return (self.sums[ends] - self.sums[first]) / (
            self.weight_sums[ends] - self.weight_sums[first]
        )[:, None, None], ends

    def squared_bias(self) -> tuple[Array, Array]:
        """Shares of the cost, and the terms of b² for a run that had stopped there.

        They are (estimate - truth)² / variance, for each ln θₖ and (ln θₖ - its true mean)². b² is
        their mean, and the worst cell's b² the largest.
        """
        means, ends = self.means()
        truth, variance = _truth()
        return self.share_of_cost[ends], (means[:, ::2] - truth) ** 2 / variance

    def squared_error(self) -> tuple[Array, Array]:
        """Rows so far and the paper's e² there."""
        means, ends = self.means()
        return self.rows[ends], squared_error(means[:, 1])


def running_moments(draws: PostWarmupDraws) -> list[RunningMoments]:
    runs = [draws.chains] if draws.kind == "walkers" else [[trace] for trace in draws.chains]
    return [RunningMoments.of(run, draws.stated_burn_in(run[0])) for run in runs]


def pooled_squared_bias(runs: list[RunningMoments], rows: list[int]) -> float:
    """b² of all runs' draws together. Each has so many rows after its burn-in."""
    means = np.average([run.means()[0][-1] for run in runs], axis=0, weights=rows[: len(runs)])
    truth, variance = _truth()
    return float(np.mean((means[::2] - truth) ** 2 / variance))


def median_bias(curves: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Costs, and the median over the runs of b² at each. A run that has ended keeps its last."""
    first, last = max(cost[0] for cost, _ in curves), np.median([cost[-1] for cost, _ in curves])
    costs = np.geomspace(max(first, last * 1e-9), max(first, last), _POINTS if last > first else 1)
    biases = [
        bias[(np.searchsorted(cost, costs * (1 + 1e-9)) - 1).clip(0)] for cost, bias in curves
    ]
    return costs, np.median(biases, axis=0)


def cost_to_low_error(costs: Array, biases: Array) -> float | None:
    high = np.flatnonzero(biases >= LOW_ERROR)
    after = high[-1] + 1 if len(high) else 0
    return float(costs[after]) if after < len(costs) else None
