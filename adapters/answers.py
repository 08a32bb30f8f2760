"""From whatever a port returns to finite floats in the shape that was asked for."""

from __future__ import annotations

import math
import reprlib
from typing import Any

import numpy as np

from poisson64.fixtures import Array

from .connection import PortError
from .operations import OPERATIONS

_GRIDS = {64: (8, 8), 169: (13, 13)}


class PairError(PortError):
    """Two things came back where one was asked for, such as a value and its gradient."""


def _refuse_a_pair(op: str, answer: Any) -> None:
    if not (isinstance(answer, (tuple, list)) and len(answer) == 2):
        return
    try:
        shapes = [np.shape(_detached(part)) for part in answer]
    except Exception:  # Conversion runs the port's own code.
        return
    words = [f"an array of shape {shape}" if shape else "one value" for shape in shapes]
    what = "(value, gradient)" if shapes == [(), (64,)] else f"of {words[0]} and {words[1]}"
    if any(shapes):
        raise PairError(f"{op} returned a pair {what}, and not one answer")


def as_numbers(op: str, answer: Any) -> Array:
    """A new array of floats, in whatever shape they came."""
    try:
        values = np.asarray(_detached(answer))
        if values.dtype == object and all(hasattr(v, "__float__") for v in values.flat):
            values = values.astype(np.float64)  # Decimals, fractions and the like.
    except Exception:  # Conversion runs the port's own code.
        values = np.array(None)
    if values.dtype.kind not in "fiu":
        _refuse_a_pair(op, answer)
        listed = values.ndim and values.dtype == object and any(v is None for v in values.flat)
        what = "null among its values" if listed else reprlib.repr(answer)
        raise PortError(f"{op} returned {'None (null)' if answer is None else what}, not numbers")
    return values.astype(np.float64)


def checked_numbers(op: str, answer: Any, shape: tuple[int, ...] | None = None) -> Array:
    """An answer as a new array of finite floats with the right shape, or a PortError."""
    shape = OPERATIONS[op].shape if shape is None else shape
    values = _reshaped(as_numbers(op, answer), shape)
    if values.shape != shape:
        wanted = f"shape {shape}" if shape else "one number"
        n_steps = shape[0] if op == "sample" else 0
        raise PortError(f"{op} returned shape {values.shape}, not {wanted}", values, n_steps)
    if not np.isfinite(values).all():
        index = np.argwhere(~np.isfinite(values))[0].tolist()
        value = str(values[tuple(index)]).replace("nan", "NaN")
        raise PortError(f"{op} returned {value}" + (f" at {index}" if index else ""))
    return values


def _reshaped(values: Array, shape: tuple[int, ...]) -> Array:
    """Read a flat list, a column, a grid, walkers side by side, or the axes in another order."""
    if values.shape == shape or values.size != math.prod(shape):
        return values
    axes = [n for n, size in enumerate(shape) if size > 1]
    given = [size for size in values.shape if size > 1]
    if len(given) <= 1 or values.shape == (shape[0], math.prod(shape[1:])):
        return values.reshape(shape)
    orders = [axes, axes[::-1], [*axes[1:2], *axes[:1], *axes[2:]]]
    for order in orders:
        sizes = [shape[n] for n in order]
        as_grid = [s for n in order for s in _sides(shape[n], n == len(shape) - 1)]
        if given in (sizes, as_grid):
            return values.reshape(sizes).transpose(np.argsort(order)).reshape(shape)
    return values


def _sides(size: int, may_be_grid: bool) -> tuple[int, ...]:
    return _GRIDS.get(size, (size,)) if may_be_grid else (size,)


def _detached(answer: Any) -> Any:
    """PyTorch will not convert a tensor that has a graph or lives on another device."""
    if hasattr(answer, "detach"):
        return answer.detach().cpu() if hasattr(answer, "cpu") else answer.detach()
    if isinstance(answer, (list, tuple)) and any(hasattr(v, "detach") for v in answer[:1]):
        return [np.asarray(_detached(value)) for value in answer]
    return answer
