"""Kernels that can start in equilibrium: many short chains, each from an exact draw."""

from dataclasses import dataclass

import numpy as np

from .. import Array
from .candidates import CONFIRMING_SHARE, DOUBTFUL, PROMISING, Candidate, Round
from .e_values import control_coefficients, log_e_value, z_values
from .records import Confirmation, Sample
from .runner import Runner

_STEPS = 12  # Of a chain. A bold kernel forgets its start within them.
_ENSEMBLES = 100  # The chains of an ensemble are shortened until the budget holds so many.
_KEPT = 21, 10, 5, 3  # The candidates in each round of the search. The rounds have equal budgets.
_GROSS = 5.5  # The search's 300 statistics pass this z once in 10⁵ runs.
_LONGEST = 6  # A promising confirmation may take so many times its budget.
_FIRST_LOOK = 1 / 16  # The share of that budget after which the e-value is first computed.


@dataclass(frozen=True, kw_only=True)
class _Chains:
    at_start: Array  # The statistics, by (unit, statistic).
    along: Array  # The same, averaged over the judged states.
    states: Array  # Those, as rows.


class ShortChains:
    def __init__(self, runner: Runner, budget: int, alarm_rate: float) -> None:
        self._runner = runner
        self._planned = CONFIRMING_SHARE * budget
        self._limit = float(-np.log(alarm_rate))
        self.n_steps = int(np.clip(budget / _ENSEMBLES / (runner.walkers or 1), 1, _STEPS))
        self.rounds = [Round(kept=kept, n_steps=self.n_steps) for kept in _KEPT]
        self.gross = _GROSS

    def search(self, candidate: Candidate, steps: float, n_steps: int) -> None:
        chains = self._chains(candidate, steps)
        candidate.at_start.append(chains.at_start)
        candidate.along.append(chains.along)
        at_start, along = np.concatenate(candidate.at_start), np.concatenate(candidate.along)
        candidate.controls = control_coefficients(at_start, along)
        candidate.z = z_values(along - candidate.controls * at_start)

    def confirm(self, candidate: Candidate) -> Confirmation:
        """Add chains until the e-value rejects, or until no bias is in sight."""
        k, sign = candidate.worst, candidate.sign
        control = float(candidate.controls[k])
        bound = (1 + control) * candidate.statistics.bounds[k]
        first = self._runner.steps
        drifts, states = np.empty(0), []
        z = log_e = 0.0
        while log_e <= self._limit:
            share = _next_share((self._runner.steps - first) / self._planned, z)
            if not share:
                break
            chains = self._chains(candidate, share * self._planned)
            drifts = np.r_[drifts, sign * (chains.along - control * chains.at_start)[:, k]]
            states.append(chains.states)
            z = float(z_values(drifts))
            log_e = log_e_value(drifts, bound)
        sd = candidate.statistics.sd[k]
        return Confirmation(
            sample=Sample(
                law=candidate.law,
                chains=len(drifts) // (self._runner.walkers or 1),
                n_steps=self.n_steps,
                states=np.concatenate(states),
            ),
            statistic=k,
            control=control,
            bias=sign * drifts.mean() / sd,
            error=drifts.std() / np.sqrt(len(drifts)) / sd,
            z=z,
            value=log_e,
            limit=self._limit,
            is_doubtful=z > DOUBTFUL,
        )

    def _chains(self, candidate: Candidate, steps: float) -> _Chains:
        runner, law = self._runner, candidate.law
        starts = runner.starts(law, steps, self.n_steps)
        states = runner.judged_states(law, starts, self.n_steps)
        along = candidate.statistics(states)
        # Walkers are independent at one time, but one's start and another's end are not.
        at_start = np.zeros_like(along) if runner.walkers else candidate.statistics(starts[:, None])
        return _Chains(at_start=at_start, along=along, states=states.reshape(-1, law.dim))


def _next_share(spent: float, z: float) -> float:
    """Return the next batch's size, or 0 to stop. Both sizes are shares of the planned steps."""
    if round(spent, 1) < 1:
        return min(1 - spent, max(spent, _FIRST_LOOK))
    if spent < _LONGEST and z >= PROMISING * np.sqrt(spent):
        return 1 / 2
    return 0
