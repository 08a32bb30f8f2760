"""What a sampler's chains say about its fault. Plain functions of the experiments' data."""

import numpy as np
from scipy import special

from poisson64.adapters import PortError
from poisson64.fixtures import Array

from ..posterior.faults import SHARED_SEED
from ..posterior.tilt import Tilt, fit_tilt
from ..results import Finding
from .advice import DECLARE, DROPS_REJECTIONS, INCLUDES_START
from .invariance import NAMES, Drift, ShortChains, changes, self_normalized
from .paths import longest_stall, moves
from .replay.record import SAME_STEP
from .steps import REUSED_BY_CHANCE, Steps

_TELLING = 7.0
_LOOK_AT = {
    "paper_mh": "check that the proposal is θ·exp(σξ) with standard normal ξ, never redrawn or "
    f"clipped, and that the stored density is the current state's. {DECLARE}",
    "markov": "check the target first (log_posterior + Σ ln θ for a sampler in ln θ). Then check "
    "that the acceptance ratio has the proposal's density both ways, and that each part of a step "
    'starts from the density that the last part left. For walkers, declare sampler = "ensemble".',
    "ensemble": "check the target first (log_posterior + Σ ln θ for walkers in ln θ). Then check "
    "the move's own factor, which is z⁶³ for the stretch move, and that no walker moves at the "
    "same time as one that it is moved by.",
}


def misshapen_chain(error: PortError) -> list[Finding]:
    states, n_steps = error.answer, error.n_steps
    if (
        states is None
        or not states.ndim
        or (states.size and states.shape[1:] not in ((64,), (8, 8)))
    ):
        return []
    if len(states) == n_steps + 1:
        return [INCLUDES_START]
    if len(states) == n_steps:
        mostly_logs = 0.3 < np.mean(states < 0) < 0.7 and abs(states).max() < 25
        cause = "sample returns ln θ, or takes it, while the port's parameterization is theta."
        fix = 'take and return θ, or declare parameterization = "log_theta".'
        return [Finding("takes-log-theta", cause, fix)] if mostly_logs else []
    repeats = (np.diff(states.reshape(-1, 64), axis=0) == 0).all(axis=-1).any()
    return [DROPS_REJECTIONS] if len(states) < n_steps - 1 and not repeats else []


def retries(first_steps: Array) -> bool:
    """Whether a seed takes the same step from two starts at times, and else a quite different one.

    That is a walk that draws until it accepts. A Langevin step, which also never repeats the
    state, differs a little between any two starts.
    """
    gaps = abs(first_steps[:, 0] - first_steps[:, 1]).max(axis=1)
    sizes = abs(first_steps).max(axis=2)
    same, other = np.sum(gaps < SAME_STEP), np.sum(gaps > sizes.mean(axis=1) / 2)
    return bool(sizes.min() > SAME_STEP and min(same, other) >= 3 and same + other == len(gaps))


def never_repeats() -> Finding:
    return Finding(
        "not-paper-mh",
        "no step repeats the state, as the paper's sampler does after each rejection.",
        f"{DROPS_REJECTIONS.fix} {DECLARE}",
        named=False,
    )


def not_the_papers(steps: Steps, stretches: Array) -> Finding:
    # Steps along a single direction can coincide by chance.
    is_rich = len(steps.accepted) and np.linalg.matrix_rank(steps.accepted, 0.01) > 8
    if is_rich and steps.reused > max(REUSED_BY_CHANCE, len(steps.accepted) / 20):
        cause = "random numbers are used again: the same step turns up many times."
        return Finding("shared-seed", cause, SHARED_SEED.fix)
    stall, x = longest_stall(stretches)
    if stall > 30 / max(steps.rate**2, 1e-6):
        cause = (
            f"the chain gets stuck on the way: it stood still for {stall} steps, at a θ that runs "
            f"from {np.exp(x.min()):.2g} to {np.exp(x.max()):.2g}."
        )
        return Finding("stuck", cause, "print the two log densities that it compares there.")
    return Finding(
        "not-paper-mh",
        "the steps or their acceptance are not those of the paper's sampler.",
        f"propose θ·exp(σξ) with 64 independent standard normal ξ; return every step. {DECLARE}",
        named=False,
    )


