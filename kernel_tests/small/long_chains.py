"""Kernels that cannot start in equilibrium: the second halves of long chains, by batch means.

This test's false-alarm rate is nominal, since batch means are only nearly normal and independent.
So it rejects only a bias that fresh and much longer chains show again.
"""

import contextlib
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .. import Array
from ..reasons import MixesTooSlowly, NotApplicableError
from .candidates import (
    CONFIRMING_SHARE,
    ENOUGH_POWER,
    POWER_MARGIN,
    PROMISING,
    Candidate,
    Levels,
    Round,
    z_limit,
)
from .e_values import LEAST_SD
from .records import Bias, Sample, Trial, Trouble
from .runner import Runner
from .statistics import OfAllCoordinates

# For each round of the search: the candidates that it keeps, and a chain's share of the budget.
_ROUNDS = (None, 1 / 200), (7, 1 / 100), (3, 1 / 40)
_BATCHES = 10  # In a chain's second half. More would be too short to be independent.
_CHAINS = 8  # Fresh ones. With fewer, their scatter would not show that they have not mixed.
_LONGER = 5  # A bias must show again in chains that are so many times as long.
_FIRST_LOOK = 600  # A large budget first tries chains of this length, which show a gross fault.
_MARGIN = 0.02  # In standard deviations. A fading adaptation may leave this much.
# From this dimension on, a right adaptation may still be learning at the end of any chain that we
# can afford. There a bias never rejects. It only keeps the chains from counting as a pass.
_SLOW_TO_LEARN = 64
_MARGIN_WHILE_LEARNING = 0.3  # There it is this, which is 5% of the variances.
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


@dataclass(frozen=True, kw_only=True)
class _Chains:
    candidate: Candidate
    starts: Array
    states: Array  # The second halves, by (chain, step, dim).
    batches: Batches

    @property
    def z(self) -> Array:
        return np.asarray(self.batches.mean / self.batches.error)

    def bias(self, k: int) -> Bias:
        law, sd = self.candidate.law, self.candidate.statistics.sd[k]
        chains, half = self.states.shape[:2]
        rows = self.states.reshape(-1, law.dim)
        return Bias(
            sample=Sample(law=law, chains=chains, n_steps=2 * half, states=rows),
            statistic=k,
            size=float(self.batches.mean[k] / sd),
            error=float(self.batches.error[k] / sd),
        )


