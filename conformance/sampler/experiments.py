"""The chains that a port is asked for. Each experiment returns them as `paths` describes."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from poisson64 import fixtures
from poisson64.adapters import Port, PortError
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA, SIGMA_PRIOR

from ..budget import EFFORTS, ROUNDS, STRETCH_STEPS
from ..lab import Lab, bank, once
from .invariance import FURTHER_ROUNDS, Drift, ShortChains, changes, statistics
from .paths import moves
from .replay.experiment import FIRST_STEPS, replayed

_CONFIRMING_CHAINS = EFFORTS["standard"].starts
_SEED_STEPS, _SPARE_STEPS = (16, 80), 400


def walkers(lab: Lab) -> int:
    return lab.info.walkers or 1


def _whole(lab: Lab, count: int) -> int:
    """As many chains as fill whole ensembles."""
    return max(1, count // walkers(lab)) * walkers(lab)


def _chain(start: Array, n_steps: int, seed: int, port: Port) -> Array:
    """A row of paths for each walker, or one."""
    states = port.sample(start if port.info.walkers else start[0], n_steps, seed)
    states = states.reshape(n_steps, len(start), N_THETA).swapaxes(0, 1)
    return np.concatenate([np.log(start)[:, None], states], axis=1)


def _jobs(
    lab: Lab, purpose: str, starts: Array, n_steps: int, seeds: Sequence[int] = ()
) -> list[Callable[[Port], Array]]:
    grouped = starts.reshape(-1, walkers(lab), N_THETA)
    seeds = seeds or lab.rng(purpose).choice(2**31, len(grouped), replace=False).tolist()
    return [partial(_chain, x, n_steps, seed) for x, seed in zip(grouped, seeds, strict=True)]


def _stream(lab: Lab, jobs: list[Callable[[Port], Array]]) -> Iterator[Array]:
    return lab.copies.map(lambda port, job: job(port), jobs)


def run_chains(
    lab: Lab, purpose: str, starts: Array, n_steps: int, seeds: Sequence[int] = ()
) -> Array:
    return np.concatenate([*_stream(lab, _jobs(lab, purpose, starts, n_steps, seeds))])


def _draws(lab: Lab, first: int, count: int) -> Array:
    """Draws from the bank in this run's order, so that no two chains share one."""
    return np.asarray(bank()[lab.rng("bank").permutation(len(bank()))[first:][:count]])


