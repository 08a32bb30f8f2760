"""What must hold of every verdict on saved draws, over seeded families of them."""

import re

import numpy as np
import pytest

from poisson64 import fixtures
from poisson64.conformance import judge_chains
from poisson64.reference_impl import log_likelihood, log_posterior, log_prior
from tests.catalogue import named

BANK = fixtures.posterior_draws()
X = np.log(BANK)
RNG = np.random.default_rng
seeds = pytest.mark.parametrize("seed", range(3))


def some(seed, count):
    return X[RNG(seed).permutation(len(X))[:count]]


def judged(x, **options):
    return judge_chains(x, **{"log_theta": True, "burn_in": 0} | options)


def held(x, rng, mean):
    """A right chain that keeps each draw for some rows."""
    return np.repeat(x, rng.geometric(1 / mean, len(x)), axis=0)


@pytest.mark.parametrize(("seed", "options"), [(0, {}), (1, {"particles": True}), (2, {})])
def test_outliers_are_named_however_far_out_they_lie(seed, options):
    x, rng = some(seed, 8000), RNG(seed)
    rows = np.sort(rng.choice(np.arange(100, 8000), [40, 3, 1][seed], replace=False))
    x[rows] = rng.normal(4, 2 * 3**seed, (len(rows), 64))
    judgement = judged(x, **options)
    failed = {c["name"]: c["message"] for c in judgement.report["checks"] if c["status"] == "fail"}
    assert judgement.verdict == "disagrees" and not named(judgement.report)
    assert f"rows {', '.join(map(str, rows[:8] + 1))}" in failed["outliers"]


def test_an_outlier_does_not_hide_a_shift():
    x = some(0, 1500)
    x[:, 20] += 0.8
    x[700, 20] = 150
    checks = {c["name"]: c["status"] for c in judged(x).report["checks"]}
    assert (checks["log-means"], checks["outliers"]) == ("fail", "fail")


def test_the_way_in_and_rows_without_weight_are_no_outliers():
    assert judged(np.r_[np.zeros((3, 64)), some(0, 3000)]).verdict == "agrees"
    x, log_weights = some(0, 1000), RNG(0).normal(0, 0.1, 1000)
    x[500], log_weights[500] = 3, -3000
    assert judged(x, log_weights=log_weights).verdict == "agrees"


NO_INFORMATION = {
    "a constant": lambda rng: np.full((900, 64), 0.3),
    "huge values": lambda rng: rng.uniform(100, 190, (900, 64)),
    "wide noise": lambda rng: X[:900] + 20 * rng.standard_normal((900, 64)),
    "one cell of noise": lambda rng: X[:900] + rng.normal(0, 30, (900, 1)) * (np.arange(64) == 27),
}


@pytest.mark.parametrize("kind", NO_INFORMATION)
def test_draws_without_information_never_agree(kind):
    assert judged(NO_INFORMATION[kind](RNG(0))).verdict != "agrees"


@pytest.mark.parametrize("logged", [lambda v: v - 1e30, lambda v: np.round(v, -1)])
def test_logged_values_without_digits_do_not_pass(logged):
    report = judged(X[:100], log_posterior=logged(log_posterior(BANK[:100]))).report
    assert next(c for c in report["checks"] if c["name"] == "logged-values")["status"] == "skip"


@pytest.mark.parametrize("part", [log_prior, log_likelihood])
def test_a_logged_part_of_the_density_is_no_fault(part):
    judgement = judged({"theta": X[:500], "logp": part(BANK[:500])})
    assert judgement.verdict == "agrees" and f"are the {part.__name__.replace('_', '-')}" in str(
        judgement
    )


@pytest.mark.parametrize("scale", [1e-200, 1 / 3, 1e20])
@pytest.mark.parametrize("kind", ["counts", "importance", "equal"])
def test_the_scale_of_the_weights_changes_nothing(kind, scale):
    rng = RNG(0)
    weights = {
        "counts": rng.geometric(0.5, 300),
        "importance": rng.gamma(4, size=300),
        "equal": np.ones(300),
    }[kind]
    plain, scaled = (judged(X[:300], weights=s * weights, thin=1).report for s in (1, scale))
    assert [plain[key] for key in ("verdict", "understood")] == [
        scaled[key] for key in ("verdict", "understood")
    ]
    for name in ("smallest_ess", "squared_bias", "evaluations"):
        assert scaled["facts"][name] == pytest.approx(plain["facts"][name])


