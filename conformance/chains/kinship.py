"""Measures how far rows resemble each other: as copies, as relatives, or at a lag."""

from dataclasses import dataclass

import numpy as np
from scipy import signal, special

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

# Resemblance is looked for in the 24 cells that have the widest posterior, since those move last.
WIDEST_CELLS = np.argsort(fixtures.posterior_summary("log_sd")[0])[-24:]
_FEWEST = 20  # Fewer particles show no relatives. They get no verdict either.
# Two particles are alike above this cosine, which 1.5% of unrelated pairs pass. A higher one would
# miss distant relatives, and a lower one would be noisy.
_ALIKE = 0.45
# The posterior is skewed, so more pairs of independent draws are alike than unlike, by this share.
# benchmarks/thresholds.py measures it, and the next three.
_EXCESS_BY_CHANCE = 1.12e-3
# With this factor, the excess of alike pairs covers the sum of the correlations, if these are 0.5
# or more in families of 30. It falls short in small families.
_COVER = 1.5
_CLOSE = 0.75  # Two are close above this cosine. Of 16,384 independent rows, most have no such.
_CLOSE_BY_CHANCE = 2e-5  # This share of unrelated pairs are close.
_MANY_RELATIVES = 4  # Independent rows do not reach this design effect.
_ROWS_AT_ONCE = 64  # Cosines are computed for so many rows at a time, to save memory.
_MIXERS = (2 * np.random.default_rng(0).integers(2**62, size=N_THETA) + 1).astype(np.uint64)


def fingerprints(values: Array) -> Array:
    """Return a number in (0, 1) for each row, the same for copies and otherwise as if random."""
    bits = np.ascontiguousarray(values, dtype=np.float64).view(np.uint64)
    mixed = np.sum((bits ^ bits >> np.uint64(31)) * _MIXERS, axis=1, dtype=np.uint64)
    return np.asarray(((mixed >> np.uint64(12)) + 0.5) / 2**52)


def lagged_products(y: Array) -> Array:
    """Return Σₜ yₜ · yₜ₊ₛ for each lag s, from rows yₜ: n times the trace of the autocovariance."""
    return np.asarray(signal.fftconvolve(y, y[::-1], axes=0)[len(y) - 1 :].sum(axis=1))


@dataclass(frozen=True, kw_only=True)
class Kinship:
    """How far particles descend from one another. Each field has a value for each particle.

    Two particles are alike if their normalized ranks in the widest cells have a cosine above
    _ALIKE, unlike if it is below -_ALIKE, and close if it is above _CLOSE.
    """

    weight: Array  # The weights sum to 1.
    excess: Array  # The weight of the others that are alike, less that of the unlike.
    close: Array  # The weight of the others that are close.

    @classmethod
    def among(cls, x: Array, weight: Array) -> "Kinship":
        w = weight / (weight.sum() + 1e-300)
        # Ranks are by weight, or the heavy particles would look alike for lying on one side.
        order = np.argsort(x[:, WIDEST_CELLS], axis=0)
        ranks = np.cumsum(w[order], axis=0) - w[order] / 2
        normal = special.ndtri(np.take_along_axis(ranks, order.argsort(0), 0).clip(1e-4, 1 - 1e-4))
        unit = (normal / (np.linalg.norm(normal, axis=1, keepdims=True) + 1e-9)).astype(np.float32)
        excess, close, w32 = [], [], w.astype(np.float32)
        for some in np.array_split(unit, 1 + len(x) // _ROWS_AT_ONCE):
            cosines = some @ unit.T
            excess.append(((cosines > _ALIKE).astype(np.float32) - (cosines < -_ALIKE)) @ w32)
            close.append((cosines > _CLOSE).astype(np.float32) @ w32)
        return cls(weight=w, excess=np.concatenate(excess) - w, close=np.concatenate(close) - w32)

    @property
    def design_effect(self) -> float:
        """Relatives raise the variance of a mean by 1 + Σ wᵢ wⱼ ρᵢⱼ / Σ wᵢ², over i ≠ j (Kish).

        We take the larger of two estimates of our own. Both assume that relatives are strongly
        correlated in the widest cells. One puts _COVER times the excess of alike pairs in the place
        of ρ, less what chance gives and one standard error. It sees distant relatives, but is noisy
        if the families are few. The other takes ρ = 1 for close pairs, and chance hardly moves it.
        """
        if len(w := self.weight) < _FEWEST:
            return 1.0
        excess = w * (self.excess - _EXCESS_BY_CHANCE * (1 - w))
        error = 2 * np.linalg.norm(excess - w * excess.sum())  # Of a U-statistic, to first order.
        close = w * (self.close - _CLOSE_BY_CHANCE * (1 - w))
        correlations = max(_COVER * float(excess.sum() - error), float(close.sum()))
        return 1 + max(0.0, correlations) / float(w @ w + 1e-300)

    @property
    def are_many(self) -> bool:
        """There are more than by chance if the design effect is large, or most have a close one."""
        return self.design_effect > _MANY_RELATIVES or bool(np.median(self.close) > 0)
