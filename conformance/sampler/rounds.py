"""Short chains from independent draws, in rounds. They feed the test of invariance and its kin."""

from collections.abc import Iterable

import numpy as np

from poisson64 import fixtures
from poisson64.adapters import OutOfSolvesError
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA, SIGMA_PRIOR

from ..harness.budget import EFFORTS, ROUNDS
from ..harness.lab import Lab, bank, bank_draws, once
from ..posterior.statistics import statistics
from .invariance import FURTHER_ROUNDS, Drift, ShortChains, changes
from .replay.stages import replayed
from .runs import spending, stream, submit_chains
from .schedule import wants_another_round
from .spending import planned_steps, round_to_ensembles
from .traits import sampler_of, walkers
from .with_numbers import seen_exactly

_CHAINS_FOR_A_CAUSE = EFFORTS["standard"].starts  # So many tell one tilt from another.
_AFTER_A_REPLAY = 200  # The steps that are set aside for a replay beyond those at which it gave up.


def _observed(results: Iterable[Array]) -> ShortChains:
    paths, before, d = [], [], []
    for chains in results:  # One by one, while the other copies are at work.
        paths.append(chains)
        before.append(statistics(chains[:, 0]))
        d.append(changes(chains, chains.shape[1] - 1, before[-1]))
    return ShortChains(
        paths=np.concatenate(paths), before=np.concatenate(before), drift=Drift(np.concatenate(d))
    )


def _from_draws(lab: Lab, purpose: str, starts: Array) -> ShortChains:
    n_steps = spending(lab).steps
    lab.unplanned += len(starts) * n_steps
    return _observed(stream(lab, purpose, starts, n_steps))


def _with_a_round(lab: Lab, found: ShortChains, number: int, count: int) -> ShortChains:
    starts = bank_draws(lab, len(found.paths), count)
    return found.followed_by(_from_draws(lab, f"sampler steps, round {number}", starts))


@once
def short_chains(lab: Lab) -> ShortChains:
    found = _observed(result() for result in submit_chains(lab)["short"])
    for number in range(2, ROUNDS + FURTHER_ROUNDS + 1):
        if not wants_another_round(found.drift, seen_exactly(lab), sampler_of(lab)):
            break
        count = _size_of_round(lab, number, used=len(found.paths))
        if not count:
            break
        try:
            found = _with_a_round(lab, found, number, count)
        except OutOfSolvesError:
            break
    return found


def _size_of_round(lab: Lab, number: int, used: int) -> int:
    unused = (len(bank()) - used) // walkers(lab) * walkers(lab)
    count = min(round_to_ensembles(lab, lab.effort.starts), unused)
    if spending(lab).is_cut:
        return min(count, spending(lab).starts)
    # A known failure was seen with two whole rounds, and must be seen again.
    if number > ROUNDS or lab.options.xfail:
        return count
    planned = planned_steps(lab)
    del planned["long"]
    if "replay" in planned and replayed(lab).replay.obstacle:
        planned["replay"] = replayed(lab).replay.steps + _AFTER_A_REPLAY
    left = lab.effort.most_steps - sum(planned.values())
    return min(count, round_to_ensembles(lab, left // lab.effort.steps))


@once
def chains_for_a_cause(lab: Lab) -> ShortChains:
    """Return the short chains, with as many more as it takes to tell one tilt from another."""
    found = short_chains(lab)
    lacking = _CHAINS_FOR_A_CAUSE - len(found.paths)
    if lacking < walkers(lab):
        return found
    return _with_a_round(lab, found, 100, round_to_ensembles(lab, lacking))


def from_tilted_target(lab: Lab, t: Array) -> ShortChains | None:
    """Run chains from draws of π·exp(t · g), where those are at hand, as a second test."""
    of_hastings, of_likelihood = t[:2]
    if of_likelihood == -1:
        # From the prior, any part that the likelihood plays shows at once, so few chains do.
        count = round_to_ensembles(lab, _CHAINS_FOR_A_CAUSE // 4)
        noise = lab.rng("prior").standard_normal((count, N_THETA))
        starts = np.exp(SIGMA_PRIOR**2 * (1 + of_hastings) + SIGMA_PRIOR * noise)
        return _from_draws(lab, "tilted", starts)
    count = round_to_ensembles(lab, _CHAINS_FOR_A_CAUSE)
    if t.tolist() == [-1, 0, 0] and count <= _CHAINS_FOR_A_CAUSE:
        return _from_draws(lab, "tilted", fixtures.draws_without_hastings()[:count])
    return None