def other_width(steps: Steps) -> Finding:
    cause = f"the proposal's width is {steps.sigma:.4f}, not the declared one."
    fix = "declare the width in use. It is a standard deviation of ln θ, not a variance."
    return Finding("proposal-sigma", cause, fix)


def tilt_of(short: ShortChains) -> Tilt | None:
    """The tilt of the posterior that the drift fits."""
    d = np.array([changes(short.paths, 1, short.before), short.drift.d])

    def explains(t: Array) -> bool:
        # A stale density passes for a temperature, but leaves the first step right.
        first_with, first_without = (special.log_expit(d[0, :, :3] @ s).sum() for s in (t, 0 * t))
        if t[1] and first_with < first_without - 2:
            return False
        # Weighted by the chance of its reverse, a move must show no drift in any statistic.
        reverse = special.expit(-d[..., :3] @ t)
        weighted = np.concatenate([d, np.sign(d[..., :3])], axis=2) * reverse[..., None]
        limits = 4.5, min(4.5, 0.6 * abs(self_normalized(d[1])).max())
        is_balanced = np.all(abs(np.array([*map(self_normalized, weighted)])).max(axis=1) < limits)
        # Where hardly a move runs against the tilt, its size is a guess.
        return bool(is_balanced and reverse[0, d[0].any(axis=1)].sum() > 20)

    def deviance(t: Array) -> float:
        # A kernel that is reversible for the tilted target makes a move exp(t · d) times as
        # likely as its reverse, so t is the weight of a logistic regression. The first step is
        # part of the whole chain too, which would overstate the evidence by about a quarter.
        return float(-2 * special.log_expit(d[..., :3] @ t).sum() / 1.25)

    return fit_tilt(deviance, explains)


def keeps_its_starts(short: ShortChains) -> bool:
    """Whether chains that moved well show no drift."""
    lively = moves(short.paths)[1].any(axis=1).mean() > 0.3
    # Were the Hastings factor there after all, or the prior not, z would be half these norms.
    is_telling = (
        np.linalg.norm(short.drift.d[:, [0, 2]], axis=0).min() > _TELLING
        and abs(short.drift.z[0]) < 3
    )
    # Far from the posterior the likelihood's changes have heavy tails, so their signs tell more.
    by_signs = abs(self_normalized(np.sign(short.drift.d[:, :3]))).max()
    return bool(lively and is_telling and short.drift.p_value > 1e-3 and by_signs < 4)


def drift_remains(drift: Drift, errors: Array) -> bool:
    """Whether there is more drift than a wrong density explains, given its change in each chain."""
    rest = Drift(drift.d[: len(errors)] * special.expit(-errors)[:, None])
    return rest.p_value < 1e-3


def drifts(drift: Drift, tilt: Tilt | None, kind: str, accepts_rightly: bool) -> Finding:
    """A symptom, which no experiment has confirmed as a cause."""
    worst = np.argsort(-abs(drift.z) / drift.limits)[:3]
    where = ", ".join(f"{NAMES[n]} (z = {drift.z[n]:.1f})" for n in worst)
    cause = f"the sampler does not keep the posterior. What drifts most: {where}."
    if tilt:
        cause += f" It drifts as if {tilt.fault.as_if}, but other faults do the same."
    advice = _LOOK_AT.get(kind, _LOOK_AT["markov"])
    if accepts_rightly:
        cause += " In a chain's first step, replaying seeds finds the paper's acceptance test."
        advice = (
            "look at the proposal, and at what changes from step to step. A step in ln θ must be "
            "as likely as its reverse: θ·exp(σξ) is, but not θ·(1 + σξ) or a ξ with a mean."
        )
    return Finding("where-sample", cause, advice, named=False)


def runs_off() -> Finding:
    return Finding(
        "where-from-ones",
        "from all ones the chain goes where the density is far lower than at its start.",
        "the posterior density there is near e⁻²²⁸, which is 0 in single precision, and steep. "
        "Subtract log densities, reject NaN, and see that every move passes an acceptance test.",
        named=False,
    )
