"""What the first rows of one sequence show of how it was put together."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import signal

from poisson64.fixtures import Array

from .particles import WIDEST_CELLS, Kinship, fingerprints
from .traces import Trace

_MOST_WALKERS = 4096  # Judgement: the longest lag that is looked at.
_FEWEST_ROWS = 24  # Judgement: fewer show no pattern.
# Judgement: a jump is a squared step of a tenth of that between unrelated rows, and far longer than
# others.
_LEAST_JUMP, _OVER_MOST_STEPS, _OVER_A_TYPICAL_MOVE = 0.1, 12, 8
_SHORTEST_CHAIN = 4  # Judgement: fewer draws show no direction.
_NEARLY_BEST = 1.05  # Judgement: a stuck walker is as close at twice its lag.
_COPY = 1e-9  # Judgement: a squared distance that is only rounding.
CLEARLY_CLOSER = 0.5  # Judgement: a ratio of squared distances that chance does not give.
_SHORT_LAG = 3  # Judgement: up to this lag, the median over lags is that of the walkers themselves.
# Judgement: a squared distance between neighbours, where independent rows have 1.
_UNRELATED = 0.85
_DISTINCT_SHARE = 0.95  # Judgement: a chain's new states are all distinct, but for rounding.
_FAR_SMOOTHER = 0.3  # Judgement: a ratio of squared steps across and along the chains.
# Judgement: chains are coupled if r is below this. Nearer to 1, their errors are hardly affected.
_COUPLED = 0.9
# Judgement: and if z is below this. Successive steps are correlated, which gives z a standard
# deviation of up to 1.25. Nearer to 0, independent chains would be taken for an ensemble.
_SURELY_COUPLED = -7
_MOST_STEPS = 256  # Judgement: of each chain, in that test. More would take time, and add little.


@dataclass(frozen=True)
class Arrangement:
    how: Literal["one chain", "interleaved", "end to end", "particles"]
    size: int = 0  # The number of walkers if interleaved, or the rows of each if end to end.
    why: str = ""


def _standardized(x: Array) -> Array:
    return np.asarray((x - x.mean(axis=0)) / (x.std(axis=0) + 1e-12))


def lagged_products(y: Array) -> Array:
    """Σₜ yₜ · yₜ₊ₛ for each lag s, from rows yₜ: n times the trace of the autocovariance."""
    return np.asarray(signal.fftconvolve(y, y[::-1], axes=0)[len(y) - 1 :].sum(axis=1))


def distances_by_lag(x: Array, most: int) -> Array:
    """Mean squared distances between rows, which are 1 for unrelated ones."""
    y, n = _standardized(x), len(x)
    lags = np.arange(min(most, n - 1) + 1)
    products = lagged_products(y)[lags]
    squares = np.r_[0, np.cumsum(np.sum(y * y, axis=1))]
    total = squares[n - lags] + squares[n] - squares[lags] - 2 * products
    return np.asarray(total / (n - lags) / (2 * x.shape[1]))


def chain_boundaries(x: Array) -> int:
    """The length of chains that stand end to end, if jumps come at even intervals; else 0."""
    steps = np.mean(np.diff(_standardized(x), axis=0) ** 2, axis=1) / 2
    if not steps.any():
        return 0
    jumps = 1 + np.flatnonzero(
        steps
        > max(
            _LEAST_JUMP,
            _OVER_MOST_STEPS * np.quantile(steps, 0.8),
            _OVER_A_TYPICAL_MOVE * np.median(steps[steps > 0]),
        )
    )
    if len(jumps) < 2 or jumps[0] < _SHORTEST_CHAIN:
        return 0
    return int(jumps[0]) if np.array_equal(jumps, np.arange(jumps[0], len(x), jumps[0])) else 0


def arrangement_of(x: Array, is_weighted: bool) -> Arrangement:
    if len(x) < _FEWEST_ROWS or not np.ptp(x, axis=0).all():
        return Arrangement("one chain")
    by_lag = distances_by_lag(x, min(_MOST_WALKERS, len(x) // 2))
    lag = 2 + int(np.argmax(by_lag[2:] <= _NEARLY_BEST * by_lag[2:].min() + _COPY))
    is_copy = by_lag[lag] < _COPY
    if not is_copy and by_lag[lag] < CLEARLY_CLOSER * min(
        by_lag[1], np.median(by_lag[1:]) if lag > _SHORT_LAG else 1
    ):
        return Arrangement("interleaved", lag, f"each row is close to the one {lag} before it")
    if length := chain_boundaries(x):
        return Arrangement("end to end", length, f"the draws jump after every {length:,} rows")

    is_new = np.r_[True, np.diff(x, axis=0).any(axis=1)]
    distinct = np.unique(fingerprints(x), return_index=True)[1]
    if is_new.sum() > 2 and distances_by_lag(x[is_new], 1)[1] > _UNRELATED:
        lead = "each row is unrelated to the one before it, and"
        if is_weighted:
            return Arrangement("particles", why=f"{lead} they have weights")
        if len(distinct) < max(_DISTINCT_SHARE * is_new.sum(), len(x) / 2):
            return Arrangement("particles", why=f"{lead} many are copies")
        if Kinship.among(x[distinct], np.ones(len(distinct))).are_many:
            return Arrangement("particles", why=f"{lead} yet many are alike")
    return Arrangement("one chain")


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
    """Whether an array of (chain, draw, 64) is far smoother from chain to chain than along them."""
    if len(slab) < _SHORTEST_CHAIN or slab.shape[1] < _SHORTEST_CHAIN:
        return False
    y = slab / (slab.std(axis=(0, 1)) + 1e-12)
    across, along = (np.mean(np.diff(y, axis=axis) ** 2) for axis in (0, 1))
    return bool(0 < across < _FAR_SMOOTHER * along)
