"""Whose numbers a generator gives, and that each number that a call draws is accounted for."""

# ruff: noqa: NPY002
import copy
import pickle
import random
from functools import cache, partial

import numpy as np
import pytest
from numpy.random import PCG64, Philox, SeedSequence

from poisson64.adapters.connection import Drawn, SteppedAsideError
from poisson64.fixtures import GivenNumbers
from poisson64.given_numbers import laws
from tests.catalogue import check

from .calls import SEED, Host, numbers

UNIFORMS = numbers(np.random.default_rng(0), 500)[1]


def with_state_of(seed):
    np.random.set_state(np.random.RandomState(seed).get_state())
    return np.random


def seeded_globally(module, seed):
    module.seed(seed)
    return module


MAKERS = {
    "default_rng": lambda seed: np.random.default_rng(seed),
    "RandomState": lambda seed: np.random.RandomState(seed),
    "np.random": partial(seeded_globally, np.random),
    "set_state": with_state_of,
    "Random": lambda seed: random.Random(seed),
    "random": partial(seeded_globally, random),
    "text": lambda seed: seeded_globally(random, f"chain {seed}"),
    "a wide seed": lambda seed: np.random.default_rng(seed + 2**120),
    "a product": lambda seed: np.random.default_rng(7919 * seed + 1),
    "jumped": lambda seed: np.random.Generator(PCG64(seed).jumped()),
    "a key": lambda seed: np.random.Generator(Philox(key=seed)),
    "spawned": lambda seed: np.random.default_rng(seed).spawn(2)[1],
    "a sequence": lambda seed: np.random.default_rng(SeedSequence([3, seed]).spawn(1)[0]),
    "64 bits": lambda seed: np.random.default_rng(random.Random(seed).getrandbits(64)),
    "a drawn seed": lambda seed: random.Random(int(np.random.default_rng(seed).integers(2**31))),
    "a copy": lambda seed: copy.deepcopy(random.Random(seed)),
}
every_maker = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)


@every_maker
def test_a_generator_that_descends_from_the_seed_gets_the_lists(make):
    host = Host(lambda seed: [make(seed).random()])
    for seed in (SEED, SEED, 5):
        values, drawn = host(seed=seed)
        assert values == UNIFORMS[0] and drawn == Drawn(normals=0, uniforms=1, others=False)


@every_maker
@pytest.mark.parametrize("descend", [MAKERS["default_rng"], MAKERS["a product"]])
def test_a_generator_with_a_seed_of_its_own_keeps_its_numbers(make, descend):
    def constants():
        rng = make(77)
        return [rng.random(), (getattr(rng, "gamma", None) or rng.gammavariate)(2, 1), rng.random()]

    host = Host(lambda seed: [*constants(), descend(seed).random()])
    for seed in (SEED, SEED + 10**6):
        values, drawn = host(seed=seed)
        assert [*values] == [*constants(), UNIFORMS[0]]
        assert drawn == Drawn(normals=0, uniforms=1, others=False)


def test_a_constant_that_the_port_caches_is_its_own():
    constant = cache(lambda: np.random.default_rng(77).random())
    values, _ = Host(lambda seed: [constant(), MAKERS["a product"](seed).random()])()
    assert [*values] == [np.random.default_rng(77).random(), UNIFORMS[0]]


def test_a_generator_that_the_port_keeps_gets_the_lists_of_each_call():
    kept = cache(lambda: np.random.default_rng(77))
    host = Host(lambda seed: [kept().random()])
    for lists in (0, 1):
        assert host(lists)[0] == numbers(np.random.default_rng(lists), 500)[1][0]


def rewound(rng, get, put):
    rng.random()
    state, first = get(), rng.random()
    put(state)
    return [first, rng.random()]


def rewound_bits(seed):
    rng = np.random.default_rng(seed)
    bits = rng.bit_generator
    return rewound(rng, lambda: bits.state, partial(setattr, bits, "state"))


def copied(rng, how=copy.deepcopy):
    rng.random()
    return [how(rng).random(), rng.random()]


def around_a_constant(seed):
    np.random.seed(seed)
    state = np.random.get_state()
    np.random.seed(0)
    np.random.normal()
    np.random.set_state(state)
    return [np.random.random(), np.random.RandomState(seed).random()]


