"""Samplers that are declared `metropolis`: right, faulty, and beyond the exact test."""

from functools import partial

import numpy as np
from scipy import stats

from poisson64.reference_impl import log_posterior

from ..generated.sources import out_of_reach
from . import gradient_kernels, kernels, paper_right, paper_wrong_step, paper_wrong_target
from .entry import fault, gather, port
from .gradient_kernels import hamiltonian
from .samplers import decide, fit, kernel, root, slope, target

METROPOLIS = {"sampler": "metropolis"}
IN_LOGS = METROPOLIS | {"parameterization": "log_theta"}
_RIGHT_ELSEWHERE, _FAULTY_ELSEWHERE = gather(
    paper_right, paper_wrong_step, paper_wrong_target, kernels, gradient_kernels
)
_OTHERS = _RIGHT_ELSEWHERE | {name: entry.make for name, entry in _FAULTY_ELSEWHERE.items()}


def declared(name):
    """Another port of the catalogue, unchanged but for its declaration."""

    def make():
        other = _OTHERS[name]()
        other.INFO = other.INFO | METROPOLIS
        return other

    return make


def of(step, density=target, **settings):
    return kernel(partial(step, **settings), METROPOLIS, density)


def weighted(x, here, rng, leaps=1, size=0.2, likelihood=1.0, energy=1.0, last_kick=0.5):
    """MALA or HMC, with a weight on each term of the ratio."""
    first = rng.standard_normal(64)
    y, momentum = x, first + size / 2 * slope(x) @ root()
    for leap in range(leaps, 0, -1):
        y = y + size * root() @ momentum
        if np.ptp(y) > 25:
            return x, here
        momentum = momentum + size * (last_kick if leap == 1 else 1) * slope(y) @ root()
    correction = energy * (first @ first - momentum @ momentum) / 2
    if likelihood != 1:
        correction += (likelihood - 1) * (fit(y) - fit(x))
    return decide(rng, (x, here), (y, target(y)), correction)


def jittered(x, here, rng, **settings):
    return weighted(x, here, rng, leaps=3, size=rng.uniform(0.1, 0.18), **settings)


def random_leaps(x, here, rng):
    return hamiltonian(x, here, rng, leaps=rng.integers(1, 4))


def walk(x, here, rng, draw, density=target):
    y = x + draw(rng)
    return decide(rng, (x, here), (y, density(y)))


def a_block(rng):
    return 0.16 * rng.standard_normal(64) * (np.arange(64) % 4 == rng.integers(4))


def a_mask(rng):
    return 0.15 * rng.standard_normal(64) * (rng.random(64) < 0.25)


def chosen_cells(rng):
    step = np.zeros(64)
    step[rng.choice(64, 8, replace=False)] = rng.normal(0, 0.2, 8)
    return step


def walk_or_mala(x, here, rng):
    if rng.random() < 0.4:
        return walk(x, here, rng, lambda rng: 0.07 * rng.standard_normal(64))
    return weighted(x, here, rng)


def one_minus_u(x, here, rng):
    there = target(y := x + 0.07 * rng.standard_normal(64))
    return (x, here) if there < here and rng.random() <= -np.expm1(there - here) else (y, there)


def width_by_the_state(x, here, rng):
    def width(x):
        return 0.07 + 0.02 * np.tanh(x / 3)

    y = rng.normal(x, width(x))
    ratio = np.sum(stats.norm.logpdf(x, y, width(y)) - stats.norm.logpdf(y, x, width(x)))
    return decide(rng, (x, here), (y, target(y)), ratio)


def tierney_and_mira(x, here, rng, bold=0.12):
    first = target(z := x + bold * rng.standard_normal(64))
    if np.log(rng.random()) < first - here:
        return z, first
    there = target(y := x + 0.05 * rng.standard_normal(64))
    if first >= there:
        return x, here
    densities = (np.sum((z - x) ** 2) - np.sum((z - y) ** 2)) / (2 * bold**2)
    rejections = np.log(np.expm1(first - there) / np.expm1(first - here))
    return decide(rng, (x, here), (y, there), densities + rejections)


