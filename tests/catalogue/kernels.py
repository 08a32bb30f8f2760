"""Markov kernels that use no gradient, right and faulty. They are declared `markov`."""

from functools import partial

import numpy as np

from poisson64 import fixtures
from poisson64.reference_impl import log_posterior
from poisson64.reference_impl.problem import MIRROR

from .entry import fault, port
from .samplers import MARKOV, SIGMA, decide, fit, kernel, root, target, walk_in_logs


def without_jacobian(x):
    return target(x) - x.sum()


def barker(x, here, rng):
    there = target(y := x + 0.06 * rng.standard_normal(64))
    return (y, there) if rng.logistic() < there - here else (x, here)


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


def growing_width(x, here, rng):
    y = x + 0.05 * np.exp(0.2 * np.clip(x, -3, 8)) * rng.standard_normal(64)
    return decide(rng, (x, here), (y, target(y)))


def downwards(x, here, rng):
    y = x - 0.15 * rng.random(64)
    return decide(rng, (x, here), (y, target(y)))


def with_mirror_moves(x, here, rng):
    return walk_in_logs(x[MIRROR] if rng.random() < 0.2 else x, here, rng)


def one_cell(x, here, rng, width, cells=64):
    y = x + width * rng.standard_normal() * (np.arange(64) == rng.integers(cells))
    return decide(rng, (x, here), (y, target(y)))


def sweep(x, here, rng, density=target):
    """Four blocks of cells in a fixed order, which is not reversible."""
    for block in range(4):
        y = x + 0.16 * rng.standard_normal(64) * (np.arange(64) % 4 == block)
        x, here = decide(rng, (x, here), (y, density(y)))
    return x, here


def sweep_against_its_start(x, here, rng):
    start = here
    for block in range(4):
        y = x + 0.16 * rng.standard_normal(64) * (np.arange(64) % 4 == block)
        if np.log(rng.random()) < (there := target(y)) - start:
            x, here = y, there
    return x, here


def pcn(x, here, rng, mean=4.0, beta=0.04):
    y = mean + np.sqrt(1 - beta**2) * (x - mean) + 2 * beta * rng.standard_normal(64)
    return decide(rng, (x, here), (y, fit(y)))


def pcn_with_the_prior_twice(x, here, rng, beta=0.04):
    y = 4 + np.sqrt(1 - beta**2) * (x - 4) + 2 * beta * rng.standard_normal(64)
    return decide(rng, (x, here), (y, target(y)))


def pcn_on_the_prior(x, here, rng, beta=0.3):
    y = 4 + np.sqrt(1 - beta**2) * (x - 4) + 2 * beta * rng.standard_normal(64)
    return (y, here) if rng.random() < 0.7 else (x, here)


def elliptical_slice(x, here, rng, shrinks=True):
    level, other = here + np.log(rng.random()), 2 * rng.standard_normal(64)
    angle = rng.uniform(0, 2 * np.pi)
    low, high = angle - 2 * np.pi, angle
    while (there := fit(y := 4 + (x - 4) * np.cos(angle) + other * np.sin(angle))) < level:
        low, high = (angle, high) if angle < 0 else (low, angle)
        angle = rng.uniform(low, high) if shrinks else angle / 2
    return y, there


def on_mesh_8(x):
    return log_posterior(np.exp(x), mesh=8) + x.sum()


def delayed_acceptance(x, here, rng, corrected=True):
    y = x + SIGMA * rng.standard_normal(64)
    if np.log(rng.random()) >= (first := on_mesh_8(y) - on_mesh_8(x)):
        return x, here
    return decide(rng, (x, here), (y, target(y)), -first * corrected)


def delayed_rejection(x, here, rng, corrected=True, widths=(0.12, 0.05), sign=-1):
    """The first proposal of the way back has the same normals, times `sign`."""
    step = widths[0] * rng.standard_normal(64)
    if np.log(rng.random()) < (bold := target(x + step)) - here:
        return x + step, bold
    there = target(y := x + widths[1] * rng.standard_normal(64))
    if not corrected:
        return decide(rng, (x, here), (y, there))
    if (ghost := target(y + sign * step)) >= there:
        return x, here
    return decide(
        rng, (x, here), (y, there), np.log(np.expm1(ghost - there) / np.expm1(bold - here))
    )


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


RIGHT = {
    # Random walks.
    "barker": kernel(barker),
    "cauchy_lengths": kernel(
        partial(
            walk_in_logs,
            draw=lambda rng: 0.05 * min(5, abs(rng.standard_cauchy())) * rng.standard_normal(64),
        )
    ),
    "with_mirror_moves": kernel(with_mirror_moves),
    # Some cells at a time.
    "one_cell_at_a_time": kernel(partial(one_cell, width=1)),
    "block_sweeps": kernel(sweep),
    # Moves that keep the prior.
    "pcn": kernel(pcn, density=fit),
    "elliptical_slice": kernel(elliptical_slice, density=fit),
    # Several stages or proposals in a step.
    "delayed_acceptance": kernel(delayed_acceptance),
    "delayed_rejection": kernel(delayed_rejection),
    "multiple_try": kernel(multiple_try),
}

FAULTY = {
    # Random walks.
    "never_moves": fault(port(MARKOV, sample=lambda t, n, _: np.tile(t, (n, 1))), "stuck"),
    "steps_only_downwards": fault(kernel(downwards), "one-way"),
    "width_grows_with_log_theta": fault(kernel(growing_width)),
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
    # Some cells at a time.
    "one_cell_of_63": fault(kernel(partial(one_cell, width=1, cells=63)), "stuck"),
    "sweeps_without_hastings": fault(
        kernel(
            partial(sweep, density=lambda x: target(x) - x.sum()),
            density=lambda x: target(x) - x.sum(),
        ),
        "hastings",
    ),
    "sweep_against_its_start": fault(kernel(sweep_against_its_start)),
    # Moves that keep the prior.
    "pcn_on_the_prior": fault(kernel(pcn_on_the_prior), "samples-prior"),
    "pcn_about_zero": fault(kernel(partial(pcn, mean=0.0), density=fit), "hastings"),
    "pcn_with_the_prior_twice": fault(
        kernel(pcn_with_the_prior_twice), tolerated=["sampler-prior"]
    ),
    "slice_that_halves_its_angle": fault(
        kernel(partial(elliptical_slice, shrinks=False), density=fit)
    ),
    # Several stages or proposals in a step.
    "delayed_acceptance_uncorrected": fault(kernel(partial(delayed_acceptance, corrected=False))),
    "delayed_rejection_uncorrected": fault(kernel(partial(delayed_rejection, corrected=False))),
    "multiple_try_uncorrected": fault(kernel(partial(multiple_try, corrected=False))),
}
