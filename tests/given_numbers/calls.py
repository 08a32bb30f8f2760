"""Calling a function as the suite calls a sampler, and comparing stand-ins with the real thing."""

import numpy as np
from hypothesis import strategies as st
from scipy import stats

from poisson64.adapters.python.sampling import Sampling

SEED = 1_234_567_890


class Host:
    """`draw(seed)` as a port's `sample`."""

    def __init__(self, draw):
        self.draw = draw
        self.sampling = Sampling(lambda x, n_steps, seed: self.draw(int(seed)), None)

    def __call__(self, lists=0, seed=SEED, count=500):
        """Return its values and what it drew, with the lists of that number."""
        rng = np.random.default_rng(lists)
        lists = dict(zip(("normals", "uniforms"), numbers(rng, count), strict=True))
        values, usage = self.sampling.answer("sample", np.ones(64), n_steps=1, seed=seed, **lists)
        return values, usage.drawn


def numbers(rng, count):
    return rng.standard_normal(count), rng.random(count)


def call(*args, **optional):
    """Generate the arguments of a call: these by position, and any of those by name."""
    return st.tuples(st.tuples(*args), st.fixed_dictionaries({}, optional=optional))


def outcome(call):
    """Return what a call gives, or the error that it raises."""
    try:
        return call()
    except Exception as error:
        return error


def assert_same_form(ours, theirs):
    assert type(ours) is type(theirs), (ours, theirs)
    if isinstance(theirs, Exception):
        assert str(ours) == str(theirs)
    else:
        assert np.shape(ours) == np.shape(theirs)
        assert getattr(ours, "dtype", None) == getattr(theirs, "dtype", None)


def assert_same_law(ours, theirs):
    """Compare two samples, in rows: each coordinate, and the products of neighbours.

    Each Kolmogorov-Smirnov test has the level 1e-7, so a run of the tests, which makes a few
    thousand, raises a false alarm less than once in 1,000 seeds.
    """

    def columns(sample):
        values = np.asarray(sample, float).reshape(len(sample), -1)[:, :4]
        return np.nan_to_num(values, nan=1e30, posinf=2e30, neginf=-2e30)

    def features(sample):
        scaled = (sample - theirs.mean(axis=0)) / (theirs.std(axis=0) + 1e-3)
        return np.c_[sample, (scaled * np.roll(scaled, 1, axis=1)).round(4)]

    ours, theirs = columns(ours), columns(theirs)
    if theirs.size:
        p = stats.ks_2samp(features(ours), features(theirs), axis=0, method="asymp").pvalue
        assert np.min(p) > 1e-7
