"""Kernels that can start in equilibrium: many short chains, each from an exact draw."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .. import Array
from ..reasons import NotApplicableError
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
from .e_values import control_coefficients, log_e_value, z_values
from .records import Bias, Sample, Trial
from .runner import CHAIN_STEPS, Runner
from .statistics import OfAllCoordinates

_KEPT = None, 10, 5, 3  # The candidates in each round of the search: first all. Budgets are equal.
_GROSS = 5.5  # The search's 300 statistics pass this z once in 10⁵ runs.
_FIRST_LOOK = 1 / 16  # The share of a trial's planned steps after which it first looks at its data.
_LONGEST = 6  # A promising trial, or one that lacks power, may take so many times those steps.
_LONGEST_IF_DOUBTFUL = 16  # So may one that could neither pass nor reject if it stopped.
_FOR_CONTROLS = 0.12  # Without a search, this share of the steps goes to estimating β.
_FEWEST_ENSEMBLES = 24  # That measure a bias, so that their scatter gives its standard error.
_CLEAR_DRIFT = 1e-4  # Walkers drift if the means of ensembles say so at this level.
_CLEAR_COUPLING = 1e-5  # They are coupled if those means scatter too much, at this level.


@dataclass(frozen=True, kw_only=True)
class _Chains:
    candidate: Candidate
    starts: Array  # By (unit, dim).
    states: Array  # Those that are judged, by (unit, state, dim).
    at_start: Array  # The statistics, by (unit, statistic).
    along: Array  # The same, averaged over the judged states.

    @property
    def drifts(self) -> Array:
        return np.asarray(self.along - self.candidate.controls * self.at_start)


@dataclass(frozen=True, kw_only=True)
class _Hypothesis:
    statistic: int
    sign: int  # Of its bias.


class ShortChains:
    def __init__(self, runner: Runner, budget: int, levels: Levels) -> None:
        self._runner = runner
        self._budget = budget
        self._levels = levels
        self.rounds = [Round(kept=kept, n_steps=CHAIN_STEPS) for kept in _KEPT]
        self.gross = _GROSS

    def search(self, candidate: Candidate, steps: float, n_steps: int) -> None:
        chains = self._chains(candidate, steps)
        candidate.at_start.append(chains.at_start)
        candidate.along.append(chains.along)
        at_start, along = np.concatenate(candidate.at_start), np.concatenate(candidate.along)
        candidate.controls = control_coefficients(at_start, along)
        candidate.z = z_values(along - candidate.controls * at_start)

    def confirm(self, candidate: Candidate) -> Trial:
        hypothesis = _Hypothesis(statistic=candidate.worst, sign=candidate.sign)
        return self._trial([candidate], [hypothesis], CONFIRMING_SHARE * self._budget, False)

    def watch(self, candidates: list[Candidate], steps: float, needs_power: bool) -> Trial:
        usable: list[Candidate] = []
        for candidate in candidates:
            try:
                self.search(candidate, _FOR_CONTROLS * steps / len(candidates), CHAIN_STEPS)
            except NotApplicableError:
                if not usable and candidate is candidates[-1]:
                    raise
            else:
                usable.append(candidate)
        hypotheses = [
            _Hypothesis(statistic=k, sign=sign)
            for k in range(len(usable[0].statistics.names))
            for sign in (1, -1)
        ]
        return self._trial(usable, hypotheses, (1 - _FOR_CONTROLS) * steps, needs_power)

    def _trial(
        self,
        candidates: list[Candidate],
        hypotheses: list[_Hypothesis],
        planned: float,
        needs_power: bool,
    ) -> Trial:
        """Add chains until an e-value rejects, or until no bias is in sight."""
        record = self._runner.record
        first = record.steps
        batches: list[_Chains] = []
        share = _FIRST_LOOK
        while True:
            batches += [self._chains(c, share * planned / len(candidates)) for c in candidates]
            trial = self._judged(batches, hypotheses)
            if trial.rejects:
                return self._measured_afresh(trial, batches, record.steps - first)
            spent = (record.steps - first) / planned
            needed = max(z_limit(PROMISING, len(hypotheses)), z_limit(PROMISING) * np.sqrt(spent))
            is_promising = trial.z >= needed
            lacks_power = needs_power and (trial.visible or np.inf) > ENOUGH_POWER
            if round(spent, 1) < 1:
                share = min(1 - spent, spent)
            elif trial.is_doubtful and spent < _LONGEST_IF_DOUBTFUL:
                share = spent / 4
            elif (is_promising or lacks_power) and spent < _LONGEST:
                share = 1 / 2
            else:
                return trial

    def _judged(self, batches: list[_Chains], hypotheses: list[_Hypothesis]) -> Trial:
        """Judge the hypothesis that looks truest. All share the trial's levels equally."""
        drifts = np.concatenate([batch.drifts for batch in batches])
        z = z_values(drifts)
        worst = max(hypotheses, key=lambda each: each.sign * z[each.statistic])
        k, statistics = worst.statistic, batches[0].candidate.statistics
        control = max(batch.candidate.controls[k] for batch in batches)
        doubtful = z_limit(self._levels.doubt, len(hypotheses))
        visible = None
        if isinstance(statistics, OfAllCoordinates):
            visible = _visible(batches, doubtful)
        return Trial(
            bias=self._bias(batches, k),
            z=float(worst.sign * z[k]),
            value=log_e_value(worst.sign * drifts[:, k], (1 + control) * statistics.bounds[k]),
            limit=float(-np.log(self._levels.rejection / len(hypotheses))),
            is_doubtful=bool(worst.sign * z[k] > doubtful),
            visible=visible,
        )

    def _bias(self, batches: list[_Chains], k: int) -> Bias:
        """Return the bias of a statistic at the scale where it is clearest."""

        def at(candidate: Candidate) -> list[_Chains]:
            return [batch for batch in batches if batch.candidate is candidate]

        def drifts(candidate: Candidate) -> Array:
            return np.concatenate([batch.drifts[:, k] for batch in at(candidate)])

        candidates = dict.fromkeys(batch.candidate for batch in batches)
        clearest = max(candidates, key=lambda candidate: float(abs(z_values(drifts(candidate)))))
        values = drifts(clearest) / clearest.statistics.sd[k]
        states = np.concatenate([batch.states for batch in at(clearest)])
        sample = Sample(
            law=clearest.law,
            chains=len(values) // (self._runner.walkers or 1),
            n_steps=CHAIN_STEPS,
            states=states.reshape(-1, clearest.law.dim),
        )
        return Bias(
            sample=sample,
            statistic=k,
            size=float(values.mean()),
            error=float(values.std() / np.sqrt(len(values))),
            control=float(clearest.controls[k]),
        )

    def _measured_afresh(self, trial: Trial, batches: list[_Chains], steps: int) -> Trial:
        """Measure the bias of a rejected kernel on as many further steps as the trial took."""
        candidate = next(b.candidate for b in batches if b.candidate.law == trial.bias.sample.law)
        with contextlib.suppress(NotApplicableError):  # The rejection stands all the same.
            if self._runner.walkers:
                chains = self._chains(candidate, 2 * steps, least=_FEWEST_ENSEMBLES)
                return self._drift_or_coupling(trial, chains, self._runner.walkers)
            chains = self._chains(candidate, steps)
            return replace(trial, bias=self._bias([chains], trial.bias.statistic))
        return trial

    def _drift_or_coupling(self, trial: Trial, chains: _Chains, walkers: int) -> Trial:
        """Tell a drift from walkers that move together, by taking whole ensembles as the units.

        A drift shows in t = m̄ / (s / √n), for the means m of n ensembles. Independent walkers make
        (n - 1) · walkers · s² a χ², with each statistic in its own standard deviations.
        """
        statistics = chains.candidate.statistics
        values = (chains.along / statistics.sd)[:, statistics.of_single_states]
        means = values.reshape(-1, walkers, values.shape[1]).mean(axis=1)
        n, count = means.shape
        errors = means.std(axis=0, ddof=1) / np.sqrt(n)
        t = abs(means.mean(axis=0)) / errors
        drifts = t.max() > -special.stdtrit(n - 1, _CLEAR_DRIFT / 2 / count)
        inflation = float(walkers * means.var(axis=0, ddof=1).max())
        is_coupled = special.chdtrc(n - 1, (n - 1) * inflation) < _CLEAR_COUPLING / count
        k = trial.bias.statistic if trial.bias.statistic < count else int(t.argmax())
        return replace(
            trial,
            bias=replace(self._bias([chains], k), error=float(errors[k])),
            coupling=inflation if is_coupled and not drifts else None,
        )

    def _chains(self, candidate: Candidate, steps: float, least: int = 1) -> _Chains:
        runner, law = self._runner, candidate.law
        starts = runner.starts(law, steps, CHAIN_STEPS, least)
        states = runner.judged_states(law, starts, CHAIN_STEPS)
        along = candidate.statistics(states)
        # Walkers are independent at one time, but one's start and another's end are not.
        at_start = np.zeros_like(along) if runner.walkers else candidate.statistics(starts[:, None])
        return _Chains(
            candidate=candidate,
            starts=starts.reshape(-1, law.dim),
            states=states,
            at_start=at_start,
            along=along,
        )


def _visible(batches: list[_Chains], limit: float) -> float:
    """Return the t for which a power 1 ± t would take the spread's z well past the limit."""
    sensitivity = 0.0
    for batch in batches:
        assert isinstance(batch.candidate.statistics, OfAllCoordinates)
        sensitivity += batch.candidate.statistics.sensitivity(batch.starts, batch.states).sum()
    norm = np.linalg.norm(np.concatenate([batch.drifts[:, 0] for batch in batches]))
    return float((limit + POWER_MARGIN) * norm / max(sensitivity, 1e-300))
