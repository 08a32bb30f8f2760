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
    check,
    effort_for,
    ensembles,
    metropolis,
    misjudged,
    models,
    named,
    samplers,
    unseen,
)
from tests.helpers import script

# These take too long, and are left to `make evidence`.
LONG = {"adaptive_metropolis", "adaptive_without_hastings", "hastings_lost_after_1000_steps"}
LONG |= {"parallel_tempering", "mala_keeps_a_rejected_gradient", "adapts_for_ever"}
LONG |= {"adapts_for_ever_and_looks_tempered"}
LONG |= {"one_walker_of_a_ball", "rejections_retried_as_markov", "sweeps_without_hastings"}
LONG |= {"dense_lu", "mesh_64_inside", "float32_noisy_no_jacobian", "plain_cg_at_1e_8"}
# The exact test does not apply to these, and they are in the catalogue as `markov` too.
LONG |= {f"metropolis_{name}" for name in metropolis.OTHER} - {"metropolis_walk_or_mala"}
LONG |= {"metropolis_uniform_against_the_log_ratio"}
# Of the samplers written for the evidence, the tests keep those that taught the suite something.
LONG |= {*unseen.RIGHT, *unseen.FAULTY} - {
    "float32_states_and_densities",
    "uniform_of_15_bits",
    "with_mirror_moves",
    "hastings_of_absolute_value",
    "compared_with_the_last_proposal",
    "comparison_reversed",
    "records_the_proposals",
    "flipped_theta_inside",
    "prior_left_out_inside",
    "mesh_8_inside_and_log10",
    "correlated_walk_without_jacobian",
}
GROSS = {
    "no_hastings",
    "inverted_hastings",
    "double_hastings",
    "rejections_retried",
    "rejections_left_out",
    "stale_density",
    "samples_the_prior",
    "likelihood_times_0_5",
    "prior_twice",
    "accepts_everything",
    "shared_seed",
    "last_cell_frozen",
    "start_included",
    "one_uniform_for_the_chain",
    "mesh_16_inside",
    "mesh_16_inside_without_hastings",
    "no_hastings_and_likelihood_doubled",
    "rejects_above_1000",
    "states_transposed",
}
QUICK = GROSS | {
    "z_transposed",
    "lognormal_prior",
    "float32_output",
    "loose_cache",
    "exact_cache",
    "emcee",
    "always_minus_1e30",
    "refuses_arrays",
    "gradient_with_its_value",
}


# CI has one port for each set of causes, every fourth right one, and those once misjudged.
IN_CI = {*{FAULTY[n].causes: n for n in reversed(FAULTY) if n not in LONG}.values()}
IN_CI |= {*[*RIGHT][::4], *misjudged.RIGHT, *misjudged.FAULTY}


def each(names):
    tiers = dict.fromkeys(IN_CI, pytest.mark.slow) | dict.fromkeys(QUICK, ())
    return [pytest.param(n, marks=tiers.get(n, pytest.mark.extra)) for n in names if n not in LONG]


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
    assert name not in GROSS or report.steps <= 1000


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
UNDECLARED = samplers.kernel(samplers.sweep, info={})()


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
