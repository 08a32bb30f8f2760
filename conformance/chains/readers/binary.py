"""Opens files of named arrays: NumPy's, MATLAB's, HDF5 and netCDF, and JSON."""

import contextlib
import math
import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io

from poisson64.adapters.text import encoding_of, lenient_json
from poisson64.reference_impl.problem import N_THETA

from ..read_options import NoDrawsError
from .labels import MOST_LABELS
from .slabs import Index, Variable, Variables, check_size

NETCDF_FILL = 9.969209968386869e36  # netCDF fills floats that were never written with this.
_SPARSE = 1000  # An array that is so many times its file's size must keep the limit on unpacking.
_ONLY_A_DIMENSION = b"This is a netCDF dimension but not"  # So netCDF marks one without values.
# The attributes that HDF5, netCDF, xarray and MATLAB keep for themselves.
_BOOKKEEPING = re.compile(r"_.*|CLASS|NAME|\w+_LIST|DIMENSION_LABELS|MATLAB_\w+|coordinates|dtype")


@contextlib.contextmanager
def npy(file: Path) -> Iterator[Variables]:
    def read(at: Index) -> Any:
        # Each slab gets a map of its own, so that the pages read do not pile up in memory.
        return np.array(np.load(file, mmap_mode="r")[at])

    whole = np.load(file, mmap_mode="r")
    yield {"": Variable(shape=whole.shape, dtype=whole.dtype, read=read)}


@contextlib.contextmanager
def npz(file: Path) -> Iterator[Variables]:
    def variable(member: str) -> Variable:
        with archive.open(member) as stream:
            formats = np.lib.format
            is_old = formats.read_magic(stream) == (1, 0)
            header = formats.read_array_header_1_0 if is_old else formats.read_array_header_2_0
            shape, _, dtype = header(stream)

        def read(at: Index) -> Any:
            check_size(str(file), math.prod(shape) * dtype.itemsize)
            return unpacked(member)[at]

        return Variable(shape=shape, dtype=dtype, read=read)

    with zipfile.ZipFile(file) as archive, np.load(file) as arrays:
        unpacked = cache(arrays.__getitem__)
        yield {name[:-4]: variable(name) for name in archive.namelist() if name.endswith(".npy")}


def unmasked(values: Any) -> Any:
    """Return an array, with NaN for what a mask hides."""
    return np.ma.filled(values * 1.0, np.nan) if np.ma.isMaskedArray(values) else np.asarray(values)


def in_memory(tree: Mapping[str, Any], prefix: str = "", **more: Any) -> Variables:
    """Return the arrays in nested mappings, with names such as group/name."""
    found: Variables = {}
    for key, value in tree.items():
        if isinstance(value, Mapping):
            found |= in_memory(value, f"{prefix}{key}/", **more)
            continue
        try:
            array = unmasked(value)
        except ValueError:  # Ragged.
            array = np.array(None)
        found[f"{prefix}{key}"] = Variable.of(array, **more)
    return found


def attributes_of(owner: str, attributes: Mapping[Any, Any]) -> Variables:
    """Return the attributes of a group or an array, with names such as owner@name."""
    return in_memory(attributes, f"{owner}@", kind="attribute")


def as_matlab(variables: Variables) -> Variables:
    """Return them with the axes of the authors' `data`, which is 8 × 8 × draw × chain."""
    data = variables.get("data")
    if data and data.shape[:2] == (8, 8) and len(data.shape) > 2:
        axes = ("theta", "theta", "draw", "chain")[: len(data.shape)]
        return variables | {"data": replace(data, axes=axes)}
    return variables


@contextlib.contextmanager
def matlab(file: Path) -> Iterator[Variables]:
    def contents(value: Any) -> Any:
        if getattr(value, "dtype", None) is not None and value.dtype.names and value.size == 1:
            return {name: contents(value[name].item()) for name in value.dtype.names}
        if getattr(value, "dtype", None) == np.dtype(object) and value.size > 1:  # A cell array.
            if all(np.shape(cell) == (1,) and cell.dtype.kind == "U" for cell in value.flat):
                return np.concatenate(value.ravel(order="F"))
            return {f"cell{n + 1}": contents(cell) for n, cell in enumerate(value.flat)}
        return value

    try:
        listed = io.whosmat(file)
    except NotImplementedError:  # Version 7.3 is HDF5, with the axes reversed.
        with hdf5(file) as stored:
            yield as_matlab({name: _reversed(variable) for name, variable in stored.items()})
        return
    except (io.matlab.MatReadError, TypeError, IndexError) as error:
        raise ValueError(error) from None
    check_size(str(file), 8 * sum(math.prod(shape) for _, shape, _ in listed))
    loaded = io.loadmat(file)
    yield as_matlab(
        in_memory({name: contents(loaded[name]) for name, *_ in listed}, by_columns=True)
    )


def _reversed(variable: Variable) -> Variable:
    def read(at: Index) -> Any:
        return np.transpose(variable.read(at[::-1]))

    return Variable(
        shape=variable.shape[::-1],
        dtype=variable.dtype,
        read=read,
        by_columns=True,
        kind=variable.kind,
    )


def arviz_axes(dimensions: Sequence[str]) -> tuple[str, ...] | None:
    """Return the axes if two dimensions are called chain and draw. The others are those of θ."""
    if not {"chain", "draw"} <= set(dimensions):
        return None
    return tuple(name if name in ("chain", "draw") else "theta" for name in dimensions)


def as_arviz(variables: Variables) -> Variables:
    """Return them with ArviZ's axes in its group `posterior`: chain and draw, and then θ."""
    found = dict(variables)
    for name, variable in variables.items():
        is_posterior = name.startswith("posterior/") and variable.kind == "variable"
        if is_posterior and not variable.axes and len(variable.shape) >= 2:
            axes = ("chain", "draw") + ("theta",) * (len(variable.shape) - 2)
            found[name] = replace(variable, axes=axes)
    return found


