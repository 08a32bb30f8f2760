"""What the invariance test is blind to: chains that stand still, or that are copies."""

from itertools import combinations

import numpy as np

from poisson64.fixtures import Array

from ..budget import alarm_rate
from ..posterior.likelihood import log_likelihoods, lowest_log_likelihood
from ..trial import Trial, once
from .invariance import experiment
from .paths import STILL, moves, siblings, stretches


def is_adaptive(trial: Trial) -> bool:
    return trial.port.info.sampler == "adaptive"


def _all_chains(trial: Trial) -> list[Array]:
    return [stretches(trial)] + ([] if is_adaptive(trial) else [experiment(trial).paths])


@once
def frozen_cells(trial: Trial) -> list[int]:
    reach = np.max([np.ptp(paths, axis=1).max(axis=0) for paths in _all_chains(trial)], axis=0)
    return [int(k) for k in np.flatnonzero(reach <= STILL)]


@once
def twin_seeds(trial: Trial) -> list[tuple[int, int]]:
    seeds, paths = siblings(trial)
    lively = np.flatnonzero(moves(paths)[1].any(axis=1))
    pairs = combinations(lively, 2)
    return [(seeds[a], seeds[b]) for a, b in pairs if abs(paths[a] - paths[b]).max() < 1e-9]


@once
def begins_with_start(trial: Trial) -> bool:
    """Whether the first step never moves, though the second often does."""
    if is_adaptive(trial):
        return False
    first, second = moves(experiment(trial).paths[:, :3])[1].sum(axis=0)
    return bool(first == 0 and second >= 40)


@once
def longest_stall(trial: Trial) -> tuple[int, float]:
    """The most steps in a row without a move, and the most that the paper's sampler would take."""
    moved = moves(stretches(trial))[1]
    gaps = [np.diff(np.flatnonzero(np.r_[True, row, True])).max() - 1 for row in moved]
    # Even where the posterior is narrowest, the rate stays above the square of the average.
    rate = moves(experiment(trial).paths)[1].mean() ** 2
    return int(max(gaps)), float(30 / max(rate, 1e-6))


@once
def lowest_likelihood(trial: Trial) -> tuple[float, float]:
    """The lowest log-likelihood that the chains reached, and the lowest that is plausible."""
    later = stretches(trial)[:, ::-25].reshape(-1, 64)
    seen = np.r_[log_likelihoods(later), experiment(trial).likelihoods]
    return float(seen.min()), lowest_log_likelihood(
        alarm_rate("typical_states") / (2 * len(seen) + 1e4)
    )
