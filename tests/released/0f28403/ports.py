"""Ports as the release's users wrote them, on its public names alone."""

from functools import partial
from types import SimpleNamespace

import numpy as np

from poisson64 import reference_impl as reference


def walk(theta, n_steps, seed, density=reference.log_posterior, hastings=1.0):
    rng, here, states = np.random.default_rng(seed), density(theta), []
    for _ in range(n_steps):
        xi = 0.0725 * rng.standard_normal(64)
        there = density(theta * np.exp(xi))
        if np.log(rng.random()) < there - here + hastings * xi.sum():
            theta, here = theta * np.exp(xi), there
        states.append(theta)
    return np.array(states)


def lognormal_prior(theta):
    return reference.log_prior(theta) - np.log(theta).sum()


def rounded_sigma(theta):
    return reference.log_likelihood(theta) * 1.01 + reference.log_prior(theta)


old_prior = SimpleNamespace(forward=reference.forward, log_prior=lognormal_prior)
no_hastings = SimpleNamespace(sample=partial(walk, hastings=0))
# The release saw this fault in the density, but not in the sampler.
other_sigma = SimpleNamespace(
    log_posterior=rounded_sigma, sample=partial(walk, density=rounded_sigma)
)
