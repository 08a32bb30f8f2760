"""Why a sampler failed. One fault trips many checks, so the most basic one found is named."""

import numpy as np
from scipy import special

from poisson64.adapters.connection import DENSITIES
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import log_prior_of

from ..budget import EFFORTS, ROUNDS
from ..model.causes.faults import general_faults
from ..posterior.likelihood import log_likelihoods
from ..posterior.tilt import SAMPLES_PRIOR, name_tilt
from ..results import Finding
from ..trial import Trial, once
from . import movement
from .invariance import NAMES, STEEPNESS, changes, experiment, self_normalized
from .paths import short_chains, state_after, stretches
from .steps import observed_steps

DROPS_REJECTIONS = Finding(
    "rejections-dropped",
    "the state is not repeated after a rejection.",
    "record the current state after every step, whether or not the proposal was accepted.",
)
INCLUDES_START = Finding(
    "start-included",
    "the chain begins with the start.",
    "return the n_steps states after each step, without the start.",
)
SHARED_SEED = Finding(
    "shared-seed",
    "chains are identical through a shared seed: the seed given is ignored or cut short.",
    "seed one generator from the whole of `seed`, once for each chain.",
)
_DECLARE = (
    'A sampler other than the paper\'s must declare sampler = "markov" or "adaptive" in INFO.'
)
# Faults of a model that leave its posterior as it is, or nearly.
_HARMLESS = ("digits", "single-precision", "solver-tolerance", "sign", "not-log")


def stuck(cells: list[int]) -> Finding:
    if len(cells) == 64:
        cause = "the chain is stuck: it never leaves its start."
        fix = "look for a NaN density, a wrong sign in the acceptance test, or far too wide a step."
    else:
        cause = f"the chain is stuck in {len(cells)} coordinates: θ{cells[:8]} never move."
        fix = "propose all 64 coordinates; check the bounds of the loop."
    return Finding("stuck", cause, fix)


def diagnose_sampler(trial: Trial, check: str) -> list[Finding]:
    if basic := _basic_fault(trial):
        return basic
    if movement.is_adaptive(trial):
        return []
    if check == "proposal-sigma":
        cause = f"the proposal's width is {observed_steps(trial).sigma:.4f}, not the declared one."
        fix = "declare the width in use. It is a standard deviation of ln θ, not a variance."
        return [Finding("proposal-sigma", cause, fix)]
    lowest, plausible = movement.lowest_likelihood(trial)
    if experiment(trial).drift.rejects or lowest < plausible:
        return _wrong_target(trial)
    if check in ("steps", "acceptance", "rejections"):
        return [_not_the_papers(trial)]
    return _wrong_target(trial)


@once
def _basic_fault(trial: Trial) -> list[Finding]:
    if movement.twin_seeds(trial):
        return [SHARED_SEED]
    if cells := movement.frozen_cells(trial):
        return [stuck(cells)]
    if movement.begins_with_start(trial):
        return [INCLUDES_START]
    if trial.port.info.sampler != "paper_mh":
        return []
    steps = observed_steps(trial)
    # Steps along a single direction can coincide by chance.
    if steps.reused > len(steps.accepted) / 20 and np.linalg.matrix_rank(steps.accepted, 0.01) > 8:
        cause = "random numbers are used again: the same step turns up many times."
        return [Finding("shared-seed", cause, SHARED_SEED.fix)]
    if steps.moved[:, 1:].all():
        if movement.lowest_likelihood(trial)[0] < -500:
            cause = "every proposal is accepted, whatever its density."
            fix = "look for NaN or overflow in the acceptance test; compare log densities."
            return [] if _looks_like_prior(trial) else [Finding("accepts-all", cause, fix)]
        spread = np.std(steps.accepted, axis=0)
        if spread.max() < 1.35 * spread.min():  # Other kernels may rightly never repeat.
            return [
                Finding(
                    DROPS_REJECTIONS.id,
                    DROPS_REJECTIONS.cause,
                    f"{DROPS_REJECTIONS.fix} {_DECLARE}",
                )
            ]
    return []


def _not_the_papers(trial: Trial) -> Finding:
    stall, limit = movement.longest_stall(trial)
    if stall > limit:
        cause = f"the chain gets stuck on the way: it stood still for {stall} steps."
        return Finding("stuck", cause, "look for a stored density that turns NaN or goes stale.")
    return Finding(
        "not-paper-mh",
        "no drift shows, but the steps or their acceptance are not those of the paper's sampler.",
        f"propose θ·exp(σξ) with 64 independent standard normal ξ; return every step. {_DECLARE}",
        named=False,
    )


