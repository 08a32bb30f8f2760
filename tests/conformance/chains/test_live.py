"""Draws that the suite made itself: their cost is counted, and advice names flags of `score`."""

import re
import weakref

import numpy as np
import pytest

from poisson64 import fixtures
from poisson64.conformance.chains.live import LiveChain, judge_live

pytestmark = pytest.mark.usefixtures("elsewhere")
BANK = np.log(fixtures.posterior_draws())
FLAGS_OF_CHAINS = re.compile("--(log-theta|evaluations|thin|burn-in|warm-up|particles|walkers)")


def live(x, each=10.0, warm_up=500.0):
    return LiveChain(x=x, cost=warm_up + each * np.arange(1, len(x) + 1), warm_up_cost=warm_up)


def judged(chains, count=4, sampler="metropolis", **facts):
    return judge_live(
        chains,
        count=count,
        budget=3000,
        name="mine.py",
        sampler=sampler,
        command=["poisson64", "score", "mine.py"],
        facts=facts,
        run={"seed": 7},
    )


def test_the_cost_is_the_counted_one_with_its_warm_up():
    judgement = judged(map(live, BANK[:1000].reshape(4, 250, 64)))
    facts = judgement.report["facts"]
    assert judgement.verdict == "agrees" and facts["cost_is_counted"] is True
    assert (facts["evaluations"], facts["warm_up_cost"], facts["budget"]) == (12000, 500, 3000)
    # It takes some 100 independent draws, and a fifth is dropped.
    assert facts["evaluations_to_low_error"] == pytest.approx(500 + 10 * 125, rel=0.25)
    assert not FLAGS_OF_CHAINS.search(str(judgement))


def test_ensembles_are_judged_one_by_one():
    ensembles = BANK[:1600].reshape(2, 200, 4, 64)
    report = judged(map(live, ensembles), count=2).report
    assert report["verdict"] == "agrees" and report["subject"]["replicates"] == 2
    assert report["facts"]["evaluations"] == 2500 and report["facts"]["cost_is_counted"] is True


def test_short_chains_are_told_to_raise_the_budget():
    judgement = judged(map(live, BANK[:40].reshape(4, 10, 64)))
    assert judgement.verdict == "inconclusive" and re.search(r"--budget \d+", judgement.message)
    assert not FLAGS_OF_CHAINS.search(str(judgement))


def test_chains_that_were_read_are_let_go():
    seen = []

    def chains():
        for x in BANK[:60].reshape(6, 10, 64):
            assert sum(each() is not None for each in seen) <= 2
            seen.append(weakref.ref(x := x.copy()))
            yield live(x)

    assert judged(chains(), count=6).report["subject"]["chains"] == 6


@pytest.mark.parametrize(
    ("x", "said"), [(BANK[:0], "Raise --budget"), (np.full((9, 64), np.nan), "has diverged")]
)
def test_draws_that_cannot_be_judged_say_why(x, said):
    with pytest.raises(ValueError, match=said):
        judged([live(x)])


@pytest.mark.parametrize(
    ("verdict", "words"),
    [("pass", "passed the suite"), ("inconclusive", "inconclusive result"), (None, "not checked")],
)
def test_every_form_says_what_stands_behind_the_score(verdict, words, tmp_path):
    facts = {"sampler_seconds": 1.5, "target_seconds": 20.0, "comes_tuned": True}
    chains = map(live, BANK[:40].reshape(4, 10, 64))
    judgement = judged(chains, check_verdict=verdict or "not checked", **facts)
    judgement.save(tmp_path / "r.md")
    screen, page = " ".join(str(judgement).split()), (tmp_path / "r.md").read_text()
    for text in (screen, page, judgement.report["quote"]):
        assert all(said in text for said in (words, "comes tuned", "counted", "3,000 evaluations"))
    for text in (screen, page):
        assert "warm-up took 500" in text and "1.5 s, and the target 20 s" in text
