"""The paper's sampler with a fault in how it proposes, accepts or records its steps."""

from functools import partial

import numpy as np

from poisson64.reference_impl import log_likelihood, log_posterior, log_prior

from .entry import fault, port
from .paper_right import PAPERS, coarse_uniform, with_scipys_lognorm
from .samplers import MARKOV, SIGMA, kernel, paper, plain, stepwise, then, walk, walk_in_logs


def with_slip(slip):
    """`slip(change in density, ξ, step, change from the last proposal)` is the log ratio."""

    def sample(theta, n_steps, seed):
        rng, here, last, states = np.random.default_rng(seed), log_posterior(theta), None, []
        for n in range(n_steps):
            trial = theta * np.exp(xi := SIGMA * rng.standard_normal(64))
            there = log_posterior(trial)
            ratio = slip(there - here, xi, n, there - (here if last is None else last))
            if np.log(rng.random()) < ratio:
                theta, here = trial, there
            last = there
            states.append(theta)
        return states

    return port(sample=sample)


def loses_hastings(theta, n_steps, seed, after=1000):
    first = walk(theta, min(n_steps, after), seed)
    rest = walk(first[-1], max(0, n_steps - after), seed + 1, hastings=0)
    return np.concatenate([first, rest.reshape(-1, 64)])


def divided_in_float32(theta, n_steps, seed):
    rng, here, states = np.random.default_rng(seed), np.float32(log_likelihood(theta)), []
    for _ in range(n_steps):
        trial = theta * np.exp(xi := SIGMA * rng.standard_normal(64))
        there, rest = np.float32(log_likelihood(trial)), log_prior(trial) - log_prior(theta)
        if not np.exp(there) / np.exp(here) * np.exp(rest + xi.sum()) < rng.random():
            theta, here = trial, there
        states.append(theta)
    return np.array(states)


def nan_when_stiff(theta):
    return np.nan if theta.max() > 5e4 else log_posterior(theta)


def stale_in_logs(x, here, rng):
    """The stored density has the Jacobian in it, and is never renewed."""
    return walk_in_logs(x, here, rng)[0], here


STORED_STEPS = np.random.default_rng(0).standard_normal((500, 64))


def a_stored_step(rng):
    return STORED_STEPS[rng.integers(len(STORED_STEPS))] * rng.choice([-1, 1])


def start_included(theta, n_steps, seed):
    return np.vstack([theta, walk(theta, n_steps, seed)[:-1]])


def normal_for_uniform(seed, n_steps):
    rng = np.random.default_rng(seed)
    while True:
        yield rng.standard_normal(64), lambda _: abs(rng.standard_normal())


def one_uniform(seed, n_steps):
    rng = np.random.default_rng(seed)
    u = rng.random()
    while True:
        yield rng.standard_normal(64), lambda _: u


def restarts_its_stream(seed, n_steps):
    while True:
        yield from (pair for _, pair in zip(range(8), plain(seed, 8), strict=False))


def moves_only(_, states):
    return states[np.r_[True, np.diff(states, axis=0).any(axis=1)]]


def freezes(_, states):
    states[100:] = states[: 100 + 1][-1]
    return states


def records_proposals(theta, n_steps, seed):
    rng, here, states = np.random.default_rng(seed), log_posterior(theta), []
    for _ in range(n_steps):
        states.append(trial := theta * np.exp(xi := SIGMA * rng.standard_normal(64)))
        if np.log(rng.random()) < (there := log_posterior(trial)) - here + xi.sum():
            theta, here = trial, there
    return states


def aliased(theta, n_steps, seed):
    """Every row is the same array, updated in place."""
    return [walk(theta, n_steps, seed)[-1]] * n_steps


