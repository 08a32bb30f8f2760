"""Ports with a bug that is no fault of the kernel, on some targets, alone or on top of one."""

from dataclasses import replace

import numpy as np

from . import pick, subtle


def _raises(sample_from, target, x, n_steps, seed):
    raise RuntimeError("not on this target")


def _hangs(sample_from, target, x, n_steps, seed):
    while True:
        target(np.tile(x, (1000, 1)))


def _freezes(sample_from, target, x, n_steps, seed):
    return [x] * n_steps


def _aliases(sample_from, target, x, n_steps, seed):
    return [[*sample_from(target, x, n_steps, seed)][-1]] * n_steps


def _returns_nan(sample_from, target, x, n_steps, seed):
    return np.array([*sample_from(target, x, n_steps, seed)]) * np.nan


def _is_small(target):
    return not hasattr(target, "forward")


def _has_a_wall(target):
    return not np.isfinite(target(np.full(target.dim, target.prior_mean - 2 * target.prior_sd)))


def _is_lopsided(target):
    """Whether its density differs on the two sides of the prior's mean, as no Gaussian's does."""
    left, right = (np.full(target.dim, target.prior_mean + s * target.prior_sd) for s in (-1, 1))
    return not np.isclose(target(left), target(right))


BUGS = {
    "raises": _raises,
    "hangs": _hangs,
    "freezes": _freezes,
    "aliases": _aliases,
    "returns NaN": _returns_nan,
}
BREACHES = {"aliases", "returns NaN"}  # These break the contract, so the port must not pass.
# Which of the small targets have the bug.
PLACES = {
    "at walls": _has_a_wall,
    "where it is no Gaussian": _is_lopsided,
    "in 2 dimensions": lambda target: target.dim == 2,
    "in 8 dimensions": lambda target: target.dim == 8,
    "in 64 dimensions": lambda target: target.dim == 64,
    "below 64 dimensions": lambda target: target.dim < 64,
    "everywhere": lambda target: True,
}


def generate(seed, is_faulty=False):
    """`fault` is the kernel's, or else the bug if that breaks the contract."""
    rng = np.random.default_rng([seed, is_faulty, 4])
    bug, place = pick(rng, *BUGS), pick(rng, *PLACES)
    made = subtle.generate(seed, is_faulty)
    kernel = made.port["sample_from"]

    def sample_from(target, *more):
        if _is_small(target) and PLACES[place](target):
            return BUGS[bug](kernel, target, *more)
        return kernel(target, *more)

    return replace(
        made,
        port=made.port | {"sample_from": sample_from},
        recipe=made.recipe | {"bug": bug, "place": place},
        fault=made.fault or (bug if bug in BREACHES else None),
        causes=made.causes | ({"shared-rows"} if bug == "aliases" else set()),
    )
