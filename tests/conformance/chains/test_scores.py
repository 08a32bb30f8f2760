"""Estimates of the means by any method, and scores that say no more than they know."""

import json

import numpy as np
import pytest

from poisson64 import fixtures
from poisson64.conformance import judge_chains
from tests.helpers import command

BANK, (TRUTH, _) = fixtures.posterior_draws(), fixtures.reference_means()
pytestmark = pytest.mark.usefixtures("elsewhere")


def noisy(count=32, noise=0.01, seed=0):
    return TRUTH * (1 + noise * np.random.default_rng(seed).standard_normal((count, 64)))


def judged(rows, **options):
    return judge_chains(rows, estimates=True, **options)


def test_unbiased_estimates_agree_and_get_the_papers_speed_up():
    np.savetxt("rows.csv", rows := noisy(), delimiter=",")
    done = command("chains", "rows.csv", "--estimates", "--evaluations=32000", "--report=r.json")
    with open("r.json") as file:  # noqa: PTH123
        facts = json.load(file)["facts"]
    error = np.mean(np.sum((rows / TRUTH - 1) ** 2, axis=1))
    assert done.code == 0 and facts["paper_speed_up"] == pytest.approx(1.9e8 / (1000 * error))
    low, high = facts["paper_speed_up_interval"]
    assert low < 1.9e8 / (1000 * 64e-4) < high < 3 * low


def changed(cell, factor, rows=None):
    rows = noisy() if rows is None else rows
    rows[:, cell] *= factor
    return rows


@pytest.mark.parametrize(
    ("rows", "verdict", "words"),
    [
        (1.03 * noisy(), "disagrees", "biased"),
        (changed(4, 0.96), "disagrees", "θ[4]"),
        (changed(18, 1.1), "disagrees", "θ[18]"),
        (np.tile(1.02 * TRUTH, (4, 1)), "disagrees", "taken to be deterministic"),
        (changed(18, 0.26), "inconclusive", "tails were not seen"),
        (1.5 * noisy(1), "inconclusive", "one estimate"),
        (np.tile(TRUTH, (2, 1)), "inconclusive", "too few"),
        (1.2 * noisy(noise=1), "inconclusive", "scatter too much"),  # Some are negative.
        (np.r_[1.1 * noisy(), np.full((1, 64), 1e9)], "inconclusive", "scatter too much"),
        (changed(63, 0.999, noisy(noise=1e-5)), "agrees", "no bias"),
    ],
)
def test_the_verdict_on_estimates(rows, verdict, words):
    judgement = judged(rows)
    assert judgement.verdict == verdict and words in judgement.message


@pytest.mark.parametrize("size", [1, 16, 128, 1024])
def test_means_of_right_draws_never_disagree_and_are_not_called_cheap(size):
    for seed in range(5):
        rows = np.random.default_rng(seed).permutation(BANK).reshape(-1, size, 64).mean(axis=1)
        judgement = judged(rows[: 8 << seed], evaluations=1000)
        assert judgement.verdict != "disagrees"
        assert judgement.report["facts"]["paper_speed_up"] is None


@pytest.mark.parametrize(
    ("rows", "options", "words"),
    [
        (noisy(), {"log_theta": True}, "log_theta=True does not apply"),
        (changed(3, np.nan), {}, r"θ\[3\] is nan"),
        ({"log_theta": noisy()}, {}, "has ln θ or weights"),
    ],
)
def test_what_is_no_estimate(rows, options, words):
    with pytest.raises(ValueError, match=words):
        judged(rows, **options)


def test_the_error_of_the_means_drops_the_burn_in_that_is_reported():
    chain = np.r_[300 * BANK[:200], BANK[200:1000]]
    default, stated = (judge_chains(chain, burn_in=b).report["facts"] for b in (None, 200))
    assert default["squared_error"] == stated["squared_error"] < 1e3


@pytest.mark.parametrize(("thin", "is_warned"), [(1, True), (60, False)])
def test_rows_that_lie_too_far_apart_for_their_cost_earn_a_warning(thin, is_warned):
    warnings = judge_chains(BANK[:500], thin=thin).report["warnings"]
    assert any("no step of one solve moves" in warning for warning in warnings) == is_warned


def test_equal_runs_cover_their_common_figure_and_print_two_digits():
    runs = [judge_chains(part, thin=100) for part in np.split(BANK[:4800], 8)]
    for name in ("evaluations_to_low_error", "squared_bias", "worst_squared_bias"):
        values = [run.report["facts"][name] for run in runs]
        low, high = np.transpose([run.report["facts"][f"{name}_interval"] for run in runs])
        assert np.sum((low < np.median(values)) & (np.median(values) < high)) >= 7
    facts = runs[0].report["facts"]
    assert 3 * facts["squared_bias"] < facts["worst_squared_bias"] < 30 * facts["squared_bias"]
    assert f"{facts['evaluations_to_low_error']:,.0f}" not in str(runs[0])


def test_draws_without_the_excursions_are_said_to_lack_them():
    judgement = judge_chains(BANK[BANK[:, 18] < 1][:1000])
    assert judgement.verdict == "agrees" and "do not quote its means of θ" in str(judgement)


@pytest.mark.parametrize(("name", "save"), [("one.npy", np.save), ("one.txt", np.savetxt)])
def test_a_single_estimate_may_be_a_plain_vector(name, save):
    save(name, 1.01 * TRUTH)
    assert judged(name).report["facts"]["squared_error"] == pytest.approx(64e-4)
