"""The exact test of Metropolis samplers. The catalogue has its right and faulty ports."""

import numpy as np
import pytest
from scipy import stats

from poisson64.conformance.reports.terminal import summary
from poisson64.fixtures import GivenNumbers
from tests.catalogue import MAKERS, check, metropolis, named
from tests.catalogue.entry import port
from tests.helpers import script


def result(report, name):
    return next(c for c in report["checks"] if c["name"] == f"sampler[{name}]")


def repeated(name, call):
    rng = GivenNumbers(call["normals"], call["uniforms"], call["seed"])
    return np.array(MAKERS[name]().sample(np.log(call["theta"]), call["n_steps"], rng))


def test_an_imbalance_is_proved_by_calls_on_the_port_alone():
    name = "metropolis_mala_without_correction"
    report = check(name, effort="quick")
    assert named(report) == {"proposal-density"} and report["facts"]["sampler_steps"] < 1500
    calls = result(report, "balance")["calls"]
    starts, ends = np.log([c["theta"] for c in calls]), [repeated(name, c)[0] for c in calls]
    stays = [np.allclose(x, y) for x, y in zip(starts, ends, strict=True)]
    assert 1 <= sum(stays) <= len(calls) / 2  # Each threshold lies between two calls.
    np.testing.assert_allclose(ends[0], starts[-1], atol=1e-7)  # And the way back leads back.
    np.testing.assert_allclose(ends[-1 - stays[-1]], starts[0], atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "when"),
    [("stale_density", "after a move"), ("mala_keeps_a_rejected_gradient", "a rejection")],
)
def test_staleness_is_proved_by_calls_and_said_to_follow_what_it_does(name, when):
    report = check(f"metropolis_{name}", effort="quick")
    assert result(report, "balance")["status"] == "pass" and when in report["diagnoses"][0]["cause"]
    whole, alone = (repeated(f"metropolis_{name}", c) for c in result(report, "memory")["calls"])
    assert not np.allclose(whole[-1], alone[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("block_sweeps", "not one proposal"),
        ("hmc_of_30_leaps", "long trajectories"),
        ("uniform_from_elsewhere", "does not take all its random numbers"),
        ("uniform_steps", "do not depend on the suite's normals"),
    ],
)
def test_where_it_does_not_apply_it_says_why(name, words):
    report = check(f"metropolis_{name}", "sampler[balance", effort="quick")
    assert result(report, "balance")["status"] == "skip" and words in summary(report).replace(
        "\n", " "
    )
    assert report["facts"]["balance_error"] is None


@pytest.mark.slow
@pytest.mark.parametrize("name", ["two_widths_in_turn", "every_tenth_step_narrow"])
def test_a_schedule_is_not_called_stale(name):
    memory = result(check(f"metropolis_{name}", "sampler[memory", effort="quick"), "memory")
    assert memory["status"] == "skip" and "schedule" in memory["message"]


@pytest.mark.extra
def test_jobs_and_transports_change_nothing():
    alone = check("metropolis_pcn", effort="quick")
    shared = check("metropolis_pcn", effort="quick", jobs=2, in_process=False)
    piped = check(script("cmd", "bridge.py", "metropolis_pcn"), effort="quick")
    assert alone["facts"] == shared["facts"] and piped["verdict"] == "pass"
    assert piped["facts"]["sampler_tested"] == "exactly"


@pytest.mark.slow
@pytest.mark.parametrize(("name", "is_told"), [("pcn", True), ("block_sweeps", False)])
def test_a_markov_sampler_that_qualifies_is_told_so(name, is_told):
    report = check(name, "sampler[moves", effort="quick")
    assert any('"metropolis"' in line for line in report["not_checked"]) == is_told


def with_a_constant_of_its_own(x, n_steps, seed):
    widths = np.random.default_rng(0).uniform(0.05, 0.09, 64)
    step = metropolis.of(metropolis.walk, draw=lambda rng: widths * rng.standard_normal(64))
    return step().sample(x, n_steps, np.random.default_rng(seed + 1))


CONSTANT = port(metropolis.IN_LOGS, sample=with_a_constant_of_its_own)()


def test_a_generator_with_a_seed_of_the_ports_own_is_left_alone():
    report = check(f"{__name__}:CONSTANT", ("sampler[balance", "sampler[memory"), effort="quick")
    assert [c["status"] for c in report["checks"]] == ["pass", "pass"]


@pytest.mark.parametrize(
    ("draw", "law"),
    [
        (lambda rng: rng.normal(1, 2), stats.norm(1, 2)),
        (lambda rng: rng.lognormal(0, 0.5), stats.lognorm(0.5)),
        (lambda rng: rng.exponential(3), stats.expon(0, 3)),
        (lambda rng: rng.logistic(1, 2), stats.logistic(1, 2)),
        (lambda rng: rng.integers(2, 5, endpoint=True) + rng.random(), stats.uniform(2, 4)),
        (lambda rng: rng.binomial(1, 0.5) + rng.random(), stats.uniform(0, 2)),
        (lambda rng: rng.permutation(4)[2] + rng.random(), stats.uniform(0, 4)),
        (lambda rng: rng.choice(5, 2, replace=False)[1] + rng.random(), stats.uniform(0, 5)),
    ],
)
def test_given_numbers_keep_each_law_and_come_from_the_lists(draw, law):
    source = np.random.default_rng(0)
    lists = source.standard_normal(1500), source.random(7500)
    one, other = (
        [draw(rng) for _ in range(1500)] for rng in [GivenNumbers(*lists, s) for s in (1, 2)]
    )
    assert one == other and stats.kstest(one, law.cdf).pvalue > 1e-3
