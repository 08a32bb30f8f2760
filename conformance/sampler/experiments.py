"""The chains that a port is asked for. Each experiment returns them as `paths` describes."""

from collections.abc import Iterable

import numpy as np

from poisson64 import fixtures
from poisson64.adapters import PortError
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA, SIGMA_PRIOR

from ..harness.budget import EFFORTS, MEDIUM_STEPS, ROUNDS
from ..harness.lab import Lab, bank, once
from .invariance import FURTHER_ROUNDS, Drift, ShortChains, changes, statistics
from .paths import moves
from .replay.experiment import FIRST_STEPS, replayed
from .runs import (
    bank_draws,
    round_to_ensembles,
    run_chains,
    steps_per_walker,
    stream,
    submit_chains,
    walkers,
)

_CONFIRMING_CHAINS = EFFORTS["standard"].starts
# Judgement: for the seed replicates, and held back from the budget for small checks.
_SEED_STEPS, _SPARE_STEPS = (16, 80), 400
_SELDOM = 0.05  # Judgement: a share of steps that move, below which displaced starts are tried.


@once
def seed_replicates(lab: Lab) -> tuple[list[int], Array]:
    """Seeds, and their chains from one start. Two are neighbours; two share their low bits."""
    seed = int(lab.rng("seeds").integers(2**29))
    seeds = [2 * seed, 2 * seed + 1, 2 * seed + 2**16, seed // 3]
    starts = np.tile(bank_draws(lab, -max(100, walkers(lab)), walkers(lab)), (len(seeds), 1))
    for n_steps in _SEED_STEPS if walkers(lab) == 1 else (3,):
        paths = run_chains(lab, "seeds", starts, n_steps, seeds)
        if moves(paths)[1].any(axis=1).all():
            break
    return seeds, paths


@once
def medium_chains(lab: Lab) -> Array:
    return np.concatenate([result() for result in submit_chains(lab)["medium"]])


@once
def from_ones(lab: Lab) -> Array:
    return submit_chains(lab)["from ones"][0]()


def _observed(lab: Lab, results: Iterable[Array]) -> ShortChains:
    paths, before, d = [], [], []
    for chains in results:  # One by one, while the other copies are at work.
        paths.append(chains)
        before.append(statistics(chains[:, 0]))
        d.append(changes(chains, lab.effort.steps, before[-1]))
    return ShortChains(np.concatenate(paths), np.concatenate(before), Drift(np.concatenate(d)))


def _from_draws(lab: Lab, purpose: str, starts: Array) -> ShortChains:
    lab.unplanned += len(starts) * lab.effort.steps
    return _observed(lab, stream(lab, purpose, starts, lab.effort.steps))


def _round(lab: Lab, number: int, first: int, count: int) -> ShortChains:
    return _from_draws(lab, f"sampler steps, round {number + 1}", bank_draws(lab, first, count))


def planned_steps(lab: Lab) -> dict[str, int]:
    """What the experiments take at most, up to the first round of the short chains."""
    effort, size = lab.effort, walkers(lab)
    planned = {
        "seed replicates": 4 * sum(_SEED_STEPS) if size == 1 else 18 * size,
        "medium": size * steps_per_walker(lab, MEDIUM_STEPS * effort.medium_chains),
        "from ones": size * steps_per_walker(lab, effort.from_ones),
        "short chains": round_to_ensembles(lab, effort.starts)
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
    size, planned = round_to_ensembles(lab, lab.effort.starts), planned_steps(lab)
    found = _observed(lab, (result() for result in submit_chains(lab)["short"]))
    for number in range(1, ROUNDS + FURTHER_ROUNDS):
        count = min(size, (len(bank()) - len(found.paths)) // walkers(lab) * walkers(lab))
        if found.drift.is_decided or not count:
            break
        # A known failure was seen with two whole rounds, and must be seen again.
        if number == 1 and not lab.options.xfail:
            if "replay" in planned and replayed(lab).replay.obstacle:
                planned["replay"] = replayed(lab).replay.steps + 200
            left = lab.effort.most_steps - sum(planned.values()) - _SPARE_STEPS
            count = min(count, round_to_ensembles(lab, left // lab.effort.steps))
        found = found.followed_by(_round(lab, number, len(found.paths), count))
    return found


@once
def enough_short_chains(lab: Lab) -> ShortChains:
    """As many as it takes to tell one tilt from another."""
    found = short_chains(lab)
    if (lacking := _CONFIRMING_CHAINS - len(found.paths)) < walkers(lab):
        return found
    return found.followed_by(_round(lab, 99, len(found.paths), round_to_ensembles(lab, lacking)))


def from_tilted_target(lab: Lab, t: Array) -> ShortChains | None:
    """Chains from draws of π·exp(t · g), where those are at hand: a second, independent test."""
    # From the prior, any part that the likelihood plays shows at once.
    count = round_to_ensembles(lab, _CONFIRMING_CHAINS // (4 if t[1] else 1))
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
    return _from_draws(lab, "tilted", starts)


@once
def displaced(lab: Lab, chains: int, n_steps: int, shift: float) -> Array:
    """From draws made too stiff and too soft in turn, where a chain is eager to move."""
    count = 2 * round_to_ensembles(lab, chains // 2)
    signs = np.repeat([1, -1], count // 2)[:, None]
    return run_chains(lab, "displaced", bank_draws(lab, 0, count) * np.exp(shift * signs), n_steps)


@once
def one_seed_twice(lab: Lab) -> Array:
    """The first steps of some seeds from two starts each, shape (seed, 2, 64)."""
    seeds = np.repeat(lab.rng("twice").choice(2**31, 40, replace=False), 2).tolist()
    paths = run_chains(lab, "twice", bank_draws(lab, 0, len(seeds)), 1, seeds)
    return np.diff(paths, axis=1).reshape(-1, 2, N_THETA)


def displaced_if_seldom_moving(lab: Lab) -> Array | None:
    """Chains that hardly move in the posterior may be able to go only one way."""
    if moves(short_chains(lab).paths)[1].mean() > _SELDOM:
        return None
    try:
        return displaced(lab, 24, 8, 1.0)
    except PortError:  # A sampler owes sensible behaviour only where the posterior is.
        return None
