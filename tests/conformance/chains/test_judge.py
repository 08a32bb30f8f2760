"""Verdicts and scores for chains."""

import json

import numpy as np
import pytest

from poisson64 import fixtures
from poisson64.conformance import judge_chains
from poisson64.reference_impl import log_posterior
from poisson64.reference_impl.model import best_solver
from poisson64.reference_impl.problem import Z_HAT
from poisson64.reference_impl.samplers import metropolis, umbrella
from tests.catalogue import named
from tests.helpers import command


@pytest.mark.parametrize(
    ("name", "thin", "code", "words"),
    [
        ("cpp-right", 100, 0, "Speed-up"),
        ("cpp-no-hastings", 100, 1, "the Hastings factor is missing"),
        ("cpp-first-2000", 1, 3, "times longer"),
    ],
)
def test_the_authors_chains(shared, tmp_path, name, thin, code, words):
    file, report = shared / "chains" / f"{name}.txt.gz", tmp_path / "out.json"
    done = command("chains", file, "--thin", thin, "--report", report)
    assert done.code == code and words in done.out
    low, high = json.loads(report.read_text())["facts"].get("speed_up_interval", [0, 0])
    assert (low < 1 < high) == (code == 0)


def test_thinned_chains_get_no_score_until_their_cost_is_stated(shared):
    done = command("chains", shared / "chains" / "cpp-right.txt.gz")
    assert done.code == 0 and "Speed-up" not in done.out and "--thin" in done.out


def test_independent_draws_agree_and_score_as_such(draws):
    judgement = judge_chains(np.log(draws).reshape(2, -1, 64), log_theta=True, evaluations=1200)
    assert judgement.verdict == "agrees" and "would have" in judgement.message
    assert judgement.report["facts"]["evaluations_per_effective_draw"] == pytest.approx(1, abs=0.15)
    assert judgement.speed_up > 1000


def changed(x, cell, change):
    x = x.copy()
    x[:, cell] = change(x[:, cell])
    return x


MEAN = fixtures.posterior_summary("log_mean")[0]
RNG = np.random.default_rng
WRONG = {
    "one cell shifted": lambda x: changed(x, 20, lambda v: v + 0.8),
    "too narrow": lambda x: MEAN + 0.8 * (x - MEAN),
    "right marginals only": lambda x: RNG(0).permuted(x, axis=0),
    "flipped": lambda x: x[:, ::-1],
    "jitter about the mean": lambda x: MEAN + 0.01 * RNG(0).standard_normal(x.shape),
}


@pytest.mark.parametrize("fault", WRONG)
def test_wrong_draws_disagree_without_a_made_up_cause(draws, fault):
    judgement = judge_chains(WRONG[fault](np.log(draws)), log_theta=True, thin=1)
    assert (judgement.verdict, judgement.speed_up) == ("disagrees", None)
    assert named(judgement.report) == set()


def test_draws_of_the_prior_are_named():
    judgement = judge_chains(RNG(0).normal(4, 2, (1000, 64)), log_theta=True)
    assert named(judgement.report) == {"samples-prior"}


class Sharper:
    """A model whose misfit counts 1.6 times."""

    def forward_and_gradient(self, thetas):
        z, gradient = best_solver().forward_and_gradient(thetas)
        return Z_HAT + np.sqrt(1.6) * (z - Z_HAT), 1.6 * gradient


@pytest.mark.slow
def test_a_tempered_chain_is_named(draws):
    chains = umbrella.advance(draws[:16], 120, RNG(0), Sharper()).theta.swapaxes(0, 1)
    assert named(judge_chains(chains).report) == {"tempered"}


STUCK = {
    "constant": lambda x: np.tile(np.exp(MEAN), (len(x), 1)),
    "one cell": lambda x: changed(x, 27, lambda v: 44.0),
    "halfway": lambda x: x[np.minimum(np.arange(len(x)), 800)],
    "one of two": lambda x: np.array([x, x[np.zeros(len(x), int)]]),
}


@pytest.mark.parametrize("fault", STUCK)
def test_a_stuck_chain_never_agrees(draws, fault):
    judgement = judge_chains(STUCK[fault](draws))
    assert (judgement.verdict, named(judgement.report)) == ("inconclusive", {"stuck"})


def test_copies_of_a_chain_are_named(draws):
    judgement = judge_chains([draws, draws])
    assert (judgement.verdict, named(judgement.report)) == ("inconclusive", {"shared-seed"})


@pytest.mark.slow
@pytest.mark.parametrize("steps", [1, 20, 3000])
def test_many_short_chains_do_not_add_up_to_a_long_one(steps):
    chains = metropolis.advance(np.ones((16, 64)), steps, RNG(0), best_solver()).theta
    judgement = judge_chains(chains.swapaxes(0, 1))
    assert judgement.verdict == "inconclusive" and "times longer" in judgement.message


@pytest.mark.parametrize(
    ("jacobians", "verdict", "causes"),
    [(0, "agrees", set()), (1, "agrees", set()), (-1, "disagrees", {"prior-jacobian"})],
)
def test_logged_values_are_held_against_the_model(draws, jacobians, verdict, causes):
    logged = log_posterior(draws) + jacobians * np.log(draws).sum(axis=1) + 12.5
    judgement = judge_chains(draws, log_posterior=logged)
    assert (judgement.verdict, named(judgement.report)) == (verdict, causes)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (np.transpose, {}, "must have shape"),
        (np.log, {}, "log_theta=True"),
        (np.copy, {"log_theta": True}, "too large for ln θ"),
        (np.copy, {"burn_in": 5000}, "leaves none"),
        (np.copy, {"thin": 0}, "whole number"),
        (np.copy, {"log_posterior": [1]}, "log_posterior must have shape"),
        (lambda x: x[:0], {}, "no draws"),
    ],
)
def test_bad_input_is_a_value_error(draws, change, options, message):
    with pytest.raises(ValueError, match=message):
        judge_chains(change(draws), **options)
