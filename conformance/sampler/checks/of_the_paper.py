"""What must hold of the paper's sampler, and of no other."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Concatenate, ParamSpec

import numpy as np

from poisson64.fixtures import Array

from ...posterior.stalls import longest_rejection_run
from ...results import Measurement
from ..observation import Basis, Flaw, Observation, Obstacle, Power
from ..paths import longest_stall
from ..replay.stages import ReplayResult
from ..steps import REUSED_BY_CHANCE, StepStatistics

_P = ParamSpec("_P")
_MISSED = 0.02  # A fault counts as visible if the replay would miss it this seldom.


def replay(outcome: ReplayResult) -> Observation:
    """Each proposal is accepted or rejected as the paper's rule demands.

    It reports the least share t of the Hastings factor that would have shown. A seed then rejects
    at r = 0 with a chance near t (Σξ)₊, so t = (-ln 0.02 + margin · seeds) / Σ (Σξ)₊.
    """
    record = outcome.replay
    if record.obstacle:
        what = "the exact test by replaying seeds"
        return Observation(obstacle=Obstacle(what=what, reason=record.obstacle))
    seen = Observation(
        power=frozenset([Power.FIRST_STEPS, Power.LATER_STEPS]),
        measurements=[Measurement("kinds of wrong decision", len(outcome.proofs), 0)],
    )
    if outcome.proofs:
        proof = max(outcome.proofs.values(), key=lambda proof: (bool(proof.calls), proof.size))
        flaw = Flaw(
            words=proof.message,
            basis=Basis.EXACT if proof.calls else Basis.BOUND,
            is_gross=outcome.is_gross,
            calls=[*proof.calls] or None,
        )
        return replace(seen, flaw=flaw)

    totals = np.array([record.shown[seed].xi.sum() for seed in record.surveyed])
    exposure = min(np.maximum(totals, 0).sum(), np.maximum(-totals, 0).sum())
    visible = (-np.log(_MISSED) + record.margin * len(totals)) / max(exposure, 1e-9)
    facts = {"replay_margin": record.margin, "replay_share_of_hastings_factor": visible}
    if outcome.saw_later_steps:
        return replace(seen, facts=facts)
    note = (
        "the exact test of steps after a chain's first: the port's later random numbers "
        "depend on its past, as they may. The statistical checks cover those steps."
    )
    return replace(seen, facts=facts, power=frozenset([Power.FIRST_STEPS]), left_out=[note])


def rejections(medium_chains: Array, steps: StepStatistics) -> Observation:
    """A rejection repeats the state, and rejections come to an end."""
    if steps.moved[:, 1:].all():
        words = f"none of {steps.moved.size:,} steps repeats the state."
        return Observation(flaw=Flaw(words=words, basis=Basis.CONTRACT))
    stall, limit = longest_stall(medium_chains)[0], longest_rejection_run(steps.rate)
    measured = Measurement("the longest run of rejections", stall, limit)
    return Observation.of([measured], Basis.CONTRACT)


def _if_enough_moves(
    check: Callable[Concatenate[StepStatistics, _P], Observation],
) -> Callable[Concatenate[StepStatistics, _P], Observation]:
    @wraps(check)
    def guarded(steps: StepStatistics, /, *args: _P.args, **kwargs: _P.kwargs) -> Observation:
        if steps.can_be_judged:
            return check(steps, *args, **kwargs)
        words = (
            f"{len(steps.accepted)} of {steps.moved.size:,} steps moved: too few, or too wide or "
            "narrow, to compare with the paper's. Use a width near 0.08, or declare "
            'sampler = "markov".'
        )
        return Observation(flaw=Flaw(words=words, basis=Basis.DOUBT, biases=frozenset()))

    return guarded


@_if_enough_moves
def step_shape(steps: StepStatistics) -> Observation:
    """Steps are independent and isotropic in ln θ."""
    reused = Measurement("the count of reused steps", steps.reused, REUSED_BY_CHANCE)
    return Observation.of([*steps.shape(), reused], Basis.NOMINAL)


@_if_enough_moves
def acceptance(steps: StepStatistics) -> Observation:
    """The acceptance rate is the reference's at the same width."""
    gap = steps.acceptance()
    words = (
        f"it accepts {steps.rate:.1%} at width {steps.sigma:.4f}, where the reference accepts "
        f"{steps.reference_rate:.1%} ± {gap.limit:.1%}."
    )
    facts = {"acceptance_rate": steps.rate, "estimated_proposal_sigma": steps.sigma}
    return replace(Observation.of([gap], Basis.NOMINAL, words), facts=facts)


@_if_enough_moves
def proposal_sigma(steps: StepStatistics, declared: float) -> Observation:
    """The proposal has the declared width."""
    words = f"the steps have the width {steps.sigma:.4f}, but {declared:g} is declared."
    return Observation.of([steps.width(declared)], Basis.NOMINAL, words)