@pytest.mark.slow
@seeds
@pytest.mark.parametrize("kind", ["chain", "chains", "walkers", "particles", "weights"])
def test_more_right_draws_never_make_the_verdict_worse(kind, seed):
    for count in (1280, 3840, 11_264):
        x, options = some(seed, count), {"particles": kind == "particles"}
        if kind in ("chains", "walkers"):
            x, options = x.reshape(8, -1, 64), {"walkers": 8 if kind == "walkers" else None}
        if kind == "weights":
            options = {"weights": RNG(seed).gamma(8, size=count)}
        judgement = judged(x, **options)
        assert judgement.verdict == "agrees", (count, judgement.message)
        assert kind != "particles" or judgement.report["facts"]["smallest_ess"] > 0.6 * count


def test_the_whole_bank_is_worth_all_its_draws():
    assert judged(X, particles=True).report["facts"]["smallest_ess"] > 10_500


@seeds
@pytest.mark.parametrize("hold", [3, 300])
def test_a_slow_chain_never_disagrees(seed, hold):
    x = held(some(seed, 9000 // hold), RNG(seed), hold)
    assert judged(x).verdict == ("agrees" if hold == 3 else "inconclusive")


@pytest.mark.parametrize(
    ("chains", "rows", "hold", "half"),
    [(1, 8, 1, False), (4, 10, 1, True), (1, 150, 1, False), (2, 60, 8, False)],
)
def test_running_as_long_as_advised_settles_it(chains, rows, hold, half):
    def run(rows):
        picks = RNG(rows).permutation(np.resize(np.arange(2 * len(X)), chains * rows))
        x = np.r_[X, X.reshape(-1, 8, 8).swapaxes(1, 2).reshape(-1, 64)][picks].reshape(
            chains, -1, 64
        )
        x = np.repeat(x, hold, axis=1)[:, :rows]
        return judged(x, burn_in=rows // 2 if half else None, axes="chain,draw,theta")

    first = run(rows)
    advised = int(re.search(r"some ([\d,]+) rows", first.message)[1].replace(",", ""))
    assert first.verdict == "inconclusive" and run(advised).verdict == "agrees"


def test_many_short_chains_need_not_run_longer():
    x = some(0, 600 * 16).reshape(600, 16, 64)
    assert judged(x, burn_in=8, axes="chain,draw,theta").verdict == "agrees"


@pytest.mark.slow
def test_many_chains_keep_blocks_enough_after_a_burn_in_of_half():
    x = X[RNG(0).integers(len(X), size=(600, 136))]
    report = judged(x, burn_in=68, axes="chain,draw,theta").report
    assert next(c for c in report["checks"] if c["name"] == "mixing")["status"] == "pass"


@pytest.mark.parametrize(("cell", "chains", "blur"), [(26, 4, 0), (9, 1, 0), (53, 2, 0.5)])
def test_chains_that_do_not_meet_in_one_cell_do_not_agree(cell, chains, blur):
    x = some(cell, 1200)
    side = x[:, cell] + blur * x[:, cell].std() * RNG(0).standard_normal(1200)
    x = x[np.argsort(side > np.median(side), kind="stable")].reshape(chains, -1, 64)
    judgement = judged(x)
    assert judgement.verdict == "inconclusive"
    assert f"not converged: θ[{cell}]" in judgement.message
    assert ("chain " if chains > 1 else "first half") in judgement.message
    assert f"have not converged: θ[{cell}]" in judgement.report["warnings"][-1]


@pytest.mark.parametrize("bound", [300, 1000])
def test_a_bound_is_not_taken_for_another_prior(bound):
    judgement = judged(X[BANK.max(axis=1) < bound][:1000])
    assert (judgement.verdict, named(judgement.report)) == ("disagrees", set())


def test_an_ensembles_means_are_not_called_stuck():
    x, rng, means = X[:128].copy(), RNG(0), []
    for _ in range(600):
        x[rng.integers(128)] = X[rng.integers(len(X))]
        means.append(np.exp(x).mean(axis=0))
    judgement = judge_chains(means)
    assert "ensemble's means" in judgement.message and not named(judgement.report)
