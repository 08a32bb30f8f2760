"""Why a sampler failed: which further experiments to run, and what to make of them.

A tilt that fits the drift is only a symptom. It is named as a cause when a second experiment
agrees: a replay of seeds, or chains that start in the tilted target and stay there.
"""

from collections.abc import Callable

import numpy as np

from poisson64.adapters import PortError
from poisson64.kernel_tests.exact.balance import FEWEST_MOVES
from poisson64.kernel_tests.reasons import NotApplicableError
from poisson64.kernel_tests.small.narrowing import Narrowed
from poisson64.kernel_tests.small.records import Escape

from ..harness.lab import Lab, once
from ..model.adapter_faults import adapter_fault
from ..model.causes.unexplained import broken_call
from ..posterior.faults import SAMPLES_PRIOR
from ..posterior.tilt import Tilt
from ..results import Finding, Result
from . import causes, experiments, rounds
from .checks import contract
from .densities import OwnModel, Posterior
from .exactness import Ratios
from .experiments import seed_replicates
from .fitting import Explanation, explain
from .invariance import ShortChains
from .narrowed import finding_for, table_of
from .observation import Test
from .own_model import own_model
from .paths import move_in_step, moves, state_after
from .replay.explanation import explain_replay
from .replay.stages import prober, replayed
from .rounds import short_chains
from .traits import kind_of, walkers
from .with_numbers import balanced, moves_for_a_cause
from .with_targets import ignores_its_target, narrowed, on_small_targets

Diagnoser = Callable[[Lab], list[Finding]]
_OF_THE_RULE = {"hastings", "tempered"}  # Causes that a right rule of another kind may mimic.
_COMPARED = 600  # So many chains' ends are given to the port's own density, which costs solves.
_LIKELIHOOD_FALLS = -3  # A median change in the log-likelihood below this suggests the prior alone.


def diagnose(lab: Lab, diagnosers: list[Diagnoser], result: Result) -> list[Finding]:
    """Return what the first of them finds."""
    if result.error:
        return _broken_call(lab, result)
    for diagnoser in diagnosers:
        may_explain_a_doubt = diagnoser in (basic_faults, stalls)
        if (result.status == "fail" or may_explain_a_doubt) and (findings := diagnoser(lab)):
            if diagnoser is biased_on_small_targets and (found := _narrowed_if_needed(lab)):
                result.table = table_of(found)
            return findings
    return []


def _broken_call(lab: Lab, result: Result) -> list[Finding]:
    assert result.error
    try:
        seed_replicates(lab)
    except PortError as first:  # One chain that is long enough to tell speaks for all.
        result.is_of_adapter = first.answer is None
        if lab.is_one_function and not causes.misshapen_chain(first):
            return [causes.broken_on_a_target(first)]
        return causes.misshapen_chain(first) or [adapter_fault(lab, "sample", first)]
    if lab.is_one_function and not causes.misshapen_chain(result.error):
        return [causes.broken_on_a_target(result.error)]
    return causes.misshapen_chain(result.error) or [broken_call("sample", result.error)]


# Faults that an exact test has seen.


def by_exact_tests(lab: Lab) -> list[Finding]:
    """A gross fault that an exact test has seen accounts for any other failure."""
    if kind_of(lab).has(Test.REPLAY) and replayed(lab).is_gross:
        return wrong_decisions(lab)
    return imbalance(lab) if balanced(lab).unbalanced else []


def wrong_decisions(lab: Lab) -> list[Finding]:
    return _by_replay(lab) or [Finding.of("where-sample")]


@once
def _by_replay(lab: Lab) -> list[Finding]:
    if lab.info.walkers or not replayed(lab).proofs:
        return []
    try:
        return explain_replay(prober(lab), replayed(lab), own_model(lab))
    except NotApplicableError:
        return []


@once
def _explained_imbalance(lab: Lab) -> Explanation | None:
    plain = [move for move in moves_for_a_cause(lab) if not move.has_rejected_proposal]
    if len(plain) <= FEWEST_MOVES or all(move.is_balanced for move in plain):
        return None
    if causes.not_divided_out(plain):
        return Explanation(faults=[Finding.of("first-stage")], density=Posterior())
    return explain(Ratios.of(plain), own_model(lab))


@once
def imbalance(lab: Lab) -> list[Finding]:
    if kind_of(lab).has(Test.REPLAY) and (found := _by_replay(lab)):
        return found  # The two tests have seen one fault, and it is told once.
    unbalanced = balanced(lab).unbalanced
    if not unbalanced:
        cause = "a proposal is drawn again, without a correction."
        fix = "reject a proposal that is out of bounds, and repeat the state."
        return [Finding.of("where-balance", cause, fix)]
    measured = moves_for_a_cause(lab)
    if all(move.is_always_taken for move in (unbalanced, *measured)):
        # If it rejects at times, it does so by numbers of its own, and its ratios are unknown.
        rejects = not moves(short_chains(lab).paths)[1].all()
        return [Finding.of("where-balance" if rejects else "no-accept-step")]
    if fit := _explained_imbalance(lab):
        return fit.faults
    if all(move.has_rejected_proposal or move.is_balanced for move in (unbalanced, *measured)):
        return [causes.second_stage()]
    if all(move.is_of_a_walk for move in measured):
        # Other data have 169 unknowns. Only the replay measures that many ratios cheaply.
        other_data = [fault for fault in _by_replay(lab) if fault.id == "data"]
        if other_data:
            return other_data
    return [Finding.of("where-balance")]


