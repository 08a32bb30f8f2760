"""On generated arguments, a stand-in answers and refuses as NumPy or Python does."""

import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from poisson64.given_numbers import Supply, libraries

from .calls import SEED, assert_same_form, assert_same_law, call, numbers, outcome

SHAPES = arrays.array_shapes(min_dims=0, max_dims=2, min_side=0, max_side=3)
SIZE = st.none() | st.integers(-1, 3) | SHAPES
NUMBER = st.sampled_from([-1.5, 0, 0.25, 1, 3])
REAL = NUMBER | st.lists(NUMBER, max_size=3) | arrays.arrays(float, SHAPES, elements=NUMBER)
BOUND = st.sampled_from([-2, 0, 1, 2.5, 5, 256, 10**6, 2**62, 2**62 + 3, 2**64])
WHOLE = BOUND | st.lists(st.integers(-2, 5), max_size=2)
FLOATS = st.sampled_from([np.float64, np.float32, np.float16])
INTEGERS = st.sampled_from([int, bool, np.int64, np.uint8, np.int8, np.uint64])
TABLE = SHAPES.map(lambda shape: np.arange(np.prod(shape, dtype=int)).reshape(shape))
POPULATION = st.integers(-1, 4) | TABLE | st.just([0.5, 2, 7]) | st.just((4, 5))
WEIGHTS = st.sampled_from([None, None, [0.2, 0, 0.8], [0.9, 0.1], [1, 1]])
AXIS = st.integers(-2, 2)


COMMON = {
    "normal": call(loc=REAL, scale=REAL, size=SIZE),
    "lognormal": call(REAL, REAL, size=SIZE),
    "uniform": call(low=REAL, high=REAL, size=SIZE),
    "exponential": call(REAL, size=SIZE),
    "logistic": call(REAL, REAL, size=SIZE),
    "gumbel": call(REAL, REAL, size=SIZE),
    "binomial": call(st.sampled_from([1, 1, 3]), REAL, size=SIZE),
    "multivariate_normal": call(
        st.just([1, 2]), st.sampled_from([[[2, 1], [1, 1]], [[1, 1], [1, 1]], [1]]), size=SIZE
    ),
}
LEGACY = COMMON | {
    "standard_normal": call(size=SIZE),
    "random": call(size=SIZE),
    "randn": call(st.integers(0, 2)),
    "randint": call(WHOLE, high=WHOLE, size=SIZE, dtype=INTEGERS),
    "choice": call(POPULATION, size=SIZE, replace=st.booleans(), p=WEIGHTS),
    "permutation": call(POPULATION),
}
MODERN = COMMON | {
    "standard_normal": call(size=SIZE, dtype=FLOATS),
    "standard_exponential": call(size=SIZE, dtype=FLOATS, method=st.just("inv")),
    "random": call(size=SIZE, dtype=FLOATS),
    "integers": call(WHOLE, high=WHOLE, size=SIZE, dtype=INTEGERS, endpoint=st.booleans()),
    "choice": call(POPULATION, size=SIZE, replace=st.booleans(), p=WEIGHTS, axis=AXIS),
    "permutation": call(POPULATION, axis=AXIS),
}
PYTHONS = {
    "gauss": call(NUMBER, NUMBER),
    "normalvariate": call(NUMBER, NUMBER),
    "uniform": call(NUMBER, NUMBER),
    "expovariate": call(NUMBER),
    "gammavariate": call(NUMBER, NUMBER),
    "getrandbits": call(st.sampled_from([-1, 0, 1, 5, 13, 64, 200, "3"])),
    "randrange": call(st.sampled_from([-1, 1, 3, 10**4, 10**30])),
    "sample": call(st.just(range(4)), st.integers(-1, 5)),
    "choices": call(st.just([1, 2, 3]), weights=WEIGHTS, k=st.integers(0, 2)),
}
FAMILIES = {
    "Generator": (lambda: np.random.default_rng(SEED), MODERN),
    "RandomState": (lambda: np.random.RandomState(SEED), LEGACY),
    "Random": (lambda: random.Random(SEED), PYTHONS),
}
every_function = pytest.mark.parametrize(
    ("family", "name"), [(family, name) for family in FAMILIES for name in FAMILIES[family][1]]
)


def both(family, name, data, repeats):
    """Return so many outcomes of one generated call: the stand-in's, and the library's."""
    make, calls = FAMILIES[family]
    args, kwargs = data.draw(calls[name])

    def outcomes():
        function = getattr(make(), name)
        return [outcome(lambda: function(*args, **kwargs)) for _ in range(repeats)]

    supply = Supply(*numbers(np.random.default_rng(0), 10 * repeats), SEED)
    with libraries.drawing_from(supply):
        ours = outcomes()
    assert not supply.obstacle
    return ours, outcomes()


@every_function
@settings(max_examples=25)
@given(data=st.data())
def test_the_type_the_shape_and_any_error_are_the_librarys(family, name, data):
    (ours,), (theirs,) = both(family, name, data, 1)
    assert_same_form(ours, theirs)


@pytest.mark.extra
@every_function
@settings(max_examples=6)
@given(data=st.data())
def test_the_law_is_the_librarys(family, name, data):
    ours, theirs = both(family, name, data, 500)
    if not isinstance(theirs[0], Exception):
        assert_same_law(ours, theirs)
