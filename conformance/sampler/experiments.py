"""The chains that show whether a sampler keeps its contract. Each is as `paths.py` describes."""

import contextlib

import numpy as np
from numpy.typing import NDArray

from poisson64.adapters import Port, PortError
from poisson64.fixtures import Array
from poisson64.kernel_tests.exact.precision import SAME_STEP
from poisson64.kernel_tests.rows import CERTAIN_COUNT, count_frozen_after_a_move
from poisson64.reference_impl.problem import N_THETA

from ..harness.lab import Lab, bank_draws, once
from .observation import Test
from .paths import frozen_cells, moves
from .rounds import short_chains
from .runs import MUCH_LONGER, beyond_the_plan, medium_starts, run_chains, spending, submit_chains
from .spending import as_planned, round_to_ensembles, within_the_solves
from .traits import kind_of, walkers
from .verdict import passes_exactly
from .with_numbers import narrow_chain, seen_exactly

_NARROW_CHAINS = 20  # With so many, one cell of 64 is left untried with the chance e⁻¹⁵.
_SELDOM = 0.05  # If a smaller share of the steps move, displaced starts are tried too.
# A sampler is taken to reseed once so many second steps have repeated a first one. A move such as
# a reflection cannot make them all.
_REPEATED_STEPS = 12
_RESTARTS = 120  # Tries for those. A walk moves twice in a row from a third of the starts.
_RESTART_SHIFT = 0.2  # In ln θ. Starts that are displaced so far are eager to move.
_FAR_OUT = 1.0, 3.0, 8.0  # The shifts in ln θ at which a cell that seems frozen is tried.
_CHAINS_FOR_ROWS = 10  # In each batch that looks for a later move. A right sampler needs one batch.
_BATCHES_FOR_ROWS = 30  # So many suffice if one chain in ten leaves its start.
_PAIRS_OF_STARTS = 40  # For `one_seed_twice`.


