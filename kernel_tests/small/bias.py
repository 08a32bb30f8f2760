"""The bias of every statistic on one target, from fresh chains. It never convicts."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .. import Array
from .e_values import control_coefficients
from .laws import Law
from .runner import CHAIN_STEPS, Runner
from .statistics import Statistics, statistics_of

_FEWEST_CHAINS = 8  # With fewer, their scatter would not give a standard error.
_FOR_CONTROLS = 60  # With fewer chains, estimating β would add more noise than it takes away.
_LEAST_MOBILITY = 0.02  # Keeps a bias finite where the chains hardly move.


@dataclass(frozen=True, kw_only=True)
class Biases:
    statistics: Statistics
    size: Array  # Of each statistic's drift, in its standard deviations.
    error: Array  # The standard error of that.
    mobility: Array  # 1 - β: about the share of a lasting bias that so short a chain shows.
    units: int  # The independent chains or walkers.
    steps: int
    states: Array  # Those that were judged, as rows.
    outside: float  # The share of them at which the density is zero.
    moved: float  # The share of the steps that changed the state.
    persistence: float  # The mean cosine between two successive steps.

    @property
    def law(self) -> Law:
        return self.statistics.law

    @property
    def z(self) -> Array:
        return np.asarray(self.size / (self.error + 1e-300))

    @property
    def worst(self) -> int:
        return int(abs(self.z).argmax())

    def limit(self, level: float) -> float:
        """Return the |z| that one of the statistics passes with at most that chance."""
        return float(-special.stdtrit(self.units - 1, level / 2 / len(self.size)))

    def shows(self, level: float) -> bool:
        return bool(self.outside or abs(self.z).max() > self.limit(level))


def measure(
    runner: Runner,
    law: Law,
    steps: float,
    n_steps: int = CHAIN_STEPS,
    *,
    burn_in: int = 0,
    in_single_steps: bool = False,
) -> Biases:
    """Run about so many steps in chains from exact draws. An ensemble's last states are judged."""
    walkers = runner.walkers or 1
    starts = runner.starts(law, steps, n_steps, least=-(-_FEWEST_CHAINS // walkers))
    if in_single_steps:
        rows = [starts]
        for _ in range(n_steps):
            rows.append(runner.chains(law, rows[-1], 1)[:, 0])
        states = np.stack(rows[1:], axis=1)
    else:
        states = runner.chains(law, starts, n_steps)
    jumps = np.diff(states, axis=1, prepend=starts[:, None])
    judged = states[:, -1].reshape(-1, 1, law.dim) if runner.walkers else states[:, burn_in:]

    statistics = statistics_of(law, runner.walkers)
    along, at_start = statistics(judged), statistics(starts.reshape(-1, 1, law.dim))
    controls = control_coefficients(at_start, along)
    # Walkers are independent at one time, but one's start and another's end are not.
    if not runner.walkers and len(along) >= _FOR_CONTROLS:
        along = _less_their_starts(along, at_start)
    drifts = along / statistics.sd
    return Biases(
        statistics=statistics,
        size=drifts.mean(axis=0),
        error=drifts.std(axis=0, ddof=1) / np.sqrt(len(drifts)),
        mobility=np.maximum(1 - controls, _LEAST_MOBILITY),
        units=len(drifts),
        steps=states.size // law.dim,
        states=judged.reshape(-1, law.dim),
        outside=float(law.is_outside(judged).mean()),
        moved=float(jumps.any(axis=-1).mean()),
        persistence=_persistence(jumps),
    )


def _less_their_starts(along: Array, at_start: Array) -> Array:
    """Each half of the chains takes its β from the other, so that the mean of a drift stays 0."""
    one, other = slice(0, None, 2), slice(1, None, 2)
    return np.concatenate(
        [
            along[own] - control_coefficients(at_start[rest], along[rest]) * at_start[own]
            for own, rest in ((one, other), (other, one))
        ]
    )


def _persistence(jumps: Array) -> float:
    if jumps.shape[1] < 2:
        return 0.0
    directions = jumps / (np.linalg.norm(jumps, axis=-1, keepdims=True) + 1e-300)
    return float(np.sum(directions[:, 1:] * directions[:, :-1], axis=-1).mean())
