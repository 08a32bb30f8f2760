"""Why a sampler failed: which further experiments to run, and what to make of them.

A tilt that fits the drift is only a symptom. It is named as a cause when a second experiment
agrees: a replay of seeds, or chains that start in the tilted target and stay there.
"""

import contextlib
from collections.abc import Callable

import numpy as np

from poisson64.adapters import PortError
from poisson64.adapters.operations import DENSITIES
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import log_likelihood_of, log_prior_of

from ..harness.lab import Lab, once
from ..model.adapter_faults import adapter_fault
from ..model.causes.unexplained import broken_call
from ..model.experiments import cases, generated
from ..model.plan import examiner
from ..posterior.faults import SAMPLES_PRIOR
from ..results import Finding, Result, distinct
from . import causes, checks, experiments
from .balance.experiment import FEWEST_MOVES, MOVES_FOR_A_TARGET, balanced, moves_for_a_cause
from .balance.record import ratios_of
from .densities import Asked, OwnModel, Posterior
from .exactness import NotApplicableError
from .experiments import seed_replicates, short_chains
from .fitting import Explanation, explain
from .paths import moves, state_after
from .replay.explanation import explain_replay
from .replay.stages import prober, replayed
from .spending import kind_of

Diagnoser = Callable[[Lab], list[Finding]]
_NOT_A_LOG_DENSITY = {"sign", "not-log"}
_OF_THE_RULE = {"hastings", "tempered"}
_REDRAW = "reject a proposal that is out of bounds, and repeat the state."
_COMPARED = 600  # Judgement: chains whose ends are given to the port's own density.
_LIKELIHOOD_FALLS = -3  # Judgement: a median change in the log-likelihood that suggests the prior.


def diagnose(lab: Lab, diagnosers: list[Diagnoser], result: Result) -> list[Finding]:
    """What the first of them finds."""
    if result.error:
        return _broken_call(lab, result)
    if result.status != "fail":
        diagnosers = [each for each in diagnosers if each in (basic_faults, stalls)]
    return next(filter(None, (diagnoser(lab) for diagnoser in diagnosers)), [])


def by_exact_tests(lab: Lab) -> list[Finding]:
    """A gross fault that an exact test has seen accounts for any other failure."""
    if kind_of(lab).has("replay") and replayed(lab).is_gross:
        return wrong_decisions(lab)
    return imbalance(lab) if balanced(lab).unbalanced else []


def wrong_decisions(lab: Lab) -> list[Finding]:
    return _by_replay(lab) or [Finding.of("where-sample")]


@once
def explained_imbalance(lab: Lab) -> Explanation | None:
    measured, unbalanced = moves_for_a_cause(lab), balanced(lab).unbalanced
    plain = [move for move in measured if not move.has_rejected_proposal]
    if not unbalanced or len(plain) <= FEWEST_MOVES or all(move.excess <= 1 for move in plain):
        return None
    if causes.not_divided_out(plain):
        return Explanation([Finding.of("first-stage")], Posterior(), is_another_target=False)
    return explain(ratios_of(plain), _own_model(lab))


def keeps_another_target(lab: Lab) -> bool:
    """Whether every measured move balances for some other law than the posterior."""
    fit, measured = explained_imbalance(lab), moves_for_a_cause(lab)
    plain = [move for move in measured if not move.has_rejected_proposal]
    return bool(fit and fit.is_another_target and len(plain) == len(measured) >= MOVES_FOR_A_TARGET)


@once
def imbalance(lab: Lab) -> list[Finding]:
    if kind_of(lab).has("replay") and (found := _by_replay(lab)):
        return found  # The two tests have seen one fault, and it is told once.
    if not (unbalanced := balanced(lab).unbalanced):
        return [
            Finding.of("where-balance", "a proposal is drawn again, without a correction.", _REDRAW)
        ]
    measured = moves_for_a_cause(lab)
    if all(move.is_always_taken for move in (unbalanced, *measured)):
        # If it rejects at times, it does so by numbers of its own, and its ratios are unknown.
        rejects = not moves(short_chains(lab).paths)[1].all()
        return [Finding.of("where-balance" if rejects else "no-accept-step")]
    if fit := explained_imbalance(lab):
        return fit.faults
    if all(move.has_rejected_proposal for move in (unbalanced, *measured) if move.excess > 1):
        return [causes.second_stage()]
    # Other data have 169 unknowns. Only the replay measures that many ratios cheaply.
    found = _by_replay(lab) if all(move.is_of_a_walk for move in measured) else []
    return [fault for fault in found if fault.id == "data"] or [Finding.of("where-balance")]


