"""The ways in which people seed a generator and draw from it."""

# ruff: noqa: NPY002
import random
from types import SimpleNamespace

import numpy as np
from numpy.random import PCG64, Generator, default_rng, rand, randn
from numpy.random import seed as set_seed
from scipy import stats


def of(rng):
    return SimpleNamespace(
        normal=rng.standard_normal,
        uniform=rng.random,
        exponential=rng.standard_exponential,
        integer=getattr(rng, "integers", None) or rng.randint,
        chisquare=rng.chisquare,
    )


def changed(source, **functions):
    return SimpleNamespace(**vars(source) | functions)


def global_functions(seed):
    np.random.seed(seed)
    return of(np.random)


def imported_by_name(seed):
    set_seed(seed)
    return changed(
        of(np.random), normal=lambda size=(): randn(*np.ravel(size).astype(int)), uniform=rand
    )


def from_scipy(seed):
    return changed(
        global_functions(seed),
        normal=lambda size=None: stats.norm.rvs(size=size),
        uniform=lambda size=None: stats.uniform.rvs(size=size),
    )


def spawned(seed):
    one, other = map(default_rng, np.random.SeedSequence(seed).spawn(2))
    return changed(of(other), normal=one.standard_normal)


def only_an_integer(seed):
    assert isinstance(seed, int)
    return of(np.random.default_rng(seed))


def uniforms_from_python(seed):
    other = random.Random(seed)

    def uniform(size=None):
        return other.random() if size is None else np.array([other.random() for _ in range(size)])

    return changed(of(np.random.default_rng(seed)), uniform=uniform)


def all_from_python(seed):
    random.seed(seed)

    def many(draw):
        return lambda size=None: draw() if size is None else np.array([draw() for _ in range(size)])

    return SimpleNamespace(normal=many(lambda: random.gauss(0, 1)), uniform=many(random.random))


def out_of_reach(seed):
    """Uniforms that the suite cannot supply, like those of compiled code."""
    bits = np.random.SFC64(int(seed))
    return SimpleNamespace(random=lambda: bits.random_raw() / 2**64)


def in_blocks(seed):
    """Normals are drawn ahead, 1,000 at a time."""
    rng, held = np.random.default_rng(seed), []

    def normal(size=1):
        while len(held) < size:
            held.extend(rng.standard_normal(1000))
        return np.array([held.pop(0) for _ in range(size)])

    return changed(of(rng), normal=normal)


SOURCES = {
    "default_rng": lambda seed: of(np.random.default_rng(seed)),
    "default_rng by name": lambda seed: of(default_rng(seed)),
    "PCG64": lambda seed: of(Generator(PCG64(seed))),
    "Philox": lambda seed: of(np.random.Generator(np.random.Philox(seed))),
    "RandomState": lambda seed: of(np.random.RandomState(seed)),
    "np.random": global_functions,
    "imported by name": imported_by_name,
    "scipy.stats": from_scipy,
    "spawned": spawned,
    "only an integer": only_an_integer,
    "uniforms from Python": uniforms_from_python,
    "in blocks": in_blocks,
}
