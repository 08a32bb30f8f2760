"""Asking a port for chains on the benchmark. Those that every run needs are begun together."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from poisson64.adapters import Port
from poisson64.adapters.warm_starts import from_ones
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ..harness.lab import Lab, bank, bank_draws, once
from .schedule import is_brief
from .spending import Spending, as_planned, briefly, within_the_solves
from .traits import sampler_of, walkers
from .with_numbers import balanced, remembered, seen_exactly

MUCH_LONGER = 4  # A bias must show again in chains so many times as long, where its z would double.
_HEAVIEST_TAIL = 18  # The cell whose excursions reach furthest.


@once
def spending(lab: Lab) -> Spending:
    wanted = as_planned(lab)
    if is_brief(seen_exactly(lab), sampler_of(lab)):
        wanted = briefly(lab, spent=balanced(lab).steps + remembered(lab).steps)
    return within_the_solves(lab, wanted)


def _chain(start: Array, n_steps: int, seed: int, port: Port) -> Array:
    """Return a row of paths for each walker, or one."""
    states = port.sample(start if port.info.walkers else start[0], n_steps, seed)
    states = states.reshape(n_steps, len(start), N_THETA).swapaxes(0, 1)
    return np.concatenate([np.log(start)[:, None], states], axis=1)


def chain_jobs(
    lab: Lab, purpose: str, starts: Array, n_steps: int, seeds: Sequence[int] = ()
) -> list[Callable[[Port], Array]]:
    """Return a job for each chain or ensemble. Without `seeds`, the purpose's stream has them."""
    grouped = starts.reshape(-1, walkers(lab), N_THETA)
    seeds = seeds or lab.rng(purpose).choice(2**31, len(grouped), replace=False).tolist()
    return [partial(_chain, x, n_steps, seed) for x, seed in zip(grouped, seeds, strict=True)]


def stream(
    lab: Lab, purpose: str, starts: Array, n_steps: int, seeds: Sequence[int] = ()
) -> Iterator[Array]:
    jobs = chain_jobs(lab, purpose, starts, n_steps, seeds)
    return lab.copies.map(lambda port, job: job(port), jobs)


def run_chains(
    lab: Lab, purpose: str, starts: Array, n_steps: int, seeds: Sequence[int] = ()
) -> Array:
    return np.concatenate([*stream(lab, purpose, starts, n_steps, seeds)])


def beyond_the_plan(lab: Lab, purpose: str, starts: Array, n_steps: int) -> Array:
    """Run chains that settle a rejection. The effort's limit on solves must not hide a fault."""
    lab.unplanned += len(starts) * n_steps
    with lab.copies.beyond_the_limit():
        return run_chains(lab, purpose, starts, n_steps)


def medium_starts(lab: Lab, count: int) -> Array:
    """Bounds and NaN lie in wait at the bank's most extreme draws, so those come first."""
    draws = bank()
    stiffest, softest = draws.max(axis=1).argmax(), draws.min(axis=1).argmin()
    extremes = draws[[stiffest, softest, draws[:, _HEAVIEST_TAIL].argmax()]]
    return np.concatenate([extremes, bank_draws(lab, -count, count)])[:count]


def start_from_ones(lab: Lab) -> Array:
    """Return θ = 1, or where `warm_up` has led from there, with a row for each walker."""
    warmed = lab.copies.run(lambda port: port.warmed()) if lab.is_one_function else None
    x = warmed.state if warmed else from_ones(lab.info.walkers, lab.rng("ball"))
    return np.exp(x).reshape(walkers(lab), N_THETA)


@once
def submit_chains(lab: Lab) -> dict[str, list[Callable[[], Array]]]:
    """Start the longer ones first, so that no copy is left with them at the end."""
    sizes = spending(lab)
    extremes = medium_starts(lab, sizes.medium_chains)
    short_starts = bank_draws(lab, 0, sizes.starts)
    jobs = {
        "medium": chain_jobs(lab, "sampler steps, longer chains", extremes, sizes.medium_steps),
        "short": chain_jobs(lab, "sampler steps, round 1", short_starts, sizes.steps),
        "from ones": chain_jobs(lab, "from ones", start_from_ones(lab), sizes.from_ones),
    }
    return {
        name: [lab.copies.start(job, can_wait=True) for job in group]
        for name, group in jobs.items()
    }
