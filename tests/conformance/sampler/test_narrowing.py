"""From a bias on a small target to its place in the code."""

import re
import runpy

import numpy as np
import pytest

from poisson64.conformance import check_port, measure_bias, small_target
from tests.catalogue import check, named
from tests.generated import kernels
from tests.helpers import mostly_extra


def walk(target, x, n_steps, seed, fault=None, h=0.07):
    rng, here = np.random.default_rng(seed), target(x)
    for _ in range(n_steps):
        there = target(y := x + h * rng.standard_normal(target.dim))
        while fault == "redraws at a wall" and there == -np.inf:
            there = target(y := x + h * rng.standard_normal(target.dim))
        ratio = there - here
        if fault == "tempered" or (fault == "tempered in many dimensions" and target.dim > 2):
            ratio /= 2
        if fault == "caps a large fall" and ratio > -np.inf:
            ratio = max(ratio, -4)
        if np.log(rng.random()) < ratio:
            x, here = y, here if fault == "stale" else there
        yield x


def with_a(fault):
    return lambda *given: walk(*given, fault)


SAID = {
    "tempered": ["with small ones", "within a step"],
    "redraws at a wall": ["only at a wall", "within a step"],
    "tempered in many dimensions": ["only in many dimensions", "within a step"],
    "caps a large fall": ["only with bold steps", "within a step"],
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", mostly_extra(SAID, ["redraws at a wall"]))
def test_it_says_what_follows_from_the_table_and_only_that(fault):
    report = check({"sample_from": with_a(fault)}, "sampler[small", True, effort="quick")
    [found], table = report["diagnoses"], report["checks"][0]["table"]
    assert not found["named"] and all(words in found["cause"] for words in SAID[fault]), table
    assert found["cause"].count("only") == " ".join(SAID[fault]).count("only"), table
    assert len(re.findall(r"(?m)^  \w.* \d+  .*±.*±.*±", table)) >= 9


@pytest.mark.slow
def test_what_is_gone_in_single_steps_is_stale():
    report = check({"sample_from": with_a("stale")}, "sampler[small", True, effort="quick")
    assert named(report) == {"stale-state"}


@pytest.mark.extra
def test_a_momentum_that_is_carried_wrongly_is_not_called_stale():
    port = kernels.port("persistent momentum", "momentum not flipped", kept=0.9)
    report = check(port, "sampler[small", True, effort="quick")
    assert not named(report) and "carried from step to step" in report["diagnoses"][0]["cause"]


FIRST_SCALE = """
from tests.conformance.sampler.test_narrowing import walk

seen = {}


def sample_from(target, x, n_steps, seed):
    first = seen.setdefault(target.dim, target)
    return walk(TARGET, x, n_steps, seed)
"""


@pytest.mark.extra
@pytest.mark.parametrize(
    ("target", "words"),
    [
        ("first", "does not use the target"),
        ("target if first is target else Half(target)", "not in a fresh copy"),
    ],
)
def test_a_fault_that_needs_an_earlier_call_has_a_script_with_one(tmp_path, target, words):
    half = "Half = lambda t: type('T', (), {'dim': t.dim, '__call__': lambda _, x: t(x) / 2})()"
    (port := tmp_path / "mine.py").write_text(FIRST_SCALE.replace("TARGET", target) + half)
    report = check_port(port, effort="quick").report
    [failed] = (each for each in report["checks"] if each["status"] == "fail")
    assert words in report["diagnoses"][0]["cause"] and "another target" in failed["script"]


@pytest.mark.slow
def test_the_script_uses_only_public_names(capsys):
    port = {"sample_from": lambda *given: walk(*given, "tempered")}
    [failed] = check(port, "sampler[small", True, effort="quick")["checks"]
    assert set(re.findall(r"from (\S+) import", failed["script"])) == {"poisson64.conformance"}
    assert runpy.run_path(failed["script_file"], {"mine": port})["bias"].is_biased


@pytest.mark.parametrize("fault", [None, "tempered"])
def test_measure_bias_prints_a_table_and_shows_marginals(fault):
    found = measure_bias(walk, small_target("banana", 0.1), fault=fault)
    assert found.is_biased is bool(fault) and str(found).startswith("BIASED" if fault else "No")
    assert len(str(found).splitlines()) == 17 and found.z.keys() == found.error.keys()
    assert found._repr_html_().count("<svg") == 2


def test_its_standard_errors_are_right():
    target = small_target("skewed", 0.1)
    z = [[*measure_bias(walk, target, steps=1200, seed=n).z.values()] for n in range(40)]
    assert abs(np.mean(z)) < 0.2 and 0.85 < np.std(z) < 1.15


def test_it_takes_ensembles_and_single_steps():
    stretch = kernels.port("stretch moves", "no exponent")["sample_from"]
    assert measure_bias(stretch, small_target("round", dim=8), walkers=32).is_biased
    target = small_target("gaussian", 0.05)
    assert measure_bias(walk, target, fault="stale").is_biased
    assert not measure_bias(walk, target, fault="stale", single_steps=True).is_biased


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: small_target("bannana"), "'banana'"),
        (lambda: small_target("wall", scale=0), "positive"),
        (lambda: small_target("wall", dim=1), "from 2 up"),
        (lambda: measure_bias(walk, print), "small_target"),
        (lambda: measure_bias(walk, small_target("wall"), burn_in=12), "leaves nothing"),
        (lambda: measure_bias(lambda _, x, *__: x, small_target("wall")), "sample_from returned"),
    ],
)
def test_bad_input_gets_a_clear_error(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.extra
def test_a_live_adaptive_sampler_gets_no_advice_on_reading_files(draws):
    def sample(theta, n_steps, seed):
        """Independent draws, with half of the cells too stiff."""
        rng = np.random.default_rng(seed)
        rows = draws[rng.integers(len(draws), size=n_steps)]
        return rows * np.resize([1, 1.1], 64) * np.exp(rng.normal(0, 0.001, rows.shape))

    report = check({"INFO": {"sampler": "adaptive"}, "sample": sample}, effort="quick")
    [advice] = (each["fix"] for each in report["diagnoses"] if each["id"] == "where-chains")
    assert "adaptation" in advice and "--" not in advice and "poisson64" not in advice


def test_an_error_in_sample_from_gets_advice_on_sample_from():
    [found] = check({"sample_from": lambda *_: 1 / 0}, effort="quick")["diagnoses"]
    assert "sample_from(target" in found["fix"] and "64" not in found["fix"]
