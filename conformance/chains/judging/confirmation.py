"""Tries whether saved draws stay as they are under a right kernel of ours for a fitted target.

Draws that follow a tilted posterior are left invariant by Hamiltonian Monte Carlo for that target.
Draws that only resemble it, as under a bound or an endless adaptation, drift away.
"""

from itertools import islice

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA, log_prior_of, posterior_gradient
from poisson64.reference_impl.samplers.hamiltonian import FORCE, Y, leapfrog

from ...posterior.likelihood import log_likelihood_and_gradient
from ...posterior.statistics import self_normalized, statistics

_STARTS = 800  # So many draws start a trajectory. They take about three seconds.
_LEAPS = 8  # Each has so many leapfrog steps. With fewer, a drift has no time to show.
_SMALLEST_STEP = 0.1  # Steps are drawn from this size on, where the gradient has the covariance 1,
_LARGEST_STEP = 0.45  # and up to this one. Larger ones are mostly rejected.
_RIDGE = 1 / 40  # It is added to that covariance, which few distinct draws leave singular.
_LEAST_ACCEPTED = 0.3  # If a smaller share is accepted, no drift would show: nothing is confirmed.
_BATCHES = 50  # Neighbouring draws are alike, so their changes are summed into so many batches.
_NO_DRIFT = 3.7  # From 50 batches, 137 statistics stay below this |z| in 99 runs of 100.


def stay_under(t: Array, x: Array) -> bool:
    """Return whether draws, in their order, show no drift after one trajectory for the tilt t."""
    x = x[np.linspace(0, len(x) - 1, _STARTS).astype(int)]
    with np.errstate(all="ignore"):
        end, acceptance_rate = _after_one_trajectory(t, x)
        changes = statistics(end) - statistics(x)
    if (t % 1).any():  # A fitted power has an error, and the drift that it causes is no news.
        along = changes[:, : len(t)] @ t
        changes = changes - np.outer(along, along @ changes) / (along @ along + 1e-300)
        if np.count_nonzero(t) == 1:  # What is left of that statistic's change is only rounding.
            changes[:, np.flatnonzero(t)] = 0
    z = self_normalized(changes.reshape(_BATCHES, -1, changes.shape[1]).sum(axis=1))
    return bool(acceptance_rate > _LEAST_ACCEPTED and abs(z).max() < _NO_DRIFT)


def _after_one_trajectory(t: Array, x: Array) -> tuple[Array, float]:
    """Return the states after one step of HMC for the tilt, and the share that moved."""

    def point(y: Array) -> Array:
        likelihood, gradient = log_likelihood_and_gradient(y)
        log_density = np.column_stack([y.sum(axis=1), likelihood, log_prior_of(y)]) @ (1 + t)
        of_prior = posterior_gradient(y, 0 * y) - 1
        force = (1 + t[2]) * of_prior + (1 + t[1]) * gradient + 1 + t[0]
        return np.column_stack([y, force, np.exp(y), log_density])

    rng, start = np.random.default_rng(0), point(x)
    mass = np.cov(start[:, FORCE].T) + _RIDGE * np.eye(N_THETA)
    root = np.linalg.cholesky(np.linalg.inv(mass))
    step = rng.uniform(_SMALLEST_STEP, _LARGEST_STEP, (len(x), 1))
    trajectory = leapfrog(point, start, rng.standard_normal(x.shape), step, root)
    *_, (end, rise_in_energy) = islice(trajectory, _LEAPS)
    is_accepted = rise_in_energy < rng.standard_exponential(len(x))
    return np.where(is_accepted[:, None], end[:, Y], x), float(is_accepted.mean())
