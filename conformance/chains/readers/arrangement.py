"""Finds from the draws themselves how they were put together: as a chain, walkers or particles.

Squared distances here are scaled so that unrelated rows have 1.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from poisson64.fixtures import Array

from ..kinship import WIDEST_CELLS, Kinship, fingerprints, lagged_products
from ..read_options import ChainError
from ..traces import Trace

_FEWEST_ROWS = 24  # Fewer rows show no pattern, and are one chain.
_SHORTEST_CHAIN = 4  # Fewer draws show no direction.

# Interleaved walkers:
_MOST_WALKERS = 4096  # No longer lag is looked at.
_CLEARLY_CLOSER = 0.5  # Chance does not give this ratio between the squared distances at two lags.
# The first lag within this factor of the closest is taken. A stuck walker is as close at twice its
# lag, so the closest itself may be a multiple.
_NEARLY_BEST = 1.05
_SHORT_LAG = 3  # Up to this lag, the median over all lags is that of the walkers themselves.
_COPY = 1e-9  # A smaller squared distance is only rounding.

# Walkers that stand end to end. A jump from one to the next must pass all three of these, or else
# the long moves of a single chain would part it:
_LEAST_JUMP = 0.1  # Its squared distance.
_OVER_MOST_STEPS = 12  # That, over the one which four steps in five stay below.
_OVER_A_TYPICAL_MOVE = 8  # That, over the median of the steps that move.

# Particles:
_UNRELATED = 0.85  # Neighbours with a larger squared distance are not those of a slow chain.
_DISTINCT_SHARE = 0.95  # At least this share of a chain's new states are distinct, even if rounded.

# The axes of an array are in doubt if its squared steps across the chains are below this share of
# those along them.
_FAR_SMOOTHER = 0.3

# Chains that trade places:
_COUPLED = 0.9  # Their r is below this. Nearer to 1, their error bars are hardly affected.
# And their z is below this. Successive steps are correlated, which gives z a standard deviation of
# up to 1.25. Nearer to 0, independent chains would be taken for an ensemble.
_SURELY_COUPLED = -7
_MOST_STEPS = 256  # The test uses so many steps of each. More would take time, and add little.


@dataclass(frozen=True, kw_only=True)
class Arrangement:
    how: Literal["one chain", "interleaved", "end to end", "particles"]
    size: int = 0  # The number of walkers if interleaved, or the rows of each if end to end.
    why: str = ""  # What shows it.


ONE_CHAIN = Arrangement(how="one chain")


def arrangement_of(x: Array, is_weighted: bool) -> Arrangement:
    """Return how one sequence of rows of ln θ was put together."""
    if len(x) < _FEWEST_ROWS or not np.ptp(x, axis=0).all():
        return ONE_CHAIN
    if lag := _interleaved_walkers(x):
        why = f"each row is close to the one {lag} before it"
        return Arrangement(how="interleaved", size=lag, why=why)
    if length := _length_between_jumps(x):
        why = f"the draws jump after every {length:,} rows"
        return Arrangement(how="end to end", size=length, why=why)
    if sign := _sign_of_particles(x, is_weighted):
        why = f"each row is unrelated to the one before it, and {sign}"
        return Arrangement(how="particles", why=why)
    return ONE_CHAIN


def arrangement_of_walkers(x: Array, count: int) -> Arrangement:
    """Return how the rows are arranged, where the user says that they are so many walkers."""
    by_lag = _distances_by_lag(x, count)
    if len(x) <= count or by_lag[1] >= _CLEARLY_CLOSER * by_lag[count]:
        return Arrangement(how="interleaved", size=count, why="--walkers")
    if length := _length_between_jumps(x):
        return Arrangement(how="end to end", size=length, why="--walkers")
    raise ChainError(
        f"the rows are not those of {count} interleaved walkers: each is closest to the one "
        "before it. Save them with an axis or a column for the walker"
    )


def _standardized(x: Array) -> Array:
    return np.asarray((x - x.mean(axis=0)) / (x.std(axis=0) + 1e-12))


def _distances_by_lag(x: Array, most: int) -> Array:
    """Return the mean squared distance between rows, for each lag from 0."""
    y, n = _standardized(x), len(x)
    lags = np.arange(min(most, n - 1) + 1)
    squares = np.r_[0, np.cumsum(np.sum(y * y, axis=1))]
    total = squares[n - lags] + squares[n] - squares[lags] - 2 * lagged_products(y)[lags]
    return np.asarray(total / (n - lags) / (2 * x.shape[1]))


def _interleaved_walkers(x: Array) -> int | None:
    """Return the lag at which rows are clearly closer than neighbours are, if there is one."""
    by_lag = _distances_by_lag(x, min(_MOST_WALKERS, len(x) // 2))
    lag = 2 + int(np.argmax(by_lag[2:] <= _NEARLY_BEST * by_lag[2:].min() + _COPY))
    usual = np.median(by_lag[1:]) if lag > _SHORT_LAG else 1
    return lag if _COPY <= by_lag[lag] < _CLEARLY_CLOSER * min(by_lag[1], usual) else None


def _length_between_jumps(x: Array) -> int | None:
    """Return the length of chains that stand end to end, if jumps come at even intervals."""
    steps = np.mean(np.diff(_standardized(x), axis=0) ** 2, axis=1) / 2
    if not steps.any():
        return None
    least = max(
        _LEAST_JUMP,
        _OVER_MOST_STEPS * np.quantile(steps, 0.8),
        _OVER_A_TYPICAL_MOVE * np.median(steps[steps > 0]),
    )
    jumps = 1 + np.flatnonzero(steps > least)
    if len(jumps) < 2 or (length := int(jumps[0])) < _SHORTEST_CHAIN:
        return None
    return length if np.array_equal(jumps, np.arange(length, len(x), length)) else None


def _sign_of_particles(x: Array, is_weighted: bool) -> str | None:
    """Return what shows that rows are particles, and not a chain of independent draws."""
    is_new = np.r_[True, np.diff(x, axis=0).any(axis=1)]
    if is_new.sum() <= 2 or _distances_by_lag(x[is_new], 1)[1] <= _UNRELATED:
        return None
    if is_weighted:
        return "they have weights"
    distinct = np.unique(fingerprints(x), return_index=True)[1]
    if len(distinct) < max(_DISTINCT_SHARE * is_new.sum(), len(x) / 2):
        return "many are copies"
    if Kinship.among(x[distinct], np.ones(len(distinct))).are_many:
        return "yet many are alike"
    return None


def trade_places(chains: list[Trace]) -> bool:
    """Return whether the chains' average moves less than that of independent chains can.

    For the steps Δᵢ of the chains, in the widest cells, let r = Σₜ ‖Σᵢ Δᵢ‖² / Σₜ Σᵢ ‖Δᵢ‖². It is 1
    for independent chains, and more while they drift together. If they are shuffled at each step,
    it is one less their true autocorrelation. The difference of its two sums is Σₜ Σ Δᵢ · Δⱼ, over
    i ≠ j, and z is that over its standard error √(2 Σₜ Σ (Δᵢ · Δⱼ)²).
    """
    if len(chains) < 2 or len({trace.stride for trace in chains}) > 1:
        return False
    length = min(trace.rows for trace in chains) // chains[0].stride
    if length < _SHORTEST_CHAIN:
        return False
    late = slice(max(length // 2 - 1, length - _MOST_STEPS), length)
    x = np.array([trace.x[late, WIDEST_CELLS] for trace in chains]).swapaxes(0, 1)
    steps = np.diff(x / (x.std(axis=(0, 1)) + 1e-12), axis=0)  # (step, chain, cell)
    own = np.sum(steps**2, axis=2)
    together = np.sum(steps.sum(axis=1) ** 2)
    products = np.sum((steps.swapaxes(1, 2) @ steps) ** 2) - np.sum(own**2)
    z = (together - own.sum()) / np.sqrt(2 * abs(products) + 1e-300)
    return bool(together < _COUPLED * own.sum() and z < _SURELY_COUPLED)


def is_smoother_across_chains(slab: Array) -> bool:
    """Return whether values of (chain, draw, 64) are far smoother across chains than along them."""
    if len(slab) < _SHORTEST_CHAIN or slab.shape[1] < _SHORTEST_CHAIN:
        return False
    y = slab / (slab.std(axis=(0, 1)) + 1e-12)
    across, along = (np.mean(np.diff(y, axis=axis) ** 2) for axis in (0, 1))
    return bool(0 < across < _FAR_SMOOTHER * along)
