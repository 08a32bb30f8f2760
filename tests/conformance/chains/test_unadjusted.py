"""Methods that are biased by design: their floor, the words for it, and their rank."""

import json

import numpy as np
import pytest

from poisson64 import fixtures
from poisson64.conformance import judge_chains
from poisson64.conformance.chains.scoring.floor import bias_floor
from tests.helpers import command

pytestmark = pytest.mark.usefixtures("elsewhere")
CHAINS = np.log(fixtures.posterior_draws())[:2000].reshape(4, 500, 64)
SD = fixtures.posterior_summary("log_sd")[0]


@pytest.mark.parametrize("count", [4, 8, 32])
@pytest.mark.parametrize("floor", [0, 0.001, 0.005, 0.05])
@pytest.mark.parametrize("slow", [4, 128])
def test_the_interval_covers_the_floor(count, floor, slow):
    """Each run has noise with a b² of 0.005, in the few statistics that mix slowly or in all."""
    rng, covered, found = np.random.default_rng(count), 0, []
    scale = np.sqrt(0.005 * 128 / slow) * (np.arange(128) < slow)
    bias = np.sqrt(floor * 128 / 16) * (np.arange(128) < 16)
    for _ in range(400):
        facts = bias_floor([*(bias + scale * rng.normal(size=(count, 128)))]).facts
        low, high = facts["squared_bias_floor_interval"]
        covered += low <= floor <= high
        found.append(facts["squared_bias_floor"])
    assert covered / 400 > 0.91
    assert np.mean(found) == pytest.approx(floor, rel=0.05, abs=0.0005)


def judged(name, shift, chains=CHAINS):
    judgement = judge_chains(
        chains + shift * SD, log_theta=True, unadjusted=True, thin=10, warm_up_evaluations=0
    )
    judgement.save(f"{name}.json")
    done = command("compare", f"{name}.json", "--baselines=none", "--report=all.json")
    with open("all.json") as file:  # noqa: PTH123
        (run,) = json.load(file)["runs"]
    return judgement, run, done.out


def test_a_small_bias_disagrees_and_is_ranked():
    judgement, run, table = judged("small", 0.04)
    low, high = judgement.report["facts"]["squared_bias_floor_interval"]
    assert low < 0.04**2 / 2 < high  # Half of the statistics are means.
    assert judgement.verdict == "disagrees" and not judgement.report["diagnoses"]
    assert "expected of an unadjusted method" in judgement.message
    assert "as is expected of its kind" in judgement.report["quote"]
    assert run["rank"] == [1, 1] and "Floor of b²" in table


def test_a_large_bias_is_measured_and_not_ranked():
    judgement, run, _ = judged("large", 0.2)
    assert judgement.report["facts"]["squared_bias_floor"] == pytest.approx(0.02, rel=0.25)
    assert "smaller step" in str(judgement)
    assert run["rank"] is None and run["not_ranked"] == "its floor is above 0.005"


def test_draws_that_agree_are_not_called_exact_and_two_chains_give_no_floor():
    judgement, run, _ = judged("two", 0, CHAINS[:2])
    assert judgement.verdict == "agrees" and "though an unadjusted method has" in judgement.message
    assert "agree" not in judgement.report["quote"] and "four chains" in str(judgement)
    assert run["rank"] is None and "floor is unknown" in run["not_ranked"]
