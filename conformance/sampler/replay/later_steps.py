"""Chains that share a seed test the steps after the first.

Where one chain of a seed moves, the others were offered the same ξ.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from poisson64.fixtures import Array
from poisson64.kernel_tests.exact.precision import SAME_STEP

from ..densities import Rule
from ..paths import moves
from .probes import SharedSeed

# Chains stay in step once so many steps agree although they had gone uphill unequally often. With
# fewer, a port that draws u only when it needs one could fail. More take longer chains.
_CONVINCING = 6
# Below this log ratio, a port may reject without drawing u. With a lower bar such a port could
# fail, and with a higher one fewer steps are compared.
_NO_DRAW = -20


@dataclass(frozen=True, kw_only=True)
class CoupledProposals:
    """These are the proposals of chains that share a seed, as arrays of the shape (chain, step).

    Where no chain moved, ξ is unknown, and the density at the proposal is NaN.
    """

    seed: int  # What the port was given.
    paths: Array  # In ln θ, with the shape (chain, 1 + steps, 64).
    moved: NDArray[np.bool_]  # Whether the proposal was accepted.
    here: Array  # The log density of the target at the state.
    there: Array  # The same at the proposal.
    total: Array  # Σξ, for each step.
    in_step: bool  # Whether chains that moved together took the same step. If not, all is NaN.

    @property
    def ratio(self) -> Array:
        """This is the log acceptance ratio."""
        return self.there - self.here


def couple(group: SharedSeed, rule: Rule) -> CoupledProposals:
    """Work out every proposal that some chain accepted, and its log ratio under the rule."""
    paths = group.paths
    steps, moved = moves(paths)
    n_steps = moved.shape[1]
    xi = steps[moved.argmax(axis=0), np.arange(n_steps)]  # From the first chain that moved.
    in_step = bool(np.all(abs(steps - xi)[moved] <= SAME_STEP))
    here, there = np.full((2, *moved.shape), np.nan)
    if in_step:
        known = np.broadcast_to(moved.any(axis=0), moved.shape)
        there[known] = rule.target((paths[:, :-1] + xi)[known])
        current = rule.target(paths[:, 0])
        for n in range(n_steps):
            here[:, n] = current
            current = np.where(moved[:, n], there[:, n], current)
    return CoupledProposals(
        seed=group.seed,
        paths=paths,
        moved=moved,
        here=here,
        there=there,
        total=xi.sum(axis=1),
        in_step=in_step,
    )


def _count_before(happened: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Count, for each chain and step, how often it happened in that chain's earlier steps."""
    return np.asarray(np.cumsum(happened, axis=1) - happened)


def stay_in_step(groups: list[CoupledProposals]) -> bool:
    """Tell whether the proposals are the same whatever a chain's past.

    They are not if u is drawn only when it is needed. Chains that have gone uphill equally often
    agree in that case too, so they do not count.
    """
    agreements = 0
    for group in groups:
        climbs = _count_before(group.moved & (group.ratio > 0))
        most: NDArray[np.intp] = climbs.max(axis=0, where=group.moved, initial=0)
        agreements += int(np.any(group.moved & (climbs < most), axis=0).sum())
    return all(group.in_step for group in groups) and agreements >= _CONVINCING


def wrongly_rejected(group: CoupledProposals, margin: float) -> NDArray[np.intp]:
    """Return a row (step, chain) for each rejected log ratio above zero, the earliest first."""
    return np.argwhere((~group.moved & (group.ratio > margin)).T)


def out_of_order(group: CoupledProposals, margin: float) -> NDArray[np.intp]:
    """Return rows (step, a chain that rejects, one that accepts a lower ratio), the earliest first.

    A port may draw u only when it needs one, so only chains that needed as many are compared.
    """
    ratio, moved = group.ratio, group.moved
    spared = _count_before(ratio > 0)  # The uniforms that a chain did not need.
    is_unclear = (abs(ratio) < margin) | (ratio < _NO_DRAW)
    is_counted = _count_before(is_unclear) == 0
    rejects, accepts = ~moved & is_counted, moved & is_counted

    # The axes are the chain that rejects, the chain that accepts, and the step.
    have_one_uniform = spared[:, None] == spared
    is_higher = ratio[:, None] > ratio + 2 * margin
    clashes = rejects[:, None] & accepts & have_one_uniform & is_higher
    return np.argwhere(clashes.transpose(2, 0, 1))


def log_e_value_of_one_uniform(groups: list[CoupledProposals], margin: float) -> float:
    """Return the log likelihood ratio of one u for a whole chain, against a new one for each step.

    For a right sampler the ratio is a martingale, which passes 1/α with probability α at most.
    """
    log_e_value = 0.0
    for group in groups:
        low, high = 0.0, 1.0  # Where a single u would have to lie, by the steps so far.
        for ratio, moved in zip(group.ratio.T, group.moved.T, strict=True):
            if not moved.any():
                continue
            # This step's u lies between `above` and `below`. A step is seen only if some chain
            # moves, so both likelihoods are conditional on u < `given`.
            highest_rejected = ratio[~moved].max(initial=-np.inf)
            edges = [highest_rejected - margin, ratio[moved].min() + margin, ratio.max() + margin]
            above, below, given = np.exp(np.minimum(edges, 0))
            room = min(high, given) - low
            low, high = max(low, above), min(high, below)
            if not high > low:
                return -np.inf
            log_e_value += np.log((high - low) / room) - np.log((below - above) / given)
    return float(log_e_value)
