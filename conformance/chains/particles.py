"""Particles: rows without an order, in which a copy adds weight and no information."""

from dataclasses import replace

import numpy as np
from scipy import special

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from .traces import Rows, Trace

_CAPACITY, _COMPARED = 16_384, 3000
_WIDEST = np.argsort(fixtures.posterior_summary("log_sd")[0])[-24:]
_ALIKE = 0.45
_MIXERS = np.random.default_rng(0).integers(2**62, size=N_THETA, dtype=np.uint64) * np.uint64(
    2
) + np.uint64(1)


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
        self._heaviest, self._cost = np.empty(0), 0.0

    def add(self, rows: Rows) -> None:
        self._cost += 0 if rows.cost is None else float(rows.cost.sum())
        ones = np.ones(len(rows))
        logged = np.nan * ones if rows.logged is None else rows.logged
        log_weight = 0 * ones if rows.log_weight is None else rows.log_weight
        rows = Rows.joined([*self._kept, Rows(rows.values, logged, log_weight, steps=ones)])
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
        self.trace.evaluations = self._cost or None
        return self.trace


def design_effect(x: Array, weight: Array) -> float:
    """How many times the variance of a mean is raised by particles that descend from one another.

    That is 1 plus each one's summed correlation with the others. Relatives resemble each other in
    the widest cells, which move last; by chance, as many pairs are unlike as alike. The excess of
    alike pairs, times 1.5, covers the sum for any correlation from 0.1 to 1.
    """
    if len(x) < 20:
        return 1.0
    chosen = np.linspace(0, len(x) - 1, min(len(x), _COMPARED)).astype(int)
    w = (weight[chosen] / (weight[chosen].sum() + 1e-300)).astype(np.float32)
    # Ranks by weight, or the heavy particles would look alike for lying on one side.
    order = np.argsort(x[chosen][:, _WIDEST], axis=0)
    ranks = np.take_along_axis(np.cumsum(w[order], axis=0) - w[order] / 2, order.argsort(0), 0)
    scores = special.ndtri(ranks.clip(1e-4, 1 - 1e-4)).astype(np.float32)
    scores /= np.linalg.norm(scores, axis=1, keepdims=True) + 1e-9
    cosines = scores @ scores.T
    np.fill_diagonal(cosines, 0)
    excess = w @ ((cosines > _ALIKE).astype(np.float32) - (cosines < -_ALIKE)) @ w
    return 1 + 1.5 * max(0.0, float(excess / (w @ w + 1e-30))) * len(x) / len(chosen)