@once
def seed_replicates(lab: Lab) -> tuple[list[int], Array]:
    """Return seeds, and their chains from one start. Two are neighbours; two share low bits."""
    seed = int(lab.rng("seeds").integers(2**29))
    seeds = [2 * seed, 2 * seed + 1, 2 * seed + 2**16, seed // 3]
    start = bank_draws(lab, -max(100, walkers(lab)), walkers(lab))
    for n_steps in within_the_solves(lab, as_planned(lab)).seed_steps:
        paths = run_chains(lab, "seeds", np.tile(start, (len(seeds), 1)), n_steps, seeds)
        if moves(paths)[1].any(axis=1).all():
            break
    return seeds, paths


@once
def is_reseeded(lab: Lab) -> bool:
    """Tell whether a second step is always the first step of the same seed, from the new state."""
    repeated = 0
    for n, seed in enumerate(lab.rng("restarts").choice(2**31, _RESTARTS).tolist()):
        starts = bank_draws(lab, n, walkers(lab)) * np.exp(_RESTART_SHIFT * (-1) ** n)
        with contextlib.suppress(PortError):
            paths = run_chains(lab, "", starts, 2, [seed])
            if not moves(paths)[1][:, 1].any():
                continue
            again = run_chains(lab, "", np.exp(paths[:, 1]), 1, [seed])
            if abs(again[:, 1] - paths[:, 2]).max() > SAME_STEP:
                return False
            repeated += 1
            if repeated == _REPEATED_STEPS:
                return True
    return False


@once
def frozen_after_a_move(lab: Lab) -> int:
    """Count chains that move only in their first step, until one moves later or that is sure."""

    def moved_by_ensemble(paths: Array) -> NDArray[np.bool_]:
        moved = moves(paths)[1]
        return np.asarray(moved.reshape(-1, walkers(lab), moved.shape[1]).any(axis=1))

    replicates = seed_replicates(lab)[1]
    moved = moved_by_ensemble(replicates)
    for n in range(_BATCHES_FOR_ROWS):
        if not 0 < count_frozen_after_a_move(moved) < CERTAIN_COUNT:
            break
        starts = bank_draws(lab, 0, _CHAINS_FOR_ROWS * walkers(lab))
        starts = starts[: len(starts) // walkers(lab) * walkers(lab)]
        paths = run_chains(lab, f"rows {n}", starts, replicates.shape[1] - 1)
        moved = np.concatenate([moved, moved_by_ensemble(paths)])
    return count_frozen_after_a_move(moved)


@once
def fresh_medium_chains(lab: Lab) -> Array:
    sizes = spending(lab)
    starts = medium_starts(lab, sizes.medium_chains)
    return beyond_the_plan(lab, "fresh medium chains", starts, MUCH_LONGER * sizes.medium_steps)


@once
def medium_chains(lab: Lab) -> Array:
    return np.concatenate([result() for result in submit_chains(lab)["medium"]])


@once
def from_ones(lab: Lab) -> Array:
    return submit_chains(lab)["from ones"][0]()


@once
def unshare_generators(lab: Lab) -> None:
    """Copies of a port that ignores its seed may all draw the same numbers. Then one does all.

    This must come before any other chain, while their generators are still in step.
    """
    if len(lab.copies) == 1:
        return
    start = bank_draws(lab, 0, walkers(lab))
    seeds = [1, 2]
    n_steps = within_the_solves(lab, as_planned(lab)).seed_steps[-1]

    def chain(port: Port) -> Array:
        counted = port.steps, port.solves  # The facts must not depend on the number of copies.
        try:
            return port.sample(start if lab.info.walkers else start[0], n_steps, seeds.pop())
        finally:
            port.steps, port.solves = counted

    with contextlib.suppress(PortError):
        one, other = lab.copies.on_two(chain)
        lab.copies.shares_work = not (np.array_equal(one, other) and np.ptp(one, axis=0).any())


@once
def displaced(lab: Lab, chains: int, n_steps: int, shift: float) -> Array:
    """Run chains from draws made too stiff and too soft, where a chain is eager to move."""
    count = 2 * round_to_ensembles(lab, chains // 2)
    signs = np.repeat([1, -1], count // 2)[:, None]
    return run_chains(lab, "displaced", bank_draws(lab, 0, count) * np.exp(shift * signs), n_steps)


@once
def one_seed_twice(lab: Lab) -> Array:
    """Return the first steps of some seeds from two starts each, with the shape (seed, 2, 64)."""
    seeds = np.repeat(lab.rng("twice").choice(2**31, _PAIRS_OF_STARTS, replace=False), 2).tolist()
    paths = run_chains(lab, "twice", bank_draws(lab, 0, len(seeds)), 1, seeds)
    return np.diff(paths, axis=1).reshape(-1, 2, N_THETA)


def displaced_if_seldom_moving(lab: Lab) -> Array | None:
    """Chains that hardly move in the posterior may be able to go only one way."""
    if moves(short_chains(lab).paths)[1].mean() > _SELDOM:
        return None
    return _far_out(lab, _FAR_OUT[0])


def movement(lab: Lab) -> tuple[list[Array], list[Array]]:
    """Return the chains from posterior draws, and livelier ones if a cell has not moved there."""
    groups = [short_chains(lab).paths] if kind_of(lab).has(Test.INVARIANCE) else []
    groups.append(medium_chains(lab))
    narrow = _narrow(lab, groups[0]) if passes_exactly(seen_exactly(lab)) else []
    return groups, narrow + far_out_if_frozen(lab, *groups, *narrow)


def _narrow(lab: Lab, paths: Array) -> list[Array]:
    """Run chains with the normals shrunk, which nearly always move, until every cell has."""
    found: list[Array] = []
    while frozen_cells(paths, *found) and len(found) < _NARROW_CHAINS:
        chain = narrow_chain(lab, len(found))
        if chain is None:
            break
        found.append(chain)
    return found


def far_out_if_frozen(lab: Lab, *groups: Array) -> list[Array]:
    """Try cells that have not moved where the density is flat or low, before they count as frozen.

    A step that is far too wide for the posterior is still accepted there.
    """
    if not frozen_cells(*groups):
        return []
    tried = [_far_out(lab, shift) for shift in _FAR_OUT]
    return [paths for paths in tried if paths is not None]


def _far_out(lab: Lab, shift: float) -> Array | None:
    try:
        return displaced(lab, chains=24, n_steps=8, shift=shift)
    except PortError:  # A sampler owes sensible behaviour only where the posterior is.
        return None
