"""Hamiltonian Monte Carlo under an umbrella that lifts the posterior's rare excursions.

Some cells are now and then hundreds of times stiffer than usual while their neighbours soften
to make up for it. The likelihood is flat out there, but a deep trough lies on the way, and these
visits carry most of the mean of θ₁₈. So the trajectories follow π(θ) w(θ), where

    w = 1 + Σ_k height_k · bump_k(θ_k)

fills each cell's trough. Weighting every state by 1/w gives averages under π. A *step* runs
trajectories until a coin with probability 1/w comes up; the states at which that happens form
a Markov chain that leaves π itself invariant. Any tuning is exact; a good one is fast.
"""

import json
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from poisson64.fixtures import Array

from ..model import Solver
from ..problem import N_THETA, log_likelihood_of, log_prior_of, posterior_gradient
from .hamiltonian import POSTERIOR, THETA, TILT, leapfrog
from .segment import MOMENTS, Segment, weighted_sums

TUNING_FILE = Path(__file__).with_name("umbrella.json")
_LEAPFROG_STEPS = 24


@dataclass(frozen=True)
class Tuning:
    """Trajectories run in coordinates y, in which each cell's long upper tail is drawn in."""

    centre: Array  # Medians of ln θ.
    stretch: Array  # Far above the centre, ln θ grows 1 + 2·stretch times as fast as y.
    covariance: Array  # Of y: the inverse of the mass matrix.
    heights: Array
    step_size: float = 0.17

    @cached_property
    def root(self) -> Array:
        return np.asarray(np.linalg.cholesky(self.covariance), dtype=np.float64)

    @cached_property
    def knee(self) -> Array:
        """Where the stretch sets in."""
        return self.centre + 2.5

    def to_y(self, log_theta: Array) -> Array:
        x, h = log_theta - self.knee, self.stretch
        return np.asarray(((1 + h) * x - h * np.sqrt(x**2 + 1 + 2 * h)) / (1 + 2 * h))

    def from_y(self, y: Array) -> tuple[Array, Array, Array]:
        """ln θ and its first two derivatives by y."""
        h, r = self.stretch, np.sqrt(y * y + 1)
        return self.knee + y + h * (y + r), 1 + h + h * y / r, h / (r * r * r)

    def bumps(self, theta: Array) -> tuple[Array, Array]:
        """The bumps and their logarithmic slopes.

        Each climbs like θ⁴ across the trough, and like θ again above 400, the prior's mean.
        """
        rise = theta / (theta + 15 * np.exp(self.centre))
        return np.square(rise * rise) * (1 + theta / 400), 4 * (1 - rise) + theta / (400 + theta)


@cache
def shipped_tuning() -> Tuning:
    """The tuning that `tools/tune_umbrella.py` found."""
    fields = json.loads(TUNING_FILE.read_text(encoding="utf-8"))
    arrays: dict[str, Any] = {name: np.array(values) for name, values in fields.items()}
    return Tuning(**arrays)


def _point(y: Array, tuning: Tuning, solver: Solver) -> Array:
    x, dx, ddx = tuning.from_y(y)
    theta = np.exp(x)
    z, gradient = solver.forward_and_gradient(theta)
    bumps, bump_slopes = tuning.bumps(theta)
    bumps *= tuning.heights
    w = 1 + bumps.sum(axis=1)
    posterior = log_likelihood_of(z) + log_prior_of(x)
    target = posterior + np.log(w) + np.sum(x + np.log(dx), axis=1)
    by_x = posterior_gradient(x, gradient * theta) + bumps * bump_slopes / w[:, None]
    return np.column_stack([y, by_x * dx + ddx / dx, theta, target, posterior, w])


def _trajectory(start: Array, rng: np.random.Generator, tuning: Tuning, solver: Solver) -> Array:
    momentum = rng.standard_normal((len(start), N_THETA))
    # Small steps get through where the posterior is narrow.
    step = tuning.step_size * rng.uniform(0.3, 1.3, (len(start), 1))
    leaps = leapfrog(lambda y: _point(y, tuning, solver), start, momentum, step, tuning.root)
    *_, (end, gain) = islice(leaps, _LEAPFROG_STEPS)
    accept = gain < rng.standard_exponential(len(start))  # False for a diverged, NaN end.
    return np.where(accept[:, None], end, start)


def advance(
    theta: Array,
    n_steps: int,
    rng: np.random.Generator,
    solver: Solver,
    tuning: Tuning | None = None,
    visits: list[tuple[Array, Array]] | None = None,
) -> Segment:
    """Advance one chain from each row of θ. `visits` collects every state with its weight."""
    tuning = tuning or shipped_tuning()
    chains = len(theta)
    states, densities = np.empty((n_steps, chains, N_THETA)), np.empty((n_steps, chains))
    sums, evaluations = np.zeros((len(MOMENTS), chains, N_THETA)), np.zeros(chains)
    steps = np.zeros(chains, dtype=int)
    with np.errstate(all="ignore"):
        points = _point(tuning.to_y(np.log(theta)), tuning, solver)
        while (running := np.flatnonzero(steps < n_steps)).size:
            points[running] = moved = _trajectory(points[running], rng, tuning, solver)
            weight = 1 / moved[:, TILT]
            sums[:, running] += weighted_sums(moved[None, :, THETA], weight[None])
            evaluations[running] += _LEAPFROG_STEPS
            if visits is not None:
                visits.append((moved[:, THETA].copy(), weight))
            done = running[rng.random(len(running)) < weight]
            states[steps[done], done] = points[done, THETA]
            densities[steps[done], done] = points[done, POSTERIOR]
            steps[done] += 1
    return Segment(states, densities, sums, evaluations)
