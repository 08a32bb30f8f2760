"""Samplers with more state than θ. They are declared `adaptive`, and judged on long chains."""

from functools import partial

import numpy as np

from poisson64.reference_impl import log_posterior

from .entry import fault, port
from .samplers import ADAPTIVE, decide, fit, target


def adaptive_metropolis(theta, n_steps, seed, hastings=1.0):
    """Haario's sampler, with the covariance renewed every 500 steps."""
    rng, x, states = np.random.default_rng(seed), np.log(theta), np.empty((n_steps, 64))
    here, factor = log_posterior(theta) + hastings * x.sum(), 0.08 * np.eye(64)
    for n in range(n_steps):
        if n >= 2000 and n % 500 == 0:
            past = states[n // 4 : n : 1 + n // 4000]
            factor = 0.15 * np.linalg.cholesky(np.cov(past.T) + 0.02 * np.eye(64))
        y = x + factor @ rng.standard_normal(64)
        x, here = decide(rng, (x, here), (y, log_posterior(np.exp(y)) + hastings * y.sum()))
        states[n] = x
    return np.exp(states)


def adapts_for_ever(x, n_steps, seed, window=200, least=0.03, share=0.25):
    rng, here, states = np.random.default_rng(seed), target(x), np.empty((n_steps, 64))
    widths = np.full(64, 0.07)
    for n in range(n_steps):
        if n >= window and n % 10 == 0:
            widths = least + share * states[n - window : n].std(axis=0)
        y = x + widths * rng.standard_normal(64)
        states[n], here = decide(rng, (x, here), (y, target(y)))
        x = states[n]
    return states


def parallel_tempering(x, n_steps, seed, powers=(1, 0.6)):
    """All replicas start at x, so the hot one is out of equilibrium."""
    rng, powers, states = np.random.default_rng(seed), np.array(powers), np.empty((n_steps, 64))
    replicas = np.tile(x, (len(powers), 1))
    fits = fit(replicas)
    for n in range(n_steps):
        trials = replicas + 0.08 / powers[:, None] ** 0.5 * rng.standard_normal(replicas.shape)
        prior = np.sum((replicas - 4) ** 2 - (trials - 4) ** 2, axis=1) / 8
        taken = np.log(rng.random(len(powers))) < powers * ((new := fit(trials)) - fits) + prior
        replicas[taken], fits[taken] = trials[taken], new[taken]
        if np.log(rng.random()) < (powers[0] - powers[1]) * (fits[1] - fits[0]):
            replicas, fits = replicas[::-1].copy(), fits[::-1].copy()
        states[n] = replicas[0]
    return states


RIGHT = {
    "adaptive_metropolis": port({"sampler": "adaptive"}, sample=adaptive_metropolis),
    "parallel_tempering": port(ADAPTIVE, sample=parallel_tempering),
}

FAULTY = {
    "adaptive_without_hastings": fault(
        port({"sampler": "adaptive"}, sample=partial(adaptive_metropolis, hastings=0)), "hastings"
    ),
    "adapts_for_ever": fault(port(ADAPTIVE, sample=adapts_for_ever)),
    "adapts_for_ever_and_looks_tempered": fault(
        port(ADAPTIVE, sample=partial(adapts_for_ever, least=0.01, share=2.38 / 8))
    ),
}
