"""The building blocks of the catalogue's samplers. No port is listed here."""

from functools import cache, partial

import numpy as np

from poisson64 import fixtures
from poisson64.reference_impl import (
    grad_log_posterior,
    log_likelihood,
    log_posterior,
    log_prior,
)

from .entry import port

SIGMA = 0.0725
MARKOV = {"sampler": "markov"}
IN_LOGS = {"parameterization": "log_theta"}
ADAPTIVE = {"sampler": "adaptive"} | IN_LOGS


def tempered(power):
    """Return the log density of θ with the likelihood raised to `power`."""
    return lambda theta: power * log_likelihood(theta) + log_prior(theta)


def target(x):
    """Return the log posterior density of x = ln θ."""
    return log_posterior(np.exp(x)) + x.sum()


def slope(x):
    """Return the gradient of `target`."""
    return np.exp(x) * grad_log_posterior(np.exp(x)) + 1


def fit(x):
    """Return the log likelihood at x = ln θ."""
    return log_likelihood(np.exp(x))


@cache
def root():
    """Return the Cholesky factor of the posterior covariance of ln θ."""
    return np.linalg.cholesky(np.cov(np.log(fixtures.posterior_draws()).T))


def walk(
    theta,
    n_steps,
    seed,
    *,
    sigma=0.0725,
    density=log_posterior,
    hastings=1.0,
    log=np.log,
    draw=lambda rng: rng.standard_normal(64),
    upper=np.inf,
    stale=False,
    repeat=True,
):
    """The paper's sampler, with a handle on everything that people get wrong."""
    rng, here, states = np.random.default_rng(seed), density(theta), []
    while len(states) < n_steps:
        xi = sigma * draw(rng)
        while (outside := (theta * np.exp(xi) > upper) & (xi > 0)).any():
            xi[outside] = sigma * rng.standard_normal(outside.sum())
        there = density(theta * np.exp(xi))
        # Written so that NaN is accepted, as it is by `if ratio < u: reject`.
        accepted = not there - here + hastings * xi.sum() < log(rng.random())
        if accepted:
            theta, here = theta * np.exp(xi), here if stale else there
        if accepted or repeat:
            states.append(theta)
    return np.array(states)


def paper(info=None, **changes):
    """Return a maker of the paper's sampler, with `changes` to the settings of `walk`."""
    return port(info, sample=partial(walk, **changes))


def then(change):
    """Return a maker of the paper's sampler, which returns `change(start, states)`."""
    return port(sample=lambda theta, n, seed: change(theta, walk(theta, n, seed)))


def printed(digits):
    return lambda _, states: np.char.mod(f"%.{digits}g", states).astype(float)


def stepwise(
    noise, accepts=lambda u, ratio, n: np.log(u) < ratio, info=None, density=log_posterior
):
    """The paper's sampler. `noise(seed, n_steps)` gives each step's ξ/σ and a maker of u."""

    def sample(theta, n_steps, seed):
        here, states = density(theta), []
        for n, (normal, uniform) in zip(range(n_steps), noise(seed, n_steps), strict=False):
            trial = theta * np.exp(SIGMA * normal)
            ratio = (there := density(trial)) - here + SIGMA * normal.sum()
            if (u := uniform(ratio)) is None or accepts(u, ratio, n):
                theta, here = trial, there
            states.append(theta)
        return np.array(states)

    return port(info, sample=sample)


def plain(seed, n_steps):
    """Yield the usual noise for `stepwise`: normals and uniforms from one generator."""
    rng = np.random.default_rng(seed)
    while True:
        yield rng.standard_normal(64), lambda _: rng.random()


def kernel(step, info=MARKOV, density=target):
    """A port in ln θ from step(x, density there, rng), which returns the next two."""

    def sample(x, n_steps, seed):
        rng, here, states = np.random.default_rng(seed), density(x), np.empty((n_steps, 64))
        for n in range(n_steps):
            x, here = step(x, here, rng)
            states[n] = x
        return states

    return port(info | {"parameterization": "log_theta"}, sample=sample)


def decide(rng, old, new, correction=0.0):
    """Choose by Metropolis's rule between two pairs of a state and its log density."""
    return new if np.log(rng.random()) < new[1] - old[1] + correction else old


def walk_in_logs(x, here, rng, draw=lambda rng: SIGMA * rng.standard_normal(64), density=target):
    y = x + draw(rng)
    return decide(rng, (x, here), (y, density(y)))
