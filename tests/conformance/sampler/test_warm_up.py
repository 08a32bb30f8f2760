"""A sampler that tunes itself first is then tested as any other of its kind."""

import sys

import numpy as np
import pytest

from poisson64.conformance import check_port
from tests.catalogue import check, named
from tests.generated import tuned
from tests.helpers import mostly_extra

WALK = """
import numpy as np

INFO = {"sampler": "metropolis"}


def warm_up(target, x, seed):
    width = 0.07 if hasattr(target, "forward") else 1 / np.sqrt(target.dim)
    width *= np.random.default_rng(seed).uniform(0.9, 1.1)
    return x, {"propose": lambda x, rng: x + width * rng.standard_normal(len(x))}


def sample_from(target, x, n_steps, seed, propose):
    rng, here = np.random.default_rng(seed), target(x)
    for _ in range(n_steps):
        there = target(y := propose(x, rng))
        if np.log(rng.random()) < there - here:
            x, here = y, there
        yield x
"""


def walk(**changes):
    exec(WALK, namespace := {})
    return {name: namespace[name] for name in ("INFO", "warm_up", "sample_from")} | changes


@pytest.mark.slow
def test_a_fault_that_needs_a_tuned_mass_matrix_fails_exactly():
    port = tuned.port("Hamiltonian", "momentum from the transposed factor")
    report = check(port, effort="quick")
    assert report["verdict"] == "fail" and report["facts"]["sampler_tested"] == "exactly"


@pytest.mark.parametrize("seed", mostly_extra(range(5), []))
@pytest.mark.parametrize("is_faulty", [False, True])
def test_a_generated_sampler_fails_only_if_it_has_a_fault(seed, is_faulty):
    made = tuned.generate(seed, is_faulty)
    report = check(made.port, effort="quick", seed=seed)
    assert report["verdict"] == ("fail" if is_faulty else "pass"), (made, report["headline"])
    assert named(report) <= made.causes


@pytest.mark.parametrize("size", mostly_extra([0.06, 0.1, 0.13], [0.1]))
def test_later_steps_are_tested_exactly_however_bold_the_tuned_step(size):
    def sample_from(target, x, n_steps, seed):
        rng, root = np.random.default_rng(seed), np.eye(target.dim)
        return tuned.hamiltonian(target, x, n_steps, rng, None, size, root, leaps=1)

    port = {"INFO": {"sampler": "metropolis"}, "sample_from": sample_from}
    assert check(port, "sampler[memory", effort="quick")["checks"][0]["status"] == "pass"


def test_the_settings_must_keep_a_narrower_target_too():
    def sample_from(target, x, n_steps, seed, sd, **settings):
        power = 0.5 if target.prior_sd < sd else 1
        return walk()["sample_from"](lambda x: power * target(x), x, n_steps, seed, **settings)

    def warm_up(target, x, seed):
        return x, walk()["warm_up"](target, x, seed)[1] | {"sd": target.prior_sd}

    report = check(walk(warm_up=warm_up, sample_from=sample_from), "sampler[small", effort="quick")
    assert report["checks"][0]["status"] == "fail"


@pytest.mark.parametrize("where", mostly_extra(["a closure", "a global"], ["a closure"]))
def test_settings_that_hold_their_target_are_tried_on_that_alone(where):
    kept = {}

    def warm_up(target, x, seed):
        kept[id(target)] = target
        held = (lambda: target) if where == "a closure" else id(target)
        return x, walk()["warm_up"](target, x, seed)[1] | {"held": held}

    def sample_from(_, x, n_steps, seed, held, propose):
        return walk()["sample_from"](kept.get(held) or held(), x, n_steps, seed, propose)

    report = check(walk(warm_up=warm_up, sample_from=sample_from), "sampler[small", effort="quick")
    assert report["checks"][0]["status"] == "pass"
    assert "hold that target" in " ".join(report["not_checked"])


@pytest.mark.parametrize(
    "options", mostly_extra([{"jobs": 2}, {"python": sys.executable}], []), ids=str
)
def test_settings_may_hold_anything_wherever_the_port_runs(tmp_path, options):
    (port := tmp_path / "mine.py").write_text(WALK)
    alone, other = (check_port(port, effort="quick", **each).report for each in ({}, options))
    assert alone["verdict"] == "pass" and alone["facts"]["sampler_tested"] == "exactly"
    assert other["facts"].pop("small_target_dims") == alone["facts"].pop("small_target_dims")
    assert other["facts"] == pytest.approx(alone["facts"], abs=1e-7)


@pytest.mark.parametrize(
    ("warm_up", "words"),
    [
        (lambda target, x, seed: {"width": 1}, "not a state and a dict"),
        (lambda target, x, seed: (x * np.nan, {}), "NaN"),
        (lambda target, x, seed: (x, {"width": 1}), "keyword"),
        (lambda target, x, seed: 1 / 0, "warm_up raised ZeroDivisionError"),
    ],
)
def test_a_broken_warm_up_fails_with_its_cause(warm_up, words):
    report = check(walk(warm_up=warm_up), effort="quick")
    [found] = report["diagnoses"]
    assert report["verdict"] == "fail" and words in found["cause"] and "theta" not in found["fix"]


def test_a_function_of_that_name_for_something_else_is_left_alone():
    def sample_from(target, x, n_steps, seed):
        return x + np.random.default_rng(seed).normal(0, 0.01, (n_steps, 64))

    port = {"sample_from": sample_from, "warm_up": lambda: 1 / 0}
    report = check(port, "sampler[seeds", effort="quick")
    assert report["checks"][0]["status"] == "pass" and "was not called" in report["notes"][0]
