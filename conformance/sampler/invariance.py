"""A right kernel, started in the posterior, stays in it.

This is the test of Gandy and Scott, "Unit testing for MCMC and other Monte Carlo methods" (2020).
For a statistic f and D = f(end) - f(start), the ratio z = ΣD / √ΣD² is close to standard normal,
however slowly the sampler mixes. A huge D would shrink z, but `typical_states` fails its chain.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ..harness.budget import ROUNDS, SUSPICIOUS, alarm_rate
from ..posterior.statistics import (
    MAIN,
    NAMES,
    TAIL_FACTOR,
    self_normalized,
    self_normalized_limit,
    statistics,
)
from .paths import state_after

# Each statistic's share of the false alarms. Most faults show in the main ones.
_SHARES = np.r_[np.full(len(MAIN), 0.7 / len(MAIN)), np.full(2 * N_THETA, 0.3 / (2 * N_THETA))]
FURTHER_ROUNDS = 4  # Beyond ROUNDS, while the p-value stays suspicious. Each is like the first.
EXTENSIONS = 3  # The most batches of longer chains that are added for power, or for a witness.
# The first round is enough if its p-value is above this,
_CLEAR = 0.3
# and if the loss of this share of the Hastings factor would have shown.
_ENOUGH_POWER = 0.55


def changes(paths: Array, steps: int, before: Array) -> Array:
    """Return D for each chain and statistic after so many steps. `before` is at the starts."""
    end = state_after(paths, steps)
    moved = (end != paths[:, 0]).any(axis=1)
    d = np.zeros_like(before)
    d[moved] = statistics(end[moved]) - before[moved]
    return d


@dataclass(frozen=True)
class Drift:
    d: Array  # By (chain, statistic).
    rounds: int = 1  # How often the test has looked at its data, this time included.

    @property
    def rate(self) -> float:
        """The p-value below which the test rejects. Fresh chains must then show the same bias."""
        if self.rounds > ROUNDS:
            return alarm_rate("further_rounds") / (FURTHER_ROUNDS + 2 * EXTENSIONS)
        return alarm_rate("invariance") / ROUNDS

    @property
    def z(self) -> Array:
        return self_normalized(self.d)

    @property
    def limits(self) -> Array:
        """On each |z|, by Bonferroni's rule with the statistics' shares."""
        return self_normalized_limit(self.rate * _SHARES)

    @property
    def p_value(self) -> float:
        """The least 2 TAIL_FACTOR Φ(-|z|) / share, over the statistics."""
        return float(min(1, np.min(TAIL_FACTOR * 2 * special.ndtr(-abs(self.z)) / _SHARES)))

    @property
    def rejects(self) -> bool:
        return self.p_value < self.rate

    def minimum_detectable_tilt(self, statistic: int) -> float:
        """Return the least t for which a kernel that keeps π exp(t f) is caught 98 times in 100.

        To first order E D = t E D² / 2, so E z = t √ΣD² / 2, which must pass the limit by 2.
        """
        norm = np.linalg.norm(self.d[:, statistic])
        return float(2 * (self.limits[statistic] + 2) / (norm + 1e-9))

    @property
    def has_power(self) -> bool:
        """Whether the chains moved enough to show a missing Hastings factor."""
        return self.minimum_detectable_tilt(0) < 1

    @property
    def is_decided(self) -> bool:
        """Whether another round is needless. Each round has its own share of the false alarms."""
        if self.rejects:
            return True
        if self.rounds >= ROUNDS:
            return self.p_value > SUSPICIOUS
        return self.p_value > _CLEAR and self.minimum_detectable_tilt(0) < _ENOUGH_POWER


@dataclass(frozen=True, kw_only=True)
class ShortChains:
    """Chains that started at independent draws, and what became of the statistics."""

    paths: Array  # As `paths.py` describes.
    before: Array  # The statistics at the starts.
    drift: Drift

    @property
    def likelihoods(self) -> Array:
        """At the ends."""
        return np.asarray((self.before + self.drift.d)[:, NAMES.index("the log-likelihood")])

    def followed_by(self, more: "ShortChains") -> "ShortChains":
        return ShortChains(
            paths=np.r_[self.paths, more.paths],
            before=np.r_[self.before, more.before],
            drift=Drift(np.r_[self.drift.d, more.drift.d], rounds=self.drift.rounds + 1),
        )
