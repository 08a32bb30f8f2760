"""The stand-ins for PyTorch's random operations do as the real ones do, and account for each."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from poisson64.adapters.connection import Drawn
from poisson64.given_numbers import Supply, libraries
from tests.given_numbers.calls import (
    SEED,
    Host,
    assert_same_form,
    assert_same_law,
    numbers,
    outcome,
)

UNIFORMS = numbers(np.random.default_rng(0), 500)[1]
SHAPE = st.sampled_from([(), (2,), (2, 3), (0,)])
DTYPE = st.sampled_from([torch.float64, torch.float32, torch.bfloat16, torch.int64, torch.cfloat])
NUMBER = st.sampled_from([0.25, -1, 2])
# Each is a function of a shape, a type and two numbers.
DRAWS = {
    "randn": lambda shape, dtype, a, b: torch.randn(shape, dtype=dtype),
    "rand_like": lambda shape, dtype, a, b: torch.rand_like(torch.ones(shape, dtype=dtype)),
    "normal": lambda shape, dtype, a, b: torch.normal(a, b, shape, dtype=dtype),
    "normal, of a tensor": lambda shape, dtype, a, b: torch.normal(torch.full(shape, a * 1.0)),
    "normal_": lambda shape, dtype, a, b: torch.empty(shape, dtype=dtype).normal_(std=b),
    "uniform_": lambda shape, dtype, a, b: torch.empty(shape, dtype=dtype).uniform_(a, b),
    "exponential_": lambda shape, dtype, a, b: torch.empty(shape).exponential_(a),
    "bernoulli": lambda shape, dtype, a, b: torch.bernoulli(p := torch.full(shape, a), out=p),
    "bernoulli_": lambda shape, dtype, a, b: torch.empty(shape, dtype=dtype).bernoulli_(a),
    "randint": lambda shape, dtype, a, b: torch.randint(int(a), int(2 * b), shape, dtype=dtype),
    "randperm": lambda shape, dtype, a, b: torch.randperm(int(2 * a), dtype=dtype),
    "Laplace": lambda shape, dtype, a, b: torch.distributions.Laplace(a, b).sample(shape),
}


@pytest.mark.parametrize(
    "repeats", [1, pytest.param(400, marks=pytest.mark.extra)], ids=["form", "law"]
)
@pytest.mark.parametrize("draw", DRAWS.values(), ids=DRAWS)
@settings(max_examples=12)
@given(arguments=st.tuples(SHAPE, DTYPE, NUMBER, NUMBER))
def test_on_generated_arguments_it_does_as_pytorch_does(draw, repeats, arguments):
    def sample():
        torch.manual_seed(SEED)
        return outcome(lambda: torch.stack([draw(*arguments) for _ in range(repeats)]))

    supply = Supply(*numbers(np.random.default_rng(0), 6 * repeats), SEED)
    with libraries.drawing_from(supply):
        ours = sample()
    assert not supply.obstacle
    assert_same_form(ours, theirs := sample())
    if not isinstance(theirs, Exception):
        assert supply.has_others or any(supply.counts.values()) or not ours.numel()
        if repeats > 1:
            assert_same_law(ours.real.double().numpy(), theirs.real.double().numpy())


def uniform(seed=None):
    generator = None if seed is None else torch.Generator().manual_seed(seed)
    return torch.rand((), dtype=torch.float64, generator=generator).item()


def in_a_fork():
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(77)
        return uniform()


@pytest.mark.parametrize("constant", [lambda: uniform(77), in_a_fork])
@pytest.mark.parametrize("descend", [uniform, lambda seed: uniform(3 * seed), lambda _: uniform()])
def test_only_what_descends_from_the_seed_gets_the_lists(constant, descend):
    values, drawn = Host(lambda seed: [constant(), descend(seed)])()
    assert [*values] == [constant(), UNIFORMS[0]]
    assert drawn == Drawn(normals=0, uniforms=1, others=False)


def test_a_generator_that_is_seeded_again_repeats_its_numbers():
    values, drawn = Host(lambda seed: [uniform(seed), uniform(seed), uniform(seed + 1)])()
    assert [*values] == [*UNIFORMS[[0, 0, 1]]] and drawn.uniforms == 2


def test_another_law_is_reported_and_held_by_the_seed():
    host = Host(lambda _: [torch.randn(()).item(), torch.empty(()).cauchy_().item()])
    values, drawn = host()
    assert drawn == Drawn(normals=1, uniforms=0, others=True) and values[1] == host()[0][1]
