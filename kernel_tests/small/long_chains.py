"""Kernels that cannot start in equilibrium: the second halves of long chains, by batch means.

This test's false-alarm rate is nominal, since batch means are only nearly normal and independent.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .. import Array
from ..reasons import MixesTooSlowly, NotApplicableError
from .candidates import CONFIRMING_SHARE, DOUBTFUL, PROMISING, Candidate, Round
from .e_values import LEAST_SD
from .records import Confirmation, Sample
from .runner import Runner

# The rounds of the search: how many candidates each keeps, and its chains' share of the budget.
_ROUNDS = (14, 1 / 200), (7, 1 / 100), (3, 1 / 40)
_BATCHES = 10  # In a chain's second half. More would be too short to be independent.
_CHAINS = 8  # Fresh ones. With fewer, their scatter would not show that they have not mixed.
_LONGER = 5  # A bias must show again in chains that are so many times as long.
_MARGIN = 0.02  # In standard deviations. A fading adaptation may leave this much.
# A chain has crossed the target if each of its uniforms has this standard deviation. The truth is
# 0.29.
_CROSSED = 0.15
_MIXED = 2  # The chains' means may scatter so many times as much as their batches say.
_LARGEST_CORRELATION = 0.9  # Of neighbouring batches. The cap keeps the error finite.
_DRAWS_FOR_STARTS = 200  # The starts are the outermost of so many exact draws.


@dataclass(frozen=True)
class Batches:
    means: Array  # The statistics by (chain, batch of steps, statistic).

    @property
    def mean(self) -> Array:
        return np.asarray(self.means.mean(axis=(0, 1)))

    @property
    def error_within(self) -> Array:
        """√(s² (1 + ρ) / (1 - ρ) / n), from n batches whose neighbours have the correlation ρ."""
        d = self.means - self.means.mean(axis=1, keepdims=True)
        chains, batches = d.shape[:2]
        variance = np.sum(d**2, axis=(0, 1)) / (chains * (batches - 1)) + LEAST_SD**2
        rho = np.mean(d[:, 1:] * d[:, :-1], axis=(0, 1)) / variance
        rho = np.clip(rho, 0, _LARGEST_CORRELATION)
        return np.asarray(np.sqrt(variance * (1 + rho) / (1 - rho) / (chains * batches)))

    @property
    def error_between(self) -> Array:
        """The standard error from the chains' own means."""
        return np.asarray(self.means.mean(axis=1).std(axis=0, ddof=1) / np.sqrt(len(self.means)))

    @property
    def error(self) -> Array:
        return np.maximum(self.error_within, self.error_between)


class LongChains:
    def __init__(self, runner: Runner, budget: int, alarm_rate: float) -> None:
        self._runner = runner
        self._n_steps = int(CONFIRMING_SHARE * budget / _CHAINS)
        self._limit = float(-special.stdtrit(_CHAINS * (_BATCHES - 1), alarm_rate))
        self.rounds = [Round(kept=kept, n_steps=int(share * budget)) for kept, share in _ROUNDS]
        self.gross = np.inf  # Two short chains may well look gross.

    def search(self, candidate: Candidate, steps: float, n_steps: int) -> None:
        starts = self._runner.starts(candidate.law, steps, n_steps, least=2)
        batches = _batches(candidate, self._runner.judged_states(candidate.law, starts, n_steps))
        candidate.z = batches.mean / batches.error if batches else np.zeros(1)

    def confirm(self, candidate: Candidate) -> Confirmation:
        """A bias must be seen twice, and must not fade by half in the longer chains."""
        first = self._measure(candidate, self._n_steps, before=None)
        if first.z < PROMISING:
            return first
        return self._measure(candidate, _LONGER * self._n_steps, before=first)

    def _measure(
        self, candidate: Candidate, n_steps: int, before: Confirmation | None
    ) -> Confirmation:
        law, k, sign = candidate.law, candidate.worst, candidate.sign
        states = self._runner.judged_states(law, self._starts_all_round(candidate), n_steps)
        batches = _batches(candidate, states)
        if not batches or batches.error_between[k] > _MIXED * batches.error_within[k]:
            raise NotApplicableError(MixesTooSlowly())
        bias = float(batches.mean[k] / candidate.statistics.sd[k])
        error = float(batches.error[k] / candidate.statistics.sd[k])
        lasts = before is not None and sign * bias > sign * before.bias / 2
        t = (sign * bias - _MARGIN) / error if lasts else 0.0
        rows = states.reshape(-1, law.dim)
        return Confirmation(
            sample=Sample(law=law, chains=_CHAINS, n_steps=n_steps, states=rows),
            statistic=k,
            bias=bias,
            error=error,
            z=sign * bias / error,
            value=t,
            limit=self._limit,
            is_doubtful=t > DOUBTFUL,
        )

    def _starts_all_round(self, candidate: Candidate) -> Array:
        """Chains that agree from such starts have mixed."""
        draws = candidate.law.draws(self._runner.rng, _DRAWS_FOR_STARTS)
        angles = 2 * np.pi * np.arange(_CHAINS) / _CHAINS
        reach = candidate.law.uniforms(draws)[:, :2] @ [np.cos(angles), np.sin(angles)]
        return np.asarray(draws[reach.argmax(axis=0)])


def _batches(candidate: Candidate, states: Array) -> Batches | None:
    """Return None unless each chain has crossed the target."""
    if candidate.law.uniforms(states).std(axis=1).min() < _CROSSED:
        return None
    return Batches(candidate.statistics(states.reshape(len(states), _BATCHES, -1, states.shape[2])))
