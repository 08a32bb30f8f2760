"""The chains that a port is asked for. Each experiment returns them as `paths` describes."""

import contextlib
from collections.abc import Iterable

import numpy as np

from poisson64 import fixtures
from poisson64.adapters import OutOfSolvesError, Port, PortError
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA, SIGMA_PRIOR

from ..harness.budget import EFFORTS, ROUNDS, SUSPICIOUS
from ..harness.lab import Lab, bank, bank_draws, once
from ..posterior.statistics import statistics
from .balance.experiment import exact_tests, narrow_chain
from .exactness import SAME_STEP, NotApplicableError
from .invariance import FURTHER_ROUNDS, Drift, ShortChains, changes
from .paths import frozen_cells, moves
from .replay.stages import replayed
from .runs import run_chains, spending, stream, submit_chains
from .spending import (
    as_planned,
    kind_of,
    planned_steps,
    round_to_ensembles,
    walkers,
    within_the_solves,
)

_CONFIRMING_CHAINS = EFFORTS["standard"].starts
_NARROW_CHAINS = 20  # Derived: one cell of 64 is then left untried with the chance e⁻¹⁵.
_SELDOM = 0.05  # Judgement: a share of steps that move, below which displaced starts are tried.
_RESTARTS = 120  # Derived: a walk moves twice in a row from a third of the displaced starts.
REPEATED_STEPS = 12  # Judgement: so many that a move such as a reflection cannot make them all.


