"""The kind `unadjusted`: a bias that vanishes with the step passes, and one that stays fails."""

import re
import runpy

import numpy as np
import pytest

from poisson64.conformance import check_port
from poisson64.conformance.reports.terminal import summary
from tests.catalogue import check, named
from tests.generated import unadjusted
from tests.helpers import mostly_extra


def quick(port, only="", **options):
    return check(port, only, effort="quick", **options)


def test_langevin_passes_with_its_bias_and_is_never_called_exact():
    report = quick(
        unadjusted.port(
            "Langevin",
        )
    )
    assert report["verdict"] == "pass" and report["facts"]["small_target_steps"] < 150_000
    words = " ".join(summary(report).split())
    assert "its own step of 0.0003" in words and "exact" not in words


@pytest.mark.parametrize("seed", mostly_extra(range(12), []))
@pytest.mark.parametrize("is_faulty", [False, True])
def test_a_generated_method_fails_only_if_it_has_a_fault(seed, is_faulty):
    made = unadjusted.generate(seed, is_faulty)
    report = quick(made.port, seed=seed)
    assert report["verdict"] != ("pass" if is_faulty else "fail"), (made, report["headline"])
    assert named(report) <= made.causes


@pytest.mark.slow
@pytest.mark.parametrize("walkers", mostly_extra([8, 128], [128]))
@pytest.mark.parametrize(
    ("fault", "verdict"), [(None, "pass"), ("no correction for few walkers", "fail")]
)
def test_aldi_needs_its_correction(fault, verdict, walkers):
    assert quick(unadjusted.port("ALDI", fault, walkers=walkers))["verdict"] == verdict


@pytest.mark.extra
def test_a_bias_that_stays_is_not_hidden_by_that_of_the_step():
    port = unadjusted.port("Langevin", "a fifth of the noise missing", variant="tamed")
    assert quick(port, "sampler[step")["checks"][0]["status"] != "pass"


@pytest.mark.slow
def test_a_failure_has_a_script_that_shows_it(capsys):
    port = unadjusted.port("Langevin", "half the drift")
    [failed] = quick(port, "sampler[step", repeats=True)["checks"]
    assert failed["status"] == "fail" and len(re.findall("at the step", failed["message"])) == 3
    runpy.run_path(failed["script_file"], {"mine": port})
    assert "BIASED" in capsys.readouterr().out


@pytest.mark.slow
def test_a_usual_step_that_is_unstable_on_the_benchmark_is_no_fault():
    report = quick(unadjusted.port("Langevin", factor=3000))
    assert report["verdict"] == "pass" and "step cut from 0.9" in report["warnings"][0]


def test_it_must_run_on_the_benchmark():
    port = unadjusted.port("Langevin")

    def sample_from(target, x, n_steps, seed, step_size):
        states = np.array([*port["sample_from"](target, x, n_steps, seed, step_size)])
        return states * np.nan if hasattr(target, "forward") else states

    report = quick(port | {"sample_from": sample_from})
    assert report["verdict"] == "fail" and "NaN" in report["diagnoses"][0]["cause"]


def test_a_step_that_is_ignored_is_named():
    port = unadjusted.port("Langevin")
    fixed = {"sample_from": lambda *given, step_size: port["sample_from"](*given, 3e-4)}
    assert named(quick(port | fixed, "sampler[step")) == {"step-size-ignored"}


@pytest.mark.extra
def test_its_step_may_come_from_its_warm_up():
    port = unadjusted.port("Langevin") | {"INFO": {"sampler": "unadjusted"}}
    report = quick(port | {"warm_up": lambda target, x, seed: (x, {"step_size": 2e-4})})
    assert (report["verdict"], report["facts"]["step_size"]) == ("pass", 2e-4)


@pytest.mark.slow
def test_until_it_is_declared_the_failure_suggests_that():
    port = unadjusted.port("Langevin")["sample_from"]
    report = quick({"sample_from": lambda *given: port(*given, 3e-4)}, "sampler[sm", repeats=True)
    assert 'sampler = "unadjusted"' in report["diagnoses"][0]["fix"]


@pytest.mark.parametrize(
    ("port", "words"),
    [
        ({"sample_from": print, "INFO": {"sampler": "unadjusted"}}, "needs its usual step"),
        ({"sample": print, "INFO": {"sampler": "unadjusted", "step_size": 1}}, "sample_from"),
        ({"sample_from": print, "INFO": {"sampler": "unadjusted", "step_size": 0}}, "positive"),
    ],
)
def test_what_it_must_declare(port, words):
    with pytest.raises(ValueError, match=words):
        check_port(port, in_process=True)
