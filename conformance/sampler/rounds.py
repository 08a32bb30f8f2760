"""Short chains from independent draws, in rounds. They feed the test of invariance and its kin."""

from collections.abc import Iterable

import numpy as np

from poisson64 import fixtures
from poisson64.adapters import OutOfSolvesError
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA, SIGMA_PRIOR

from ..harness.budget import EFFORTS, ROUNDS, SUSPICIOUS
from ..harness.lab import Lab, bank, bank_draws, once
from ..posterior.statistics import statistics
from .invariance import EXTENSIONS, FURTHER_ROUNDS, Drift, ShortChains, changes
from .runs import MUCH_LONGER, beyond_the_plan, spending, stream, submit_chains
from .schedule import wants_another_round
from .spending import planned_steps, round_to_ensembles
from .traits import sampler_of, walkers
from .with_numbers import seen_exactly

_CHAINS_FOR_A_CAUSE = EFFORTS["standard"].starts  # So many tell one tilt from another.
_FEWEST_FRESH = 160  # Fresh chains. With fewer, a self-normalized z could hardly pass its limit.
_MOST_FRESH = 1024  # The draws that are kept for them. `thorough` needs the rest of the bank.
_MOST_EXTENDED = 4  # Extensions may take so many times an effort's steps.
_HOPELESS = 2  # None is begun for power if it would take so many times more than that.
_TO_SPARE = 1.3  # An extension takes this many times the steps that seem to be needed.
_TILT_FOR_POWER = 1.0  # A pass needs a missing Hastings factor to show.
# A witness should see 70% of that, and a log-likelihood that is 30% too large. By statistic.
_WITNESSED_TILTS = (0, 0.7), (1, 0.3)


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
    count = min(round_to_ensembles(lab, lab.effort.starts), _unused(lab, used))
    if spending(lab).is_cut:
        return min(count, spending(lab).starts)
    # A known failure was seen with two whole rounds, and must be seen again.
    if number > ROUNDS or lab.options.xfail:
        return count
    planned = planned_steps(lab)
    del planned["long"]
    left = lab.effort.most_steps - sum(planned.values())
    return min(count, round_to_ensembles(lab, left // lab.effort.steps))


def _reserved(lab: Lab) -> int:
    """Return how many draws at the end of this run's order are kept for `fresh_chains`."""
    return round_to_ensembles(lab, _MOST_FRESH)


def _unused(lab: Lab, used: int) -> int:
    return max(0, len(bank()) - _reserved(lab) - used) // walkers(lab) * walkers(lab)


@once
def fresh_chains(lab: Lab) -> ShortChains:
    """Run about as many chains again, much longer, from draws that no other chain has used."""
    count = min(max(len(short_chains(lab).paths), _FEWEST_FRESH), _reserved(lab))
    starts = bank_draws(lab, len(bank()) - _reserved(lab), round_to_ensembles(lab, count))
    n_steps = MUCH_LONGER * spending(lab).steps
    return _observed([beyond_the_plan(lab, "fresh chains", starts, n_steps)])


@once
def extended(lab: Lab, *, as_a_witness: bool) -> Drift:
    """Add longer chains to the test of invariance, while it lacks power or is suspicious."""
    drift = short_chains(lab).drift
    n_steps = MUCH_LONGER * lab.effort.steps
    spent = len(drift.d) * spending(lab).steps
    left = _MOST_EXTENDED * lab.effort.most_steps
    for number in range(EXTENSIONS):
        # The visible tilt falls with the root of the steps.
        shortfall = drift.minimum_detectable_tilt(0) / _TILT_FOR_POWER
        if as_a_witness:
            shortfall = max(drift.minimum_detectable_tilt(k) / t for k, t in _WITNESSED_TILTS)
        wanted = spent * (_TO_SPARE * shortfall**2 - 1) if shortfall > 1 else 0
        if drift.p_value < SUSPICIOUS:
            wanted = max(wanted, spent)
        if drift.rejects or not wanted or (wanted > _HOPELESS * left and not as_a_witness):
            break
        count = round_to_ensembles(lab, int(min(wanted, left) / n_steps))
        count = min(count, _unused(lab, len(drift.d)))
        if not count or left <= 0:
            break
        starts = bank_draws(lab, len(drift.d), count)
        lab.unplanned += count * n_steps
        try:
            more = _observed(stream(lab, f"extension {number}", starts, n_steps))
        except OutOfSolvesError:
            break
        drift = Drift(np.r_[drift.d, more.drift.d], rounds=max(drift.rounds, ROUNDS) + 1)
        spent += count * n_steps
        left -= count * n_steps
    return drift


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
