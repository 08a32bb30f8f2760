"""Why a sampler failed: which further experiments to run, and what to make of them.

A tilt that fits the drift is only a symptom. It is named as a cause when a second experiment
agrees: a replay of seeds, or chains that start in the tilted target and stay there.
"""

import contextlib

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
from .balance.causes import explain_imbalance
from .balance.experiment import balanced, moves_for_a_cause
from .balance.record import Move
from .exactness import NotApplicableError
from .experiments import medium_chains, seed_replicates, short_chains
from .paths import moves, state_after
from .replay.diagnosis import explain_replay
from .replay.experiment import prober, replayed
from .replay.ratios import Asked, OwnModel, Posterior
from .steps import StepStatistics

_NOT_A_LOG_DENSITY = {"sign", "not-log"}
_OF_THE_RULE = {"hastings", "tempered"}
_COMPARED = 600  # Judgement: chains whose ends are given to the port's own density.
_LIKELIHOOD_FALLS = -3  # Judgement: a median change in the log-likelihood that suggests the prior.


def diagnose(lab: Lab, check: str, result: Result) -> list[Finding]:
    if result.error:
        return _broken_call(lab, result)
    if check == "replay":
        return _by_replay(lab) or [Finding.of("where-sample")]
    if lab.info.sampler == "metropolis" and (proof := balanced(lab).proof):
        return _imbalance(lab, proof)
    if check == "first-steps":
        return [_never_repeats(lab)]
    if lab.info.sampler == "adaptive":
        stalled = checks.moves_freely(*experiments.movement(lab)).findings
        return stalled or [causes.runs_off()] * (check == "from-ones")
    if shared := _basic_fault(lab):
        return shared
    if result.status != "fail":
        return []
    steps, drift = StepStatistics(*moves(short_chains(lab).paths)), short_chains(lab).drift
    if check == "proposal-sigma":
        return [causes.other_width(steps)]
    if check == "steps" and not drift.rejects and not _is_proved_gross(lab):
        return [causes.not_the_papers(steps, medium_chains(lab))]
    if _is_proved_gross(lab):
        return _by_replay(lab) or [Finding.of("where-sample")]
    if not drift.rejects and check in ("acceptance", "rejections"):
        return [causes.not_the_papers(steps, medium_chains(lab))]
    if not drift.rejects and check == "from-ones":
        return [causes.runs_off()]
    return _wrong_target(lab)


def _imbalance(lab: Lab, proof: Move) -> list[Finding]:
    found = explain_imbalance(measured := moves_for_a_cause(lab), proof, _own_model(lab))
    if any(f.named for f in found) or not all(move.is_of_a_walk for move in measured):
        return found
    # Other data have 169 unknowns. Only the replay measures that many ratios cheaply.
    return [f for f in _by_replay(lab) if f.id == "data"] or found


def _is_proved_gross(lab: Lab) -> bool:
    return lab.info.sampler == "paper_mh" and replayed(lab).is_gross


def _broken_call(lab: Lab, result: Result) -> list[Finding]:
    assert result.error
    try:
        seed_replicates(lab)
    except PortError as first:  # One chain that is long enough to tell speaks for all.
        result.is_of_adapter = first.answer is None
        return causes.misshapen_chain(first) or [adapter_fault(lab, "sample", first)]
    return causes.misshapen_chain(result.error) or [broken_call("sample", result.error)]


@once
def _basic_fault(lab: Lab) -> list[Finding]:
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
        finding = _never_repeats(lab)
        return [finding] if finding.named or lab.info.sampler == "paper_mh" else []
    return []


@once
def _never_repeats(lab: Lab) -> Finding:
    if causes.retries(experiments.one_seed_twice(lab)):
        return Finding.of("rejections-dropped")
    return next(iter(_by_replay(lab)), causes.never_repeats())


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
def _wrong_target(lab: Lab) -> list[Finding]:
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
    return [*inherited, causes.drifts(short, tilt, lab.info.sampler, accepts_rightly)]
