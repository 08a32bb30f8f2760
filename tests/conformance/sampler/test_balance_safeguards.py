"""What keeps the test of balance from failing a right port, each with a port that needs it."""

from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from poisson64.adapters import connect
from poisson64.adapters.python.hosting import Hosting
from poisson64.conformance.harness.lab import Lab, log_bank
from poisson64.conformance.options import Options
from poisson64.conformance.sampler.balance import checks, experiment, memory, moves
from poisson64.conformance.sampler.balance.acceptance import Interval, check_box, volume_error
from poisson64.conformance.sampler.balance.kernel import Kernel, Numbers, UnsuitableMoveError
from poisson64.conformance.sampler.balance.record import Balance, Memory, Staleness
from poisson64.conformance.sampler.exactness import NotApplicableError, least_margin
from tests.catalogue import MAKERS, check, named, tuned_suite
from tests.catalogue.entry import port
from tests.catalogue.metropolis import (
    IN_LOGS,
    jittered,
    of,
    off_by,
    tierney_and_mira,
    walk,
    weighted,
)
from tests.catalogue.samplers import decide, target
from tests.catalogue.unseen import delayed_rejection

X = log_bank()
RNG = np.random.default_rng


@pytest.fixture(autouse=True)
def sooner():
    with tuned_suite():
        yield


def lab_for(make):
    made = MAKERS[f"metropolis_{make}"]() if isinstance(make, str) else make()
    return Lab(connect(made, hosting=Hosting(in_process=True)), Options("", "quick"))


def kernel_for(make, seed=0):
    return Kernel(lab_for(make).copies.first, RNG(seed))


def measured(make, start=0):
    """All moves from one start."""
    kernel, x = kernel_for(make, start), X[start]
    return [*moves.Surveyor(kernel, 1e-11, X, []).moves(x, *experiment._find_move(kernel, x))]


def outcomes(make, starts=4):
    """The moves from several starts, and the reasons why others were not measured."""
    found, reasons = [], []
    for start in range(starts):
        try:
            found += measured(make, start)
        except NotApplicableError as obstacle:
            reasons.append(obstacle)
    return found, reasons


def stepping(draw):
    return of(walk, draw=draw)


def two_uniforms(x, here, rng):
    there = target(y := x + 0.07 * rng.standard_normal(64))
    u = stats.gamma(2).sf(rng.exponential() + rng.exponential())
    return (y, there) if np.log(u) < there - here else (x, here)


def along_the_state(x, here, rng):
    """Right, with a factor for the lines through the origin, which are not parallel."""
    y = x * np.exp(0.02 * rng.standard_normal())
    return decide(rng, (x, here), (y, target(y)), 64 * np.log(y[0] / x[0]))


