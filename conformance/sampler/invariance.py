"""A right kernel, started in the posterior, stays in it (Gandy and Scott's test).

For a statistic f and D = f(end) - f(start), the ratio z = ΣD / √ΣD² is then close to standard
normal, however slowly the sampler mixes.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA, log_prior_of, score_of

from ..harness.budget import ROUNDS, alarm_rate
from ..posterior.likelihood import log_likelihood_and_gradient
from .paths import state_after

SCORE_SIZE = "the steepness of the posterior"  # It sets how often a proposal is rejected.
MAIN = (
    "Σ ln θ",
    "the log-likelihood",
    "the log-prior",
    "the log-prior of ln θ",
    "the log-posterior of ln θ",
    "the upper tails",
    "the lower tails",
    SCORE_SIZE,
)
NAMES = (
    *MAIN,
    *(f"ln θ[{k}]" for k in range(N_THETA)),
    *(f"the spread of ln θ[{k}]" for k in range(N_THETA)),
)
# Each statistic's share of the false alarms. Most faults show in the main ones.
SHARES = np.r_[np.full(len(MAIN), 0.7 / len(MAIN)), np.full(2 * N_THETA, 0.3 / (2 * N_THETA))]
# Cited: for symmetric D, the tails of z are at most this many times the normal's (Bentkus and
# Dzindzalieva, Bernoulli 21, 2015).
_TAIL_FACTOR = 3.18
_CLEAR = 0.3  # Judgement: a round whose p-value is above this needs no successor.
SUSPICIOUS = 1e-3  # Judgement: no sampler passes with a p-value below this. It gets further rounds.
FURTHER_ROUNDS = 4  # Judgement: each adds one first round's chains.
_ENOUGH_POWER = 0.55  # Judgement: one round must be able to show about half a Hastings factor.


def statistics(x: Array) -> Array:
    """NAMES at each row of ln θ."""
    likelihood, grad_log_likelihood = log_likelihood_and_gradient(x)
    score_size = np.log(np.sum(score_of(x, grad_log_likelihood) ** 2, axis=1))
    mean, _ = fixtures.posterior_summary("log_mean")
    total, prior = x.sum(axis=1), log_prior_of(x)
    tails = np.maximum(x - 6, 0).sum(axis=1), np.maximum(-2.5 - x, 0).sum(axis=1)
    main = total, likelihood, prior, prior + total, prior + total + likelihood, *tails, score_size
    return np.column_stack([*main, x, abs(x - mean)])


def changes(paths: Array, steps: int, before: Array) -> Array:
    """D for each chain and statistic after so many steps. `before` has those of the starts."""
    end = state_after(paths, steps)
    moved, d = (end != paths[:, 0]).any(axis=1), np.zeros_like(before)
    d[moved] = statistics(end[moved]) - before[moved]
    return d


def self_normalized(d: Array) -> Array:
    """z for each column."""
    return np.asarray(d.sum(axis=0) / (np.linalg.norm(d, axis=0) + 1e-300))


def self_normalized_limit(rate: float | Array) -> Array:
    """The |z| that a right sampler passes with this probability at most."""
    return np.asarray(-special.ndtri(rate / _TAIL_FACTOR / 2))


@dataclass(frozen=True)
class Drift:
    d: Array  # (chain, statistic)
    rounds: int = 1

    @property
    def rate(self) -> float:
        """The p-value below which the sampler fails."""
        if self.rounds > ROUNDS:
            return alarm_rate("further_rounds") / FURTHER_ROUNDS
        return alarm_rate("invariance") / ROUNDS

    @property
    def z(self) -> Array:
        return self_normalized(self.d)

    @property
    def limits(self) -> Array:
        return self_normalized_limit(self.rate * SHARES)

    @property
    def p_value(self) -> float:
        """For all statistics together, by Bonferroni's rule."""
        return float(min(1, np.min(_TAIL_FACTOR * 2 * special.ndtr(-abs(self.z)) / SHARES)))

    @property
    def rejects(self) -> bool:
        return self.p_value < self.rate

    def minimum_detectable_tilt(self, statistic: int) -> float:
        """The least t for which a target π·exp(t·f) is caught 98 times in 100: E z = t √ΣD² / 2."""
        return float(
            2 * (self.limits[statistic] + 2) / (np.linalg.norm(self.d[:, statistic]) + 1e-9)
        )

    @property
    def has_power(self) -> bool:
        """Whether the chains moved enough to show a missing Hastings factor."""
        return self.minimum_detectable_tilt(0) < 1

    @property
    def is_decided(self) -> bool:
        if self.rounds >= ROUNDS:
            return self.rejects or self.p_value > SUSPICIOUS
        return self.rejects or (
            self.p_value > _CLEAR and self.minimum_detectable_tilt(0) < _ENOUGH_POWER
        )


@dataclass(frozen=True)
class ShortChains:
    """Chains that started at independent draws, and what became of the statistics."""

    paths: Array
    before: Array  # The statistics at the starts.
    drift: Drift

    @property
    def likelihoods(self) -> Array:
        """At the ends."""
        return np.asarray((self.before + self.drift.d)[:, NAMES.index("the log-likelihood")])

    def followed_by(self, more: "ShortChains") -> "ShortChains":
        drift = Drift(np.concatenate([self.drift.d, more.drift.d]), self.drift.rounds + 1)
        return ShortChains(np.r_[self.paths, more.paths], np.r_[self.before, more.before], drift)
