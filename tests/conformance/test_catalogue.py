"""Right ports pass, and faulty ones fail with their cause."""

import numpy as np
import pytest
from scipy import stats

from benchmarks import batched
from poisson64 import reference_impl
from poisson64.conformance.sampler.invariance import Drift
from poisson64.reference_impl.model import best_solver
from poisson64.reference_impl.samplers import umbrella
from tests.catalogue import FAULTY, check, models, named, samplers

# The smallest faults that `standard` promises to catch, and those that need its second round.
SUBTLE = {
    "rejections_retried_as_markov",
    "half_hastings",
    "likelihood_times_1_3",
    "prior_twice",
    "biased_proposal",
}
SLOW = {"adaptive_metropolis", "adaptive_without_hastings", "mala_without_correction", "width_0_03"}


@pytest.mark.parametrize("name", [n for n in models.RIGHT | samplers.RIGHT if n not in SLOW])
def test_a_right_port_passes(name):
    report = check(name, effort="quick")
    assert (report["verdict"], report["diagnoses"]) == ("pass", []), report["headline"]


@pytest.mark.parametrize("name", [name for name in FAULTY if name not in SLOW])
def test_a_faulty_port_fails_and_is_named_rightly(name):
    report = check(name, effort="standard" if name in SUBTLE else "quick")
    assert report["verdict"] == "fail"
    assert FAULTY[name].is_named_rightly(named(report)), report["diagnoses"]
    assert 1 <= len(report["diagnoses"]) <= max(1, len(FAULTY[name].causes))


def test_the_reference_passes_within_the_budget_of_steps(monkeypatch):
    steps, sample = [], reference_impl.sample
    monkeypatch.setattr(
        reference_impl, "sample", lambda t, n, s: steps.append(n) or sample(t, n, s)
    )
    monkeypatch.setattr(Drift, "is_decided", False)  # The costliest course.
    assert check("poisson64.reference_impl")["verdict"] == "pass"
    assert 30_000 < sum(steps) <= 40_000


CREEPING = samplers.paper({"sampler": "markov"}, sigma=0.002, hastings=0)()
UNDECLARED = samplers.kernel(samplers.sweep, info={})()


def test_the_umbrella_sampler_keeps_the_posterior():
    drift = batched.drift(
        lambda theta, rng: umbrella.advance(theta, 2, rng, best_solver()).theta[-1], 1500
    )
    assert drift.is_sharp and not drift.rejects


def test_a_sampler_that_barely_moves_does_not_pass():
    assert check(f"{__name__}:CREEPING", effort="quick")["verdict"] == "inconclusive"


def test_an_undeclared_kernel_is_told_to_declare_itself():
    report = check(f"{__name__}:UNDECLARED", effort="quick")
    assert named(report) == set() and 'sampler = "markov"' in report["diagnoses"][0]["fix"]


@pytest.mark.parametrize(
    ("port", "verdict"), [("adaptive_metropolis", "inconclusive"), ("hmc", "pass")]
)
def test_adaptive_samplers_are_judged_on_long_chains(port, verdict):
    report = check(port, effort="quick", option=[("sampler", "adaptive")])
    assert report["verdict"] == verdict, report["headline"]
    assert "sampler[long-chains]" in [c["name"] for c in report["checks"]]


RUNAWAY = samplers.kernel(lambda x, here, rng: (x + 0.2, here), {"sampler": "adaptive"})()


def test_a_long_chain_that_runs_off_fails():
    report = check(f"{__name__}:RUNAWAY", "sampler[long", effort="quick")
    assert report["verdict"] == "fail" and "ran off to ln θ = 400" in report["checks"][0]["message"]


def test_constants_are_found_once_and_reported():
    facts = check("normalised_densities", only="log_likelihood")["facts"]
    assert facts["log_likelihood_constant"] == pytest.approx(
        -169 * np.log(0.05 * np.sqrt(2 * np.pi))
    )


def test_other_seeds_raise_no_alarm():
    outcomes = [batched.sampler_checks(seed, "quick") for seed in range(1, 13)]
    assert all(outcome.passed for outcome in outcomes)
    assert stats.kstest([o.z[0] for o in outcomes], "norm").pvalue > 1e-3
