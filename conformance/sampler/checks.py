"""Checks that hold for any fixed kernel, and those for the paper's own."""

from collections.abc import Callable
from functools import wraps

import numpy as np
from scipy import special

from poisson64 import fixtures
from poisson64.reference_impl.problem import MIRROR

from ..budget import ROUNDS, alarm_rate
from ..results import Measurement, Result
from ..trial import Trial
from . import movement
from .invariance import MAIN, NAMES, experiment, self_normalized, self_normalized_limit
from .steps import Steps, observed_steps


def seeds(trial: Trial) -> Result:
    """Different seeds give different chains."""
    twins = movement.twin_seeds(trial)
    message = "seeds {} and {} gave the very same chain.".format(*twins[0]) if twins else ""
    return Result.of([Measurement("pairs of identical chains", len(twins), 0)], message)


def moves(trial: Trial) -> Result:
    """Every coordinate moves, from the first step on."""
    frozen = movement.frozen_cells(trial)
    if movement.begins_with_start(trial):
        return Result("fail", "the first row is the start in every chain.")
    message = f"{len(frozen)} of 64 coordinates never moved."
    return Result.of([Measurement("coordinates that never move", len(frozen), 0)], message)


def invariance(trial: Trial) -> Result:
    """Chains that start in the posterior stay in it."""
    drift = experiment(trial).drift
    z, limits = drift.z, drift.limits
    worst = int(np.argmax(abs(z) / limits))
    shown = [*range(len(MAIN)), len(MAIN) + np.argmax(abs(z[len(MAIN) :]))]
    result = Result.of(
        [Measurement(f"|z| of {NAMES[n]}", float(abs(z[n])), float(limits[n])) for n in shown],
        f"from {len(drift.d)} posterior draws, {NAMES[worst]} drifts "
        f"{'up' if z[worst] > 0 else 'down'}: z = {z[worst]:.1f} (limit {limits[worst]:.1f}).",
    )
    result.facts["invariance_p_value"] = drift.p_value
    if result.status == "pass" and not drift.is_sharp:
        return Result(
            "inconclusive",
            "the chains move too little for even a missing Hastings factor to show. Let one "
            "step do more work (a whole sweep, a wider proposal), or use --impl-effort=thorough.",
            result.measurements,
        )
    if result.status == "pass":
        result.facts["visible_share_of_hastings_factor"] = drift.visible_tilt(0)
        result.facts["visible_error_in_likelihood_scale"] = drift.visible_tilt(1)
    return result


def typical_states(trial: Trial) -> Result:
    """No chain strays to where the posterior has no mass."""
    lowest, plausible = movement.lowest_likelihood(trial)
    message = f"a chain reached a log-likelihood of {lowest:.4g} (limit {plausible:.3g})."
    return Result.of([Measurement("the largest misfit", -lowest, -plausible)], message)


def published_means(trial: Trial) -> Result:
    """The chains' means agree with the paper's table, where light tails give honest error bars."""
    table, table_error = fixtures.published_means()
    cells = np.flatnonzero(table_error < 5e-4 * table)
    paths = experiment(trial).paths
    means = np.exp(np.minimum(paths[:, 1:, cells], 100)).mean(axis=(0, 1))
    # A chain's mean varies no more than one draw does, and the chains are independent.
    error = fixtures.posterior_summary("sd")[0][cells] / table[cells] / np.sqrt(len(paths))
    z = abs(np.log(means / table[cells])) / error
    limit = -1.1 * special.ndtri(alarm_rate("published_means") / ROUNDS / len(cells) / 2)
    k, mean = cells[z.argmax()], means[z.argmax()]
    return Result.of(
        [Measurement(f"|z| of the mean of θ[{k}]", float(z.max()), float(limit))],
        f"θ[{k}] has the mean {mean:.4g}, against the published {table[k]:.4g}: "
        f"z = {z.max():.1f} (limit {limit:.1f}).",
    )


def mirror_means(trial: Trial) -> Result:
    """The chains' means move alike in each cell and its mirror image."""
    paths = experiment(trial).paths
    shift = np.round(paths[:, 1:].mean(axis=1) - paths[:, 0], 3)  # Drops a rounded start.
    cells = np.flatnonzero(np.arange(len(MIRROR)) < MIRROR)
    z = abs(self_normalized((shift - shift[:, MIRROR])[:, cells]))
    limit = self_normalized_limit(alarm_rate("mirror_means") / ROUNDS / len(cells))
    k = cells[z.argmax()]
    name = f"|z| of ln θ[{k}] against ln θ[{MIRROR[k]}]"
    return Result.of([Measurement(name, float(z.max()), float(limit))])


def rejections(trial: Trial) -> Result:
    """A rejection repeats the state, and rejections come to an end."""
    steps = observed_steps(trial)
    if steps.moved[:, 1:].all():
        return Result("fail", f"none of {steps.moved.size:,} steps repeats the state.")
    stall, limit = movement.longest_stall(trial)
    return Result.of([Measurement("the longest run of rejections", stall, limit)])


def _on_steps(check: Callable[[Trial, Steps], Result]) -> Callable[[Trial], Result]:
    @wraps(check)
    def guarded(trial: Trial) -> Result:
        steps = observed_steps(trial)
        if steps.can_be_judged:
            return check(trial, steps)
        return Result(
            "inconclusive",
            f"{len(steps.accepted)} of {steps.moved.size:,} steps moved: too few, or too wide or "
            "narrow, to compare with the paper's. Use a width near 0.08, or declare "
            'sampler = "markov".',
        )

    return guarded


@_on_steps
def step_shape(trial: Trial, steps: Steps) -> Result:
    """Steps are independent and isotropic in ln θ."""
    return Result.of([*steps.shape(), Measurement("the count of reused steps", steps.reused, 0)])


@_on_steps
def acceptance(trial: Trial, steps: Steps) -> Result:
    """The acceptance rate is the reference's at the same width."""
    gap = steps.acceptance()
    result = Result.of(
        [gap],
        f"it accepts {steps.rate:.1%} at width {steps.sigma:.4f}, where the reference accepts "
        f"{steps.reference_rate:.1%} ± {gap.limit:.1%}.",
    )
    result.facts = {"acceptance_rate": steps.rate, "estimated_proposal_sigma": steps.sigma}
    return result


@_on_steps
def proposal_sigma(trial: Trial, steps: Steps) -> Result:
    """The proposal has the declared width."""
    declared = trial.port.info.proposal_sigma
    assert declared is not None
    message = f"the steps have the width {steps.sigma:.4f}, but {declared:g} is declared."
    return Result.of([steps.width(declared)], message)
