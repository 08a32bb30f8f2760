"""The second experiment on saved draws: do they stay as they are under a right kernel of ours?

Draws that follow a tilted posterior are left invariant by Hamiltonian Monte Carlo for that target.
Draws that only resemble it, as under a bound or an endless adaptation, drift away.
"""

from itertools import islice

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import log_prior_of, score_of
from poisson64.reference_impl.samplers.hamiltonian import FORCE, Y, leapfrog

from ..posterior.likelihood import log_likelihood_and_gradient
from ..posterior.statistics import self_normalized, statistics

_STARTS, _LEAPS = 800, 8  # Judgement: they take about three seconds.
_STEP_SIZES = 0.1, 0.45  # Judgement: where the scores have the covariance 1.
_LEAST_ACCEPTED = 0.3  # Judgement: if fewer trajectories are accepted, no drift would show.
_BATCHES = 50  # Judgement: neighbouring draws are alike, so their changes are summed first.
_NO_DRIFT = 3.7  # Derived: from 50 batches, 137 statistics stay below this |z| in 99 runs of 100.


def stay_under(t: Array, x: Array) -> bool:
    """Whether draws, in their order, show no drift after one trajectory for π exp(t · g)."""

    def point(y: Array) -> Array:
        likelihood, gradient = log_likelihood_and_gradient(y)
        target = np.column_stack([y.sum(axis=1), likelihood, log_prior_of(y)]) @ (1 + t)
        force = (1 + t[2]) * (score_of(y, 0 * y) - 1) + (1 + t[1]) * gradient + 1 + t[0]
        return np.column_stack([y, force, np.exp(y), target])

    rng, x = np.random.default_rng(0), x[np.linspace(0, len(x) - 1, _STARTS).astype(int)]
    with np.errstate(all="ignore"):
        start = point(x)
        root = np.linalg.cholesky(
            np.linalg.inv(np.cov(start[:, FORCE].T) + np.eye(x.shape[1]) / 40)
        )
        step = rng.uniform(*_STEP_SIZES, (len(x), 1))
        *_, (end, rise) = islice(
            leapfrog(point, start, rng.standard_normal(x.shape), step, root), _LEAPS
        )
        moved = rise < rng.standard_exponential(len(x))
        d = statistics(np.where(moved[:, None], end[:, Y], x)) - statistics(x)
    if (t % 1).any():  # A fitted power has an error, and the drift that it causes is no news.
        along = d[:, : len(t)] @ t
        d = d - np.outer(along, along @ d) / (along @ along + 1e-300)
        d[:, : len(t)] *= np.count_nonzero(t) > 1 or t == 0  # What is left there is rounding.
    z = self_normalized(d.reshape(_BATCHES, -1, d.shape[1]).sum(axis=1))
    return bool(moved.mean() > _LEAST_ACCEPTED and abs(z).max() < _NO_DRIFT)
