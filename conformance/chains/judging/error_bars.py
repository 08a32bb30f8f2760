"""Weighted means of statistics, and their Monte Carlo standard errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from arviz_stats.base import array_stats

from poisson64.fixtures import Array

# The "slowest cells" are so many. About as many have the prior's width. With fewer, their mean ESS
# would be noisy, and with more, cells that mix fast would raise it.
SLOW_CELLS = 12
# A series with a smaller standard deviation is only rounding, and counts as constant.
_CONSTANT = 1e-11


@dataclass(frozen=True, kw_only=True)
class Means:
    """The means of several statistics. Each field has a value for each statistic."""

    mean: Array
    error: Array  # The Monte Carlo standard error of the mean.
    sd: Array  # The standard deviation of the statistic itself.

    @property
    def ess(self) -> Array:
        """The effective sample size is (sd / error)², and 1 for a constant."""
        return np.divide(self.sd, self.error, out=np.ones_like(self.sd), where=self.error > 0) ** 2

    @property
    def slow_ess(self) -> float:
        """This is the mean ESS of the SLOW_CELLS slowest statistics."""
        return float(np.sort(self.ess)[:SLOW_CELLS].mean())


@dataclass(frozen=True, kw_only=True)
class WeightedSample:
    """The values of several statistics at weighted draws."""

    values: Array  # (chain, draw, statistic)
    weights: Array  # (chain, draw). They average 1 in each chain.

    @classmethod
    def of(cls, values: Array, weights: Array) -> "WeightedSample":
        """Return the sample with these weights, which may have any scale."""
        return cls(values=values, weights=weights / (weights.mean(axis=1, keepdims=True) + 1e-300))

    def with_values(self, values: Array) -> "WeightedSample":
        """Return other statistics at the same draws."""
        return WeightedSample(values=values.reshape(*self.weights.shape, -1), weights=self.weights)

    def clipped(self, low: Array, high: Array) -> "WeightedSample":
        return self.with_values(self.values.clip(low, high))

    @cached_property
    def mean(self) -> Array:
        return np.asarray(np.einsum("cd,cds->s", self.weights, self.values) / self.weights.size)

    @property
    def influence(self) -> Array:
        """Each draw adds wᵢ (fᵢ - mean) to the error of a self-normalized mean."""
        return np.asarray(self.weights[..., None] * (self.values - self.mean))

    @property
    def sd(self) -> Array:
        squares = np.sum(self.influence * (self.values - self.mean), axis=(0, 1))
        return np.asarray(np.sqrt(squares / max(1, self.weights.size - 1)))

    def resampled(self) -> Array:
        """Return unweighted values in the same order, by systematic resampling."""
        marks = np.arange(self.weights.shape[1]) + 0.5
        picks = [np.searchsorted(np.cumsum(w), marks).clip(max=len(w) - 1) for w in self.weights]
        return np.array([values[at] for values, at in zip(self.values, picks, strict=True)])


def mcse(series: Array) -> Array:
    """Return the standard errors of the means of series of shape (chain, draw, statistic).

    That is sd / √ESS, with the split-chain ESS of Vehtari, Gelman, Simpson, Carpenter and Bürkner
    (Bayesian Analysis 16, 2021), from arviz-stats.
    """
    # arviz-stats gives a constant series full marks, so it never sees one.
    error = np.zeros(series.shape[2])
    for n in np.flatnonzero(series.std(axis=(0, 1)) > _CONSTANT):
        error[n] = array_stats.mcse(series[..., n], method="mean")
    return error