def sweep_of_uniforms(x, here, rng, blocks):
    for block in np.array_split(range(64), blocks):
        y = x + 0.05 * rng.standard_normal(64 // blocks).sum() * np.isin(range(64), block) / 8
        x, here = decide(rng, (x, here), (y, target(y)))
    return x, here


def spare_normal(rng):
    v = rng.standard_normal(65)
    return 0.07 * (v[:64] + 0.1 * v[64])


@pytest.mark.parametrize(
    ("make", "words", "is_final"),
    [
        (of(two_uniforms), "several uniforms at once", False),
        (of(along_the_state), "directions that depend on the state", False),
        (stepping(spare_normal), "more normals than directions", True),
        (
            stepping(lambda rng: 0.01 * rng.standard_normal(2).sum() * np.ones(64)),
            "more normals",
            False,
        ),
        ("barkers_proposal", "several proposals", True),
        ("block_sweeps", "several proposals", True),
        (of(sweep_of_uniforms, blocks=16), "several proposals", True),
    ],
)
def test_what_is_right_without_this_balance_is_not_measured(make, words, is_final):
    found, reasons = outcomes(make, 6 if words.startswith("several u") else 3)
    reasons = [reason for reason in reasons if words in str(reason)]
    assert reasons and all(move.excess <= 1 for move in found)
    assert not is_final or any(not isinstance(r, UnsuitableMoveError) for r in reasons)


def rounded(digits):
    def sample(x, n_steps, seed):
        states = MAKERS["metropolis_multivariate_normal"]().sample(x, n_steps, seed)
        return np.round(states, digits)

    return port(IN_LOGS, sample=sample)


def test_states_of_few_digits_are_not_measured():
    found, reasons = outcomes(rounded(4), 1)
    assert not found and "too few digits" in str(reasons[0])


@pytest.mark.parametrize("name", ["width_0_09", "states_in_7_digits", "states_printed_in_6_digits"])
def test_the_margin_is_that_of_the_manual(name, monkeypatch):
    monkeypatch.setattr(moves, "score_of", lambda ends, _: np.ones_like(ends))  # ‖s‖ = 8.
    real = moves.normals_leading_to
    monkeypatch.setattr(
        moves, "normals_leading_to", lambda *a: (found := real(*a)) and (found[0], 0)
    )
    move = measured(name)[0]
    flows = move.forth, move.back
    noise = max(flow.jacobian.noise for flow in flows)
    deviation = 16 * noise + min(noise, 3e-8) * max(abs(flow.log_posterior) for flow in flows)
    deviation += sum(replace(f.jacobian, noise=noise).error(f.numbers.normals[:64]) for f in flows)
    rest = volume_error(move.forth.box + move.back.box, min(2 * noise, 6e-8))
    assert move.margin == pytest.approx(least_margin(X[0], 1e-11) + 6 * deviation + rest, 1e-9)


@pytest.mark.parametrize(("resolution", "error"), [(0, 2e-6 + 2e-6), (1e-9, 2e-6 + 2e-3)])
def test_a_short_interval_is_known_less_well(resolution, error):
    short = Interval(0, (1e-12, 1e-6), (None, 1e-6))
    assert volume_error([short], resolution) == pytest.approx(error)


def test_intervals_are_alike_in_their_uniform_and_their_ends():
    one = Interval(0, (0.1, 0.2), (0.1, 0.2))
    assert one.is_like(one) and not one.is_like(replace(one, index=1))
    assert not one.is_like(replace(one, inside=(0.1, 0.3)))


@pytest.mark.parametrize("name", ["delayed_rejection", "tierney_and_mira"])
def test_both_stages_of_delayed_rejection_are_measured(name):
    found, _ = outcomes(name, 6)
    assert {move.has_rejected_proposal for move in found} == {False, True}
    assert all(move.excess <= 1 for move in found)


def test_a_second_stage_is_wrong_only_if_every_pairing_was_measured(monkeypatch):
    second = next(m for m in outcomes("delayed_rejection", 3)[0] if m.has_rejected_proposal)
    surveyor = moves.Surveyor(kernel_for("delayed_rejection"), 1e-11, X, [])
    results = iter([replace(second, margin=1e-30), UnsuitableMoveError("lost"), second])

    def closed(*_):
        if isinstance(result := next(results), Exception):
            raise result
        return replace(result, margin=1e-30)

    monkeypatch.setattr(surveyor, "_closed", closed)
    with pytest.raises(UnsuitableMoveError, match="lost"):
        surveyor.measure(second.forth.start, second.forth.numbers, second.back.start)


def test_a_way_back_that_is_most_unlikely_is_not_measured():
    def drifting(x, here, rng):
        return x + 0.01 * (rng.standard_normal(64) + 2), here

    assert "no normals were found" in str(outcomes(of(drifting), 1)[1][0])


def stands(make, change=lambda move: move):
    lab = lab_for(make)
    return experiment._stands(lab, change(measured(make)[0]), [], kernel_for(make))


def rough(x, here, rng):
    """Right but for a solver's noise, which changes wholly with the last digits of the state."""

    def noise(x):
        return 1e-3 * np.sin(1e7 * x.sum())

    y = x + 0.07 * rng.standard_normal(64)
    return decide(rng, (x, here), (y, target(y)), noise(y) - noise(x))


def test_an_imbalance_stands_only_if_it_is_seen_again_nearby():
    assert measured(of(rough))[0].excess > 1 and stands(of(rough)) is None
    assert stands(of(off_by, error=1e-3))


@pytest.mark.parametrize(
    ("step", "factor", "is_proof"), [(0.5, 2, True), (1e-3, 1, True), (1e-3, 2, False)]
)
def test_a_way_back_that_may_be_another_branch_proves_nothing(monkeypatch, step, factor, is_proof):
    def changed(move):
        jacobian = replace(move.back.jacobian, step=step, matrix=factor * move.back.jacobian.matrix)
        return replace(move, back=replace(move.back, jacobian=jacobian))

    monkeypatch.setattr(experiment, "is_only_way", lambda *_: False)
    assert bool(stands(of(off_by, error=0.1), changed)) == is_proof


@pytest.mark.parametrize(
    ("without", "stub"), [("_without_branches", list), ("is_only_way", lambda *_: True)]
)
def test_two_guards_each_keep_a_second_way_back_from_failing_hmc(monkeypatch, without, stub):
    """With this seed, every search for one move's way back finds another than its reverse."""
    monkeypatch.setattr(experiment, without, stub)
    report = check("metropolis_jittered_hmc", "sampler[balance", effort="quick", seed=72)
    assert report["verdict"] != "fail"


def test_a_move_that_balances_counts_whichever_way_back_was_found():
    fine, off = (SimpleNamespace(has_its_reverse=False, excess=excess) for excess in (0.5, 2))
    assert experiment._without_branches([fine, off]) == [fine]


def test_the_reverse_of_a_move_in_theta_is_recognized():
    assert all(m.has_its_reverse and not m.back.jacobian.is_affine for m in measured("additive"))


def test_a_test_that_is_hidden_and_seldom_rejects_is_not_called_missing():
    def narrow(x, here, rng):
        y = x + 1e-4 * rng.standard_normal(64)
        return decide(np.random.Generator(np.random.PCG64(int(rng))), (x, here), (y, target(y)))

    with pytest.raises(NotApplicableError, match="no proposal was seen to be rejected"):
        stands(of(narrow))


def test_multiple_tries_are_not_taken_for_a_missing_accept_step():
    assert measured("multiple_try")[0].is_always_taken
    with pytest.raises(NotApplicableError):
        stands("multiple_try")


def test_a_sampler_that_tries_again_as_a_slice_sampler_does_is_not_held_to_this_balance():
    def step(x, here, rng):
        there = target(y := x + 0.07 * rng.standard_normal(64))
        return decide(rng, ((x + y) / 2, here), (y, there))

    kernel, numbers = kernel_for(of(step)), Numbers.drawn(RNG(0)).with_uniforms([0], 1e-6)
    move, _ = moves.Surveyor(kernel, 1e-11, X, []).measure(X[0], numbers, kernel(X[0], numbers))
    with pytest.raises(NotApplicableError, match="slice samplers"):
        experiment._stands(
            lab_for(of(step)), replace(move, forth=replace(move.forth, log_posterior=0)), [], kernel
        )


def test_a_random_choice_is_no_accept_step():
    def step(x, here, rng):
        return x + 0.02 * rng.integers(1, 4) * rng.standard_normal(64), here

    assert stands(of(step)).is_always_taken


class Move(SimpleNamespace):
    __hash__, __eq__ = object.__hash__, object.__eq__
    has_its_reverse, back = True, SimpleNamespace(jacobian=SimpleNamespace(is_affine=False))


def course(monkeypatch, starts, cost=100, verdict=None):
    """`balanced`, where each start gives a move of this excess, or this error. The last repeats.

    A negative excess is that of a way back that may be another branch.
    """
    asked, proofs = [], []

    def survey(lab, number, known):
        asked.append(given := starts[min(number, len(starts) - 1)])
        if not isinstance(given, Exception):
            given = [Move(excess=abs(given), has_its_reverse=given >= 0)]
        return lambda: (given, cost)

    monkeypatch.setattr(experiment, "_survey", survey)
    monkeypatch.setattr(experiment, "_known", lambda _: [])
    monkeypatch.setattr(
        experiment, "_on_a_copy", lambda *a: lambda: (proofs.append(a) or verdict, 0)
    )
    return experiment.balanced(lab_for("pcn")), len(asked), len(proofs)


LOST, FINAL = UnsuitableMoveError("lost"), NotApplicableError("final")


@pytest.mark.parametrize(
    ("starts", "cost", "verdict", "asked", "proofs", "obstacle"),
    [
        ([0], 100, None, 17, 0, ""),
        ([0], 1000, None, 3, 0, ""),  # Three moves, whatever they cost.
        ([LOST], 100, None, 4, 0, "lost"),
        ([0, LOST], 1000, None, 8, 0, "lost"),
        ([2, 0], 100, None, 17, 1, ""),  # One imbalance that did not stand, among many that hold.
        ([2, 0], 100, LOST, 17, 1, ""),
        ([2, 0], 100, FINAL, 2, 1, "final"),
        ([2, FINAL], 100, None, 2, 0, "final"),
        ([0, 0, 0, 2], 100, None, 17, 4, "may be the port's noise"),
        ([0, 0, 2, FINAL], 100, None, 4, 0, "final"),
        ([0, -2, -2, -2, 0], 100, None, 17, 0, ""),  # Other moves had their reverse.
        ([0, -2, 0], 1000, None, 4, 0, ""),  # Another branch is none of the three.
        ([-2, -2, LOST], 100, None, 17, 0, "lost"),  # Two prove nothing.
        ([-2], 1000, FINAL, 3, 1, "final"),  # Three are tried.
    ],
)
def test_how_many_moves_are_measured(monkeypatch, starts, cost, verdict, asked, proofs, obstacle):
    found, *counts = course(monkeypatch, starts, cost, verdict)
    assert counts == [asked, proofs] and obstacle in found.obstacle
    assert bool(found.obstacle) == bool(obstacle)


def test_a_proof_is_reported_with_its_calls_and_staleness_despite_an_obstacle():
    move = measured(of(off_by, error=0.1))[0]
    assert checks.balance(Balance([move], move)).calls
    stale = Staleness(2, True, "differs", [{"theta": [1]}])
    assert checks.memory(Memory([stale], "an obstacle")).status == "fail"


def test_memory_is_not_tested_where_balance_does_not_apply():
    assert (
        experiment.remembered(lab_for("uniform_steps")).obstacle == "the test of balance does not"
    )


def test_a_sampler_that_passes_two_steps_gets_a_long_call():
    assert experiment.remembered(lab_for("stale_after_two_rejections")).stale[0].step > 2


def second(make, after_move=True):
    return memory.second_step(kernel_for(make), X, after_move, 1e-4, False)


def chain_of(step):
    """A port from step(x, its density, rng, the step's number, whether the last one moved)."""

    def sample(x, n_steps, seed):
        rng, here, states, moved = RNG(seed), target(x), [], True
        for n in range(n_steps):
            y, here = step(x, here, rng, n, moved)
            states.append(y)
            x, moved = y, y is not x
        return states

    return port(IN_LOGS, sample=sample)


def plain(x, here, rng, order=slice(None), width=0.07):
    return walk(x, here, rng, lambda rng: width * rng.standard_normal(64)[order])


@pytest.mark.parametrize(
    ("step", "after_move", "words"),
    [
        (lambda x, h, rng, n, _: (x, h) if n else plain(x, h, rng), True, "after another move"),
        (lambda x, h, rng, n, m: plain(x, h, rng) if m else (x, h), False, "after a rejection"),
        (lambda x, h, rng, n, _: (x, h), True, "after another move"),
        (lambda x, h, rng, n, _: plain(x, h, rng, np.roll(range(64), n)), True, "not found"),
        (
            lambda x, h, rng, *_: plain(x, h, rng, width=0.06 + rng.gamma(9) / 2e3),
            True,
            "not found",
        ),
    ],
    ids=["one move", "stops", "never moves", "another order", "a width from the seed"],
)
def test_later_steps_that_cannot_be_compared_do_not_pass_or_fail(step, after_move, words):
    kernel = kernel_for(chain_of(step))
    with pytest.raises(UnsuitableMoveError, match=words):
        memory.second_step(kernel, X, after_move, 1e-4, False)
    assert kernel.steps < 800


def test_a_sampler_that_never_rejects_has_nothing_stale_after_a_rejection():
    assert (
        second(chain_of(lambda x, h, rng, *_: (x + 0.07 * rng.standard_normal(64), h)), False)
        is None
    )


def test_a_proposal_that_is_stale_after_a_move_is_no_schedule():
    def step(x, here, rng, n, _):
        return plain(x, here, rng, width=0.06 + n / 200)

    assert second(chain_of(step)).what == "makes another proposal"


def test_a_sampler_that_seldom_rejects_is_made_to():
    assert second(of(partial(weighted, size=0.02)), False) == 64


@pytest.mark.parametrize(
    ("odd", "first"),
    [({}, None), ({5, 6}, 6), (range(5, 99), None)],
    ids=["none", "two steps", "all from the sixth, so that its numbers may lie elsewhere"],
)
def test_a_long_call_counts_the_first_step_that_differs_once_a_later_move_agrees(odd, first):
    def step(x, here, rng, n, _):
        y, there = plain(x, here, rng, width=0.04 if n not in odd else 0.03)
        return (y + 0.001, target(y + 0.001)) if n in odd and len(odd) == 2 else (y, there)

    found = memory._long_call(kernel_for(chain_of(step)), X[0], 64, 60)
    assert (found and found.step) == first


def test_a_choice_from_the_seed_is_no_difference():
    def step(x, here, rng, *_):
        return plain(x, here, rng, width=0.02 if rng.gamma(1) < 1 else 0.03)

    assert memory._long_call(kernel_for(chain_of(step)), X[0], 64, 40) is None


def test_a_uniform_at_its_end_is_not_nudged_beyond_it():
    seen = []
    kernel = kernel_for(of(lambda x, h, rng: (x + (seen.append(u := rng.random()) or u), h)))
    numbers = Numbers.drawn(RNG(0)).with_uniforms([0], 0.001)
    memory.uniforms_that_matter(kernel, partial(kernel, X[0]), numbers, kernel(X[0], numbers))
    assert min(seen) > 0


def test_intervals_are_a_volume_only_if_their_corners_hold():
    kernel, numbers = kernel_for("pcn"), Numbers.drawn(RNG(0))
    box = [Interval(n, (0, 0.6), (None, 0.6)) for n in (0, 1)]
    with pytest.raises(UnsuitableMoveError, match="several uniforms"):
        check_box(kernel, lambda n: X[int(n.uniforms[:2].sum() > 1)], numbers, X[0], box)


def test_an_imbalance_that_cannot_be_repeated_does_not_stand():
    move = measured(of(off_by, error=1e-3))[0]

    def step(x, here, rng):
        is_the_move = np.array_equal(rng.standard_normal(64), move.forth.numbers.normals[:64])
        return move.back.start if is_the_move else x, here

    with pytest.raises(UnsuitableMoveError, match="near an accepted one are refused"):
        experiment._stands(lab_for(of(step)), move, [], kernel_for(of(step)))


@pytest.fixture
def second_stage():
    """A surveyor of Tierney and Mira's sampler, and the arguments of a second stage's move."""
    surveyor = moves.Surveyor(kernel := kernel_for("tierney_and_mira"), 1e-11, X, [])
    tries = (Numbers.drawn(RNG(n)).with_uniforms([0, 1], [0.9, 0.05]) for n in range(99))
    for numbers in tries:
        first, y = (kernel(X[0], numbers.with_uniforms([0], u)) for u in (1e-11, 0.9))
        if len({tuple(state.round(6)) for state in (X[0], first, y)}) == 3:
            return surveyor, (X[0], numbers, y)
    raise AssertionError("no second stage was accepted")


def test_a_first_stage_leads_on_to_its_second(second_stage):
    surveyor, (x, numbers, _) = second_stage
    first = numbers.with_uniforms([0], 1e-11)
    found = surveyor.moves(x, first, surveyor.kernel(x, first))
    assert [move.has_rejected_proposal for move in found] == [False, True]


def test_a_move_that_the_normals_of_two_proposals_drive_is_a_second_stage(
    second_stage, monkeypatch
):
    surveyor, arguments = second_stage
    monkeypatch.setattr(moves, "driving_normals", lambda *_: [*range(128)])
    monkeypatch.setattr(surveyor, "_past_a_rejection", lambda *_: "second")
    assert surveyor.measure(*arguments)[0] == "second"


@pytest.mark.parametrize("call", range(4))
def test_neither_stage_nor_the_way_back_may_look_at_further_normals(
    second_stage, monkeypatch, call
):
    """The first call finds that there is a rejected proposal at all."""
    (surveyor, arguments), calls = second_stage, iter(range(-1, 99))
    monkeypatch.setattr(moves, "_PAIRINGS", (0,))
    monkeypatch.setattr(surveyor, "_looks_aside", lambda *_: next(calls) in (-1, call))
    if call == 3:
        assert surveyor.measure(*arguments)[0].excess <= 1
    else:
        with pytest.raises(NotApplicableError, match="several proposals"):
            surveyor.measure(*arguments)


def test_a_second_stage_needs_normals_of_its_own_and_a_way_to_its_first(second_stage, monkeypatch):
    surveyor, (x, numbers, y) = second_stage
    decision = surveyor._decision(x, numbers, y)
    monkeypatch.setattr(moves, "normals_leading_to", lambda *_: None)
    with pytest.raises(UnsuitableMoveError, match="no normals were found"):
        surveyor._past_a_rejection(x, decision, y, [*range(64, 128)])
    monkeypatch.setattr(surveyor, "_looks_aside", lambda *_: False)
    with pytest.raises(NotApplicableError, match="several proposals"):
        surveyor._past_a_rejection(x, decision, y, [*range(64)])


def test_the_way_back_must_make_the_same_choices(monkeypatch):
    real = moves.Surveyor._decision

    def decision(self, x, numbers, y, *held):
        return replace(real(self, x, numbers, y, *held), held=[9] * len(held))

    monkeypatch.setattr(moves.Surveyor, "_decision", decision)
    assert "several proposals" in str(outcomes("pcn", 1)[1][0])


def test_a_block_counts_only_if_it_was_seen_from_another_start(monkeypatch):
    monkeypatch.setattr(moves.Surveyor, "_changes_elsewhere", lambda *_: [])
    assert "depend on the state" in str(outcomes("a_block", 1)[1][0])


def drawing_first(normals):
    """A port that takes all its normals at once, a row for each step."""

    def sample(x, n_steps, seed):
        rng, here, states = RNG(seed), target(x), []
        for v in normals(rng, n_steps):
            states.append((state := walk(x, here, rng, lambda _, v=v: 0.07 * v))[0])
            x, here = state
        return states

    return port(IN_LOGS, sample=sample)


def test_normals_that_are_drawn_cell_by_cell_are_found():
    found = experiment.remembered(lab_for(drawing_first(lambda r, n: r.standard_normal((64, n)).T)))
    assert not (found.stale or found.obstacle)


@pytest.mark.parametrize("shift", [0, 32, 63])
def test_steps_that_share_their_normals_do_not_pass(shift):
    def normals(rng, n_steps):
        v = rng.standard_normal(64 + shift * n_steps)
        return [v[shift * n : shift * n + 64] for n in range(n_steps)]

    with pytest.raises(UnsuitableMoveError, match="not found"):
        memory.second_step(kernel_for(drawing_first(normals)), X, True, 1e-4, False)


def test_second_steps_that_are_all_certain_are_no_obstacle(monkeypatch):
    monkeypatch.setattr(memory, "_TRIES", 3)
    assert second(chain_of(lambda x, h, rng, *_: (x + 0.07 * rng.standard_normal(64), h))) == 64


@pytest.mark.parametrize("after_move", [True, False])
def test_a_second_stage_as_wide_as_the_first_is_not_taken_for_a_stale_first(
    after_move, monkeypatch
):
    def looks_stale(make, seed):
        kernel = kernel_for(make, seed)
        return isinstance(memory.second_step(kernel, X, after_move, 1e-4, False), Staleness)

    alike = of(delayed_rejection, widths=(0.07, 0.07))
    for make in (alike, of(tierney_and_mira, bold=0.05)):
        assert not any(looks_stale(make, seed) for seed in range(10))
    monkeypatch.setattr(memory, "_is_a_second_stage", lambda *_: False)
    assert any(looks_stale(alike, seed) for seed in range(10))


def test_what_a_rejected_proposal_leaves_behind_is_not_taken_for_a_second_stage():
    last = {}

    def step(x, here, rng, n, moved):
        drift, last["step"] = 0 if moved else last["step"] / 10, 0.07 * rng.standard_normal(64)
        return walk(x, here, rng, lambda _: drift + last["step"])

    assert second(chain_of(step), after_move=False).what == "makes another proposal"


def test_a_sampler_that_seldom_accepts_is_made_to():
    assert second(chain_of(lambda x, h, rng, *_: plain(x, h, rng, width=0.25))) == 64


def test_a_second_step_that_was_certain_does_not_end_the_search_for_first_stages():
    report = check("metropolis_delayed_rejection", "sampler[memory", effort="quick", seed=61)
    assert {c["name"]: c["status"] for c in report["checks"]}["sampler[memory]"] == "pass"


SLIGHT = of(jittered, energy=1 + 3e-5)()


def test_a_fault_that_two_causes_explain_within_the_margins_is_not_named():
    """HMC nearly conserves energy, so a slight weight on one half looks like one on the other."""
    report = check(f"{__name__}:SLIGHT", "sampler[balance", effort="quick")
    assert report["verdict"] == "fail" and named(report) <= {"proposal-density"}
