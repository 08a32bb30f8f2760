"""Right ports pass, and faulty ones fail with their cause."""

import numpy as np
import pytest
from scipy import stats

from benchmarks import batched
from poisson64.conformance.posterior.statistics import MAIN
from poisson64.conformance.reports.facts import facts
from poisson64.conformance.sampler.invariance import Drift
from poisson64.reference_impl.model import best_solver
from poisson64.reference_impl.samplers import umbrella
from tests.catalogue import (
    FAULTY,
    RIGHT,
    any_target,
    check,
    effort_for,
    ensembles,
    kernels,
    metropolis,
    models,
    named,
    samplers,
    tiers,
)
from tests.helpers import mostly_extra, script

MARKS = {"quick": (), "slow": pytest.mark.slow, "extra": pytest.mark.extra}


def each(names):
    tested = [name for name in names if tiers.tier_of(name) != "too long"]
    return [pytest.param(name, marks=MARKS[tiers.tier_of(name)]) for name in tested]


def test_the_tiers_name_only_ports_of_the_catalogue():
    assert tiers.LISTED - RIGHT.keys() - FAULTY.keys() == set()


def test_ci_runs_a_port_for_each_set_of_causes():
    def causes_in(*wanted):
        return {entry.causes for name, entry in FAULTY.items() if tiers.tier_of(name) in wanted}

    assert causes_in("extra") <= causes_in("quick", "slow")


@pytest.mark.parametrize("name", each(RIGHT))
def test_a_right_port_passes(name):
    report = check(name, effort=effort_for(name))
    assert (report["verdict"], report["diagnoses"]) == ("pass", []), report["headline"]
    if name.startswith("metropolis_") and name.removeprefix("metropolis_") in metropolis.EXACT:
        assert "skip" not in {c["status"] for c in report["checks"] if "sampler" in c["name"]}
        assert report["facts"]["sampler_steps"] == report.steps <= 4000


@pytest.mark.parametrize("name", each(FAULTY))
def test_a_faulty_port_fails_and_is_named_rightly(name):
    report = check(name, effort=effort_for(name))
    assert report["verdict"] == "fail"
    assert FAULTY[name].is_named_rightly(named(report)), report["diagnoses"]
    assert 1 <= len(report["diagnoses"]) <= max(1, len(FAULTY[name].causes))
    assert name not in tiers.GROSS or report.steps <= 1000


def test_a_proof_repeats_on_the_port_alone():
    calls = next(c for c in check("no_hastings")["checks"] if c["status"] == "fail")["calls"]
    theta, n_steps, seed = np.array(calls[0]["theta"]), calls[0]["n_steps"], calls[0]["seed"]
    wrong, right = (samplers.walk(theta, n_steps, seed, hastings=h) for h in (0, 1))
    assert not np.array_equal(wrong, right)


@pytest.mark.parametrize("name", ["loose_cache", "cache_holds_the_input", "factor_never_renewed"])
def test_a_fault_of_memory_is_reproduced_by_its_series(name):
    failed = [c for c in check(name, effort="quick")["checks"] if "memory" in c["diagnoses"]]
    assert failed and all(c["theta"] is None and len(c["calls"]) > 1 for c in failed)
    port, given = FAULTY[name].make(), np.empty(64)
    for call in failed[0]["calls"]:
        given[:] = call["theta"]
        z = port.forward(given)
    assert not np.allclose(z, models.forward(given), rtol=3e-10, atol=0)


@pytest.mark.extra
def test_a_hastings_factor_that_is_lost_late_fails_at_thorough():
    report = check("hastings_lost_after_1000_steps", "sampler[replay", effort="thorough")
    assert (report["verdict"], named(report)) == ("fail", {"hastings"})


@pytest.mark.extra
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_authors_kind_of_solver_passes_on_other_seeds(seed):
    report = check("authors_kind", ("forward", "log_", "agreement", "property"), seed=seed)
    assert {c["status"] for c in report["checks"]} == {"pass"}