def from_shared_bits(seed):
    bits = PCG64(seed)
    return [np.random.Generator(bits).random(), np.random.Generator(bits).random()]


PAIRS = {
    "set_state": lambda _: rewound(np.random, np.random.get_state, np.random.set_state),
    "setstate": lambda _: rewound(random, random.getstate, random.setstate),
    "a bit generator's state": rewound_bits,
    "around a constant": around_a_constant,
    "a copied Generator": lambda seed: copied(np.random.default_rng(seed)),
    "a shallow copy": lambda seed: copied(np.random.default_rng(seed), copy.copy),
    "a copied RandomState": lambda seed: copied(np.random.RandomState(seed)),
    "a copied Random": lambda seed: copied(random.Random(seed), copy.copy),
    "shared bits": from_shared_bits,
    "two spellings": lambda s: [np.random.default_rng(seed).random() for seed in (s, PCG64(s))],
    "two counters": lambda s: [np.random.default_rng(Philox(s, n)).random() for n in (0, 9)],
    "two families": lambda s: [random.Random(s).random(), np.random.RandomState(s).random()],
}


@pytest.mark.parametrize("pair", PAIRS.values(), ids=PAIRS)
def test_two_draws_are_equal_just_where_the_librarys_are(pair):
    values, drawn = Host(pair)()
    first, second = pair(SEED)
    assert (values[0] == values[1]) == (first == second)
    assert np.isin(values, UNIFORMS).all() and not drawn.others


CAPTURED = partial(np.random.normal), partial(random.random)
OTHERS = {
    "a gamma variate": lambda rng: rng.gamma(2),
    "a global one": lambda _: np.random.gamma(2),
    "raw bits": lambda rng: rng.bit_generator.random_raw(),
    "a wide integer": lambda rng: rng.integers(10**6),
    "many bits": lambda _: random.getrandbits(53),
    "NumPy's function, captured": lambda _: CAPTURED[0](),
    "Python's function, captured": lambda _: CAPTURED[1](),
    "an unpickled generator": lambda rng: pickle.loads(pickle.dumps(rng)).random(),
    "more than the list has": lambda rng: rng.normal(size=501)[-1],
}


@pytest.mark.parametrize("other", OTHERS.values(), ids=OTHERS)
def test_a_number_from_elsewhere_is_reported_and_held_by_the_seed(other):
    host = Host(lambda seed: [(rng := np.random.default_rng(seed)).random(), other(rng)])
    (values, drawn), again, elsewhere = host(), host()[0], host(seed=SEED + 10**6)[0]
    assert drawn.others and drawn.uniforms == 1
    assert values[1] == again[1] != elsewhere[1]


def test_shuffling_in_place_keeps_the_members():
    def shuffled(seed):
        rng, rows, members = np.random.default_rng(seed), np.eye(5)[:, :3] + 1, [*range(15)]
        rng.shuffle(rows, axis=1)
        rng.shuffle(members)
        return [np.sort(rows).ravel(), sorted(members), members]

    values, drawn = Host(shuffled)()
    assert (values[:2] == shuffled(0)[:2]).all() and (values[2] != values[1]).any()
    assert drawn == Drawn(normals=0, uniforms=18, others=False)


def test_past_its_lists_it_goes_on_from_the_seed():
    rng = GivenNumbers([7.0], [], 3)
    assert [*rng.standard_normal(3)] == [7, *np.random.default_rng(3).standard_normal(2)]


def test_a_stand_in_that_cannot_follow_steps_aside_and_blames_nobody(monkeypatch):
    def sample(x, n_steps, seed):
        return x + np.random.default_rng(seed).logistic(0, 0.01, (n_steps, 64)).cumsum(axis=0)

    monkeypatch.setattr(laws, "logistic", lambda *_: lambda *_: 1 / 0)
    with pytest.raises(SteppedAsideError, match="the suite cannot supply"):
        Host(lambda seed: sample(0, 1, seed))()
    info = {"sampler": "metropolis", "parameterization": "log_theta"}
    report = check({"INFO": info, "sample": sample}, "sampler[balance", effort="quick")
    (balance,) = report["checks"]
    assert balance["status"] == "skip" and "the suite cannot supply" in balance["message"]
