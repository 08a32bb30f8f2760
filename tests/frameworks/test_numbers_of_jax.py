"""The stand-ins for `jax.random` do as the real functions do, and account for every key."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from poisson64.adapters.connection import Drawn, SteppedAsideError
from poisson64.given_numbers import Origins, Supply, libraries
from tests.given_numbers.calls import (
    SEED,
    Host,
    assert_same_form,
    assert_same_law,
    call,
    numbers,
    outcome,
)

NORMALS, UNIFORMS = numbers(np.random.default_rng(0), 500)
SHAPE = st.sampled_from([(), (2,), (3,), (2, 3), (3, 2), (0,)])
FLOATS = st.sampled_from([jnp.float32, jnp.float16, jnp.bfloat16, jnp.complex64])
REAL = st.sampled_from([0.25, -1, 2, np.array([0.1, 0.7])])
WHOLE = st.sampled_from([-3, 0, 2, 300, 10**6, np.array([1, 5])])
TABLE = st.sampled_from(
    [np.array([0.5, 2, 1]), np.array([[0.0, 1, 3], [2, -np.inf, 1]]), np.arange(6).reshape(3, 2)]
)
COVARIANCE = st.sampled_from([[[2.0, 1], [1, 1]], [[1.0, 0], [0, 0]], [[[2.0, -1], [-1, 1]]] * 2])
AXIS = st.integers(-2, 1)
CALLS = {
    "normal": call(shape=SHAPE, dtype=FLOATS),
    "uniform": call(shape=SHAPE, dtype=FLOATS, minval=REAL, maxval=REAL),
    "exponential": call(shape=SHAPE, dtype=FLOATS),
    "logistic": call(shape=SHAPE),
    "gumbel": call(shape=SHAPE),
    "bernoulli": call(p=REAL, shape=SHAPE),
    "rademacher": call(SHAPE, dtype=FLOATS),
    "randint": call(SHAPE, WHOLE, WHOLE, dtype=st.sampled_from([jnp.int8, jnp.uint32])),
    "multivariate_normal": call(
        st.just(np.array([1.0, 2])),
        COVARIANCE.map(np.array),
        shape=SHAPE,
        method=st.sampled_from(["svd", "eigh"]),
    ),
    "choice": call(
        st.just(3) | TABLE,
        shape=SHAPE,
        replace=st.booleans(),
        p=st.just(np.array([2.0, 0, 1])),
        axis=AXIS,
    ),
    "categorical": call(TABLE.map(lambda table: table.astype(float)), axis=AXIS, shape=SHAPE),
}


class AllDescend(Origins):
    def is_own(self, state, seems_own):
        return False


def compare(name, args, kwargs, repeats=400):
    def sample():
        keys = jax.random.split(jax.random.key(SEED), repeats)
        draw = jax.jit(jax.vmap(lambda key: getattr(jax.random, name)(key, *args, **kwargs)))
        return outcome(lambda: np.asarray(draw(keys)))

    supply = Supply(*numbers(np.random.default_rng(0), 12 * repeats), SEED, AllDescend())
    with libraries.drawing_from(supply):
        ours = sample()
    assert not supply.obstacle
    assert_same_form(ours, theirs := sample())
    if not isinstance(theirs, Exception):
        assert_same_law(ours.real, theirs.real)
        is_accounted_for = supply.has_others or sum(supply.counts.values()) >= repeats
        assert is_accounted_for or not ours.size
    return supply


@pytest.fixture(autouse=True, scope="module")
def leaving_no_stand_in():
    yield
    with libraries.drawing_from(None):
        pass


@pytest.mark.extra
@pytest.mark.parametrize("name", CALLS)
@settings(max_examples=8)
@given(data=st.data())
def test_on_generated_arguments_the_form_the_errors_and_the_law_are_jaxs(name, data):
    compare(name, *data.draw(CALLS[name]))


@pytest.mark.parametrize(
    ("name", "args", "kwargs"),
    [
        ("categorical", [np.array([[0.0, 1, 3], [2, 0, 1]])], {"axis": 0}),
        ("choice", [np.arange(6).reshape(2, 3), (2,)], {"axis": -1}),
        ("multivariate_normal", [np.ones(2), np.ones((2, 2))], {"method": "svd"}),
        ("multivariate_normal", [np.ones(2), np.array([[[2.0, 1], [1, 1]], np.eye(2)])], {}),
    ],
)
def test_axes_batches_and_singular_covariances_are_supplied(name, args, kwargs):
    assert not compare(name, args, kwargs).has_others


def test_a_key_of_the_ports_own_keeps_its_numbers():
    def constants():
        one, other = jax.random.split(jax.random.PRNGKey(123456))
        return [jax.random.normal(one), jax.random.t(other, 3)]

    host = Host(jax.jit(lambda seed: [*constants(), jax.random.normal(jax.random.key(seed))]))
    right = [*constants(), NORMALS[0]]
    for seed in (SEED, SEED, 5):
        values, drawn = host(seed=seed)
        np.testing.assert_allclose(values, right, 1e-6)
        assert drawn == Drawn(normals=1, uniforms=0, others=False)


CAPTURED = partial(jax.random.normal)
OTHERS = {
    "another law": lambda key: jax.random.laplace(key),
    "without replacement": lambda key: jax.random.choice(key, 9, replace=False),
    "a wide integer": lambda key: jax.random.randint(key, (), 0, 10**6),
    "a captured function": lambda key: CAPTURED(key),
}


@pytest.mark.parametrize("other", OTHERS.values(), ids=OTHERS)
def test_a_number_from_elsewhere_is_reported_and_is_jaxs(other):
    def draw(seed):
        one, two = jax.random.split(jax.random.key(seed))
        return [jax.random.uniform(one), other(two)]

    values, drawn = Host(jax.jit(draw))()
    np.testing.assert_allclose(values, [UNIFORMS[0], draw(SEED)[1]], 1e-6)
    assert drawn == Drawn(normals=0, uniforms=1, others=True)


def test_with_too_old_a_jax_the_stand_ins_step_aside(monkeypatch):
    monkeypatch.setattr(jax, "__version__", "0.4.30")
    with pytest.raises(SteppedAsideError, match=r"needs JAX 0.4.\d+ or later, and this is 0.4.30"):
        Host(lambda seed: [jax.random.normal(jax.random.key(seed))])()
