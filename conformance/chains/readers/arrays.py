"""Arrays of draws, wherever they are stored: which axis is which, and reading them in slabs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from poisson64.reference_impl.problem import N_THETA

from ..traces import ChainError, Traces

LARGEST_ARRAY = 2**31  # Bytes, for an array that must be unpacked whole.
MOST_CHAINS = 10_000
_ROWS_IN_A_SLAB = 65_536
_TOO_FEW_FOR_DRAWS = 32


def check_size(source: str, size: float) -> None:
    if size > LARGEST_ARRAY:
        raise ChainError(
            f"{source} unpacks to {size / 2**30:.3g} GiB, past the limit of 2 GiB. "
            "Save it as .npy or text, which are streamed"
        )


def may_hold_draws(shape: Sequence[int]) -> bool:
    return 2 <= len(shape) <= 4 and (N_THETA in shape or list(shape).count(8) >= 2)


def find_axes(traces: Traces, source: str, shape: tuple[int, ...]) -> tuple[str, ...]:
    """The axes as the user states them, or else in the only way that makes sense."""
    if traces.reading.axes:
        return traces.reading.axes
    if shape.count(N_THETA) == 1 and len(shape) <= 3:
        axes = ["theta" if size == N_THETA else "?" for size in shape]
    elif N_THETA not in shape and 3 <= len(shape) <= 4 and (8, 8) in (shape[:2], shape[-2:]):
        rest = ["?"] * (len(shape) - 2)
        axes = ["theta", "theta", *rest] if shape[:2] == (8, 8) else [*rest, "theta", "theta"]
    elif may_hold_draws(shape):
        axes = ["?"] * len(shape)
    else:
        raise ChainError(f"{source} has shape {shape}, with no axis for the 64 values of θ")
    open_ = sorted((n for n, axis in enumerate(axes) if axis == "?"), key=shape.__getitem__)
    sizes = [shape[n] for n in open_]
    if "theta" not in axes or (len(sizes) == 2 and not sizes[0] <= _TOO_FEW_FOR_DRAWS < sizes[1]):
        example = "draw,theta" if len(shape) == 2 else "chain,draw,theta"
        raise ChainError(
            f"{source} has shape {shape}, so the order of its axes is ambiguous. "
            f"State it, as in --axes {example}"
        )
    for n, axis in zip(open_, ("chain", "draw")[-len(open_) :], strict=True):
        axes[n] = axis
    return tuple(axes)


def add_array(
    traces: Traces, source: str, array: Any, axes: Sequence[str], logged: Any = None
) -> None:
    """`array` needs a shape, a dtype and slicing; `logged` has its axes, without θ's."""
    shape = tuple(array.shape)
    places = {
        name: [n for n, axis in enumerate(axes) if axis == name]
        for name in ("chain", "draw", "theta")
    }
    if len(axes) != len(shape) or np.prod([shape[n] for n in places["theta"]]) != N_THETA:
        raise ChainError(
            f"{source} has shape {shape}, which does not fit the axes {','.join(axes)}"
        )
    if array.dtype.kind not in "fiu":
        raise ChainError(f"{source} holds {array.dtype}, not real numbers")
    count = shape[places["chain"][0]] if places["chain"] else 1
    if count > MOST_CHAINS:
        raise ChainError(f"{source} has {count:,} chains, past the limit of {MOST_CHAINS:,}")
    chains = [traces.start(f"{source}, chain {n}" if count > 1 else source) for n in range(count)]
    order, step = [n for found in places.values() for n in found], _ROWS_IN_A_SLAB // max(1, count)

    for start in range(0, shape[places["draw"][0]] if count else 0, step):
        index = [slice(start, start + step) if axis == "draw" else slice(None) for axis in axes]
        slab = np.asarray(array[tuple(index)]).transpose(order).reshape(count, -1, N_THETA)
        values: Any = [None] * count
        if logged is not None:
            values = np.asarray(logged[tuple(index[: len(logged.shape)])], dtype=np.float64)
            values = values.transpose(order[: values.ndim]).reshape(count, -1)
        for trace, rows, log_posterior in zip(chains, slab, values, strict=True):
            try:
                trace.add(rows, log_posterior)
            except ChainError as error:
                raise ChainError(
                    f"{trace.name}, draw {start + (error.row or 0)}: {error}"
                ) from None
