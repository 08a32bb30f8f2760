"""Collects particles: rows without an order, in which a copy adds weight and no information."""

from dataclasses import replace

import numpy as np

from ..kinship import fingerprints
from ..traces import Rows, Trace

_CAPACITY = 16_384  # So many distinct particles are kept. `Kinship` compares all of their pairs.


class ParticleSample:
    """Keeps all particles, or beyond its capacity a sample by priority (Duffield, Lund and Thorup).

    In that sample heavy rows stay, and light ones stand for those that were dropped.
    """

    def __init__(self, name: str, log_theta: bool) -> None:
        self.trace = Trace(name, log_theta, _CAPACITY)
        self.cost = 0.0  # The sum of the costs that were saved beside the rows.
        self._kept: list[Rows] = []  # Here `steps` counts the copies of a row with the same weight.
        self._threshold = -np.inf  # Rows of a lower priority have been dropped.
        self._seen = 0

    def add(self, rows: Rows) -> None:
        count = len(rows)
        if rows.cost is not None:
            self.cost += float(rows.cost.sum())
        new = Rows(
            rows.values,
            logged=np.full(count, np.nan) if rows.logged is None else rows.logged,
            log_weight=np.zeros(count) if rows.log_weight is None else rows.log_weight,
            steps=np.ones(count),
            number=self._seen + np.arange(count, dtype=float),
        )
        self._seen += count
        rows = Rows.joined([*self._kept, new])
        assert rows.log_weight is not None and rows.steps is not None
        priority = rows.log_weight - np.log(fingerprints(rows.values))
        priority, first, copy_of = np.unique(priority, return_index=True, return_inverse=True)
        rows = replace(rows[first], steps=np.bincount(copy_of, rows.steps).astype(np.float64))
        if len(rows) > _CAPACITY:
            self._threshold = max(self._threshold, priority[-_CAPACITY - 1])
        self._kept = [rows[priority > self._threshold]]

    def finish(self) -> Trace:
        """Return each distinct particle once, with the weight of all its copies."""
        [rows] = self._kept
        assert rows.log_weight is not None and rows.steps is not None
        log_weight = np.maximum(rows.log_weight, self._threshold) + np.log(rows.steps)
        _, first, copy_of = np.unique(
            fingerprints(rows.values), return_index=True, return_inverse=True
        )
        weight = np.bincount(copy_of, np.exp(log_weight - log_weight.max(initial=-np.inf)))
        with np.errstate(divide="ignore"):
            self.trace.add(replace(rows[first], log_weight=np.log(weight), steps=None))
        return self.trace
