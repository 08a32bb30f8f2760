"""The experiments on an unadjusted sampler: at its own step, and with that step cut."""

import numpy as np

from poisson64.adapters import OutOfSolvesError, PortError
from poisson64.adapters.tuning import TUNED_SCALE
from poisson64.fixtures import Array
from poisson64.kernel_tests.small.laws import Law
from poisson64.kernel_tests.small.measuring import dims_from
from poisson64.kernel_tests.small.shapes import GAUSSIAN, ROUND
from poisson64.kernel_tests.small.step_size import StepSizes, measure_step_sizes

from ..harness.budget import SUSPICIOUS, alarm_rate
from ..harness.lab import Lab, bank_draws, once
from ..posterior.likelihood import log_likelihoods
from .checks import contract
from .checks.step_size import OwnStep
from .reasons import in_brief
from .runs import run_chains, start_from_ones
from .spending import round_to_ensembles
from .traits import walkers
from .with_targets import runner_for

_CUTS = 6  # A step that is not stable on the benchmark is quartered up to so many times.
_CHAINS = 64  # From posterior draws. They give a shift to about 0.15 standard deviations.
_STEPS = 100  # Of each. The stiff directions, which carry most of the bias, settle within them.
_FEWEST_STEPS = 10  # If the steps are dear, the chains are shortened, down to this.
_SOLVES_SHARE = 0.25  # Of an effort's solves, for those chains.
_STEPS_OVER_SMALL = 2  # The linear problems get so many times an effort's steps for small targets.
_LOG_LIKELIHOOD_SD = 5.4  # In the posterior.
# Chains have run off if their median log-likelihood has fallen by so many standard deviations.
_LARGEST_SHIFT = 20
_MOST_DIMS_CORRELATED = 4  # In more, the correlated Gaussian would take too long to cross.


class _UnstableError(Exception):
    pass


def _usual_step(lab: Lab, small: tuple[object, ...] = ()) -> float:
    warmed = lab.copies.run(lambda port: port.warmed(small))
    return (warmed and warmed.step_size) or lab.info.step_size or 0.0


@once
def at_its_own_step(lab: Lab) -> OwnStep:
    """Run on the benchmark, and leave the largest stable step for the other chains there."""
    usual, trouble, errors = _usual_step(lab), "", []
    for cut in range(_CUTS + 1):
        factor = 4.0**-cut
        lab.copies.scale_the_step(factor)
        try:
            paths, shifts = _stable_chains(lab)
        except OutOfSolvesError:
            raise
        except (PortError, _UnstableError) as error:
            trouble = in_brief(error)
            errors.append(error)
            continue
        return OwnStep(
            usual=usual,
            factor=factor,
            trouble=trouble,
            paths=paths,
            shift=float(shifts.mean()),
            error=float(shifts.std(ddof=1) / np.sqrt(len(shifts))),
        )
    if isinstance(errors[-1], PortError):
        raise errors[-1]
    return OwnStep(usual=usual, factor=factor, trouble=trouble)


def _stable_chains(lab: Lab) -> tuple[Array, Array]:
    """Return chains from posterior draws, and how far the log-likelihood has moved in each."""
    starts = bank_draws(lab, 0, max(round_to_ensembles(lab, _CHAINS), 2 * walkers(lab)))
    before = lab.copies.solves
    run_chains(lab, "cost of a step", starts[: walkers(lab)], 2)
    cost = max((lab.copies.solves - before) / 2 / walkers(lab), 1)
    affordable = _SOLVES_SHARE * lab.effort.most_solves / cost / len(starts)
    n_steps = int(np.clip(affordable, _FEWEST_STEPS, _STEPS))

    from_ones = run_chains(lab, "own step from ones", start_from_ones(lab), n_steps)
    if flaw := contract.from_ones(from_ones, rate=0).flaw:
        raise _UnstableError(flaw.words)
    paths = run_chains(lab, "own step", starts, n_steps)
    shifts = (log_likelihoods(paths[:, -1]) - log_likelihoods(paths[:, 0])) / _LOG_LIKELIHOOD_SD
    if np.median(shifts) < -_LARGEST_SHIFT:
        raise _UnstableError("chains that start in the posterior run off")
    return paths, shifts


@once
def on_linear_problems(lab: Lab) -> StepSizes:
    laws = [
        Law(shape=GAUSSIAN if dim <= _MOST_DIMS_CORRELATED else ROUND, scale=TUNED_SCALE, dim=dim)
        for dim in dims_from(lab.info.small_dim)
    ]
    return measure_step_sizes(
        runner_for(lab, "step sizes"),
        laws[::-1],  # A bias of every coordinate shows soonest in 64 dimensions.
        budget=_STEPS_OVER_SMALL * lab.effort.small_steps,
        alarm_rate=alarm_rate("small_targets"),  # It takes the place of that test.
        doubt=SUSPICIOUS,
    )


def usual_steps(lab: Lab) -> dict[int, float]:
    """Return the sampler's own step on each linear problem that it ran on, by dimension."""
    laws = on_linear_problems(lab).record.tested
    return {law.dim: _usual_step(lab, (law.shape.name, law.scale, law.dim)) for law in laws}
