"""Reads the tables and labelled arrays of pandas, Polars, xarray and ArviZ."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ..read_options import ChainError
from .binary import arviz_axes, as_arviz, attributes_of
from .columns import Layout, Table
from .intake import Intake
from .labels import families
from .numbers import Decoder
from .roles import tell_of_possible_counter
from .settings import read_settings, tell_of_unused
from .slabs import Variable, Variables


def is_frame(given: Any) -> bool:
    return hasattr(given, "columns") and hasattr(given, "to_numpy")


def read_frame(intake: Intake, source: str, frame: Any) -> None:
    """Read a DataFrame of pandas, with its index, or of Polars."""
    if not hasattr(frame, "index"):
        read_columns(intake, source, [(name, frame[name]) for name in frame.columns])
        return
    if len(frame) == N_THETA and families(n for n in frame.index if isinstance(n, str)):
        frame = frame.T  # Its rows are the cells.
    levels = [
        (name or "", frame.index.get_level_values(n)) for n, name in enumerate(frame.index.names)
    ]
    if len(levels) == 1 and (not levels[0][0] or levels[0][0] in frame.columns):
        _, index = levels.pop()  # As a column, it would shift --columns.
        if index.dtype.kind in "iu":
            tell_of_possible_counter(intake.traces, "the index", np.asarray(index, np.float64))
    attributes = {str(name): value for name, value in frame.attrs.items()}
    settings, unused = read_settings(intake.traces, source, attributes)
    with intake.with_settings(settings):
        read_columns(intake, source, [*levels, *frame.items()])
    tell_of_unused(intake.traces, unused)


def read_columns(intake: Intake, source: str, columns: list[tuple[Any, Any]]) -> None:
    layout = Layout.of(intake.traces, source, [str(name) for name, _ in columns])
    decoders = layout.may_be_text

    def numbers(name: Any, column: Any, decode: Decoder | None) -> Array:
        try:
            return np.asarray(column, dtype=np.float64)
        except (TypeError, ValueError):
            if decode is None:
                raise ChainError(f"{source}: the column {name!r} holds more than numbers") from None
            return np.array([decode(str(value)) for value in column])

    table = np.transpose([numbers(*column, decoders.get(n)) for n, column in enumerate(columns)])
    Table(intake, source, layout).read([table])


def columns_in(tree: Any) -> list[tuple[str, Any]] | None:
    """Return the columns of a table in any form that pandas' `to_json` writes, or else None."""
    if isinstance(tree, dict) and tree.keys() >= {"columns", "data"}:
        return [*zip(tree["columns"], zip(*tree["data"], strict=True), strict=True)]
    if isinstance(tree, dict) and tree.keys() == {"schema", "data"}:
        tree = tree["data"]
    if isinstance(tree, list) and tree and all(isinstance(row, dict) for row in tree):
        return [(name, [row.get(name) for row in tree]) for name in tree[0]]
    if isinstance(tree, dict) and _is_a_column(tree) and families(tree):  # One row.
        return [(name, [value]) for name, value in tree.items()]
    if isinstance(tree, dict) and tree and all(map(_is_a_column, tree.values())):
        if all(map(str.isdecimal, tree)) and not any(map(str.isdecimal, next(iter(tree.values())))):
            return columns_in([*tree.values()])  # By rows.
        return [(name, [*column.values()]) for name, column in tree.items()]
    return None


def _is_a_column(value: Any) -> bool:
    return isinstance(value, dict) and not any(isinstance(v, list | dict) for v in value.values())


def labelled_arrays(given: Any) -> Variables | None:
    """Return the arrays of InferenceData, or of xarray's DataTree, Dataset or DataArray."""
    groups: Mapping[str, Any]
    if hasattr(given, "children") and hasattr(given, "data_vars"):
        groups = {"": given} | {f"{name}/": node for name, node in given.children.items()}
    elif callable(getattr(given, "groups", None)):
        groups = {f"{name}/": given[name] for name in given.groups()}
    elif hasattr(given, "data_vars"):
        groups = {"": given}
    elif hasattr(given, "dims") and hasattr(given, "to_dataset"):
        groups = {"": given.to_dataset(name=given.name or "theta")}
    elif hasattr(given, "index") and hasattr(given, "to_numpy"):  # A Series, of one estimate.
        return {"": Variable.of(given.to_numpy(), coordinates={0: {"index": [*given.index]}})}
    else:
        return None
    found = {}
    for prefix, group in groups.items():
        for name, array in group.data_vars.items():
            coordinates = {
                n: {
                    str(key): labels.to_numpy()
                    for key, labels in array.coords.items()
                    if labels.dims == (dim,) and (key == dim or labels.dtype.kind in "OSUT")
                }
                for n, dim in enumerate(array.dims)
            }
            found[f"{prefix}{name}"] = Variable.of(
                np.asarray(array),
                axes=arviz_axes(array.dims),
                coordinates=coordinates,
                dimensions=tuple(map(str, array.dims)),
            )
            found |= attributes_of(f"{prefix}{name}", array.attrs)
        for name, labels in group.coords.items():
            if labels.dtype.kind in "fiub":
                found[f"{prefix}{name}"] = Variable.of(
                    np.asarray(labels), dimensions=tuple(map(str, labels.dims)), kind="coordinate"
                )
        found |= attributes_of(prefix.rstrip("/"), group.attrs)
    if "" not in groups:
        found |= attributes_of("", getattr(given, "attrs", {}))
    return as_arviz(found)
