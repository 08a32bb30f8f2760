"""A Python port. Check it with `pytest --impl=adapter`, and delete what your port lacks."""

from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solveh_banded

INFO = {"name": "Python starter", "sampler": "paper_mh", "proposal_sigma": 0.0725}

Z_HAT = np.loadtxt(Path(__file__).with_name("z_hat.txt"))  # From Aristoff and Bangerth.
HATS = np.maximum(0, 1 - abs(np.arange(1, 14)[:, None] * 32 / 14 - np.arange(1, 32)))
LOAD = np.full((31, 31), 10 / 32**2)
LOCAL = np.array([[4, -1, -1, -2], [-1, 4, -2, -1], [-1, -2, 4, -1], [-2, -1, -1, 4]]) / 6


def solve(theta, source):
    """The solution of A(θ) u = source on the inner nodes, as [y, x]."""
    a = np.reshape(theta, (8, 8)).repeat(4, axis=0).repeat(4, axis=1)  # By element, [y, x].
    sw, se, nw, ne = a[:-1, :-1], a[:-1, 1:], a[1:, :-1], a[1:, 1:]  # Around each inner node.
    band = np.zeros((33, 31, 31))
    band[0] = 2 * (sw + se + nw + ne) / 3
    band[1, :, :-1] = -(se + ne)[:, :-1] / 6
    band[30, :, 1:] = -nw[:, 1:] / 3
    band[31] = -(nw + ne) / 6
    band[32, :, :-1] = -ne[:, :-1] / 3
    return solveh_banded(band.reshape(33, -1), source.ravel(), lower=True).reshape(31, 31)


def forward(theta):
    """64 coefficients with x fastest -> 169 measurements with y fastest."""
    # YOUR SOLVER HERE: replace this body with a call to it.
    return (HATS @ solve(theta, LOAD).T @ HATS.T).ravel()


def log_prior(theta):
    return -np.sum(np.log(theta) ** 2) / (2 * 2.0**2)


def log_likelihood(theta):
    return -np.sum((forward(theta) - Z_HAT) ** 2) / (2 * 0.05**2)


def log_posterior(theta):
    return log_prior(theta) + log_likelihood(theta)


def grad_log_posterior(theta):
    """By the adjoint."""
    u = solve(theta, LOAD)
    residual = (Z_HAT.reshape(13, 13).T - HATS @ u @ HATS.T) / 0.05**2
    adjoint = solve(theta, HATS.T @ residual @ HATS)
    left, right = (sliding_window_view(np.pad(v, 1), (2, 2)).reshape(-1, 4) for v in (adjoint, u))
    by_cell = np.sum(left @ LOCAL * right, axis=1).reshape(8, 4, 8, 4).sum(axis=(1, 3))
    return -np.log(theta) / (2.0**2 * theta) - by_cell.ravel()


def sample(theta, n_steps, seed):
    """The state after each step, without the start."""
    # YOUR SAMPLER HERE. For MALA, pCN, HMC and the like, set INFO["sampler"] to "metropolis".
    rng, density, states = np.random.default_rng(seed), log_posterior(theta), []
    for _ in range(n_steps):
        xi = INFO["proposal_sigma"] * rng.standard_normal(64)
        trial = theta * np.exp(xi)
        trial_density = log_posterior(trial)
        if np.log(rng.random()) < trial_density - density + xi.sum():  # With the Hastings factor.
            theta, density = trial, trial_density
        states.append(theta)
    return np.array(states)
