"""The paper's Metropolis-Hastings sampler (appendix A.2)."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from poisson64.fixtures import Array

from ..model import Solver, best_solver, checked_theta
from ..problem import MESH, N_THETA, SIGMA_PROPOSAL, log_likelihood_of, log_prior_of
from .segment import Segment, weighted_sums


def sample(
    theta: ArrayLike,
    n_steps: int,
    seed: int | np.random.Generator,
    *,
    proposal_sigma: float = SIGMA_PROPOSAL,
    mesh: int = MESH,
) -> Array:
    """The state after each of `n_steps` steps from θ, shape (n_steps, 64)."""
    start = checked_theta(theta)
    if start.ndim != 1:
        raise ValueError(f"a chain starts from one theta of shape (64,), not {start.shape}")
    for name, value in (
        ("n_steps", n_steps),
        ("seed", 0 if isinstance(seed, np.random.Generator) else seed),
    ):
        if not isinstance(value, (int, np.integer)) or value < 0:
            raise ValueError(f"{name} must be a whole number and not negative, not {value!r}")
    if not 0 < proposal_sigma < np.inf:
        raise ValueError(f"proposal_sigma must be finite and positive, not {proposal_sigma!r}")
    rng = np.random.default_rng(seed)
    return _walk(start[None], n_steps, rng, best_solver(mesh), proposal_sigma)[0][:, 0]


def advance(
    theta: Array,
    n_steps: int,
    rng: np.random.Generator,
    solver: Solver,
    proposal_sigma: float = SIGMA_PROPOSAL,
) -> Segment:
    """Advance one chain from each row of θ."""
    states, densities = _walk(theta, n_steps, rng, solver, proposal_sigma)
    sums = weighted_sums(states, np.ones(densities.shape))
    return Segment(states, densities, sums, np.full(len(theta), float(n_steps)))


def _walk(
    theta: Array, n_steps: int, rng: np.random.Generator, solver: Solver, sigma: float
) -> tuple[Array, Array]:
    def log_posterior(theta: Array) -> Array:
        with np.errstate(over="ignore"):
            return log_likelihood_of(solver.forward(theta)) + log_prior_of(np.log(theta))

    states = np.empty((n_steps, len(theta), N_THETA))
    densities = np.empty((n_steps, len(theta)))
    density = log_posterior(theta)
    for step in range(n_steps):
        xi = sigma * rng.standard_normal(theta.shape)
        trial = theta * np.exp(xi)
        trial_density = log_posterior(trial)
        log_hastings = xi.sum(axis=1)  # ln Π (trial / θ): the proposal is not symmetric in θ.
        accept = -rng.standard_exponential(len(theta)) < trial_density - density + log_hastings
        states[step] = theta = np.where(accept[:, None], trial, theta)
        densities[step] = density = np.where(accept, trial_density, density)
    return states, densities
