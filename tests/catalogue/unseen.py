"""Samplers that were written before the checks were tuned on any port.

Every second one was set aside, and first run when the tuning was done: `docs/evidence.md`.
"""

import random
from functools import partial

import numpy as np
from scipy import stats

from poisson64 import fixtures
from poisson64.reference_impl import forward, log_likelihood, log_posterior, log_prior
from poisson64.reference_impl.problem import MIRROR, theta_hat

from .entry import fault, port
from .field import SIGMA, plain, stepwise
from .samplers import MARKOV, decide, fit, kernel, paper, root, slope, target, then, walk

PAPERS = {"sampler": "paper_mh"}
Z_HAT = fixtures.z_hat()


def misfit_of(z, data=Z_HAT):
    return lambda theta: log_prior(theta) - np.sum((z(theta) - data) ** 2) / 0.005


def walk_in_logs(x, here, rng, draw=lambda rng: SIGMA * rng.standard_normal(64), density=target):
    y = x + draw(rng)
    return decide(rng, (x, here), (y, density(y)))


def from_stdlib(seed, n_steps):
    rng = random.Random(seed)
    while True:
        yield np.array([rng.gauss(0, 1) for _ in range(64)]), lambda _: rng.random()


def coarse_uniform(seed, n_steps, levels=32767):
    rng = np.random.default_rng(seed)
    while True:
        yield rng.standard_normal(64), lambda _: (rng.integers(levels) + 1) / levels


def normals_first(seed, n_steps):
    rng = np.random.default_rng(seed)
    for normal in rng.standard_normal((n_steps, 64)):
        yield normal, lambda _: rng.random()


def normal_for_uniform(seed, n_steps):
    rng = np.random.default_rng(seed)
    while True:
        yield rng.standard_normal(64), lambda _: abs(rng.standard_normal())


def restarts_its_stream(seed, n_steps):
    while True:
        yield from (pair for _, pair in zip(range(8), plain(seed, 8), strict=False))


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


def barker(x, here, rng):
    there = target(y := x + 0.06 * rng.standard_normal(64))
    return (y, there) if rng.logistic() < there - here else (x, here)


def coarse(x):
    return log_posterior(np.exp(x), mesh=8) + x.sum()


def delayed_acceptance(x, here, rng, corrected=True):
    y = x + SIGMA * rng.standard_normal(64)
    if np.log(rng.random()) >= (first := coarse(y) - coarse(x)):
        return x, here
    return decide(rng, (x, here), (y, target(y)), -first * corrected)


def delayed_rejection(x, here, rng, corrected=True, widths=(0.12, 0.05)):
    step = widths[0] * rng.standard_normal(64)
    if np.log(rng.random()) < (bold := target(x + step)) - here:
        return x + step, bold
    there = target(y := x + widths[1] * rng.standard_normal(64))
    if not corrected:
        return decide(rng, (x, here), (y, there))
    if (ghost := target(y - step)) >= there:
        return x, here
    return decide(
        rng, (x, here), (y, there), np.log(np.expm1(ghost - there) / np.expm1(bold - here))
    )


def elliptical_slice(x, here, rng, shrinks=True):
    level, other = here + np.log(rng.random()), 2 * rng.standard_normal(64)
    angle = rng.uniform(0, 2 * np.pi)
    low, high = angle - 2 * np.pi, angle
    while (there := fit(y := 4 + (x - 4) * np.cos(angle) + other * np.sin(angle))) < level:
        low, high = (angle, high) if angle < 0 else (low, angle)
        angle = rng.uniform(low, high) if shrinks else angle / 2
    return y, there


def multiple_try(x, here, rng, corrected=True):
    tries = x + 0.09 * rng.standard_normal((3, 64))
    values = log_posterior(np.exp(tries)) + tries.sum(axis=1)
    n = np.argmax(values + rng.gumbel(size=3))
    if not corrected:
        return decide(rng, (x, here), (tries[n], values[n]))
    others = tries[n] + 0.09 * rng.standard_normal((2, 64))
    back = np.r_[log_posterior(np.exp(others)) + others.sum(axis=1), here]
    ratio = np.logaddexp.reduce(values) - np.logaddexp.reduce(back)
    return (tries[n], values[n]) if np.log(rng.random()) < ratio else (x, here)


def with_mirror_moves(x, here, rng):
    return walk_in_logs(x[MIRROR] if rng.random() < 0.2 else x, here, rng)


def additive(theta, n_steps, seed, hastings=0):
    widths, rng = (
        0.06 * np.exp(fixtures.posterior_summary("log_mean")[0]),
        np.random.default_rng(seed),
    )
    here, states = log_posterior(theta), []
    for _ in range(n_steps):
        trial = theta + widths * rng.standard_normal(64)
        if (there := log_posterior(trial)) > -np.inf and np.log(
            rng.random()
        ) < there - here + hastings * np.log(trial / theta).sum():
            theta, here = trial, there
        states.append(theta)
    return states


def mala_with_half_a_correction(x, here, rng, size=0.15):
    noise = rng.standard_normal(64)
    push = np.clip(size / 2 * slope(x) @ root(), -1, 1)
    y = x + size * root() @ (push + noise)
    back = np.clip(size / 2 * slope(y) @ root(), -1, 1) + push + noise
    return decide(rng, (x, here), (y, target(y)), (noise @ noise - back @ back) / 4)


def pcn_with_the_prior_twice(x, here, rng, beta=0.04):
    y = 4 + np.sqrt(1 - beta**2) * (x - 4) + 2 * beta * rng.standard_normal(64)
    return decide(rng, (x, here), (y, target(y)))


