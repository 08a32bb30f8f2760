"""Ports that are a `sample_from` alone: those that need many dimensions, or a second look."""

from functools import partial

import numpy as np

from .entry import fault, port

METROPOLIS = {"sampler": "metropolis"}
ADAPTIVE = {"sampler": "adaptive"}


def walk(target, x, n_steps, seed, h=0.07, ratio=lambda change, dim: change, size=None):
    rng, here = np.random.default_rng(seed), target(x)
    for _ in range(n_steps):
        there = target(y := x + h * rng.standard_normal(size or target.dim))
        if np.log(rng.random()) < ratio(there - here, target.dim):
            x, here = y, there
        yield x


def last_state_in_every_row(*arguments):
    states = [*walk(*arguments)]
    return [states[-1].copy() for _ in states]


def nan_beyond_a_wall(target, x, n_steps, seed):
    def checked(y):
        lost.append(target(y) == -np.inf)
        return target(y)

    lost, checked.dim = [], target.dim
    return [np.nan * state if any(lost) else state for state in walk(checked, x, n_steps, seed)]


def keeps_its_first_target():
    first = {}

    def sample_from(target, *more):
        return walk(first.setdefault(target.dim, target), *more)

    return port(sample_from=sample_from)()


def ignores_its_target(_, *more):
    from poisson64.reference_impl import LogThetaPosterior

    return walk(LogThetaPosterior(), *more)


def lifted_walk(target, x, n_steps, seed, h=0.06):
    """It drifts one way until a proposal is rejected, and then the other way."""
    rng, here = np.random.default_rng(seed), target(x)
    drift = np.copysign(h / 6, rng.standard_normal()) * np.sin(1 + np.arange(target.dim))
    for _ in range(n_steps):
        there = target(y := x + drift + h * rng.standard_normal(target.dim))
        if np.log(rng.random()) < there - here:
            x, here = y, there
        else:
            drift = -drift
        yield x


def seldom_a_walk(target, x, n_steps, seed, share, h=0.05):
    """MALA, but now and then without its drift. The ratio has the density of that mixture."""

    def log_q(step, slope):
        drifted, plain = (np.sum((step - c * h**2 / 2 * slope) ** 2) / -2 / h**2 for c in (1, 0))
        return np.logaddexp(np.log1p(-share) + drifted, np.log(share) + plain)

    rng, (here, slope) = np.random.default_rng(seed), target.value_and_grad(x)
    for _ in range(n_steps):
        has_drift = not 0.37 < rng.random() < 0.37 + share
        step = has_drift * h**2 / 2 * slope + h * rng.standard_normal(target.dim)
        there, new_slope = target.value_and_grad(x + step)
        if np.log(rng.random()) < there - here + log_q(-step, new_slope) - log_q(step, slope):
            x, here, slope = x + step, there, new_slope
        yield x


def tempered_hmc(target, x, n_steps, seed, swaps_gradients=True, h=0.04, leaps=3):
    """Parallel tempering of the likelihood, with HMC in each of two replicas."""
    rng, powers = np.random.default_rng(seed), np.array([1.0, 0.7])

    def parts(y):
        """The log-prior and log-likelihood, and their gradients."""
        value, slope = target.value_and_grad(y)
        prior, pull = target.log_prior(y), (target.prior_mean - y) / target.prior_sd**2
        return np.array([prior, value - prior]), np.array([pull, slope - pull])

    replicas = [(x, *parts(x))] * 2
    for _ in range(n_steps):
        for k, (z, values, slopes) in enumerate(replicas):
            weights, size = np.array([1, powers[k]]), h * rng.uniform(0.5, 1.2)
            first = p = rng.standard_normal(target.dim)
            y, new_slopes = z, slopes
            for _ in range(leaps):
                p = p + size / 2 * weights @ new_slopes
                new_values, new_slopes = parts(y := y + size * p)
                p = p + size / 2 * weights @ new_slopes
            if np.log(rng.random()) < weights @ (new_values - values) + (first @ first - p @ p) / 2:
                replicas[k] = y, new_values, new_slopes
        cold, hot = replicas
        if np.log(rng.random()) < (powers[0] - powers[1]) * (hot[1][1] - cold[1][1]):
            replicas = [hot, cold]
            if not swaps_gradients:
                replicas = [(*hot[:2], cold[2]), (*cold[:2], hot[2])]
        yield replicas[0][0]


def walkers_side_by_side(target, x, n_steps, seed, shared=None, h=0.07):
    rng, here = np.random.default_rng(seed), target(x)
    for _ in range(n_steps):
        y = x + h * rng.standard_normal(target.dim if shared == "increment" else x.shape)
        there = target(y)
        taken = np.log(rng.random(1 if shared == "uniform" else len(x))) < there - here
        x, here = np.where(taken[:, None], y, x), np.where(taken, there, here)
        yield x


def side_by_side(shared=None, only_on_the_benchmark=False):
    info = {"sampler": "ensemble", "walkers": 32}
    sample_from = partial(walkers_side_by_side, shared=shared)
    if not only_on_the_benchmark:
        return port(info, sample_from=sample_from)
    from poisson64.reference_impl import LogThetaPosterior

    sample = partial(sample_from, LogThetaPosterior())
    return port(info | {"parameterization": "log_theta"}, sample=sample)


def _walk(info=None, **settings):
    return port(info, sample_from=partial(walk, **settings))


RIGHT = {
    "walk_for_64_cells_alone": _walk(size=64),
    "walk_declared_adaptive": _walk(ADAPTIVE),
    "walkers_side_by_side": side_by_side(),
    "tempered_hmc": port(ADAPTIVE, sample_from=tempered_hmc),
}
FAULTY = {
    "last_state_in_every_row": fault(port(sample_from=last_state_in_every_row), "shared-rows"),
    "nan_beyond_a_wall": fault(port(METROPOLIS, sample_from=nan_beyond_a_wall)),
    "tempered_by_the_dimension": fault(_walk(h=0.003, ratio=lambda c, dim: 2 / dim * c)),
    "lenient_walk_for_64_cells_alone": fault(_walk(size=64, ratio=lambda c, _: c + 0.2)),
    "keeps_its_first_target": fault(keeps_its_first_target, "cached-target"),
    "ignores_its_target": fault(port(sample_from=ignores_its_target), tolerated=["cached-target"]),
    "swap_leaves_the_gradients": fault(
        port(ADAPTIVE, sample_from=partial(tempered_hmc, swaps_gradients=False))
    ),
    "one_increment_for_all_walkers": fault(side_by_side("increment"), "coupled-walkers"),
    "one_uniform_for_all_walkers": fault(side_by_side("uniform"), "coupled-walkers"),
    "one_increment_on_the_benchmark": fault(side_by_side("increment", True), "coupled-walkers"),
}
# Right, but an exact test sees what may be a fault. They must not fail.
SUSPECTED = {
    "lifted_walk": port(METROPOLIS, sample_from=lifted_walk),
    "a_walk_once_in_20": port(METROPOLIS, sample_from=partial(seldom_a_walk, share=0.05)),
    "a_walk_once_in_1000": port(METROPOLIS, sample_from=partial(seldom_a_walk, share=0.001)),
}
# Wrong in 64 dimensions alone, where an adaptive sampler may still be learning. It must not pass.
UNSETTLED = {
    "adaptive_and_cold_in_64": _walk(ADAPTIVE, ratio=lambda c, dim: 1.5 * c if dim > 8 else c),
}