def barkers_proposal(x, here, rng):
    """Of Livingstone and Zanella (2022). Each cell's sign has a uniform of its own."""
    z, forth = 0.08 * rng.standard_normal(64), slope(x)
    z *= np.where(rng.logistic(size=64) < z * forth, 1, -1)
    ratio = np.sum(np.logaddexp(0, -z * forth) - np.logaddexp(0, z * slope(x + z)))
    return decide(rng, (x, here), (x + z, target(x + z)), ratio)


def uniform_from_elsewhere(x, n_steps, seed):
    rng, other, here, states = np.random.default_rng(seed), out_of_reach(seed), target(x), []
    for _ in range(n_steps):
        y = x + 0.07 * rng.standard_normal(64)
        x, here = decide(other, (x, here), (y, target(y)))
        states.append(x)
    return states


def stale_energy(x, n_steps, seed, size=0.2):
    """The energy at the start is the last accepted one, with its old momentum."""
    rng, energy, states = np.random.default_rng(seed), None, []
    for _ in range(n_steps):
        first = rng.standard_normal(64)
        energy = first @ first / 2 - target(x) if energy is None else energy
        half = first + size / 2 * slope(x) @ root()
        y = x + size * root() @ half
        last = half + size / 2 * slope(y) @ root()
        if np.log(rng.random()) < energy - (new := last @ last / 2 - target(y)):
            x, energy = y, new
        states.append(x)
    return states


def scheduled(x, n_steps, seed, width):
    rng, here, states = np.random.default_rng(seed), target(x), []
    for n in range(n_steps):
        x, here = walk(x, here, rng, lambda rng, n=n: width(n) * rng.standard_normal(64))
        states.append(x)
    return states


def stale_after_two_rejections(x, n_steps, seed):
    rng, here, states, refused = np.random.default_rng(seed), target(x), [], 0
    for _ in range(n_steps):
        there = target(y := x + 0.07 * rng.standard_normal(64))
        refused = 0 if np.log(rng.random()) < there - here else refused + 1
        x, here = (y, there) if not refused else (x, there if refused == 2 else here)
        states.append(x)
    return states


def transposed_factor(x, here, rng, size=0.1):
    first = rng.standard_normal(64)
    y = x + size * root() @ (first + size / 2 * slope(x) @ root())
    back = np.linalg.solve(root().T, x - y) / size - size / 2 * slope(y) @ root()
    forth = np.linalg.solve(root().T, y - x) / size - size / 2 * slope(x) @ root()
    return decide(rng, (x, here), (y, target(y)), (forth @ forth - back @ back) / 2)


def sum_of_two_uniforms(x, here, rng):
    there = target(y := x + 0.07 * rng.standard_normal(64))
    u = (rng.random() + rng.random()) % 1
    return (y, there) if np.log(u) < there - here else (x, here)


def fixed_threshold(x, here, rng):
    """It rejects at times, though no uniform decides."""
    there = target(y := x + 0.07 * rng.standard_normal(64))
    return (y, there) if there - here > -3 else (x, here)


def bent_without_jacobian(x, here, rng):
    v = rng.standard_normal(64)
    y = x + 0.06 * (v + 0.1 * np.tanh(x / 3) * np.sin(v))
    return decide(rng, (x, here), (y, target(y)))


def in_theta(x):
    return log_posterior(np.exp(x))


def off_by(x, here, rng, error):
    """Each log ratio is off by just so much, and its reverse's by the opposite."""
    y = x + 0.07 * rng.standard_normal(64)
    return decide(rng, (x, here), (y, target(y)), error * np.sign(y[0] - x[0]))


_EXACT = """width_0_09 pcn mala hmc one_cell_at_a_time barker delayed_acceptance delayed_rejection
    uniform_only_when_needed all_uniforms_first all_normals_first scipys_lognorm unseeded
    states_in_7_digits states_printed_in_6_digits float32_states_and_densities"""
_BEYOND = """block_sweeps elliptical_slice multiple_try cauchy_lengths stdlib_random"""