@pytest.mark.extra
def test_an_ensemble_is_checked_over_a_pipe_and_over_http(ensemble_server):
    declared = [(key, str(value)) for key, value in ensembles.RIGHT["emcee"]().INFO.items()]
    piped = check(script("cmd", "bridge.py", "emcee"), effort="quick")
    served = check(ensemble_server, effort="quick", option=declared)
    assert piped["verdict"] == "pass" and piped["facts"] == served["facts"]


@pytest.mark.extra
def test_the_reference_passes_within_the_budget_of_steps(monkeypatch):
    # The costliest course, short of a suspicious p-value.
    monkeypatch.setattr(Drift, "is_decided", property(lambda drift: drift.rounds > 1))
    report = check("poisson64.reference_impl")
    assert report["verdict"] == "pass" and 30_000 < report.steps <= 40_000


CREEPING = samplers.paper({"sampler": "markov"}, sigma=0.002, hastings=0)()
UNDECLARED = samplers.kernel(kernels.sweep, info={})()


@pytest.mark.extra
def test_the_umbrella_sampler_keeps_the_posterior():
    drift = batched.drift(
        lambda theta, rng: umbrella.advance(theta, 2, rng, best_solver()).theta[-1], 1500
    )
    assert drift.has_power and not drift.rejects


@pytest.mark.slow
def test_a_sampler_that_barely_moves_does_not_pass():
    assert check(f"{__name__}:CREEPING", effort="quick")["verdict"] == "inconclusive"


@pytest.mark.slow
def test_an_undeclared_kernel_is_told_to_declare_itself():
    report = check(f"{__name__}:UNDECLARED", effort="quick")
    assert named(report) == set() and 'sampler = "markov"' in report["diagnoses"][0]["fix"]


@pytest.mark.parametrize(
    ("port", "verdict"), [("adaptive_metropolis", "inconclusive"), ("hmc", "pass")]
)
@pytest.mark.slow
def test_adaptive_samplers_are_judged_on_long_chains(port, verdict):
    report = check(port, effort="quick", option=[("sampler", "adaptive")])
    assert report["verdict"] == verdict, report["headline"]
    assert "sampler[long-chains]" in [c["name"] for c in report["checks"]]
    assert verdict != "pass" or "would have failed" in dict(facts(report))["Strictness"]


RUNAWAY = samplers.kernel(lambda x, here, rng: (x + 0.2, here), {"sampler": "adaptive"})()


def test_a_long_chain_that_runs_off_fails():
    report = check(f"{__name__}:RUNAWAY", "sampler[long", effort="quick")
    assert report["verdict"] == "fail" and "ran off to ln θ = 400" in report["checks"][0]["message"]


def test_constants_are_found_once_and_reported():
    facts = check("normalised_densities", only="log_likelihood")["facts"]
    assert facts["log_likelihood_constant"] == pytest.approx(
        -169 * np.log(0.05 * np.sqrt(2 * np.pi))
    )


@pytest.mark.extra
def test_other_seeds_raise_no_alarm():
    outcomes = [batched.sampler_checks(seed, "quick") for seed in range(1, 13)]
    assert all(outcome.passed for outcome in outcomes)
    # The 12 × 64 changes of single cells are nearly independent, and show a scale off by a tenth.
    z = np.ravel([outcome.z[len(MAIN) : len(MAIN) + 64] for outcome in outcomes])
    assert stats.kstest(z, "norm").pvalue > 1e-3 and z.std() == pytest.approx(1, abs=0.1)
    assert stats.kstest(1.5 * z, "norm").pvalue < 1e-3


@pytest.mark.parametrize("name", mostly_extra(any_target.SUSPECTED, ["lifted_walk"]))
@pytest.mark.slow
def test_a_right_sampler_that_an_exact_test_suspects_does_not_fail(name):
    report = check(name, ("sampler[balance", "sampler[memory"), effort="quick")
    assert "fail" not in {c["status"] for c in report["checks"]} and not named(report)


@pytest.mark.extra
def test_an_adaptive_sampler_that_is_wrong_only_in_64_dimensions_does_not_pass():
    assert check("adaptive_and_cold_in_64", effort="quick")["verdict"] != "pass"
