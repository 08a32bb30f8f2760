"""The paper's sampler, written rightly in many ways that an exact test could trip over."""

import random
from functools import partial

import numpy as np
from scipy import stats

from poisson64.reference_impl import (
    log_posterior,
)

from .entry import port
from .samplers import SIGMA, kernel, paper, plain, printed, stepwise, then, walk_in_logs

PAPERS = {"sampler": "paper_mh"}


def lazy(seed, n_steps, apart=False):
    rng = np.random.default_rng(seed)
    other = rng.spawn(1)[0] if apart else rng
    while True:
        yield rng.standard_normal(64), lambda ratio: other.random() if ratio < 0 else None


def wide_and_lazy(seed, n_steps):
    """Chains of one seed then seldom move together, so it is hard to see them fall out of step."""
    for normal, uniform in lazy(seed, n_steps):
        yield 1.9 * normal, uniform


def uniforms_first(seed, n_steps):
    rng = np.random.default_rng(seed)
    for u in rng.random(n_steps):
        yield rng.standard_normal(64), lambda _, u=u: u


def normals_first(seed, n_steps):
    rng = np.random.default_rng(seed)
    for normal in rng.standard_normal((n_steps, 64)):
        yield normal, lambda _: rng.random()


def twins(seed, n_steps):
    one, other = np.random.RandomState(seed), np.random.RandomState(seed)
    while True:
        yield one.standard_normal(64), lambda _: other.random()


def reseeded(seed, n_steps):
    for n in range(n_steps):
        yield next(plain(seed + n, 1))


class Entropy:
    """Ignores the seed, for ξ or only for u, and yet makes the tests repeat."""

    def __init__(self, for_normals):
        self.rng, self.for_normals = np.random.default_rng(5), for_normals

    def __call__(self, seed, n_steps):
        rng = self.rng if self.for_normals else np.random.default_rng(seed)
        while True:
            yield rng.standard_normal(64), lambda _: self.rng.random()


class LaterEntropy:
    """Only the first step's uniform comes from the seed."""

    def __init__(self):
        self.rng = np.random.default_rng(5)

    def __call__(self, seed, n_steps):
        noise = plain(seed, n_steps)
        yield next(noise)
        for normal, _ in noise:
            yield normal, lambda _: self.rng.random()


def from_stdlib(seed, n_steps):
    rng = random.Random(seed)
    while True:
        yield np.array([rng.gauss(0, 1) for _ in range(64)]), lambda _: rng.random()


def coarse_uniform(seed, n_steps, levels=32767):
    rng = np.random.default_rng(seed)
    while True:
        yield rng.standard_normal(64), lambda _: (rng.integers(levels) + 1) / levels


def unseeded(theta, n_steps, seed):
    here, states = log_posterior(theta), []
    for _ in range(n_steps):
        trial = theta * np.exp(xi := 0.0725 * np.random.randn(64))  # noqa: NPY002
        there = log_posterior(trial)
        if np.log(np.random.rand()) < there - here + xi.sum():  # noqa: NPY002
            theta, here = trial, there
        states.append(theta)
    return states


def in_float32_states(theta, n_steps, seed):
    rng, theta = np.random.default_rng(seed), np.float32(theta)
    here, states = np.float32(log_posterior(theta)), []
    for _ in range(n_steps):
        xi = np.float32(SIGMA) * rng.standard_normal(64, np.float32)
        there = np.float32(log_posterior(trial := theta * np.exp(xi)))
        if np.log(rng.random()) < there - here + xi.sum():
            theta, here = trial, there
        states.append(theta)
    return states


def with_scipys_lognorm(theta, n_steps, seed, swapped=False):
    rng, here, states = np.random.default_rng(seed), log_posterior(theta), []
    for _ in range(n_steps):
        trial = rng.lognormal(np.log(theta), SIGMA)
        back, forth = stats.lognorm.logpdf([theta, trial], SIGMA, scale=[trial, theta]).sum(axis=1)
        if np.log(rng.random()) < (there := log_posterior(trial)) - here + (back - forth) * (
            1 - 2 * swapped
        ):
            theta, here = trial, there
        states.append(theta)
    return states


RIGHT = {
    # Widths and ways to write the step.
    "width_0_0725": paper({"proposal_sigma": 0.0725}),
    "width_0_09": paper(sigma=0.09),
    "width_0_03": paper(sigma=0.03),
    "width_0_14": paper(sigma=0.14),
    "walk_in_log_theta": kernel(walk_in_logs, PAPERS),
    "scipys_lognorm": port(sample=with_scipys_lognorm),
    "ratio_not_its_log": stepwise(plain, lambda u, ratio, _: u < min(1, np.exp(min(ratio, 50)))),
    # Sources of random numbers, and the order in which they are drawn.
    "uniform_only_when_needed": stepwise(lazy),
    "uniform_when_needed_from_its_own_stream": stepwise(partial(lazy, apart=True)),
    "wide_with_a_uniform_only_when_needed": stepwise(wide_and_lazy),
    "all_uniforms_first": stepwise(uniforms_first),
    "all_normals_first": stepwise(normals_first),
    "fresh_entropy": lambda: stepwise(Entropy(for_normals=True))(),
    "fresh_entropy_for_the_uniform": lambda: stepwise(Entropy(for_normals=False))(),
    "fresh_entropy_for_later_uniforms": lambda: stepwise(LaterEntropy())(),
    "unseeded": port(sample=unseeded),
    "two_generators_with_one_seed": stepwise(twins),
    "generator_from_seed_plus_step": stepwise(reseeded),
    "stdlib_random": stepwise(from_stdlib),
    "uniform_of_15_bits": stepwise(coarse_uniform),
    # Rounding.
    "states_in_7_digits": then(lambda _, states: np.float32(states)),
    "states_printed_in_6_digits": then(printed(6)),
    "states_in_8_decimals": then(lambda _, states: states.round(8)),
    "float32_states_and_densities": port(sample=in_float32_states),
}