def _broken_call(lab: Lab, result: Result) -> list[Finding]:
    assert result.error
    try:
        seed_replicates(lab)
    except PortError as first:  # One chain that is long enough to tell speaks for all.
        result.is_of_adapter = first.answer is None
        return causes.misshapen_chain(first) or [adapter_fault(lab, "sample", first)]
    return causes.misshapen_chain(result.error) or [broken_call("sample", result.error)]


@once
def basic_faults(lab: Lab) -> list[Finding]:
    """One such fault trips many checks."""
    short = short_chains(lab)
    results = (
        checks.seeds(*seed_replicates(lab)),
        checks.layout(seed_replicates(lab)[1]),
        checks.moves_freely(*experiments.movement(lab)),
        checks.reach(short, experiments.displaced_if_seldom_moving(lab)),
    )
    if found := next((result.findings for result in results if result.findings), None):
        return found
    if moves(short.paths)[1][:, 1:].all() and not lab.info.walkers:
        return [f for f in never_repeats(lab) if f.named or kind_of(lab).has("rejections")]
    return []


def stalls(lab: Lab) -> list[Finding]:
    return checks.moves_freely(*experiments.movement(lab)).findings


@once
def never_repeats(lab: Lab) -> list[Finding]:
    if causes.retries(experiments.one_seed_twice(lab)):
        return [Finding.of("rejections-dropped")]
    return _by_replay(lab)[:1] or [causes.never_repeats()]


def drift(lab: Lab) -> list[Finding]:
    return wrong_target(lab) if short_chains(lab).drift.rejects else []


@once
def _own_model(lab: Lab) -> OwnModel | None:
    """The sampler is most likely built on the port's own model."""
    ops = next(
        (ops for ops in (DENSITIES[2:], DENSITIES[:2], ("forward",)) if lab.offers(*ops)), ()
    )
    faults = distinct(fault for op in ops for fault in examiner(lab).general_faults(op))
    for op in () if faults else ops:
        wrong = (
            a for a in generated(lab, op=op) if not cases(lab).is_right(op, a.truth, a.outcome)
        )
        if answer := next(wrong, None):
            faults = examiner(lab).explain([op], answer.truth.theta)
    if not faults or _NOT_A_LOG_DENSITY & {fault.id for fault in faults}:
        return None

    def density(x: Array) -> float:
        values = [examiner(lab).evaluate(op, np.exp(x)) for op in ops]
        if ops == ("forward",):
            return float(log_likelihood_of(values[0]) + log_prior_of(x))
        return float(sum(values) - lab.info.in_logs * x.sum())

    return OwnModel(Asked(density), faults)


@once
def _by_replay(lab: Lab) -> list[Finding]:
    if lab.info.walkers or not replayed(lab).proofs:
        return []
    with contextlib.suppress(NotApplicableError):
        return explain_replay(prober(lab), replayed(lab), _own_model(lab))
    return []


@once
def wrong_target(lab: Lab) -> list[Finding]:
    # Any kernel that turns out to be a random walk can be replayed, though not failed by that.
    outcome = None if lab.info.walkers else replayed(lab)
    tilt = causes.tilt_of(experiments.enough_short_chains(lab))
    replay = [f for f in _by_replay(lab) if f.named] if outcome and outcome.is_gross else []
    # Another kernel may rightly accept by another rule, so the drift has to agree.
    if any(f.id not in _OF_THE_RULE or (tilt and f.id == tilt.fault.finding.id) for f in replay):
        return replay
    short, inherited = short_chains(lab), list[Finding]()
    if own := _own_model(lab):
        inherited, paths = own.faults, short.paths[:_COMPARED]
        start, end = (
            own.density(x) - Posterior()(x) for x in (paths[:, 0], state_after(paths, -1))
        )
        if not causes.drift_remains(short.drift, end - start):
            return inherited
    accepts_rightly = bool(outcome and not outcome.replay.obstacle and not outcome.is_gross)
    if not accepts_rightly:
        suspects = [(tilt.t, tilt.fault)] if tilt else []
        if np.median(short.drift.d[:, 1]) < _LIKELIHOOD_FALLS:
            suspects += [(np.array([t, -1, 0]), SAMPLES_PRIOR) for t in (0, -1)]
        for t, fault in suspects:
            again = experiments.from_tilted_target(lab, t)
            if again and causes.is_invariant(again):
                return [*inherited, fault.finding]
            if again and tilt and t is tilt.t:
                tilt = None  # The second experiment has refuted it.
    return [*inherited, causes.drifts(short, tilt, kind_of(lab), accepts_rightly)]


# By the names that `kinds.py` gives them.
DIAGNOSERS: dict[str, Diagnoser] = {
    "exact tests": by_exact_tests,
    "basic faults": basic_faults,
    "drift": drift,
    "stalls": stalls,
}