@once
def seed_replicates(lab: Lab) -> tuple[list[int], Array]:
    """Seeds, and their chains from one start. Two are neighbours; two share their low bits."""
    seed = int(lab.rng("seeds").integers(2**29))
    seeds = [2 * seed, 2 * seed + 1, 2 * seed + 2**16, seed // 3]
    starts = np.tile(bank_draws(lab, -max(100, walkers(lab)), walkers(lab)), (len(seeds), 1))
    for n_steps in within_the_solves(lab, as_planned(lab)).seed_steps:
        paths = run_chains(lab, "seeds", starts, n_steps, seeds)
        if moves(paths)[1].any(axis=1).all():
            break
    return seeds, paths


@once
def repeated_steps(lab: Lab) -> int:
    """How many second steps were the first step of the same seed, begun from the first state.

    It is 0 as soon as a chain shows that its steps have numbers of their own.
    """
    moved, count = moves(seed_replicates(lab)[1])[1], 0
    if np.any(moved[:, 1:] > moved[:, :-1]):  # The same numbers would be rejected again.
        return 0
    for n, seed in enumerate(lab.rng("restarts").choice(2**31, _RESTARTS).tolist()):
        starts = bank_draws(lab, n, walkers(lab)) * np.exp(0.2 * (-1) ** n)
        with contextlib.suppress(PortError):
            paths = run_chains(lab, "", starts, 2, [seed])
            if moves(paths)[1][:, 1].any():
                again = run_chains(lab, "", np.exp(paths[:, 1]), 1, [seed])
                if abs(again[:, 1] - paths[:, 2]).max() > SAME_STEP:
                    return 0
                if (count := count + 1) == REPEATED_STEPS:
                    break
    return count


@once
def medium_chains(lab: Lab) -> Array:
    return np.concatenate([result() for result in submit_chains(lab)["medium"]])


@once
def from_ones(lab: Lab) -> Array:
    return submit_chains(lab)["from ones"][0]()


def _observed(results: Iterable[Array]) -> ShortChains:
    paths, before, d = [], [], []
    for chains in results:  # One by one, while the other copies are at work.
        paths.append(chains)
        before.append(statistics(chains[:, 0]))
        d.append(changes(chains, chains.shape[1] - 1, before[-1]))
    return ShortChains(np.concatenate(paths), np.concatenate(before), Drift(np.concatenate(d)))


def _from_draws(lab: Lab, purpose: str, starts: Array) -> ShortChains:
    n_steps = spending(lab).steps
    lab.unplanned += len(starts) * n_steps
    return _observed(stream(lab, purpose, starts, n_steps))


def _round(lab: Lab, number: int, first: int, count: int) -> ShortChains:
    return _from_draws(lab, f"sampler steps, round {number + 1}", bank_draws(lab, first, count))


@once
def unshare_generators(lab: Lab) -> None:
    """Copies of a port that ignores its seed may all draw the same numbers. Then one does all.

    This must come before any other chain, while their generators are still in step.
    """
    if len(lab.copies) == 1:
        return
    start, seeds = bank_draws(lab, 0, walkers(lab)), [1, 2]
    n_steps = within_the_solves(lab, as_planned(lab)).seed_steps[-1]

    def chain(port: Port) -> Array:
        counted = port.steps, port.solves  # The facts must not depend on the number of copies.
        try:
            return port.sample(
                start if lab.info.walkers else start[0],
                n_steps,
                seeds.pop(),
            )
        finally:
            port.steps, port.solves = counted

    with contextlib.suppress(PortError):
        one, other = lab.copies.on_two(chain)
        lab.copies.shares_work = not (np.array_equal(one, other) and np.ptp(one, axis=0).any())


@once
def short_chains(lab: Lab) -> ShortChains:
    """From the bank, in rounds until the answer is clear."""
    size, planned = round_to_ensembles(lab, lab.effort.starts), planned_steps(lab)
    found = _observed(result() for result in submit_chains(lab)["short"])
    for number in range(1, ROUNDS + FURTHER_ROUNDS):
        count = min(size, (len(bank()) - len(found.paths)) // walkers(lab) * walkers(lab))
        is_calm = found.drift.p_value > SUSPICIOUS
        if found.drift.is_decided or not count or (is_calm and _has_other_evidence(lab, found)):
            break
        if spending(lab).is_cut:
            count = min(count, spending(lab).starts)
        # A known failure was seen with two whole rounds, and must be seen again.
        elif number == 1 and not lab.options.xfail:
            if "replay" in planned and replayed(lab).replay.obstacle:
                planned["replay"] = replayed(lab).replay.steps + 200
            left = lab.effort.most_steps - sum(planned.values()) + planned["long"]
            count = min(count, round_to_ensembles(lab, left // lab.effort.steps))
        try:
            found = found.followed_by(_round(lab, number, len(found.paths), count))
        except OutOfSolvesError:
            break
    return found


def _has_other_evidence(lab: Lab, found: ShortChains) -> bool:
    """After the exact tests, or beside the small targets, a further round is only for a doubt."""
    if exact_tests(lab).settle_it and kind_of(lab).steps_if_exact:
        return not frozen_cells(found.paths, *_narrow(lab, found.paths))
    return lab.copies.first.connection.makes_sample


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
    return _if_possible(lab, 1.0)


def movement(lab: Lab) -> tuple[list[Array], list[Array]]:
    """The chains from posterior draws, and others that move more readily if a cell has not."""
    groups = [short_chains(lab).paths] if kind_of(lab).has("invariance") else []
    groups.append(medium_chains(lab))
    narrow = _narrow(lab, groups[0]) if exact_tests(lab).settle_it else []
    return groups, narrow + far_out_if_frozen(lab, *groups, *narrow)


def _narrow(lab: Lab, paths: Array) -> list[Array]:
    """Chains with the normals shrunk, which nearly always move, until every cell has."""
    found: list[Array] = []
    with contextlib.suppress(NotApplicableError):
        while frozen_cells(paths, *found) and len(found) < _NARROW_CHAINS:
            found.append(narrow_chain(lab, len(found)))
    return found


def far_out_if_frozen(lab: Lab, *groups: Array) -> list[Array]:
    """A step that is far too wide for the posterior is still accepted where the density is flat
    or low. So cells that have not moved are tried there, before they are called frozen."""
    tried = (_if_possible(lab, shift) for shift in (1.0, 3.0, 8.0)) if frozen_cells(*groups) else ()
    return [paths for paths in tried if paths is not None]


def _if_possible(lab: Lab, shift: float) -> Array | None:
    try:
        return displaced(lab, 24, 8, shift)
    except PortError:  # A sampler owes sensible behaviour only where the posterior is.
        return None
