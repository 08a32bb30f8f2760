"""Each clause that decides a statistical check or a replay, on the least data that shows it."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from poisson64 import fixtures
from poisson64.conformance.chains import judge
from poisson64.conformance.harness.budget import EFFORTS
from poisson64.conformance.posterior import stalls
from poisson64.conformance.posterior.statistics import NAMES, statistics
from poisson64.conformance.results import Finding
from poisson64.conformance.sampler import checks, long_chains
from poisson64.conformance.sampler.bounds import bounded
from poisson64.conformance.sampler.exactness import NotApplicableError
from poisson64.conformance.sampler.invariance import Drift, ShortChains
from poisson64.conformance.sampler.replay import experiment, proofs
from poisson64.conformance.sampler.replay.experiment import ReplayResult
from poisson64.conformance.sampler.replay.proofs import Proof
from poisson64.conformance.sampler.replay.record import Precision, Probe, Replay
from poisson64.conformance.sampler.steps import StepStatistics

X = np.log(fixtures.posterior_draws()[:400])
RNG = np.random.default_rng


def walks(chains=4, steps=16, rate=0.4, width=0.07, cells=64):
    """Paths whose steps are taken at random, in the first so many cells."""
    rng = RNG(0)
    moves = width * rng.standard_normal((chains, steps, 64)) * (np.arange(64) < cells)
    moves *= rng.random((chains, steps, 1)) < rate
    return np.concatenate([X[:chains, None], moves], axis=1).cumsum(axis=1)


def steps_of(paths):
    return StepStatistics(*checks.moves(paths))


def test_the_statistics_are_those_of_their_docstring():
    mean, sd = (fixtures.posterior_summary(name)[0] for name in ("log_mean", "log_sd"))
    x = mean + sd * np.r_[9, 1, np.zeros(62)]
    found = dict(zip(NAMES, statistics(np.array([x, np.r_[7, -3, np.zeros(62)]])).T, strict=True))
    assert found["the spread of all cells"][0] == pytest.approx(3**2 + 1)
    assert (found["the upper tails"][1], found["the lower tails"][1]) == (1, 0.5)


@pytest.mark.filterwarnings("error")
def test_the_limits_on_stalls():
    assert [stalls.longest_rejection_run(rate) for rate in (0.1, 0)] == pytest.approx([3000, 3e7])
    assert [stalls.surely_frozen(np.array([0, n, n])) for n in (0, 99, 100)] == [[], [], [0]]


@pytest.mark.parametrize(
    ("proposals", "cells", "status"), [(8, 63, "fail"), (7, 63, "pass"), (8, 64, "pass")]
)
def test_a_cell_is_frozen_only_if_many_proposals_and_all_chains_leave_it(proposals, cells, status):
    first = np.diff(walks(1, proposals, rate=1, cells=63)[0], axis=0)
    assert checks.first_steps(walks(cells=cells), first, None, []).status == status


def test_chains_that_begin_with_their_start_fail():
    paths = walks(100)
    assert checks.moves_freely([paths[:, [0, 0, 1, 2]]], []).findings[0].id == "start-included"


@pytest.mark.parametrize(("is_proved", "status"), [(True, "pass"), (False, "inconclusive")])
def test_a_proved_kernel_need_only_be_able_to_move_each_cell(is_proved, status):
    assert checks.moves_freely([walks(cells=63)], [walks()], "", is_proved).status == status


@pytest.mark.parametrize(
    ("kind", "rate", "is_told"), [("markov", 0.4, True), ("markov", 1, False), ("", 0.4, False)]
)
def test_only_a_markov_sampler_that_rejects_is_sent_to_the_exact_test(kind, rate, is_told):
    assert bool(checks.moves_freely([walks(rate=rate)], [], kind).left_out) == is_told


@pytest.mark.parametrize(("sign", "way"), [(1, "up"), (-1, "down")])
def test_steps_that_all_go_one_way_fail(sign, way):
    paths = X[:30, None] + sign * np.arange(2)[:, None]
    result = checks.reach(SimpleNamespace(paths=paths), paths)
    assert result.message == f"all 3,840 changes of a cell went {way}."


@pytest.mark.parametrize(
    ("shifts", "status"),
    [
        (np.r_[np.zeros(200), np.full(100, -3), np.zeros(201)] + np.arange(501) % 2 / 100, "fail"),
        (np.r_[0, np.full(500, -3)], "fail"),
        (np.r_[np.arange(351) % 2 / 100, np.zeros(150)], "pass"),
    ],
    ids=["runs off and returns", "runs off and freezes", "a short stall"],
)
def test_a_chain_from_ones(shifts, status):
    assert checks.from_ones(shifts[None, :, None] * np.ones(64), 0.3).status == status


def drift(z, size=1.0, rounds=1):
    """Whose first statistic has this z. The larger the changes, the more power."""
    d = np.tile([[size], [-size]], (1000, len(NAMES)))
    d[:, 0] += size * z / np.sqrt(2000 - z * z)
    return Drift(d, rounds)


@pytest.mark.parametrize(
    ("z", "rounds", "is_decided"),
    [(0, 1, True), (3.5, 1, False), (9, 1, True), (3.5, 2, True), (4.7, 2, False), (9, 2, True)],
)
def test_which_rounds_need_a_successor(z, rounds, is_decided):
    assert drift(z, rounds=rounds).is_decided == is_decided


def test_a_first_round_without_power_needs_a_successor_though_it_shows_nothing():
    assert not drift(0, size=0.1).is_decided


def test_further_rounds_have_a_share_of_their_own():
    rates = [drift(0, rounds=n).rate for n in range(1, 7)]
    assert rates == pytest.approx([2.5e-6] * 2 + [1.25e-7] * 4)


@pytest.mark.parametrize("size", [1.0, 1e-3])
def test_a_drift_fails_whatever_the_power_and_claims_no_strictness(size):
    result = checks.invariance(ShortChains(np.empty(0), None, drift(9, size)))
    assert result.status == "fail" and "visible_share_of_hastings_factor" not in result.facts


def test_a_pass_says_how_strict_it_was():
    facts = checks.invariance(ShortChains(np.empty(0), None, drift(0))).facts
    assert 0 < facts["visible_share_of_hastings_factor"] < 1


def test_an_implausible_state_is_described():
    short = SimpleNamespace(paths=X[:2, None], likelihoods=np.array([-30, -900]))
    assert "log-likelihood -900" in checks.typical_states(X[:1, None], short).message


def test_steps_that_never_repeat_fail():
    assert checks.rejections(walks(), steps_of(walks(rate=1))).status == "fail"


@pytest.mark.parametrize(("share", "is_bound"), [(1, True), (0.5, False)])
def test_a_bound_has_a_sharp_edge(share, is_bound):
    reach = X.max(axis=1)
    is_inside = reach < np.quantile(reach, 0.9)
    assert bool(bounded(X, is_inside & (RNG(0).random(400) < share))) == is_bound


@pytest.mark.parametrize(
    ("paths", "can_be_judged"), [(walks(60), True), (walks(6), False), (walks(60, width=1), False)]
)
def test_steps_are_judged_only_if_many_and_within_the_table(paths, can_be_judged):
    assert steps_of(paths).can_be_judged == can_be_judged


@pytest.mark.parametrize(
    ("paths", "is_rare"),
    [(walks(rate=1), True), (walks(rate=0.9), False), (walks(rate=1, width=1e-3), False)],
)
def test_no_rejection_is_rare_only_at_a_width_of_the_table(paths, is_rare):
    assert (steps_of(paths).chance_of_no_rejection() < 1) == is_rare


def test_the_limits_on_steps_are_those_of_their_docstrings():
    steps = steps_of(walks(60))

    def critical(share, tests=1):
        return 1.1 * stats.norm.isf(1e-5 * share / 2 / tests / 2)

    pairs = steps.moved.sum() - steps.moved.any(axis=1).sum()
    serial = 0.03 + critical(0.08, 3 * 64**2) / np.sqrt(64 * pairs)
    assert steps.shape()[2].limit == pytest.approx(serial) and steps.shape()[2].within
    width = critical(0.05) * steps._noise / np.sqrt(128) + 0.005
    assert steps.width(0.07).limit == pytest.approx(width)


def test_the_limit_on_the_rate_follows_the_chains_scatter_but_is_never_below_binomial():
    alike, apart = (
        np.arange(16) % 2 == np.zeros((60, 1)),
        np.arange(60)[:, None] % 2 == np.zeros(16),
    )
    xi = np.diff(walks(60, rate=1), axis=1)
    limits = [StepStatistics(xi, moved).acceptance().limit for moved in (alike, apart)]
    assert 6 * np.sqrt(0.2 / 960) < limits[0] < 0.5 * limits[1]


def replay_of(*probes, **more):
    replay = Replay(Precision(0.01, np.zeros(64)), 0.01, probes=[*probes], **more)
    replay.shown = {probe.seed: probe for probe in probes if probe.accepted}
    return replay


def probe(seed=0, accepted=True, ratio=0.0, total=0.0, rounding=0.0):
    return Probe(seed, np.full(64, total / 64), X[0], 0.0, accepted, ratio, np.full(64, rounding))


def test_a_replay_is_skipped_fails_with_its_calls_or_says_what_it_left_out():
    assert checks.replay(ReplayResult(replay_of(obstacle="no"))).status == "skip"
    proof = Proof("rejects", "wrong", 1, ({"theta": [1]},))
    result = checks.replay(ReplayResult(replay_of(), {"rejects": proof}))
    assert (result.message, result.calls) == ("wrong", [{"theta": [1]}])
    assert checks.replay(ReplayResult(replay_of())).left_out


@pytest.mark.parametrize("sign", [1, -1])
def test_a_replays_strictness_is_that_of_its_weaker_side(sign):
    replay = replay_of(probe(0, total=3 * sign), probe(1, total=-2 * sign), surveyed=[0, 1])
    share = checks.replay(ReplayResult(replay)).facts["replay_share_of_hastings_factor"]
    assert share == pytest.approx((np.log(50) + 0.02) / 2)


@pytest.mark.parametrize(("ratio", "kinds"), [(0.005, []), (0.015, ["rejects"])])
def test_a_rejection_within_the_margin_proves_nothing(ratio, kinds):
    replay = replay_of(probe(ratio=1), probe(accepted=False, ratio=ratio))
    assert [proof.kind for proof in proofs.first_step_proofs(replay)] == kinds


def test_later_steps_have_a_wider_margin_and_must_be_in_step(monkeypatch):
    assert proofs.later_margin(replay_of()) == 0.2
    monkeypatch.setattr(proofs, "stay_in_step", lambda _: False)
    assert not [*proofs.later_proofs([None], 0.2)]


def test_each_kind_of_proof_is_confirmed_once_and_a_gross_one_takes_its_place(monkeypatch):
    slight, again, gross = (Proof("rejects", "", size) for size in (0.001, 0.002, 1))
    confirmed = []
    monkeypatch.setattr(experiment, "prober", lambda _: SimpleNamespace(replay=replay_of()))
    monkeypatch.setattr(experiment, "first_moves", lambda _: [])
    monkeypatch.setattr(experiment, "_calibrate", lambda *_: None)
    monkeypatch.setattr(experiment, "_stages", lambda *_: [[slight], [again], [gross]])
    monkeypatch.setattr(experiment, "_confirm", lambda _, proof: confirmed.append(proof))
    assert experiment.replayed.__wrapped__(None).proofs == {"rejects": gross}
    assert confirmed == [slight, gross]


@pytest.mark.parametrize(
    ("seeds", "repeats", "elsewhere", "words"),
    [
        (2, True, probe(), "too few first steps"),
        (3, False, probe(), "does not repeat its step"),
        (3, True, probe(accepted=False), "no seed moves"),
        (3, True, probe(rounding=1e-3), "too few digits"),
    ],
)
def test_where_a_replay_does_not_apply(seeds, repeats, elsewhere, words):
    prober = SimpleNamespace(
        replay=replay_of(), repeats=lambda *_: repeats, at=lambda *_: [elsewhere], right=0, bases=[]
    )
    with pytest.raises(NotApplicableError, match=words):
        experiment._calibrate(prober, [probe()] * seeds)


@pytest.mark.parametrize(
    ("kind", "verdicts", "is_named", "tried", "status"),
    [
        ("adaptive", ["inconclusive", "agrees"], False, 2, "pass"),
        ("adaptive", ["disagrees", "agrees"], False, 2, "pass"),  # It was still learning.
        ("adaptive", ["agrees 0.01", "agrees"], False, 2, "pass"),
        ("adaptive", ["agrees 0.01"] * 4, False, 4, "pass"),
        ("markov", ["inconclusive 0.0001"] * 4, False, 4, "inconclusive"),
        ("adaptive", ["disagrees", "disagrees"], False, 2, "fail"),
        ("adaptive", ["disagrees"], True, 1, "fail"),
        ("markov", ["disagrees"], False, 1, "fail"),
        ("markov", ["inconclusive"] * 4, False, 4, "skip"),
        ("markov", ["inconclusive"] * 4, True, 4, "inconclusive"),
        ("adaptive", ["inconclusive"] * 4, False, 4, "inconclusive"),
        ("frozen", [], False, 0, "inconclusive"),
    ],
)
def test_long_chains_grow_until_they_decide(monkeypatch, kind, verdicts, is_named, tried, status):
    left, findings = [*verdicts], [Finding("cause", "", "")] * is_named
    paths = np.zeros((1, 7000, 64)) if kind == "frozen" else walks(1)
    monkeypatch.setattr(long_chains, "run_chains", lambda *_: paths)

    def judged(*_):
        verdict, _, p = left.pop(0).partition(" ")
        facts = {"p_value": float(p or 1)}
        return SimpleNamespace(
            verdict=verdict,
            findings=findings,
            checks=[],
            facts=facts,
            message="",
            is_suspicious=facts["p_value"] < 1e-3,
        )

    monkeypatch.setattr(judge, "judge", judged)
    lab = SimpleNamespace(
        effort=EFFORTS["standard"], info=SimpleNamespace(sampler=kind), rng=lambda _: RNG(0)
    )
    assert long_chains.long_chains(long_chains.long_run(lab)).status == status
    assert len(verdicts) - len(left) == tried
