"""An array in any store, which is read a slab at a time, and views of it in other shapes."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from poisson64.reference_impl.problem import N_THETA

from ..read_options import ChainError

LARGEST_ARRAY = 2**31  # An array that must be unpacked whole may have so many bytes.
Index = tuple[slice, ...]


@dataclass(frozen=True, kw_only=True)
class Variable:
    shape: tuple[int, ...]
    dtype: Any
    read: Callable[[Index], Any]  # It returns the slab at a slice for each axis.
    kind: Literal["variable", "coordinate", "attribute"] = "variable"  # Only a variable has draws.
    axes: tuple[str, ...] | None = None  # What each axis is for, if the file says: one of AXES.
    is_assumed: bool = False  # Whether those axes are only the usual ones.
    dimensions: tuple[str, ...] | None = None  # The file's own names for the axes, if it has any.
    coordinates: Mapping[int, Mapping[str, Any]] | None = None  # By axis, its labels by name.
    by_columns: bool = False  # Whether the first index runs fastest, as in MATLAB.

    @classmethod
    def of(cls, array: Any, **more: Any) -> "Variable":
        return cls(shape=tuple(array.shape), dtype=array.dtype, read=lambda at: array[at], **more)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def whole(self) -> Any:
        return self.read((slice(None),) * len(self.shape))


Variables = dict[str, Variable]


def check_size(source: str, size: float) -> None:
    """Raise a ChainError if so many bytes are too many to unpack."""
    if size > LARGEST_ARRAY:
        raise ChainError(
            f"{source} unpacks to {size / 2**30:.3g} GiB, past the limit of 2 GiB. "
            "Save it as .npy or text, which are streamed"
        )


def only_numbers_an_axis(name: str, variable: Variable) -> bool:
    """Return whether it is the coordinate that has the name of its own dimension."""
    return variable.dimensions == (name.rpartition("/")[2],)


def by_field(name: str, variable: Variable) -> Variables:
    """Return a variable for each field of a structured array, or else the variable itself."""
    if not variable.dtype.fields:
        return {name: variable}
    latest_rows, latest_slab = None, np.empty(0)  # All fields are read from one slab in turn.

    def read(field: str, at: Index) -> Any:
        nonlocal latest_rows, latest_slab
        rows, inner = at[: len(variable.shape)], at[len(variable.shape) :]
        if latest_rows != rows:
            latest_rows, latest_slab = rows, variable.read(rows)
        return latest_slab[field][..., *inner]

    return {
        f"{name}/{field}".lstrip("/"): Variable(
            shape=variable.shape + dtype.shape,
            dtype=dtype.base,
            read=partial(read, field),
            kind=variable.kind,
        )
        for field, (dtype, *_) in variable.dtype.fields.items()
    }


def stacked(cells: list[Variable]) -> Variable:
    """Return one array with a last axis for θ, from a variable for each cell."""
    first = cells[0]
    return Variable(
        shape=(*first.shape, N_THETA),
        dtype=first.dtype,
        read=lambda at: np.stack([cell.read(at[:-1]) for cell in cells], axis=-1),
        axes=(*first.axes, "theta") if first.axes else None,
        dimensions=(*first.dimensions, "") if first.dimensions else None,
    )


def picked(variable: Variable, picks: Mapping[int, slice], dropped: Collection[int]) -> Variable:
    """Return a part of a variable. The axes that are `dropped` must have one entry picked."""
    every_axis = range(len(variable.shape))
    kept = [n for n in every_axis if n not in dropped]

    def read(at: Index) -> Any:
        index = dict(zip(kept, at, strict=True)) | dict(picks)
        return np.squeeze(variable.read(tuple(index[n] for n in every_axis)), tuple(dropped))

    coordinates = variable.coordinates and {
        kept.index(n): {name: v[picks.get(n, slice(None))] for name, v in labellings.items()}
        for n, labellings in variable.coordinates.items()
        if n in kept
    }
    return replace(
        variable,
        shape=tuple(len(range(variable.shape[n])[picks.get(n, slice(None))]) for n in kept),
        read=read,
        coordinates=coordinates,
        dimensions=variable.dimensions and tuple(variable.dimensions[n] for n in kept),
    )


def reshaped(variable: Variable, shape: tuple[int, ...]) -> Variable | None:
    """Return numbers in a shape that differs from theirs only by axes of one entry, or None."""
    theirs = [n for n, size in enumerate(variable.shape) if size > 1]
    ours = [n for n, size in enumerate(shape) if size > 1]
    if variable.dtype.kind not in "fiub":
        return None
    if [variable.shape[n] for n in theirs] != [shape[n] for n in ours]:
        return None

    def read(at: Index) -> Any:
        index = dict(zip(theirs, (at[n] for n in ours), strict=True))
        values = variable.read(tuple(index.get(n, slice(None)) for n in range(len(variable.shape))))
        return np.reshape(values, _shape_of_slab(shape, at))

    return replace(variable, shape=shape, read=read)


def repeated(variable: Variable, shape: tuple[int, ...]) -> Variable:
    """Return a variable with each of its axes of one entry repeated, to fill this shape."""

    def read(at: Index) -> Any:
        return np.broadcast_to(variable.read(at), _shape_of_slab(shape, at))

    return replace(variable, shape=shape, read=read)


def _shape_of_slab(shape: tuple[int, ...], at: Index) -> list[int]:
    return [len(range(size)[part]) for size, part in zip(shape, at, strict=True)]