FAULTY = {
    # The Hastings factor.
    "no_hastings": fault(paper(hastings=0), "hastings"),
    "half_hastings": fault(paper(hastings=0.5), "hastings"),
    "inverted_hastings": fault(paper(hastings=-1), "hastings"),
    "double_hastings": fault(paper(hastings=2), "hastings"),
    "hastings_times_0_98": fault(paper(hastings=0.98), tolerated=["hastings", "balance"]),
    "hastings_times_1_02": fault(paper(hastings=1.02), tolerated=["hastings", "balance"]),
    "hastings_of_63_cells": fault(
        with_slip(lambda d, xi, *_: d + xi[:63].sum()), tolerated=["hastings"]
    ),
    "hastings_as_a_mean": fault(with_slip(lambda d, xi, *_: d + xi.mean()), "hastings"),
    "hastings_without_sigma": fault(
        with_slip(lambda d, xi, *_: d + xi.sum() / SIGMA), tolerated=["hastings"]
    ),
    "hastings_of_absolute_value": fault(with_slip(lambda d, xi, *_: d + abs(xi.sum()))),
    "proposal_densities_swapped": fault(
        port(sample=partial(with_scipys_lognorm, swapped=True)), "hastings"
    ),
    "hastings_lost_after_1000_steps": fault(port(sample=loses_hastings), "hastings"),
    # The accept test.
    "log10_acceptance": fault(paper(log=np.log10), "tempered"),
    "log_ratio_plus_0_15": fault(with_slip(lambda d, xi, *_: d + xi.sum() + 0.15)),
    "accepts_everything": fault(paper(log=lambda _: -np.inf), "accepts-all"),
    "uniform_against_the_log_ratio": fault(stepwise(plain, lambda u, ratio, _: u < ratio)),
    "comparison_reversed": fault(stepwise(plain, lambda u, ratio, _: np.log(u) > ratio)),
    "only_uphill": fault(stepwise(plain, lambda u, ratio, _: ratio > 0), tolerated=["tempered"]),
    "every_tenth_step_forced": fault(
        stepwise(plain, lambda u, ratio, n: n % 10 == 9 or np.log(u) < ratio)
    ),
    "annealed_from_hot": fault(
        with_slip(lambda d, xi, n, _: d * min(1, (n + 1) / 50) + xi.sum()), tolerated=["tempered"]
    ),
    "cooling_schedule": fault(with_slip(lambda d, xi, n, _: d * (1 + n / 30) + xi.sum())),
    "nan_accepted": fault(paper(density=nan_when_stiff)),
    "divided_in_float32": fault(port(sample=divided_in_float32)),
    "divided_in_float32_as_markov": fault(port(MARKOV, sample=divided_in_float32)),
    # The density of the current state.
    "stale_density": fault(paper(stale=True), "stale-density"),
    "stale_density_in_log_theta": fault(kernel(stale_in_logs, PAPERS), "stale-density"),
    "compared_with_the_last_proposal": fault(
        with_slip(lambda d, xi, n, last: last + xi.sum()), "stale-density"
    ),
    # The proposal.
    "other_width_declared": fault(paper({"proposal_sigma": 0.0725}, sigma=0.09), "proposal-sigma"),
    "biased_proposal": fault(
        paper(draw=lambda rng: rng.standard_normal(64) + 0.02), "proposal-density"
    ),
    "uneven_widths": fault(
        paper(draw=lambda rng: rng.standard_normal(64) * np.linspace(0.8, 1.2, 64))
    ),
    "one_number_for_all_cells": fault(paper(draw=lambda rng: np.full(64, rng.standard_normal()))),
    "last_cell_frozen": fault(paper(draw=lambda rng: np.r_[rng.standard_normal(63), 0]), "stuck"),
    "proposal_one_plus_sigma_xi": fault(
        paper(draw=lambda rng: np.log1p(SIGMA * rng.standard_normal(64)) / SIGMA),
        "proposal-density",
    ),
    "redrawn_at_a_bound": fault(paper(upper=100.0)),
    # Random numbers.
    "shared_seed": fault(port(sample=lambda theta, n, _: walk(theta, n, 42)), "shared-seed"),
    "seed_of_8_bits": fault(port(sample=lambda t, n, seed: walk(t, n, seed % 256)), "shared-seed"),
    "stream_restarts_every_8_steps": fault(
        stepwise(restarts_its_stream), tolerated=["shared-seed"]
    ),
    "draws_from_500_stored_steps": fault(paper(draw=a_stored_step), "shared-seed"),
    "one_uniform_for_the_chain": fault(stepwise(one_uniform), "one-uniform"),
    "normal_for_uniform": fault(stepwise(normal_for_uniform)),
    "uniform_in_tenths": fault(stepwise(partial(coarse_uniform, levels=10))),
    # What is recorded.
    "rejections_retried": fault(paper(repeat=False), "rejections-dropped"),
    "rejections_retried_as_markov": fault(
        paper(MARKOV, sigma=0.09, repeat=False), "rejections-dropped"
    ),
    "rejections_left_out": fault(then(moves_only), "rejections-dropped"),
    "start_included": fault(port(sample=start_included), "start-included"),
    "start_included_as_markov": fault(port(MARKOV, sample=start_included), "start-included"),
    "start_as_one_more_row": fault(
        then(lambda t, states: np.vstack([t, states])), "start-included"
    ),
    "records_the_proposals": fault(port(sample=records_proposals)),
    "rows_are_one_array": fault(port(sample=aliased), "shared-rows"),
    "keeps_every_second_step": fault(port(sample=lambda t, n, seed: walk(t, 2 * n, seed)[1::2])),
    "freezes_after_100_steps": fault(then(freezes), "stuck"),
}
