"""Weights, walkers and particles, each by its own statistics, and error against cost."""

import json

import numpy as np
import pytest

from poisson64 import fixtures
from poisson64.conformance import judge_chains
from poisson64.conformance.chains.readers import particles as particles_module
from poisson64.conformance.chains.traces import Rows
from poisson64.reference_impl import sample
from tests.catalogue import named, samplers
from tests.catalogue.ensembles import stretch_moves
from tests.helpers import command

BANK = fixtures.posterior_draws()
X = np.log(BANK)
RNG = np.random.default_rng


@pytest.mark.extra
def test_weights_make_wrong_draws_right_and_right_ones_wrong():
    chance = 1 / (1 + np.exp((X[:2500, 0] - X[:, 0].mean()) / 1.5))
    kept = RNG(0).random(2500) < chance
    assert judge_chains(BANK[:2500][kept]).verdict == "disagrees"
    assert (
        judge_chains(BANK[:2500][kept], log_weights=900 - np.log(chance[kept])).verdict == "agrees"
    )
    assert judge_chains(BANK[:2500], weights=chance**2).verdict == "disagrees"


def test_heavy_tailed_weights_give_no_verdict():
    judgement = judge_chains(BANK[:2000], weights=RNG(0).pareto(0.9, 2000))
    assert judgement.verdict == "inconclusive" and judgement.report["facts"]["pareto_k"] > 0.7


def test_repeat_counts_are_the_chain_that_they_stand_for():
    chain = sample(BANK[0], 3000, 1)
    first = np.flatnonzero(np.r_[True, np.diff(chain, axis=0).any(axis=1)])
    counted = judge_chains(chain[first], weights=np.diff(first, append=3000), burn_in=0)
    whole = judge_chains(chain, burn_in=0)
    for fact in ("squared_bias", "squared_error", "evaluations"):
        assert counted.report["facts"][fact] == pytest.approx(whole.report["facts"][fact])


@pytest.mark.parametrize("order", [np.sort, np.copy])
def test_copies_from_resampling_add_nothing(order):
    judgement = judge_chains(BANK[order(RNG(0).integers(150, size=4000))])
    assert (judgement.verdict, judgement.speed_up) == ("inconclusive", None)
    assert "150 distinct" in str(judgement) and "evaluations" not in judgement.report["facts"]


def test_particles_that_were_barely_moved_count_as_their_ancestors():
    x = X[RNG(0).integers(60, size=3000)] + 1e-3 * RNG(1).standard_normal((3000, 64))
    judgement = judge_chains(x, log_theta=True, particles=True)
    assert judgement.verdict == "inconclusive" and judgement.report["facts"]["smallest_ess"] < 70
    collapsed = judge_chains(BANK[np.arange(900) % 3], particles=True)
    assert "collapsed" in collapsed.message and not collapsed.report["diagnoses"]


def test_a_cloud_beyond_its_capacity_keeps_its_means(monkeypatch):
    monkeypatch.setattr(particles_module, "_CAPACITY", 1024)
    particles, log_weight = particles_module.ParticleSample("", True), X[:, 0] / 2
    for part in np.array_split(np.arange(len(X)), 7):
        particles.add(Rows(X[part], log_weight=log_weight[part]))
    trace = particles.finish()
    mean = np.average(X[:, 0], weights=np.exp(log_weight))
    assert trace.rows == 1024
    assert trace.sums[:, 0, 0].sum() / trace.weight_sums.sum() == pytest.approx(mean, abs=0.2)


def test_a_flattened_ensemble_is_noticed_in_either_order():
    states = stretch_moves(X[:80], 30, 0)
    whole = judge_chains(states, log_theta=True, walkers=80).report
    assert (whole["verdict"], whole["subject"]["chains"]) == ("inconclusive", 80)
    for flat in (states, states.swapaxes(0, 1)):
        report = judge_chains(flat.reshape(-1, 64), log_theta=True).report
        assert (report["headline"], report["facts"]) == (whole["headline"], whole["facts"])


def test_walkers_that_trade_places_are_no_independent_chains():
    states = np.array([X[:40][RNG(n).permutation(40)] for n in range(300)])
    assert judge_chains(states, log_theta=True, walkers=40).verdict == "inconclusive"