@once
def _known_cause(lab: Lab) -> list[Finding]:
    if ignores_its_target(lab):
        return [Finding.of("cached-target")]
    return imbalance(lab) if lab.is_one_function and balanced(lab).unbalanced else []


def _narrowed_if_needed(lab: Lab) -> Narrowed | None:
    return None if any(finding.named for finding in _known_cause(lab)) else narrowed(lab)


def biased_on_small_targets(lab: Lab) -> list[Finding]:
    if found := _narrowed_if_needed(lab):
        return [finding_for(found, kind_of(lab).is_markov)]
    if known := _known_cause(lab):
        return known
    if isinstance(on_small_targets(lab).breach, Escape):
        cause = "the sampler moves to states whose log density is -inf."
        fix = "reject such a proposal, and repeat the state. Mind that -inf less -inf is NaN."
        if moves(seed_replicates(lab)[1])[1].all():
            fix += f" {causes.IF_UNADJUSTED}"
        return [Finding.of("where-small-targets", cause, fix)]
    return [Finding.of("where-small-targets")]


# Faults of the contract.


@once
def basic_faults(lab: Lab) -> list[Finding]:
    """One such fault trips many checks."""
    short = short_chains(lab)
    if move_in_step(short.paths, walkers(lab)):
        return [Finding.of("coupled-walkers")]
    observations = (
        contract.seeds(*seed_replicates(lab)),
        contract.layout(seed_replicates(lab)[1]),
        contract.moves_freely(*experiments.movement(lab)),
        contract.reach(short, experiments.displaced_if_seldom_moving(lab)),
    )
    for seen in observations:
        if seen.findings:
            return seen.findings
    if moves(short.paths)[1][:, 1:].all() and not lab.info.walkers:
        return [f for f in never_repeats(lab) if f.named or kind_of(lab).has(Test.REJECTIONS)]
    return []


def stalls(lab: Lab) -> list[Finding]:
    return contract.moves_freely(*experiments.movement(lab)).findings


@once
def never_repeats(lab: Lab) -> list[Finding]:
    if causes.retries(experiments.one_seed_twice(lab)):
        return [Finding.of("rejections-dropped")]
    return _by_replay(lab)[:1] or [causes.never_repeats()]


# Chains that leave the posterior.


def drift(lab: Lab) -> list[Finding]:
    return wrong_target(lab) if short_chains(lab).drift.rejects else []


@once
def wrong_target(lab: Lab) -> list[Finding]:
    # Any kernel that turns out to be a random walk can be replayed, though not failed by that.
    replay = None if lab.info.walkers else replayed(lab)
    tilt = causes.tilt_of(rounds.chains_for_a_cause(lab))
    if replay and replay.is_gross:
        named = [finding for finding in _by_replay(lab) if finding.named]
        # Another kernel may rightly accept by another rule, so the drift has to agree.
        if any(f.id not in _OF_THE_RULE or (tilt and f.id == tilt.fault.finding.id) for f in named):
            return named

    short = short_chains(lab)
    own = own_model(lab)
    inherited = own.faults if own else []
    if own and _explains_the_drift(own, short):
        return inherited

    accepts_rightly = bool(replay and not replay.replay.obstacle and not replay.is_gross)
    if not accepts_rightly:
        cause, tilt = _by_a_second_experiment(lab, short, tilt)
        if cause:
            return [*inherited, cause]
    return [*inherited, causes.drifts(short, tilt, kind_of(lab), accepts_rightly)]


def _explains_the_drift(own: OwnModel, short: ShortChains) -> bool:
    paths = short.paths[:_COMPARED]
    start, end = (own.density(x) - Posterior()(x) for x in (paths[:, 0], state_after(paths, -1)))
    return not causes.drift_remains(short.drift, end - start)


def _by_a_second_experiment(
    lab: Lab, short: ShortChains, tilt: Tilt | None
) -> tuple[Finding | None, Tilt | None]:
    """Start chains in each suspected target. Return the cause, and the tilt unless refuted."""
    if tilt and (again := rounds.from_tilted_target(lab, tilt.t)):
        if causes.is_invariant(again):
            return tilt.fault.finding, tilt
        tilt = None
    if np.median(short.drift.d[:, 1]) < _LIKELIHOOD_FALLS:
        for of_hastings in (0, -1):
            again = rounds.from_tilted_target(lab, np.array([of_hastings, -1, 0]))
            if again and causes.is_invariant(again):
                return SAMPLES_PRIOR.finding, tilt
    return None, tilt


# By the names that `kinds.py` gives them.
DIAGNOSERS: dict[str, Diagnoser] = {
    "exact tests": by_exact_tests,
    "basic faults": basic_faults,
    "drift": drift,
    "stalls": stalls,
}
