"""A Python port. Check it with `pytest --impl=adapter`, and delete what your port lacks."""

import numpy as np
from scipy.linalg import solveh_banded

from poisson64.fixtures import z_hat

INFO = {"name": "Python starter", "sampler": "paper_mh", "proposal_sigma": 0.0725}

Z_HAT = z_hat()
HATS = np.maximum(0, 1 - abs(np.arange(1, 14)[:, None] * 32 / 14 - np.arange(1, 32)))


def forward(theta):
    """64 coefficients with x fastest -> 169 measurements with y fastest."""
    # YOUR SOLVER HERE: replace this body with a call to it.
    a = np.reshape(theta, (8, 8)).repeat(4, axis=0).repeat(4, axis=1)  # By element, [y, x].
    sw, se, nw, ne = a[:-1, :-1], a[:-1, 1:], a[1:, :-1], a[1:, 1:]  # Around each inner node.
    band = np.zeros((33, 31, 31))
    band[0] = 2 * (sw + se + nw + ne) / 3
    band[1, :, :-1] = -(se + ne)[:, :-1] / 6
    band[30, :, 1:] = -nw[:, 1:] / 3
    band[31] = -(nw + ne) / 6
    band[32, :, :-1] = -ne[:, :-1] / 3
    u = solveh_banded(band.reshape(33, -1), np.full(961, 10 / 32**2), lower=True)
    return (HATS @ u.reshape(31, 31).T @ HATS.T).ravel()


def log_prior(theta):
    return -np.sum(np.log(theta) ** 2) / (2 * 2.0**2)


def log_likelihood(theta):
    return -np.sum((forward(theta) - Z_HAT) ** 2) / (2 * 0.05**2)


def log_posterior(theta):
    return log_prior(theta) + log_likelihood(theta)


def sample(theta, n_steps, seed):
    """The state after each step, without the start."""
    # YOUR SAMPLER HERE. If it is not the paper's, set INFO["sampler"] to "markov" or "adaptive".
    rng, density, states = np.random.default_rng(seed), log_posterior(theta), []
    for _ in range(n_steps):
        xi = INFO["proposal_sigma"] * rng.standard_normal(64)
        trial = theta * np.exp(xi)
        trial_density = log_posterior(trial)
        if np.log(rng.random()) < trial_density - density + xi.sum():  # With the Hastings factor.
            theta, density = trial, trial_density
        states.append(theta)
    return np.array(states)