def test_running_means_are_not_called_stuck():
    means = np.cumsum(X[:3000], axis=0) / np.arange(1, 3001)[:, None]
    judgement = judge_chains(means, log_theta=True)
    assert judgement.verdict == "inconclusive" and "running means" in judgement.message
    assert not named(judgement.report)


@pytest.mark.parametrize("count", [40, 80, 200])
def test_running_as_much_longer_as_advised_settles_it(count):
    advice = judge_chains(BANK[:count]).message
    rows = int(advice.split("some ")[1].split()[0].replace(",", ""))
    assert count < rows < 700 and judge_chains(BANK[-rows:]).verdict == "agrees"


@pytest.mark.slow
def test_unadjusted_langevin_disagrees_and_still_gets_its_error():
    rng, x, states, root = RNG(0), X[:16], [], samplers.root()
    for _ in range(400 * 20):
        push = np.clip(0.21 / 2 * samplers.slope(x) @ root, -3, 3)
        states.append(x := x + 0.21 * (push + rng.standard_normal(x.shape)) @ root.T)
    judgement = judge_chains(np.swapaxes(states[::20], 0, 1), log_theta=True, thin=20)
    assert (judgement.verdict, named(judgement.report)) == ("disagrees", set())
    assert judgement.speed_up is None and 0 < judgement.report["facts"]["squared_bias"] < 0.1


def test_squared_bias_is_that_of_independent_draws_and_costs_go_by_mesh():
    facts = judge_chains(
        BANK[:4000].reshape(4, -1, 64), burn_in=0, evaluations="3000,16:4000"
    ).report["facts"]
    assert facts["evaluations"] == 4000 and facts["squared_bias_of_independent_draws"] == 1e-3
    assert facts["squared_bias"] == pytest.approx(1e-3, rel=0.4)
    assert 60 < facts["evaluations_to_low_error"] < 160
    off = judge_chains(BANK[:500] * 1.2, thin=1).report["facts"]
    assert off["squared_bias"] > 0.01 and off["evaluations_to_low_error"] is None


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"evaluations": 10}, "less than one each"),
        ({"thin": 1, "burn_in": 800}, "leaves out a warm-up"),
    ],
)
def test_an_option_that_flatters_the_score_is_noticed(options, words):
    assert words in " ".join(judge_chains(BANK[:1300], **options).report["warnings"])


def test_a_chain_saved_twice_earns_no_score():
    once = BANK[:600].reshape(2, -1, 64)
    assert judge_chains(once, thin=1).speed_up
    twice = judge_chains(np.tile(once, (1, 2, 1)), thin=1)
    assert twice.speed_up is None and "some of its rows are copies" in twice.message


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "options", "verdict", "causes"),
    [
        ("importance_weights_right.txt", "", "agrees", set()),
        ("importance_weights_wrong.txt", "", "disagrees", set()),
        ("emcee_flat.npy", "--log-theta", "inconclusive", set()),
        ("unadjusted_langevin.npy", "--thin=20", "disagrees", set()),
        ("laplace.npy", "--log-theta", "disagrees", set()),
        ("resampled.npy", "", "inconclusive", set()),
        ("mesh16.npy", "", "disagrees", {"mesh"}),
        ("rstan_sample_file.csv", "", "agrees", set()),
        ("numpyro.nc", "", "agrees", set()),
        ("chains_never_cross.npy", "--log-theta --burn-in=0", "inconclusive", set()),
        ("pocomc_posterior.npz", "--log-theta", "agrees", set()),
        ("pt_beta_column.csv", "--select=beta=1", "agrees", set()),
        ("cap1000.npy", "--log-theta --burn-in=0", "disagrees", set()),
        ("aldi_ensemble_means.mat", "", "inconclusive", set()),
        ("resume_overlap.csv", "", "agrees", set()),
        ("multinest.txt", "", "agrees", set()),
        ("ptmcmc_right.txt", "--log-theta --columns=1:64", "agrees", set()),
    ],
)
def test_files_from_the_field(shared, tmp_path, file, options, verdict, causes):
    command("chains", shared / "field" / file, *options.split(), "--report", tmp_path / "r.json")
    report = json.loads((tmp_path / "r.json").read_text())
    assert (report["verdict"], named(report)) == (verdict, causes)


def test_few_particles_are_not_said_to_have_collapsed():
    assert "15 particles are too few" in judge_chains(BANK[:15], particles=True).message
