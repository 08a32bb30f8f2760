"""Asking a port for chains on the benchmark. Those that every run needs are begun together."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from poisson64.adapters import Port
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ..harness.lab import Lab, bank, bank_draws, once
from .balance.experiment import exact_tests
from .spending import Spending, after_exact_tests, as_planned, walkers, within_the_solves


@once
def spending(lab: Lab) -> Spending:
    exact = exact_tests(lab)
    wanted = after_exact_tests(lab, exact.steps) if exact.settle_it else as_planned(lab)
    return within_the_solves(lab, wanted)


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


@once
def submit_chains(lab: Lab) -> dict[str, list[Callable[[], Array]]]:
    """The longer ones come first, so that no copy is left with them at the end."""
    plan, draws = spending(lab), bank()
    # Bounds and NaN lie in wait at the bank's most extreme draws.
    at = [draws.max(axis=1).argmax(), draws.min(axis=1).argmin(), draws[:, 18].argmax()]
    count = plan.medium_chains
    starts = np.concatenate([draws[at], bank_draws(lab, -count, count)])[:count]
    ones = np.ones((walkers(lab), N_THETA))
    if lab.info.walkers:  # Walkers that coincide can never part.
        ones *= np.exp(0.05 * lab.rng("ball").standard_normal(ones.shape))
    jobs = {
        "medium": chain_jobs(lab, "sampler steps, longer chains", starts, plan.medium_steps),
        "short": chain_jobs(
            lab, "sampler steps, round 1", bank_draws(lab, 0, plan.starts), plan.steps
        ),
        "from ones": chain_jobs(lab, "from ones", ones, plan.from_ones),
    }
    return {
        name: [lab.copies.start(job, can_wait=True) for job in group]
        for name, group in jobs.items()
    }
