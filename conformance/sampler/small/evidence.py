"""The tests on a small target, as functions of numbers.

A chain that starts at an exact draw stays in the target, so each statistic f has the mean zero at
every step. So has the score S = (f averaged over the steps) - β f(start), for any fixed β, and the
scores of different chains are independent and bounded. Nothing else is assumed of the kernel.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from poisson64.fixtures import Array

# Judgement: of the largest bet that no score can ruin, each with half the weight of the one before.
_BETS = 0.95 * 0.5 ** np.arange(7)
_ROUNDING = 1e-3  # Judgement: a score's least standard deviation. States may come back rounded.
_LARGEST_CORRELATION = 0.9  # Judgement: of neighbouring batches. It keeps the error finite.


def control_coefficients(at_start: Array, along: Array) -> Array:
    """The β that makes each score vary least, from 0 to 1. It is near 1 for a slow chain."""
    products = np.sum(at_start * (along - along.mean(axis=0)), axis=0)
    return np.asarray(np.clip(products / (np.sum(at_start**2, axis=0) + 1e-300), 0, 1))


def z_values(scores: Array) -> Array:
    """z = ΣS / √ΣS², for each column. It is near standard normal if the target is kept."""
    return np.asarray(scores.sum(axis=0) / np.sqrt(np.sum(scores**2 + _ROUNDING**2, axis=0)))


def log_e_value(scores: Array, bound: float) -> float:
    """ln E, for E = Σ wₖ Π (1 + λₖ S), with scores S ≥ -bound and bets 0 < λₖ < 1 / bound.

    If the scores have the mean zero, E is a martingale that is positive and starts at 1. By Ville's
    inequality, it ever reaches 1/α with the probability α at most, whenever we choose to stop.
    """
    growth = np.log1p(np.outer(_BETS / bound, scores)).sum(axis=1)
    return float(special.logsumexp(growth, b=_BETS / _BETS.sum()))


@dataclass(frozen=True)
class Batches:
    """For a sampler that cannot start in equilibrium: statistics by (chain, batch of steps, …)."""

    means: Array

    @property
    def mean(self) -> Array:
        return np.asarray(self.means.mean(axis=(0, 1)))

    @property
    def error_within(self) -> Array:
        """√(s² (1 + ρ) / (1 - ρ) / n), from n batches whose neighbours have the correlation ρ."""
        d = self.means - self.means.mean(axis=1, keepdims=True)
        variance = np.sum(d**2, axis=(0, 1)) / (len(d) * (d.shape[1] - 1)) + _ROUNDING**2
        rho = np.clip(
            np.mean(d[:, 1:] * d[:, :-1], axis=(0, 1)) / variance, 0, _LARGEST_CORRELATION
        )
        return np.asarray(np.sqrt(variance * (1 + rho) / (1 - rho) / (len(d) * d.shape[1])))

    @property
    def error_between(self) -> Array:
        """From the chains' own means."""
        return np.asarray(self.means.mean(axis=1).std(axis=0, ddof=1) / np.sqrt(len(self.means)))

    @property
    def error(self) -> Array:
        return np.maximum(self.error_within, self.error_between)