@once
def siblings(lab: Lab) -> tuple[list[int], Array]:
    """Seeds, and their chains from one start. Two are neighbours; two share their low bits."""
    seed = int(lab.rng("seeds").integers(2**29))
    seeds = [2 * seed, 2 * seed + 1, 2 * seed + 2**16, seed // 3]
    starts = np.tile(_draws(lab, -max(100, walkers(lab)), walkers(lab)), (len(seeds), 1))
    for n_steps in _SEED_STEPS if walkers(lab) == 1 else (3,):
        paths = run_chains(lab, "seeds", starts, n_steps, seeds)
        if moves(paths)[1].any(axis=1).all():
            break
    return seeds, paths


def _length(lab: Lab, steps: int) -> int:
    """The steps of one chain, shared among an ensemble's walkers."""
    return max(10, steps // walkers(lab))


@once
def _longer_chains(lab: Lab) -> dict[str, list[Callable[[], Array]]]:
    """They start ahead of the short ones, so that no copy is left with them at the end."""
    draws, count = bank(), _whole(lab, lab.effort.stretches)
    # Bounds and NaN lie in wait at the bank's most extreme draws.
    extremes = draws[
        [draws.max(axis=1).argmax(), draws.min(axis=1).argmin(), draws[:, 18].argmax()]
    ]
    starts = np.concatenate([extremes, _draws(lab, -count, count)])[:count]
    n_steps = (
        _length(lab, STRETCH_STEPS * lab.effort.stretches) if lab.info.walkers else STRETCH_STEPS
    )
    ones = np.ones((walkers(lab), N_THETA))
    if lab.info.walkers:  # Walkers that coincide can never part.
        ones *= np.exp(0.05 * lab.rng("ball").standard_normal(ones.shape))
    jobs = {
        "stretches": _jobs(lab, "sampler steps, longer chains", starts, n_steps),
        "from ones": _jobs(lab, "from ones", ones, _length(lab, lab.effort.from_ones)),
    }
    return {name: [lab.copies.start(job) for job in group] for name, group in jobs.items()}


@once
def stretches(lab: Lab) -> Array:
    return np.concatenate([result() for result in _longer_chains(lab)["stretches"]])


@once
def from_ones(lab: Lab) -> Array:
    return _longer_chains(lab)["from ones"][0]()


def _from_draws(lab: Lab, purpose: str, starts: Array) -> ShortChains:
    stream = _stream(lab, _jobs(lab, purpose, starts, lab.effort.steps))
    paths, before, d = [], [], []
    for chains in stream:  # One by one, while the other copies are at work.
        paths.append(chains)
        before.append(statistics(chains[:, 0]))
        d.append(changes(chains, lab.effort.steps, before[-1]))
    return ShortChains(np.concatenate(paths), np.concatenate(before), Drift(np.concatenate(d)))


def _round(lab: Lab, number: int, first: int, count: int) -> ShortChains:
    if number:
        lab.unplanned += count * lab.effort.steps
    return _from_draws(lab, f"sampler steps, round {number + 1}", _draws(lab, first, count))


def planned_steps(lab: Lab) -> dict[str, int]:
    """What the experiments take at most, up to the first round of the short chains."""
    effort, size = lab.effort, walkers(lab)
    planned = {
        "siblings": 4 * sum(_SEED_STEPS) if size == 1 else 18 * size,
        "stretches": size * _length(lab, STRETCH_STEPS * effort.stretches),
        "from ones": size * _length(lab, effort.from_ones),
        "short chains": _whole(lab, effort.starts)
        * effort.steps
        * (lab.info.sampler != "adaptive"),
    }
    if lab.info.sampler == "paper_mh":
        thresholds = 90 * (1 + effort.replays // 2000)
        planned["replay"] = FIRST_STEPS + thresholds + 4 * effort.shared_seed + effort.replays
    return planned


@once
def short_chains(lab: Lab) -> ShortChains:
    """From the bank, in rounds until the answer is clear."""
    _longer_chains(lab)
    size, planned = _whole(lab, lab.effort.starts), planned_steps(lab)
    found = _round(lab, 0, 0, size)
    for number in range(1, ROUNDS + FURTHER_ROUNDS):
        count = min(size, (len(bank()) - len(found.paths)) // walkers(lab) * walkers(lab))
        if found.drift.is_decided or not count:
            break
        # A known failure was seen with two whole rounds, and must be seen again.
        if number == 1 and not lab.options.xfail:
            if "replay" in planned and replayed(lab).replay.obstacle:
                planned["replay"] = replayed(lab).replay.steps + 200
            left = lab.effort.most_steps - sum(planned.values()) - _SPARE_STEPS
            count = min(count, _whole(lab, left // lab.effort.steps))
        found = found.followed_by(_round(lab, number, len(found.paths), count))
    return found


@once
def enough_short_chains(lab: Lab) -> ShortChains:
    """As many as it takes to tell one tilt from another."""
    found = short_chains(lab)
    if (lacking := _CONFIRMING_CHAINS - len(found.paths)) < walkers(lab):
        return found
    return found.followed_by(_round(lab, 99, len(found.paths), _whole(lab, lacking)))


def from_tilted_target(lab: Lab, t: Array) -> ShortChains | None:
    """Chains from draws of π·exp(t · g), where those are at hand: a second, independent test."""
    # From the prior, any part that the likelihood plays shows at once.
    count = _whole(lab, _CONFIRMING_CHAINS // (4 if t[1] else 1))
    if t[1] == -1:
        mean, noise = (
            SIGMA_PRIOR**2 * (1 + t[0]),
            lab.rng("prior").standard_normal((count, N_THETA)),
        )
        starts = np.exp(mean + SIGMA_PRIOR * noise)
    elif t.tolist() == [-1, 0, 0] and count <= _CONFIRMING_CHAINS:
        starts = fixtures.draws_without_hastings()[:count]
    else:
        return None
    lab.unplanned += count * lab.effort.steps
    return _from_draws(lab, "tilted", starts)


@once
def displaced(lab: Lab, chains: int, n_steps: int, shift: float) -> Array:
    """From draws made too stiff and too soft in turn, where a chain is eager to move."""
    count = 2 * _whole(lab, chains // 2)
    signs = np.repeat([1, -1], count // 2)[:, None]
    return run_chains(lab, "displaced", _draws(lab, 0, count) * np.exp(shift * signs), n_steps)


@once
def one_seed_twice(lab: Lab) -> Array:
    """The first steps of some seeds from two starts each, shape (seed, 2, 64)."""
    seeds = np.repeat(lab.rng("twice").choice(2**31, 40, replace=False), 2).tolist()
    paths = run_chains(lab, "twice", _draws(lab, 0, len(seeds)), 1, seeds)
    return np.diff(paths, axis=1).reshape(-1, 2, N_THETA)


def displaced_if_dull(lab: Lab) -> Array | None:
    """Chains that hardly move in the posterior may be able to go only one way."""
    if moves(short_chains(lab).paths)[1].mean() > 0.05:
        return None
    try:
        return displaced(lab, 24, 8, 1.0)
    except PortError:  # A sampler owes sensible behaviour only where the posterior is.
        return None