class LongChains:
    def __init__(self, runner: Runner, budget: int, levels: Levels) -> None:
        self._runner = runner
        self._budget = budget
        self._levels = levels
        self.rounds = [Round(kept=kept, n_steps=_length(share * budget)) for kept, share in _ROUNDS]
        self.gross = np.inf  # Two short chains may well look gross.

    def search(self, candidate: Candidate, steps: float, n_steps: int) -> None:
        starts = self._runner.starts(candidate.law, steps, n_steps, least=2)
        chains = self._chains(candidate, starts, n_steps)
        candidate.z = chains.z if _have_crossed(chains) else np.zeros(1)

    def confirm(self, candidate: Candidate) -> Trial:
        k, sign = candidate.worst, candidate.sign

        def mixed_chains(n_steps: int) -> _Chains:
            chains = self._chains(candidate, self._starts_all_round(candidate), n_steps)
            scatter = chains.batches.error_between[k] / chains.batches.error_within[k]
            if not _have_crossed(chains) or scatter > _MIXED:
                self._runner.note(Trouble(law=candidate.law, reason=MixesTooSlowly()))
                raise NotApplicableError(MixesTooSlowly())
            return chains

        n_steps = _length(CONFIRMING_SHARE * self._budget / _CHAINS)
        first = mixed_chains(n_steps)
        if sign * first.z[k] < z_limit(PROMISING):
            return self._judged(first, k, sign, before=None)
        return self._judged(mixed_chains(_LONGER * n_steps), k, sign, before=first)

    def watch(self, candidates: list[Candidate], steps: float, needs_power: bool) -> Trial:
        """Look at each scale, and try the worst again. From exact draws, chains need not mix."""

        def chains(candidate: Candidate, n_steps: int) -> _Chains:
            return self._chains(candidate, candidate.law.draws(self._runner.rng, _CHAINS), n_steps)

        planned = _length(steps / _CHAINS / len(candidates))
        for n_steps in sorted({min(_FIRST_LOOK, planned), planned}):
            looks = []
            for candidate in candidates:
                with contextlib.suppress(NotApplicableError):  # The runner has noted why.
                    looks.append(chains(candidate, n_steps))
            if not looks:
                raise NotApplicableError(self._runner.record.troubles[-1].reason)
            first = max(looks, key=lambda look: abs(look.z).max())
            k = int(abs(first.z).argmax())
            sign = int(np.sign(first.z[k]))
            trial = self._judged(first, k, sign, before=None)
            is_promising = trial.z >= z_limit(PROMISING, 2 * len(first.z))
            lacks_power = needs_power and (trial.visible or np.inf) > ENOUGH_POWER
            if is_promising or (lacks_power and n_steps == planned):
                longer = chains(first.candidate, _LONGER * max(n_steps, _FIRST_LOOK))
                trial = self._judged(longer, k, sign, before=first)
            if trial.rejects:
                break
        return trial

    def _judged(self, chains: _Chains, k: int, sign: int, before: _Chains | None) -> Trial:
        """A bias counts if it is seen twice, and has not faded by half in the longer chains."""
        bias = chains.bias(k)
        is_learning = chains.candidate.law.dim >= _SLOW_TO_LEARN
        lasts = before is not None and sign * bias.size > sign * before.bias(k).size / 2
        t = (sign * bias.size - _MARGIN) / bias.error if lasts and not is_learning else 0.0
        trial = Trial(
            bias=bias,
            z=sign * bias.size / bias.error,
            value=t,
            limit=_t_limit(self._levels.rejection),
            is_doubtful=t > _t_limit(self._levels.doubt),
        )
        return replace(trial, visible=self._visible(chains)) if is_learning else trial

    def _visible(self, chains: _Chains) -> float | None:
        """Return the t for which a power 1 ± t would have shown, if no statistic has a bias."""
        statistics = chains.candidate.statistics
        if not isinstance(statistics, OfAllCoordinates):
            return None
        limits = _t_limit(self._levels.doubt) * chains.batches.error
        limits += _MARGIN_WHILE_LEARNING * statistics.sd
        if np.any(abs(chains.batches.mean) > limits):
            return None
        sensitivity = statistics.sensitivity(chains.starts, chains.states).mean()
        return float(
            (limits[0] + POWER_MARGIN * chains.batches.error[0]) / max(sensitivity, 1e-300)
        )

    def _chains(self, candidate: Candidate, starts: Array, n_steps: int) -> _Chains:
        states = self._runner.judged_states(candidate.law, starts, n_steps)
        in_batches = states.reshape(len(states), _BATCHES, -1, candidate.law.dim)
        batches = Batches(candidate.statistics(in_batches))
        return _Chains(candidate=candidate, starts=starts, states=states, batches=batches)

    def _starts_all_round(self, candidate: Candidate) -> Array:
        """Chains that agree from such starts have mixed."""
        draws = candidate.law.draws(self._runner.rng, _DRAWS_FOR_STARTS)
        angles = 2 * np.pi * np.arange(_CHAINS) / _CHAINS
        reach = candidate.law.uniforms(draws)[:, :2] @ [np.cos(angles), np.sin(angles)]
        return np.asarray(draws[reach.argmax(axis=0)])


def _length(steps: float) -> int:
    """Round a chain's length so that its second half has whole batches."""
    return 2 * _BATCHES * max(1, round(steps / 2 / _BATCHES))


def _t_limit(level: float) -> float:
    return float(-special.stdtrit(_CHAINS * (_BATCHES - 1), level))


def _have_crossed(chains: _Chains) -> bool:
    return bool(chains.candidate.law.uniforms(chains.states).std(axis=1).min() >= _CROSSED)