def records_proposals(theta, n_steps, seed):
    rng, here, states = np.random.default_rng(seed), log_posterior(theta), []
    for _ in range(n_steps):
        states.append(trial := theta * np.exp(xi := SIGMA * rng.standard_normal(64)))
        if np.log(rng.random()) < (there := log_posterior(trial)) - here + xi.sum():
            theta, here = trial, there
    return states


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


def aliased(theta, n_steps, seed):
    """Every row is the same array, updated in place."""
    return [walk(theta, n_steps, seed)[-1]] * n_steps


def without_jacobian(x):
    return target(x) - x.sum()


def a_rounded_surrogate(theta):
    return forward(np.exp(np.round(np.log(theta), 2)))


RIGHT = {
    "stdlib_random": stepwise(from_stdlib),
    "uniform_of_15_bits": stepwise(coarse_uniform),
    "all_normals_first": stepwise(normals_first),
    "float32_states_and_densities": port(sample=in_float32_states),
    "scipys_lognorm": port(sample=with_scipys_lognorm),
    "walk_in_log_theta": kernel(walk_in_logs, PAPERS),
    "states_in_8_decimals": then(lambda _, states: states.round(8)),
    "width_0_14": paper(sigma=0.14),
    "barker": kernel(barker),
    "delayed_acceptance": kernel(delayed_acceptance),
    "delayed_rejection": kernel(delayed_rejection),
    "elliptical_slice": kernel(elliptical_slice, density=fit),
    "multiple_try": kernel(multiple_try),
    "with_mirror_moves": kernel(with_mirror_moves),
    "cauchy_lengths": kernel(
        partial(
            walk_in_logs,
            draw=lambda rng: 0.05 * min(5, abs(rng.standard_cauchy())) * rng.standard_normal(64),
        )
    ),
    "ratio_not_its_log": stepwise(plain, lambda u, ratio, _: u < min(1, np.exp(min(ratio, 50)))),
}

FAULTY = {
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
    "compared_with_the_last_proposal": fault(
        with_slip(lambda d, xi, n, last: last + xi.sum()), "stale-density"
    ),
    "annealed_from_hot": fault(
        with_slip(lambda d, xi, n, _: d * min(1, (n + 1) / 50) + xi.sum()), tolerated=["tempered"]
    ),
    "cooling_schedule": fault(with_slip(lambda d, xi, n, _: d * (1 + n / 30) + xi.sum())),
    "uniform_against_the_log_ratio": fault(stepwise(plain, lambda u, ratio, _: u < ratio)),
    "comparison_reversed": fault(stepwise(plain, lambda u, ratio, _: np.log(u) > ratio)),
    "only_uphill": fault(stepwise(plain, lambda u, ratio, _: ratio > 0), tolerated=["tempered"]),
    "normal_for_uniform": fault(stepwise(normal_for_uniform)),
    "uniform_in_tenths": fault(stepwise(partial(coarse_uniform, levels=10))),
    "every_tenth_step_forced": fault(
        stepwise(plain, lambda u, ratio, n: n % 10 == 9 or np.log(u) < ratio)
    ),
    "stream_restarts_every_8_steps": fault(
        stepwise(restarts_its_stream), tolerated=["shared-seed"]
    ),
    "records_the_proposals": fault(port(sample=records_proposals)),
    "rows_are_one_array": fault(port(sample=aliased), tolerated=["stuck"]),
    "keeps_every_second_step": fault(port(sample=lambda t, n, seed: walk(t, 2 * n, seed)[1::2])),
    "inverse_crime_inside": fault(paper(density=misfit_of(forward, forward(theta_hat()))), "data"),
    "one_measurement_left_out": fault(
        paper(density=misfit_of(lambda t: forward(t)[:-1], Z_HAT[:-1]))
    ),
    "flipped_theta_inside": fault(
        paper(density=misfit_of(lambda t: forward(t.reshape(8, 8)[::-1].ravel()))), "order"
    ),
    "rounded_surrogate_inside": fault(paper(density=misfit_of(a_rounded_surrogate))),
    "prior_left_out_inside": fault(paper(density=log_likelihood), "sampler-prior"),
    "mesh_8_inside_and_log10": fault(
        paper(density=partial(log_posterior, mesh=8), log=np.log10), "mesh", "tempered"
    ),
    "delayed_acceptance_uncorrected": fault(kernel(partial(delayed_acceptance, corrected=False))),
    "delayed_rejection_uncorrected": fault(kernel(partial(delayed_rejection, corrected=False))),
    "multiple_try_uncorrected": fault(kernel(partial(multiple_try, corrected=False))),
    "mala_with_half_a_correction": fault(kernel(mala_with_half_a_correction)),
    "pcn_with_the_prior_twice": fault(
        kernel(pcn_with_the_prior_twice), tolerated=["sampler-prior"]
    ),
    "additive_walk_with_the_factor": fault(
        port(MARKOV, sample=partial(additive, hastings=1)), tolerated=["hastings"]
    ),
    "correlated_walk_without_jacobian": fault(
        kernel(
            partial(
                walk_in_logs,
                draw=lambda rng: 0.12 * root() @ rng.standard_normal(64),
                density=without_jacobian,
            ),
            density=without_jacobian,
        ),
        "hastings",
    ),
    "slice_that_halves_its_angle": fault(
        kernel(partial(elliptical_slice, shrinks=False), density=fit)
    ),
}

SET_ASIDE = [*list(RIGHT)[1::2], *list(FAULTY)[1::2]]
