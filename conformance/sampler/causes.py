"""What a sampler's chains say about its fault. Plain functions of the experiments' data."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from poisson64.adapters import PortError
from poisson64.fixtures import Array

from ..harness.budget import SUSPICIOUS
from ..posterior.faults import DECLARE
from ..posterior.stalls import longest_rejection_run
from ..posterior.statistics import NAMES, self_normalized
from ..posterior.tilt import Tilt, fit_tilt
from ..results import Finding
from .balance.record import Move
from .exactness import SAME_STEP
from .invariance import Drift, ShortChains, changes
from .kinds import Kind
from .paths import longest_stall, moves
from .steps import REUSED_BY_CHANCE, StepStatistics

_POWERFUL_NORM = 7.0  # Derived: at √ΣD² = 7, a whole Hastings factor or prior gives z = 3.5.
# Judgement: the share of a state's ln θ that lies below 0.
_FEWEST_NEGATIVE, _MOST_NEGATIVE = 0.3, 0.7
_LARGEST_LOG = 25  # Derived: ten standard deviations of the prior above its mean.
_FEWEST_OF_EACH = 3  # Judgement: seeds that repeat their step, and seeds that do not.
_FEWEST_DIRECTIONS = 8  # Judgement: steps along fewer directions can coincide by chance.
_STEPS_PER_COPY = 20  # Judgement: with a copy for fewer steps than this, numbers are reused.
_FEWEST_AGAINST = 20  # Judgement: moves against a tilt. With fewer, its size is a guess.
_NO_DRIFT = 4.5  # Derived: the |z| that 139 statistics stay below in 999 runs of 1,000.
_LEFT_OVER = 0.6  # Judgement: the share of the largest |z| that a tilt may leave.
_WORSE_FIT = 2  # Judgement: in the log-likelihood of the first steps.
# Judgement: the first step is part of the whole chain too, so the two overstate the evidence.
_OVERLAP = 1.25
_MOVING_SHARE = 0.3  # Judgement: of the chains. With fewer, no drift would show.
_NO_HASTINGS_DRIFT = 3  # Derived: below the 3.5 that _POWERFUL_NORM promises a fault.
_NO_SIGN_DRIFT = 4  # Derived: passed by chance once in 5,000 runs.


def misshapen_chain(error: PortError) -> list[Finding]:
    states, n_steps = error.answer, error.n_steps
    if (
        states is None
        or not states.ndim
        or (states.size and states.shape[1:] not in ((64,), (8, 8)))
    ):
        return []
    if len(states) == n_steps + 1:
        return [Finding.of("start-included")]
    if len(states) == n_steps:
        mostly_logs = (
            _FEWEST_NEGATIVE < np.mean(states < 0) < _MOST_NEGATIVE
            and abs(states).max() < _LARGEST_LOG
        )
        cause = "sample returns ln θ, or takes it, while the port's parameterization is theta."
        fix = 'take and return θ, or declare parameterization = "log_theta".'
        return [Finding.of("takes-log-theta", cause, fix)] if mostly_logs else []
    repeats = (np.diff(states.reshape(-1, 64), axis=0) == 0).all(axis=-1).any()
    return [Finding.of("rejections-dropped")] if len(states) < n_steps - 1 and not repeats else []


def retries(first_steps: Array) -> bool:
    """Whether a seed takes the same step from two starts at times, and else a quite different one.

    That is a walk that draws until it accepts. A Langevin step, which also never repeats the
    state, differs a little between any two starts.
    """
    gaps = abs(first_steps[:, 0] - first_steps[:, 1]).max(axis=1)
    sizes = abs(first_steps).max(axis=2)
    same, other = np.sum(gaps < SAME_STEP), np.sum(gaps > sizes.mean(axis=1) / 2)
    return bool(
        sizes.min() > SAME_STEP
        and min(same, other) >= _FEWEST_OF_EACH
        and same + other == len(gaps)
    )


def never_repeats() -> Finding:
    return Finding.of(
        "not-paper-mh",
        "no step repeats the state, as the paper's sampler does after each rejection.",
        Finding.of("rejections-dropped").fix + f" {DECLARE}",
    )


def not_the_papers(steps: StepStatistics, medium_chains: Array) -> Finding:
    is_rich = (
        len(steps.accepted) and np.linalg.matrix_rank(steps.accepted, 0.01) > _FEWEST_DIRECTIONS
    )
    if is_rich and steps.reused > max(REUSED_BY_CHANCE, len(steps.accepted) / _STEPS_PER_COPY):
        cause = "random numbers are used again: the same step turns up many times."
        return Finding.of("shared-seed", cause)
    stall, x = longest_stall(medium_chains)
    if stall > longest_rejection_run(steps.rate):
        cause = (
            f"the chain gets stuck on the way: it stood still for {stall} steps, at a θ that runs "
            f"from {np.exp(x.min()):.2g} to {np.exp(x.max()):.2g}."
        )
        return Finding.of("stuck", cause, "print the two log densities that it compares there.")
    return Finding.of("not-paper-mh")


def other_width(steps: StepStatistics) -> Finding:
    cause = f"the proposal's width is {steps.sigma:.4f}, not the declared one."
    return Finding.of("proposal-sigma", cause)


def tilt_of(short: ShortChains) -> Tilt | None:
    """The tilt of the posterior that the drift fits.

    A kernel that is reversible for π exp(t · g) makes a move with the change d exp(t · d) times as
    likely as its reverse. So t is the coefficient of a logistic regression, on the first steps and
    the whole chains. This estimator is our own.
    """
    d = np.array([changes(short.paths, 1, short.before), short.drift.d])

    def explains(t: Array) -> bool:
        # A stale density passes for a temperature, but leaves the first step right.
        first_with, first_without = (special.log_expit(d[0, :, :3] @ s).sum() for s in (t, 0 * t))
        if t[1] and first_with < first_without - _WORSE_FIT:
            return False
        # Weighted by the chance of its reverse, a move must show no drift in any statistic.
        reverse = special.expit(-d[..., :3] @ t)
        weighted = np.concatenate([d, np.sign(d[..., :3])], axis=2) * reverse[..., None]
        limits = _NO_DRIFT, min(_NO_DRIFT, _LEFT_OVER * abs(self_normalized(d[1])).max())
        is_balanced = np.all(abs(np.array([*map(self_normalized, weighted)])).max(axis=1) < limits)
        return bool(is_balanced and reverse[0, d[0].any(axis=1)].sum() > _FEWEST_AGAINST)

    def deviance(t: Array) -> float:
        return float(-2 * special.log_expit(d[..., :3] @ t).sum() / _OVERLAP)

    return fit_tilt(deviance, explains)


def is_invariant(short: ShortChains) -> bool:
    """Whether chains that started in a suspected target moved well, and show no drift there."""
    moving = moves(short.paths)[1].any(axis=1).mean() > _MOVING_SHARE
    # Were the Hastings factor there after all, or the prior not, z would be half these norms. With
    # neither, as where there is no accept step, the log-prior of ln θ would drift.
    has_power = (
        np.linalg.norm(short.drift.d[:, [0, 2]], axis=0).min() > _POWERFUL_NORM
        and abs(short.drift.z[[0, 2, 3]]).max() < _NO_HASTINGS_DRIFT
    )
    # Far from the posterior the likelihood's changes have heavy tails, so their signs tell more.
    by_signs = abs(self_normalized(np.sign(short.drift.d[:, :3]))).max()
    return bool(
        moving and has_power and short.drift.p_value > SUSPICIOUS and by_signs < _NO_SIGN_DRIFT
    )


def drift_remains(drift: Drift, errors: Array) -> bool:
    """Whether there is more drift than a wrong density explains, given its change in each chain.

    Weighted by 1 / (1 + exp(error)), the changes of a kernel that is reversible for that density
    have mean zero.
    """
    rest = Drift(drift.d[: len(errors)] * special.expit(-errors)[:, None])
    return rest.p_value < SUSPICIOUS


def drifts(short: ShortChains, tilt: Tilt | None, kind: Kind, accepts_rightly: bool) -> Finding:
    """A symptom, which no experiment has confirmed as a cause. The advice follows what was seen."""
    drift, advice = short.drift, kind.advice
    worst = np.argsort(-abs(drift.z) / drift.limits)[:3]
    where = ", ".join(f"{NAMES[n]} (z = {drift.z[n]:.1f})" for n in worst)
    cause = f"the sampler does not keep the posterior. What drifts most: {where}."
    if tilt:
        cause += f" It drifts as if {tilt.fault.as_if}, but faults of the kernel do the same."
        advice += " Compare the density that it samples with log_posterior + Σ ln θ."
    if kind.accepts_or_stays and moves(short.paths)[1].all():
        cause += " No step was rejected."
        advice = (
            "see that the sampler has an accept step, and that it can reject. Without one, "
            "Langevin and Hamiltonian steps are biased at any step size."
        )
    elif accepts_rightly:
        cause += " In a chain's first step, replaying seeds finds the paper's acceptance test."
        advice = (
            "look at the proposal, and at what changes from step to step. A step in ln θ must be "
            "as likely as its reverse: θ·exp(σξ) is, but not θ·(1 + σξ) or a ξ with a mean."
        )
    return Finding.of("where-sample", cause, advice, named=False)


def not_divided_out(moves: Sequence[Move]) -> bool:
    """Whether each move has two tests, and one of them has the whole log ratio by itself."""

    def fits(move: Move, with_proposal: bool) -> bool:
        ratio = move.back.log_density - move.forth.log_density
        ratio += with_proposal * (move.back.log_proposal - move.forth.log_proposal)
        return len(move.stages) == 2 and any(abs(r - ratio) <= move.margin for r in move.stages)

    return any(all(fits(move, with_proposal) for move in moves) for with_proposal in (False, True))


def second_stage() -> Finding:
    cause = "first proposals are in balance, but second ones, which follow a rejection, are not."
    fix = (
        "the second stage's ratio needs the chance of rejecting the first proposal, and that "
        "proposal's density, on the way there and on the way back (Tierney and Mira, 1999)."
    )
    return Finding.of("where-balance", cause, fix)


def runs_off() -> Finding:
    return Finding.of("where-from-ones")