def with_arviz_coordinates(variables: Variables) -> Variables:
    """Return the variables of ArviZ's JSON with their labels, and with its attributes marked."""

    def values(name: str) -> Any:
        return variables[name].whole()

    for name, variable in variables.items():
        listed = variables.get(dims := f"dims/{name.removeprefix('posterior/')}")
        if name.startswith("posterior/") and listed and len(listed.shape) == 1:
            coordinates = {
                n: {dim: values(f"coords/{dim}")}
                for n, dim in enumerate(values(dims), 2)
                if f"coords/{dim}" in variables
                and variables[f"coords/{dim}"].shape == variable.shape[n : n + 1]
            }
            variables = variables | {name: replace(variable, coordinates=coordinates)}
    return {
        name: replace(variable, kind="attribute") if re.match(r"(\w+_)?attrs/", name) else variable
        for name, variable in variables.items()
    }


def json_tree(file: Path) -> Any:
    check_size(str(file), 4 * file.stat().st_size)
    content = file.read_bytes()
    text = content.decode(encoding_of(content), errors="replace")
    if re.match(r"\s*[{\[].*[}\]][ \t\r]*\n\s*[{\[]", text):  # JSON lines, a record on each.
        text = f"[{','.join(filter(str.strip, text.splitlines()))}]"
    tree = lenient_json(text)
    if isinstance(tree, dict) and "format_version" in tree:
        raise NoDrawsError(f"{file} is a report or a setting of poisson64, and holds no draws")
    return tree


@contextlib.contextmanager
def hdf5(file: Path) -> Iterator[Variables]:
    import h5py

    found: Variables = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            if not item.is_scale:
                found[name] = _matlab_texts(item) or _dataset(file, item)
            elif not item.attrs.get("NAME", b"").startswith(_ONLY_A_DIMENSION):
                dimensions = (name.rpartition("/")[2],)
                found[name] = replace(
                    _dataset(file, item), dimensions=dimensions, kind="coordinate"
                )
        found.update(attributes_of(name, _attributes(item)))

    with h5py.File(file) as store:
        visit("", store)
        store.visititems(visit)
        yield as_arviz(found)


def _matlab_texts(data: Any) -> Variable | None:
    """Return a cell array of names in MATLAB 7.3, which refers to the characters of each."""
    if data.attrs.get("MATLAB_class") != b"cell" or not N_THETA <= data.size < MOST_LABELS:
        return None
    cells = [data.file[reference] for reference in data[...].flat]
    if any(cell.attrs.get("MATLAB_class") != b"char" for cell in cells):
        return None
    return Variable.of(np.array(["".join(map(chr, cell[:99].flat)) for cell in cells]))


def _attributes(item: Any) -> dict[str, Any]:
    found = {}
    for key in item.attrs:
        if not _BOOKKEEPING.fullmatch(key):
            try:
                found[key] = item.attrs[key]
            except (OSError, TypeError):  # h5py has no type for it. It is still named.
                found[key] = None
    return found


def _coordinates(data: Any) -> dict[int, dict[str, Any]] | None:
    """Return netCDF's labels by axis: its own values, and texts that `coordinates` lists."""
    if not any(map(len, data.dims)):
        return None
    found: dict[int, dict[str, Any]] = {}
    listed = data.attrs.get("coordinates", "")
    names = (listed.decode() if isinstance(listed, bytes) else str(listed)).split()
    others = [data.parent[name] for name in names if name in data.parent]
    for n, dim in enumerate(data.dims):
        scales = dim.values() if data.shape[n] < MOST_LABELS else []
        texts = [v for v in others if v.ndim == 1 and v.dtype.kind in "OS"]
        along = [v for v in texts if scales and [*v.dims[0].values()] == scales]
        found[n] = {
            v.name.rpartition("/")[2]: v[:] for v in (*scales, *along) if len(v) == data.shape[n]
        }
    return found


def _dataset(file: Path, data: Any) -> Variable:
    shape, group = data.shape, data.parent
    dimensions = tuple(dim[0].name.rpartition("/")[2] if len(dim) else "" for dim in data.dims)
    axes = arviz_axes(dimensions)
    if "iteration" in group.attrs and "chain" in group and len(shape) >= 2:
        # emcee makes room for the whole run before it starts.
        shape = (int(group.attrs["iteration"]), *shape[1:])
        axes = ("draw", "walker", "theta") if data.name.endswith("/chain") else None
    return Variable(
        shape=shape,
        dtype=data.dtype,
        read=partial(_slab, file, data, shape),
        axes=axes,
        coordinates=_coordinates(data),
        dimensions=dimensions if any(dimensions) else None,
    )


def _slab(file: Path, data: Any, shape: tuple[int, ...], at: Index) -> Any:
    """Return a slab of a dataset, with NaN for what was never written."""
    # HDF5 is streamed, but each chunk is unpacked whole, and a sparse file can claim any size.
    check_size(str(file), math.prod(data.chunks or [1]) * data.dtype.itemsize)
    if data.nbytes > _SPARSE * file.stat().st_size:
        check_size(str(file), data.nbytes)
    index = tuple(slice(*part.indices(size)) for part, size in zip(at, shape, strict=True))
    values = np.asarray(data[index])
    if data.dtype.kind == "f":
        for fill in np.r_[data.fillvalue, data.attrs.get("_FillValue", []), NETCDF_FILL]:
            if fill:
                values[values == data.dtype.type(fill)] = np.nan
    return values
