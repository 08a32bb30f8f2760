"""What the first rows of one sequence show of how it was put together."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from poisson64.fixtures import Array

from .cloud import design_effect, fingerprints

_MOST_WALKERS = 4096
_FEWEST_ROWS = 24


@dataclass(frozen=True)
class Arrangement:
    how: Literal["one chain", "interleaved", "end to end", "particles"]
    size: int = 0  # The number of walkers if interleaved, or the rows of each if end to end.
    why: str = ""


def _standardized(x: Array) -> Array:
    return np.asarray((x - x.mean(axis=0)) / (x.std(axis=0) + 1e-12))


def distances_by_lag(x: Array, most: int) -> Array:
    """Mean squared distances between rows, which are 1 for unrelated ones."""
    y, n = _standardized(x), len(x)
    lags = np.arange(min(most, n - 1) + 1)
    products = np.fft.irfft(np.sum(abs(np.fft.rfft(y, 2 * n, axis=0)) ** 2, axis=1))[lags]
    squares = np.r_[0, np.cumsum(np.sum(y * y, axis=1))]
    total = squares[n - lags] + squares[n] - squares[lags] - 2 * products
    return np.asarray(total / (n - lags) / (2 * x.shape[1]))


def seams(x: Array) -> int:
    """The length of chains that stand end to end, if leaps come at even intervals; else 0."""
    steps = np.mean(np.diff(_standardized(x), axis=0) ** 2, axis=1) / 2
    if not steps.any():
        return 0
    leaps = 1 + np.flatnonzero(
        steps > max(0.1, 12 * np.quantile(steps, 0.8), 8 * np.median(steps[steps > 0]))
    )
    if len(leaps) < 2 or leaps[0] < 4:
        return 0
    return int(leaps[0]) if np.array_equal(leaps, np.arange(leaps[0], len(x), leaps[0])) else 0


def arrangement_of(x: Array, is_weighted: bool) -> Arrangement:
    if len(x) < _FEWEST_ROWS or not np.ptp(x, axis=0).all():
        return Arrangement("one chain")
    by_lag = distances_by_lag(x, min(_MOST_WALKERS, len(x) // 2))
    # The least lag that is nearly the best: a stuck walker is as close at twice that.
    lag = 2 + int(np.argmax(by_lag[2:] <= 1.05 * by_lag[2:].min() + 1e-9))
    is_copy = by_lag[lag] < 1e-9
    if not is_copy and by_lag[lag] < 0.5 * min(by_lag[1], np.median(by_lag[1:]) if lag > 3 else 1):
        return Arrangement("interleaved", lag, f"each row is close to the one {lag} before it")
    if length := seams(x):
        return Arrangement("end to end", length, f"the draws leap after every {length:,} rows")

    is_new = np.r_[True, np.diff(x, axis=0).any(axis=1)]
    distinct = np.unique(fingerprints(x), return_index=True)[1]
    if is_new.sum() > 2 and distances_by_lag(x[is_new], 1)[1] > 0.85:
        lead = "each row is unrelated to the one before it, and"
        if is_weighted:
            return Arrangement("particles", why=f"{lead} they have weights")
        if len(distinct) < max(0.95 * is_new.sum(), len(x) / 2):
            return Arrangement("particles", why=f"{lead} many are copies")
        if design_effect(x[distinct], np.ones(len(distinct))) > 4:
            return Arrangement("particles", why=f"{lead} yet many are alike")
    return Arrangement("one chain")


def runs_across(slab: Array) -> bool:
    """Whether an array of (chain, draw, 64) is far smoother from chain to chain than along them."""
    if len(slab) < 4 or slab.shape[1] < 4:
        return False
    y = slab / (slab.std(axis=(0, 1)) + 1e-12)
    across, along = (np.mean(np.diff(y, axis=axis) ** 2) for axis in (0, 1))
    return bool(0 < across < 0.3 * along)
