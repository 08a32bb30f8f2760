"""Ports of the sampler, and other samplers."""

from functools import cache, partial

import numpy as np

from poisson64 import fixtures
from poisson64.reference_impl import grad_log_posterior, log_likelihood, log_posterior, log_prior

from .entry import fault, port

MARKOV = {"sampler": "markov"}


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
    return port(info, sample=partial(walk, **changes))


def then(change):
    return port(sample=lambda theta, n, seed: change(theta, walk(theta, n, seed)))


def tempered(power):
    return lambda theta: power * log_likelihood(theta) + log_prior(theta)


def target(x):
    return log_posterior(np.exp(x)) + x.sum()


def slope(x):
    return np.exp(x) * grad_log_posterior(np.exp(x)) + 1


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
    return new if np.log(rng.random()) < new[1] - old[1] + correction else old


def fit(x):
    return log_likelihood(np.exp(x))


def pcn(x, here, rng, mean=4.0, beta=0.04):
    y = mean + np.sqrt(1 - beta**2) * (x - mean) + 2 * beta * rng.standard_normal(64)
    return decide(rng, (x, here), (y, fit(y)))


@cache
def root():
    return np.linalg.cholesky(np.cov(np.log(fixtures.posterior_draws()).T))


def hamiltonian(x, here, rng, leaps=3, size=0.15, corrected=True):
    """With one leap this is MALA."""
    first = rng.standard_normal(64)
    y, momentum, force = x, first, slope(x) @ root()
    for _ in range(leaps):
        momentum = momentum + size / 2 * force
        y = y + size * root() @ momentum
        if np.ptp(y) > 25:
            return x, here
        force = slope(y) @ root()
        momentum = momentum + size / 2 * force
    correction = corrected * (first @ first - momentum @ momentum) / 2
    return decide(rng, (x, here), (y, target(y)), correction)


def sweep(x, here, rng, density=target):
    """Four blocks of cells in a fixed order, which is not reversible."""
    for block in range(4):
        y = x + 0.16 * rng.standard_normal(64) * (np.arange(64) % 4 == block)
        x, here = decide(rng, (x, here), (y, density(y)))
    return x, here


def one_cell(x, here, rng):
    y = x + rng.standard_normal() * (np.arange(64) == rng.integers(64))
    return decide(rng, (x, here), (y, target(y)))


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


def moves_only(_, states):
    return states[np.r_[True, np.diff(states, axis=0).any(axis=1)]]


def nan_when_stiff(theta):
    return np.nan if theta.max() > 5e4 else log_posterior(theta)


def on_a_wide_prior(hastings):
    def density(theta):
        return log_likelihood(theta) + log_prior(theta) / 4

    return port(log_posterior=density, sample=partial(walk, density=density, hastings=hastings))


def freezes(_, states):
    states[100:] = states[: 100 + 1][-1]
    return states


RIGHT = {
    "width_0_0725": paper({"proposal_sigma": 0.0725}),
    "width_0_09": paper(sigma=0.09),
    "width_0_03": paper(sigma=0.03),
    "states_in_7_digits": then(lambda _, states: np.float32(states)),
    "pcn": kernel(pcn, density=fit),
    "mala": kernel(partial(hamiltonian, leaps=1, size=0.2)),
    "hmc": kernel(hamiltonian),
    "block_sweeps": kernel(sweep),
    "one_cell_at_a_time": kernel(one_cell),
    "adaptive_metropolis": port({"sampler": "adaptive"}, sample=adaptive_metropolis),
}

FAULTY = {
    "no_hastings": fault(paper(hastings=0), "hastings"),
    "half_hastings": fault(paper(hastings=0.5), "hastings"),
    "inverted_hastings": fault(paper(hastings=-1), "hastings"),
    "double_hastings": fault(paper(hastings=2), "hastings"),
    "sweeps_without_hastings": fault(
        kernel(
            partial(sweep, density=lambda x: target(x) - x.sum()),
            density=lambda x: target(x) - x.sum(),
        ),
        "hastings",
    ),
    "pcn_about_zero": fault(kernel(partial(pcn, mean=0.0), density=fit), "hastings"),
    "adaptive_without_hastings": fault(
        port({"sampler": "adaptive"}, sample=partial(adaptive_metropolis, hastings=0)), "hastings"
    ),
    "rejections_retried": fault(paper(repeat=False), "rejections-dropped"),
    "rejections_retried_as_markov": fault(
        paper(MARKOV, sigma=0.09, repeat=False), "rejections-dropped"
    ),
    "rejections_left_out": fault(then(moves_only), "rejections-dropped"),
    "log10_acceptance": fault(paper(log=np.log10), "tempered"),
    "redrawn_at_a_bound": fault(paper(upper=100.0)),
    "nan_accepted": fault(paper(density=nan_when_stiff)),
    "stale_density": fault(paper(stale=True), "stale-density"),
    "mala_without_correction": fault(
        kernel(partial(hamiltonian, leaps=1, size=0.2, corrected=False))
    ),
    "samples_the_prior": fault(paper(density=log_prior), "samples-prior"),
    "likelihood_times_1_3": fault(paper(density=tempered(1.3)), "tempered"),
    "likelihood_times_0_5": fault(paper(density=tempered(0.5)), "tempered"),
    "posterior_times_0_5": fault(paper(density=lambda t: log_posterior(t) / 2), "tempered"),
    "prior_twice": fault(paper(density=lambda t: log_posterior(t) + log_prior(t)), "sampler-prior"),
    "right_kernel_on_a_wide_prior": fault(on_a_wide_prior(1), "prior-width"),
    "no_hastings_on_a_wide_prior": fault(on_a_wide_prior(0), "prior-width", "hastings"),
    "accepts_everything": fault(paper(log=lambda _: -np.inf), "accepts-all"),
    "shared_seed": fault(port(sample=lambda theta, n, _: walk(theta, n, 42)), "shared-seed"),
    "seed_of_8_bits": fault(port(sample=lambda t, n, seed: walk(t, n, seed % 256)), "shared-seed"),
    "never_moves": fault(port(MARKOV, sample=lambda t, n, _: np.tile(t, (n, 1))), "stuck"),
    "last_cell_frozen": fault(paper(draw=lambda rng: np.r_[rng.standard_normal(63), 0]), "stuck"),
    "freezes_after_100_steps": fault(then(freezes), "stuck"),
    "start_included": fault(then(lambda t, states: np.vstack([t, states[:-1]])), "start-included"),
    "one_number_for_all_cells": fault(paper(draw=lambda rng: np.full(64, rng.standard_normal()))),
    "uneven_widths": fault(
        paper(draw=lambda rng: rng.standard_normal(64) * np.linspace(0.8, 1.2, 64))
    ),
    "biased_proposal": fault(
        paper(draw=lambda rng: rng.standard_normal(64) + 0.02), "proposal-density"
    ),
    "other_width_declared": fault(paper({"proposal_sigma": 0.0725}, sigma=0.09), "proposal-sigma"),
}
