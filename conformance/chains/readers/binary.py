"""NumPy's, MATLAB's, ArviZ's and emcee's files."""

import math
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io

from poisson64.reference_impl.problem import N_THETA

from ..traces import ChainError, Traces
from .arrays import add_array, check_size, find_axes, may_hold_draws
from .names import LOGGED, choose, families


@dataclass(frozen=True)
class _Lazy:
    """An array that is read a slab at a time."""

    shape: tuple[int, ...]
    dtype: Any
    read: Callable[[tuple[slice, ...]], Any]

    def __getitem__(self, index: tuple[slice, ...]) -> Any:
        return self.read(index)


def read_npy(traces: Traces, file: Path) -> None:
    # A map of its own for each slab, so that the pages read do not pile up in memory.
    whole = np.load(file, mmap_mode="r")
    array = _Lazy(whole.shape, whole.dtype, lambda at: np.array(np.load(file, mmap_mode="r")[at]))
    add_array(traces, str(file), array, find_axes(traces, str(file), array.shape))


def read_npz(traces: Traces, file: Path) -> None:
    shapes, sizes = {}, {}
    with zipfile.ZipFile(file) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as stream:
                    old = np.lib.format.read_magic(stream) == (1, 0)
                    header = (
                        np.lib.format.read_array_header_1_0
                        if old
                        else np.lib.format.read_array_header_2_0
                    )
                    shape, _, dtype = header(stream)
                shapes[member[:-4]], sizes[member[:-4]] = shape, math.prod(shape) * dtype.itemsize
    if not shapes:
        raise ChainError(f"{file} is an archive without arrays. Save a spreadsheet as CSV")
    name = choose(str(file), (n for n in shapes if may_hold_draws(shapes[n])), traces.reading)
    check_size(str(file), sizes[name])
    axes = find_axes(traces, str(file), shapes[name])
    fitting = [n for n in LOGGED if shapes.get(n) == shapes[name][:-1] and axes[-1] == "theta"]
    with np.load(file) as arrays:
        add_array(traces, str(file), arrays[name], axes, arrays[fitting[0]] if fitting else None)


def _matlab_choice(
    traces: Traces, file: Path, shapes: dict[str, tuple[int, ...]]
) -> tuple[str, tuple[str, ...]]:
    """The authors' `data`, 8 × 8 × draw × chain, or else whatever holds draws."""
    shape = shapes.get("data", ())
    if shape[:2] == (8, 8) and traces.reading.variable in (None, "data") and len(shape) > 2:
        return "data", traces.reading.axes or ("theta", "theta", "draw", "chain")[: len(shape)]
    arrays = (n for n, s in shapes.items() if may_hold_draws(s) and math.prod(s) > N_THETA)
    name = choose(str(file), arrays, traces.reading)
    return name, find_axes(traces, str(file), shapes[name])


def read_matlab(traces: Traces, file: Path) -> None:
    try:
        shapes = {name: shape for name, shape, _ in io.whosmat(file)}
    except NotImplementedError:  # Version 7.3 is HDF5, with the axes reversed.
        import h5py

        with h5py.File(file) as store:
            found = {n: d for n, d in store.items() if isinstance(d, h5py.Dataset)}
            name, axes = _matlab_choice(traces, file, {n: d.shape[::-1] for n, d in found.items()})
            data = _checked(file, found[name])
            array = _Lazy(data.shape[::-1], data.dtype, lambda at: data[at[::-1]].T)
            _add_matlab(traces, file, array, axes)
        return
    except (io.matlab.MatReadError, TypeError, IndexError) as error:
        raise ValueError(error) from None
    name, axes = _matlab_choice(traces, file, shapes)
    check_size(str(file), 8 * math.prod(shapes[name]))
    _add_matlab(traces, file, io.loadmat(file, variable_names=[name])[name], axes)


def _add_matlab(traces: Traces, file: Path, array: Any, axes: tuple[str, ...]) -> None:
    # MATLAB's first index runs fastest, so an 8 × 8 block is read with its axes reversed.
    reverse = _Lazy(array.shape[::-1], array.dtype, lambda at: array[at[::-1]].T)
    add_array(traces, str(file), reverse, axes[::-1])


def _checked(file: Path, dataset: Any) -> Any:
    """HDF5 is streamed, but each chunk is unpacked whole, and a sparse file can claim any size."""
    check_size(str(file), math.prod(dataset.chunks or [1]) * dataset.dtype.itemsize)
    if dataset.nbytes > 1000 * file.stat().st_size:
        check_size(str(file), dataset.nbytes)
    return dataset


def read_hdf5(traces: Traces, file: Path) -> None:
    import h5py

    with h5py.File(file) as store:
        groups = {name: group for name, group in store.items() if isinstance(group, h5py.Group)}
        emcee = [name for name, g in groups.items() if "chain" in g and "iteration" in g.attrs]
        if "posterior" in groups:
            _read_arviz(traces, file, store)
        elif emcee:
            group = groups[choose(str(file), emcee, traces.reading)]
            # emcee makes room for the whole run before it starts.
            chain, done = _checked(file, group["chain"]), int(group.attrs["iteration"])

            def filled(data: Any) -> _Lazy:
                return _Lazy(
                    (done, *data.shape[1:]), data.dtype, lambda at: data[at][: done - at[0].start]
                )

            add_array(
                traces,
                str(file),
                filled(chain),
                ("draw", "chain", "theta"),
                filled(group["log_prob"]),
            )
        else:
            raise ChainError(f"{file} is HDF5, but neither ArviZ's (no posterior) nor emcee's")


def _read_arviz(traces: Traces, file: Path, store: Any) -> None:
    variables = {n: d for n, d in store["posterior"].items() if len(getattr(d, "shape", ())) >= 2}
    whole = {n: d for n, d in variables.items() if math.prod(d.shape[2:]) == N_THETA}
    scalars = families(name for name, data in variables.items() if data.ndim == 2)
    name = choose(str(file), [*whole, *scalars], traces.reading)
    if name in whole:
        array = first = _checked(file, whole[name])
    else:
        parts = [_checked(file, variables[member]) for member in scalars[name]]
        first = parts[0]
        array = _Lazy(
            (*first.shape, N_THETA),
            first.dtype,
            lambda at: np.stack([p[at[:2]] for p in parts], -1),
        )
    named = [dim[0].name.rpartition("/")[2] if len(dim) else "" for dim in list(first.dims)[:2]]
    leading = named if named == ["draw", "chain"] else ["chain", "draw"]
    logged = store.get("sample_stats/lp")
    logged = logged if logged is not None and logged.shape == array.shape[:2] else None
    add_array(traces, str(file), array, [*leading, *["theta"] * (len(array.shape) - 2)], logged)
