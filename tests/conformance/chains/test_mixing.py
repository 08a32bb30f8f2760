"""When saved draws have mixed, what they are worth, and when they are too few to decide."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from poisson64 import fixtures
from poisson64.conformance.chains.judging import (
    convergence,
    explanation,
    logged,
    mixing,
    outliers,
    verdict,
    weights,
)
from poisson64.conformance.chains.judging.draws import PostWarmupDraws
from poisson64.conformance.chains.judging.error_bars import mcse
from poisson64.conformance.chains.kinship import Kinship
from poisson64.conformance.chains.read_options import ChainError, ReadOptions
from poisson64.conformance.chains.readers.arrangement import arrangement_of
from poisson64.conformance.chains.traces import Rows, Traces
from poisson64.conformance.posterior.faults import tempered
from poisson64.reference_impl import log_posterior, log_prior

X = np.log(fixtures.posterior_draws())
MEAN, SD = (fixtures.posterior_summary(name)[0] for name in ("log_mean", "log_sd"))
RNG = np.random.default_rng


def traces_of(*chains, kind="chains", burn_in=0, **beside):
    traces = Traces(ReadOptions(log_theta=True, burn_in=burn_in))
    for n, chain in enumerate(chains):
        traces.start(f"chain {n}").add(Rows(chain, **beside))
    traces.kind, traces.rows_read = kind, sum(map(len, chains))
    return traces


def draws_of(*chains, **options):
    return PostWarmupDraws(traces_of(*chains, **options))


def held_for(x, rows):
    return np.repeat(x, rows, axis=0)


def test_walkers_that_move_together_count_as_their_average():
    common = held_for(X[:10], 20)
    draws = draws_of(
        *(X[200 * n : 200 * n + 200] + common / 3 for n in range(1, 17)), kind="walkers"
    )
    whole = mcse(draws.log_means.influence.mean(axis=0, keepdims=True))
    assert np.median(draws.cells.error / whole) == pytest.approx(1)
    assert draws.ess_per_chain < 30


def test_slow_walkers_are_not_saved_by_a_quick_average():
    slow = held_for(X[:8], 25) - MEAN
    draws = draws_of(X[100:300] + 4 * slow, X[300:500] - 4 * slow, kind="walkers")
    assert draws.cells.error == pytest.approx(mcse(draws.log_means.influence))
    assert draws.ess_per_chain < 10


def test_relatives_raise_the_design_effect_unless_they_are_too_few_to_tell():
    family = held_for(X[:6], 10) + 0.01 * RNG(0).standard_normal((60, 64))
    assert Kinship.among(family, np.ones(60)).design_effect > 5
    assert Kinship.among(family[::4], np.ones(15)).design_effect == 1


def families(seed, count, rho, rows=1500):
    """Particles in no order and without copies, and their true design effect."""
    order, ancestors = RNG(seed).permutation(len(X)), RNG(seed).integers(count, size=rows)
    shared, own = X[order[:count]][ancestors] - MEAN, X[order[-rows:]] - MEAN
    sizes = np.bincount(ancestors)
    return MEAN + rho**0.5 * shared + (1 - rho) ** 0.5 * own, 1 + rho * (sizes @ sizes / rows - 1)


@pytest.mark.parametrize("count, rho", [(100, 0.99), (400, 0.95), (30, 0.6)])
def test_the_design_effect_covers_near_and_distant_relatives_whatever_the_seed(count, rho):
    for seed in range(10):
        x, true = families(seed, count, rho)
        assert 0.95 < Kinship.among(x, np.ones(len(x))).design_effect / true < 2


@pytest.mark.parametrize("count, rho", [(1000, 0.99), (30, 0.4)])
def test_related_rows_in_no_order_are_read_as_particles(count, rho):
    assert arrangement_of(families(0, count, rho)[0], False).how == "particles"


def test_a_chain_of_independent_draws_stays_one_though_it_starts_slowly():
    start = X[0] + 0.01 * RNG(0).standard_normal((40, 64))
    assert arrangement_of(np.r_[start, X[1:1000]], False).how == "one chain"
    assert arrangement_of(X, False).how == "one chain"


def test_the_burn_in_is_the_stated_one_and_must_leave_weight():
    assert draws_of(X[:100], burn_in=7).length == 93
    with pytest.raises(ChainError, match="no weight left"):
        draws_of(X[:100], burn_in=50, log_weight=np.r_[np.zeros(50), np.full(50, -np.inf)])


def test_a_chain_that_is_left_out_is_named():
    assert "chain 1" in draws_of(X[:100], X[100:110]).notes[0]


def test_chains_that_stand_still_are_not_taken_for_copies():
    assert not draws_of(held_for(X[:1], 20), held_for(X[:1], 20)).copies


def test_a_runs_own_estimates_give_way_to_a_stated_burn_in():
    for burn_in in (None, 5):
        traces = traces_of(X[:50], burn_in=burn_in)
        traces.chains[0].running_mean = np.ones(64)
        assert (PostWarmupDraws(traces).own_estimates is None) == bool(burn_in)


@pytest.mark.parametrize("draws", [draws_of(X[:50], kind="particles"), draws_of(X[:8])])
def test_r_hat_needs_an_order_and_a_dozen_draws(draws):
    assert convergence.r_hat_facts(draws) == {"largest_r_hat": None}


def slow_chains(seed, chains, rows):
    """Stationary AR(1) series. As in a random walk, a cell is as slow as its variance is large."""
    rho = np.exp(-1 / (1 + 40 * (SD / SD.max()) ** 2))
    z = RNG(seed).standard_normal((chains, rows, 64))
    for row in range(1, rows):
        z[:, row] = rho * z[:, row - 1] + np.sqrt(1 - rho**2) * z[:, row]
    return MEAN + SD * z


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("chains", [1, 2])
def test_slow_chains_that_have_mixed_stay_so_as_they_grow(seed, chains):
    x = slow_chains(seed, chains, 3200)
    for rows in (800, 1200, 1600, 3200):
        result = mixing.mixing(draws_of(*x[:, :rows]), 1e-5)
        assert result.status == "pass", (rows, result.message)


@pytest.mark.parametrize(("chains", "below"), [(2, 1), (4, 1), (4, 3), (16, 1), (16, 8)])
def test_slow_chains_that_never_cross_a_value_have_not_converged(chains, below):
    x = slow_chains(below, chains, 600)
    # Each chain keeps to its side, and together they still have the right spread.
    share, cut = stats.norm.cdf(x[..., 26], MEAN[26], SD[26]), below / chains
    share = np.r_[cut * share[:below], cut + (1 - cut) * share[below:]]
    x[..., 26] = stats.norm.ppf(share, MEAN[26], SD[26])
    message = mixing.mixing(draws_of(*x[::-1]), 1e-5).message
    assert f"θ[26] never crosses ln θ = {x[:below, :, 26].max():.2f}" in message


@pytest.mark.parametrize(
    ("chain", "kind", "is_copied"),
    [
        (np.tile(X[:100], (2, 1)), "chains", True),
        (np.tile(X[:100], (2, 1)), "walkers", False),  # They may trade places.
        (np.tile(X[:100].reshape(10, 10, 64), (1, 2, 1))[:3].reshape(-1, 64), "chains", False),
        (np.tile(X[:300].reshape(10, 30, 64), (1, 2, 1)).reshape(-1, 64), "chains", False),
    ],
    ids=["saved twice", "walkers", "ten states back", "a twentieth back"],
)
def test_only_a_return_after_a_long_time_is_a_copy(chain, kind, is_copied):
    assert ("are copies" in mixing.mixing(draws_of(chain, kind=kind), 1e-5).message) == is_copied


WANDERING = MEAN + 0.01 * SD * np.cumsum(RNG(0).standard_normal((200, 64)), axis=0)


@pytest.mark.parametrize(
    ("chain", "are_averages"),
    [
        (WANDERING, True),
        (held_for(WANDERING[:100], 2), False),
        (WANDERING - 3 * SD, False),
        (MEAN + 0.1 * (X[:200] - MEAN), False),
    ],
    ids=["averages", "with rejections", "far from the mean", "narrow draws"],
)
def test_averages_are_told_from_other_narrow_draws(chain, are_averages):
    found = mixing.mixing(draws_of(chain), 1e-5).findings
    assert [finding.id for finding in found] == ["averages"] * are_averages


@pytest.mark.parametrize(
    ("holds", "is_stuck"),
    [
        ([1] * 300 + [250], True),
        ([1] * 300 + [150], False),
        ([1] * 3000 + [250], False),
        ([100] * 9 + [250], False),
    ],
    ids=["a stall", "a short wait", "a small share", "a slow chain"],
)
def test_a_stall_is_long_by_three_measures(holds, is_stuck):
    draws = draws_of(held_for(X[: len(holds)], holds))
    assert ("stuck" in [found.id for found in mixing.mixing(draws, 1e-5).findings]) == is_stuck


def test_particles_have_no_way_in():
    draws = draws_of(np.r_[np.zeros((3, 64)), X[:50]], kind="particles")
    assert outliers.outliers(draws, 1e-5).status == "fail"


@pytest.mark.parametrize(
    ("rows", "k", "status", "advice"),
    [
        (100, 0.45, "pass", ""),
        (100, 0.6, "inconclusive", "About 320 draws"),
        (10_000, 0.72, "inconclusive", "would not help"),
    ],
)
def test_the_limit_on_paretos_k(monkeypatch, rows, k, status, advice):
    monkeypatch.setattr(weights, "pareto_k", lambda _: k)
    result = weights.weights(SimpleNamespace(chains=[SimpleNamespace(rows=rows)]))
    assert result.status == status and advice in result.message


@pytest.mark.parametrize(
    ("values", "is_fitted"),
    [
        (np.arange(1, 30), False),
        (np.r_[np.arange(1, 81), np.full(20, 99)], False),  # A fifth of them is the tail.
        (np.r_[np.arange(1, 901), np.full(100, 999)], False),  # And here 3 √N.
        (np.arange(1, 101), True),
    ],
)
def test_too_few_or_bounded_weights_get_no_fit(monkeypatch, values, is_fitted):
    monkeypatch.setattr(weights.array_stats, "pareto_khat", lambda *_, **__: 0.1)
    result = weights.weights(draws_of(X[: len(values)], log_weight=np.log(values)))
    assert result.status == "pass" and ("pareto_k" in result.facts) == is_fitted


def test_the_fit_of_the_weights_takes_bounded_memory():
    trace = SimpleNamespace(largest_log_weights=np.sort(RNG(0).normal(size=3000)), rows=10**15)
    assert weights.pareto_k(trace) < 0.7


@pytest.mark.parametrize(
    ("density", "rows", "status", "words"),
    [
        (lambda t: log_posterior(t), 6, "pass", ""),  # In θ, though the states are in ln θ.
        (log_prior, 6, "skip", "are the log-prior"),
        (log_posterior, 2, "skip", ""),
    ],
)
def test_logged_values_pass_only_as_the_whole_density(density, rows, status, words):
    result = logged.logged_values(draws_of(X[:rows], logged=density(np.exp(X[:rows]))))
    assert result.status == status and words in result.message


def test_few_draws_lack_the_power_to_agree():
    outcome = verdict.judge(traces_of(X[:80]))
    status = {check.name: check.status for check in outcome.checks}
    assert outcome.verdict == status["resolution"] == "inconclusive"
    assert status["published-means"] == "skip"


def test_enough_draws_have_it():
    assert verdict.judge(traces_of(X[:500])).verdict == "agrees"


def test_draws_far_from_the_reference_never_agree_and_more_of_them_decide():
    def judged(rows, shift):
        return verdict.judge(traces_of(X[:rows] + shift * SD * (np.arange(64) == 20)))

    outcomes = {shift: judged(500, shift) for shift in np.arange(0.1, 0.25, 0.02)}
    far = {s: found for s, found in outcomes.items() if 1e-5 < found.facts["p_value"] < 1e-3}
    assert far and {found.verdict for found in outcomes.values()} >= {"agrees", "disagrees"}
    for shift, found in far.items():
        assert found.verdict == "inconclusive" and "some 2,000 rows" in found.message
        assert found.is_suspicious and judged(2000, shift).verdict == "disagrees"
    assert not any(found.is_suspicious for s, found in outcomes.items() if s not in far)


IN_A_TAIL = RNG(0).permutation(X[np.argsort(X[:, 50])[-120:]])


def test_one_short_chain_that_stays_in_a_cells_tail_is_told_to_run_longer():
    outcome = verdict.judge(traces_of(IN_A_TAIL[:30]))
    assert outcome.facts["p_value"] < 1e-5 and outcome.verdict == "inconclusive"
    assert "one cell's tail" in outcome.message and "some 93 rows" in outcome.message
    assert outcome.is_suspicious and not verdict.judge(traces_of(X[:30])).is_suspicious
    assert verdict.judge(traces_of(IN_A_TAIL[:93])).verdict == "disagrees"
    longer = verdict.judge(traces_of(IN_A_TAIL[:80]))
    assert {c.name for c in longer.checks if c.status == "fail"} == {"log-means", "mirror-pairs"}


@pytest.mark.parametrize(
    "chains, kind",
    [
        ([IN_A_TAIL[:14], IN_A_TAIL[14:28]], "chains"),
        ([IN_A_TAIL[:26]], "particles"),
        ([IN_A_TAIL[:30] + 0.1], "chains"),  # The likelihood is wrong too.
    ],
)
def test_an_excursion_excuses_nothing_else(chains, kind):
    outcome = verdict.judge(traces_of(*chains, kind=kind))
    assert outcome.draws.slow_ess < 30 and outcome.verdict == "disagrees"


@pytest.mark.parametrize(
    ("t", "is_named"),
    [((0, 0.2, 0.2), False), ((0, 0, -0.3), False), ((0, 1.3, 1.3), True), ((-0.3, 0, 0), True)],
)
def test_a_power_that_adaptation_can_imitate_stays_a_symptom(monkeypatch, t, is_named):
    fitted = SimpleNamespace(t=np.array(t), fault=tempered("the likelihood", 1.2))
    monkeypatch.setattr(explanation, "fit_tilt", lambda *_: fitted)
    monkeypatch.setattr(explanation, "stay_under", lambda *_: True)
    (found,) = explanation.explain_disagreement(draws_of(X[:120]), "")
    assert found.named == is_named and "power near 1.20" in found.cause
