"""Particles: rows without an order, in which a copy adds weight and no information."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from .traces import Rows, Trace

_CAPACITY = 16_384  # Judgement: for memory, and for the pairs that `Kinship` compares.
_FEWEST = 20  # Judgement: fewer particles show no relatives, and get no verdict.
WIDEST_CELLS = np.argsort(fixtures.posterior_summary("log_sd")[0])[-24:]
_ALIKE = 0.45  # Judgement: a cosine that 1.5% of unrelated pairs pass.
# Measured: benchmarks/thresholds.py. The posterior is skewed, so more pairs of independent draws
# are alike than unlike, by this share.
_EXCESS_BY_CHANCE = 1.12e-3
# Measured: benchmarks/thresholds.py. With this factor, the excess of alike pairs covers the sum of
# the correlations, if these are 0.5 or more in families of 30. It falls short in small families.
_COVER = 1.5
_CLOSE = 0.75  # Judgement: a cosine that most of _CAPACITY independent rows have with no other.
_CLOSE_BY_CHANCE = 2e-5  # Measured: benchmarks/thresholds.py. The share of unrelated pairs.
_MANY_RELATIVES = 4  # Judgement: a design effect that independent rows do not reach.
_MIXERS = (2 * np.random.default_rng(0).integers(2**62, size=N_THETA) + 1).astype(np.uint64)


def fingerprints(values: Array) -> Array:
    """A number in (0, 1) for each row, which is the same for copies and otherwise looks random."""
    bits = np.ascontiguousarray(values, dtype=np.float64).view(np.uint64)
    mixed = np.sum((bits ^ bits >> np.uint64(31)) * _MIXERS, axis=1, dtype=np.uint64)
    return np.asarray(((mixed >> np.uint64(12)) + 0.5) / 2**52)


class ParticleSample:
    """Beyond its capacity it keeps a sample by priority (Duffield, Lund and Thorup), in which
    heavy rows stay and light ones stand for those that were dropped."""

    def __init__(self, name: str, log_theta: bool) -> None:
        self.trace = Trace(name, log_theta, _CAPACITY)
        self._kept: list[Rows] = []  # `steps` counts the copies of a row with the same weight.
        self._threshold = -np.inf
        self._seen = 0
        self.cost = 0.0  # As saved beside the rows.

    def add(self, rows: Rows) -> None:
        self.cost += 0 if rows.cost is None else float(rows.cost.sum())
        ones = np.ones(len(rows))
        logged = np.nan * ones if rows.logged is None else rows.logged
        log_weight = 0 * ones if rows.log_weight is None else rows.log_weight
        number, self._seen = self._seen + np.arange(len(rows), dtype=float), self._seen + len(rows)
        new = Rows(rows.values, logged, log_weight, steps=ones, number=number)
        rows = Rows.joined([*self._kept, new])
        assert rows.log_weight is not None and rows.steps is not None
        priority = rows.log_weight - np.log(fingerprints(rows.values))
        priority, first, copy_of = np.unique(priority, return_index=True, return_inverse=True)
        rows = replace(rows[first], steps=np.bincount(copy_of, rows.steps).astype(np.float64))
        if len(rows) > _CAPACITY:
            self._threshold = max(self._threshold, priority[-_CAPACITY - 1])
        self._kept = [rows[priority > self._threshold]]

    def finish(self) -> Trace:
        """Each distinct particle once, with the weight of all its copies."""
        rows = self._kept[0]
        assert rows.log_weight is not None and rows.steps is not None
        log_weight = np.maximum(rows.log_weight, self._threshold) + np.log(rows.steps)
        _, first, copy_of = np.unique(
            fingerprints(rows.values), return_index=True, return_inverse=True
        )
        weight = np.bincount(copy_of, np.exp(log_weight - log_weight.max(initial=-np.inf)))
        with np.errstate(divide="ignore"):
            self.trace.add(replace(rows[first], log_weight=np.log(weight), steps=None))
        return self.trace


@dataclass(frozen=True)
class Kinship:
    """How far particles descend from one another, as the 24 widest cells show. Those move last.

    Two particles are alike if their normal scores there have a cosine above _ALIKE, unlike if it is
    below -_ALIKE, and close if it is above _CLOSE.
    """

    weight: Array  # It sums to 1.
    excess: Array  # For each particle, the weight of the others that are alike, less the unlike.
    close: Array  # And the weight of the others that are close.

    @classmethod
    def among(cls, x: Array, weight: Array) -> "Kinship":
        w = weight / (weight.sum() + 1e-300)
        # Ranks by weight, or the heavy particles would look alike for lying on one side.
        order = np.argsort(x[:, WIDEST_CELLS], axis=0)
        ranks = np.cumsum(w[order], axis=0) - w[order] / 2
        normal = special.ndtri(np.take_along_axis(ranks, order.argsort(0), 0).clip(1e-4, 1 - 1e-4))
        unit = (normal / (np.linalg.norm(normal, axis=1, keepdims=True) + 1e-9)).astype(np.float32)
        excess, close, single = [], [], w.astype(np.float32)
        for some in np.array_split(unit, 1 + len(x) // 64):
            cosines = some @ unit.T
            excess.append(((cosines > _ALIKE).astype(np.float32) - (cosines < -_ALIKE)) @ single)
            close.append((cosines > _CLOSE).astype(np.float32) @ single)
        return cls(w, np.concatenate(excess) - w, np.concatenate(close) - single)

    @property
    def design_effect(self) -> float:
        """How many times they raise the variance of a mean: 1 + Σ wᵢ wⱼ ρᵢⱼ / Σ wᵢ², i ≠ j (Kish).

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
        """More than independent rows have: a large design effect, or a close one for most rows."""
        return self.design_effect > _MANY_RELATIVES or bool(np.median(self.close) > 0)
