"""Asking a port for chains. Those that every run needs are begun together."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from poisson64.adapters import Port
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ..harness.budget import QUICK_EXACT_STEPS, Effort
from ..harness.lab import Lab, bank, once
from .balance.experiment import balanced, remembered

# Derived: the medium chain, the one from all ones, the seeds', those of `input-intact`, and the
# displaced starts of a sampler that seldom moves.
_OTHER_STEPS = 880
# Judgement: short chains that still show a bound or a frozen cell.
_FEWEST_STARTS, _SHORT_STEPS = 40, 10


def is_proved(lab: Lab) -> bool:
    """Whether the exact tests of a Metropolis sampler both applied."""
    return lab.info.sampler == "metropolis" and not (
        balanced(lab).obstacle or remembered(lab).obstacle
    )


@once
def statistical_effort(lab: Lab) -> Effort:
    """At `quick`, the statistical checks get only the steps that the exact tests have left."""
    if lab.options.effort != "quick" or not is_proved(lab):
        return lab.effort
    left = QUICK_EXACT_STEPS - _OTHER_STEPS - balanced(lab).steps - remembered(lab).steps
    starts = max(_FEWEST_STARTS, left // _SHORT_STEPS)
    return replace(lab.effort, starts=starts, steps=_SHORT_STEPS, medium_steps=150, from_ones=100)


def walkers(lab: Lab) -> int:
    return lab.info.walkers or 1


def round_to_ensembles(lab: Lab, count: int) -> int:
    """As many chains as fill whole ensembles."""
    return max(1, count // walkers(lab)) * walkers(lab)


def _chain(start: Array, n_steps: int, seed: int, port: Port) -> Array:
    """A row of paths for each walker, or one."""
    states = port.sample(start if port.info.walkers else start[0], n_steps, seed)
    states = states.reshape(n_steps, len(start), N_THETA).swapaxes(0, 1)
    return np.concatenate([np.log(start)[:, None], states], axis=1)


def chain_jobs(
    lab: Lab, purpose: str, starts: Array, n_steps: int, seeds: Sequence[int] = ()
) -> list[Callable[[Port], Array]]:
    grouped = starts.reshape(-1, walkers(lab), N_THETA)
    seeds = seeds or lab.rng(purpose).choice(2**31, len(grouped), replace=False).tolist()
    return [partial(_chain, x, n_steps, seed) for x, seed in zip(grouped, seeds, strict=True)]


def stream(
    lab: Lab, purpose: str, starts: Array, n_steps: int, seeds: Sequence[int] = ()
) -> Iterator[Array]:
    return lab.copies.map(
        lambda port, job: job(port), chain_jobs(lab, purpose, starts, n_steps, seeds)
    )


def run_chains(
    lab: Lab, purpose: str, starts: Array, n_steps: int, seeds: Sequence[int] = ()
) -> Array:
    return np.concatenate([*stream(lab, purpose, starts, n_steps, seeds)])


def bank_draws(lab: Lab, first: int, count: int) -> Array:
    """Draws from the bank in this run's order, so that no two chains share one."""
    return np.asarray(bank()[lab.rng("bank").permutation(len(bank()))[first:][:count]])


def steps_per_walker(lab: Lab, steps: int) -> int:
    """The steps of one chain, shared among an ensemble's walkers."""
    return max(10, steps // walkers(lab))


@once
def submit_chains(lab: Lab) -> dict[str, list[Callable[[], Array]]]:
    """The longer ones come first, so that no copy is left with them at the end."""
    effort = statistical_effort(lab)
    draws, count = bank(), round_to_ensembles(lab, effort.medium_chains)
    # Bounds and NaN lie in wait at the bank's most extreme draws.
    extremes = draws[
        [draws.max(axis=1).argmax(), draws.min(axis=1).argmin(), draws[:, 18].argmax()]
    ]
    starts = np.concatenate([extremes, bank_draws(lab, -count, count)])[:count]
    n_steps = (
        steps_per_walker(lab, effort.medium_steps * effort.medium_chains)
        if lab.info.walkers
        else effort.medium_steps
    )
    ones = np.ones((walkers(lab), N_THETA))
    if lab.info.walkers:  # Walkers that coincide can never part.
        ones *= np.exp(0.05 * lab.rng("ball").standard_normal(ones.shape))
    jobs = {
        "medium": chain_jobs(lab, "sampler steps, longer chains", starts, n_steps),
        "from ones": chain_jobs(lab, "from ones", ones, steps_per_walker(lab, effort.from_ones)),
    }
    if lab.info.sampler != "adaptive":
        starts = bank_draws(lab, 0, round_to_ensembles(lab, effort.starts))
        jobs["short"] = chain_jobs(lab, "sampler steps, round 1", starts, effort.steps)
    return {
        name: [lab.copies.start(job, can_wait=True) for job in group]
        for name, group in jobs.items()
    }