def _looks_like_prior(trial: Trial) -> bool:
    x = stretches(trial)[:, 500:]
    mean = x.mean(axis=(0, 1))
    return bool(min(abs(mean - m).max() for m in (0, 4)) < 1.5 and abs(x.std() - 2) < 0.2)


@once
def _wrong_target(trial: Trial) -> list[Finding]:
    # The sampler is most likely built on the port's own model. A transposed z does it no harm.
    faults = [f for f in general_faults(trial, "forward") if f.id != "order"]
    faults += [f for op in DENSITIES for f in general_faults(trial, op)]
    if inherited := list({f.id: f for f in faults if f.named and f.id not in _HARMLESS}.values()):
        return inherited + [f for f in _tilt(trial, own_model=True) if f.id == "hastings"]
    if _looks_like_prior(trial):
        return [SAMPLES_PRIOR]
    drift = experiment(trial).drift
    worst = np.argsort(-abs(drift.z) / drift.limits)[:3]
    # Counting only moves favours the steep places, where a proposal is more often accepted.
    if observed_steps(trial).moved.all() and NAMES[worst[0]] == STEEPNESS and drift.z[worst[0]] > 0:
        return [DROPS_REJECTIONS]
    if named := _tilt(trial):
        return named
    where = ", ".join(f"{NAMES[n]} (z = {drift.z[n]:.1f})" for n in worst)
    return [
        Finding(
            "where-sample",
            f"the sampler does not keep the posterior. What drifts most: {where}. "
            "No known change of the target explains it.",
            "look for a cached density that goes stale, proposals that are redrawn or clipped, a "
            "proposal that is not symmetric, and NaN in the acceptance test.",
            named=False,
        )
    ]


def _model_errors(trial: Trial, states: Array) -> Array:
    """The port's own log-posterior less the right one, at rows of ln θ."""
    ops = ["log_posterior"] if trial.offers("log_posterior") else ["log_prior", "log_likelihood"]
    own = [sum(trial.port.evaluate(op, theta) for op in ops) for theta in np.exp(states)]
    jacobian = trial.port.info.in_logs * states.sum(axis=1)
    return np.asarray(own - jacobian - log_likelihoods(states) - log_prior_of(states))


def _tilt(trial: Trial, own_model: bool = False) -> list[Finding]:
    """The tilt of the posterior, or the one that remains on top of the port's own model."""
    if own_model and not (trial.offers("log_posterior") or trial.offers(*DENSITIES[:2])):
        return []
    rounds = max(1, ROUNDS * EFFORTS["standard"].starts // trial.effort.starts)
    paths = np.concatenate([short_chains(trial, round_) for round_ in range(rounds)])
    lengths = 1, trial.effort.steps
    d = np.array([changes(paths, steps)[0] for steps in lengths])
    known = np.zeros(d.shape[:2])
    if own_model:
        start, *ends = (_model_errors(trial, state_after(paths, n)) for n in (0, *lengths))
        known = np.array(ends) - start

    def explains(t: Array) -> bool:
        # A stale density passes for a temperature, but leaves the first step right.
        first_with, first_without = (
            special.log_expit(d[0, :, :3] @ tilt + known[0]).sum() for tilt in (t, 0 * t)
        )
        if t[1] and first_with < first_without - 2:
            return False
        # Weighted by the chance of its reverse, a move must show no drift in any statistic.
        reverse = special.expit(-d[..., :3] @ t - known)
        weighted = np.concatenate([d, np.sign(d[..., :3])], axis=2) * reverse[..., None]
        limits = 4.5, min(4.5, 0.6 * abs(self_normalized(d[1])).max())
        is_balanced = np.all(abs(np.array([*map(self_normalized, weighted)])).max(axis=1) < limits)
        # Where hardly a move runs against the tilt, its size is a guess.
        return bool(is_balanced and reverse[0, d[0].any(axis=1)].sum() > 20)

    def deviance(t: Array) -> float:
        # A kernel that is reversible for the tilted target makes a move exp(t · d) times as
        # likely as its reverse, so t is the weight of a logistic regression. The first step is
        # part of the whole chain too, which would overstate the evidence by about a quarter.
        return float(-2 * special.log_expit(d[..., :3] @ t + known).sum() / 1.25)

    return name_tilt(deviance, explains)
