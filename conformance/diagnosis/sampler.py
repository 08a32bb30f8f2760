"""Why a sampler failed. One fault trips many checks, so the most basic one found is named."""

import numpy as np
from scipy import special

from poisson64.adapters.connection import DENSITIES
from poisson64.fixtures import Array

from ..budget import EFFORTS, ROUNDS
from ..results import Finding
from ..sampling import movement
from ..sampling.chains import short_chains, stretches
from ..sampling.invariance import NAMES, changes, experiment, self_normalized
from ..sampling.steps import observed_steps
from ..trial import Trial, once
from .model import general_faults
from .tilt import SAMPLES_PRIOR, name_tilt, reversal_deviance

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
_DECLARE = 'A sampler other than the paper\'s must declare sampler = "markov" or "adaptive".'
# Faults of a model that leave its posterior as it is, or nearly.
_HARMLESS = ("order", "digits", "single-precision", "solver-tolerance", "sign", "not-log")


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
    # The sampler is most likely built on the port's own model.
    model = {f.id: f for op in ("forward", *DENSITIES) for f in general_faults(trial, op)}
    if inherited := [f for f in model.values() if f.id not in _HARMLESS and f.named]:
        return inherited
    if _looks_like_prior(trial):
        return [SAMPLES_PRIOR]
    if named := _tilt(trial):
        return named
    drift = experiment(trial).drift
    worst = np.argsort(-abs(drift.z) / drift.limits)[:3]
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


def _tilt(trial: Trial) -> list[Finding]:
    """A wrong target has the same tilt after one step as after many; a stale cache has not."""
    rounds = max(1, ROUNDS * EFFORTS["standard"].starts // trial.effort.starts)
    paths = np.concatenate([short_chains(trial, round_) for round_ in range(rounds)])
    first, last = (changes(paths, steps)[0] for steps in (1, trial.effort.steps))

    def explains(t: Array) -> bool:
        # Weighted by the chance of its reverse, a move must show no drift in any statistic.
        for d in (first, last):
            odd = np.column_stack([d, np.sign(d[:, :3])])
            if abs(self_normalized(odd * special.expit(-d[:, :3] @ t)[:, None])).max() > 4.5:
                return False
        # Where hardly a move runs against the tilt, its size is a guess.
        return bool(special.expit(-first[:, :3] @ t)[first.any(axis=1)].sum() > 20)

    return name_tilt(reversal_deviance(np.concatenate([first, last])[:, :3]), explains)