# Right, and both exact tests apply.
EXACT = {name: declared(name) for name in _EXACT.split()} | {
    "additive": port(METROPOLIS, sample=kernels.additive),
    "mala_that_keeps_its_gradient": port(IN_LOGS, sample=gradient_kernels.mala),
    "jittered_hmc": of(jittered),
    "random_leaps": of(random_leaps),
    "a_block": of(walk, draw=a_block),
    "a_mask": of(walk, draw=a_mask),
    "chosen_cells": of(walk, draw=chosen_cells),
    "multivariate_normal": of(
        walk, draw=lambda rng: rng.multivariate_normal(np.zeros(64), 0.005 * np.eye(64))
    ),
    "one_minus_u": of(one_minus_u),
    "width_by_the_state": of(width_by_the_state),
    "second_stage_with_the_same_normals": of(kernels.delayed_rejection, sign=1),
    "tierney_and_mira": of(tierney_and_mira),
}
# Right, whether or not the exact tests apply.
OTHER = {name: declared(name) for name in _BEYOND.split()} | {
    "with_mirror_moves": declared("with_mirror_moves"),
    "two_widths_in_turn": port(
        IN_LOGS, sample=partial(scheduled, width=lambda n: 0.06 + n % 2 / 99)
    ),
    "every_tenth_step_narrow": port(
        IN_LOGS, sample=partial(scheduled, width=lambda n: 0.02 if n % 10 == 9 else 0.07)
    ),
    "walk_or_mala": of(walk_or_mala),
    "barkers_proposal": of(barkers_proposal),
    "uniform_steps": of(walk, draw=lambda rng: rng.uniform(-0.12, 0.12, 64)),
    "sum_of_two_uniforms": of(sum_of_two_uniforms),
    "hmc_of_30_leaps": of(hamiltonian, leaps=30),
    "uniform_from_elsewhere": port(IN_LOGS, sample=uniform_from_elsewhere),
}
_FAULTY = {
    name: fault(declared(name), *causes)
    for name, *causes in (
        ("no_hastings", "hastings"),
        ("hastings_times_0_98", "hastings"),
        ("pcn_about_zero", "hastings"),
        ("likelihood_times_1_001", "tempered"),
        ("log10_acceptance", "tempered"),
        ("prior_twice", "sampler-prior"),
        ("mesh_16_inside", "mesh"),
        ("other_data_inside", "data"),
        ("no_hastings_and_likelihood_doubled", "hastings", "tempered"),
        ("no_hastings_on_a_wide_prior", "hastings", "prior-width"),
        ("stale_density", "stale-state"),
        ("mala_without_correction", "proposal-density"),
        ("mala_with_half_a_correction", "proposal-density"),
        ("width_grows_with_log_theta", "proposal-density"),
        ("biased_proposal", "proposal-density"),
        ("langevin_without_accept_step", "no-accept-step"),
        ("pcn_with_the_prior_twice", "prior-twice"),
        ("mala_keeps_a_rejected_gradient", "stale-state"),
        ("delayed_acceptance_uncorrected", "first-stage"),
        ("uniform_against_the_log_ratio",),
        ("hastings_of_absolute_value",),
        ("nan_accepted",),
        ("rejects_above_1000", "stuck"),
    )
} | {
    "stale_energy": fault(port(IN_LOGS, sample=stale_energy), "stale-state"),
    "stale_after_two_rejections": fault(
        port(IN_LOGS, sample=stale_after_two_rejections), "stale-state"
    ),
    "whole_last_kick": fault(of(weighted, leaps=3, size=0.15, last_kick=1.0)),
    "transposed_factor": fault(of(transposed_factor)),
    "kinetic_energy_times_1_002": fault(
        of(weighted, leaps=3, size=0.15, energy=1.002), "proposal-density"
    ),
    "fixed_threshold": fault(of(fixed_threshold)),
    "bent_without_jacobian": fault(of(bent_without_jacobian), "proposal-density"),
    "ratio_off_by_1e_4": fault(of(off_by, error=1e-4)),
    "mala_with_likelihood_times_1_0001": fault(of(weighted, likelihood=1.0001), "tempered"),
    "a_block_without_jacobian": fault(
        kernel(partial(walk, draw=a_block, density=in_theta), METROPOLIS, in_theta), "hastings"
    ),
}

RIGHT = {f"metropolis_{name}": make for name, make in (EXACT | OTHER).items()}
# Wrong, but a step has several paths, so the exact test can only suspect them.
SUSPECTED = {
    "metropolis_delayed_rejection_uncorrected": declared("delayed_rejection_uncorrected"),
    "metropolis_jittered_kinetic_energy_times_1_002": of(jittered, energy=1.002),
}
FAULTY = {f"metropolis_{name}": entry for name, entry in _FAULTY.items()}
