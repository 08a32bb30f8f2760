"""Reads one array of draws, a slab at a time, with the variables that have a value for each."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ..read_options import AXES, ChainError
from ..traces import Traces
from .axes import ambiguous, axes_from_shape, seems_turned
from .candidates import FoundDraws
from .intake import MOST_CHAINS, Intake
from .labels import cell_order
from .roles import Roles, is_ignored, role_of, tell_of_possible_counter
from .slabs import Index, Variable, Variables, only_numbers_an_axis, repeated, reshaped
from .sorter import Sorter

_ROWS_IN_A_SLAB = 65_536  # So many draws of all chains together are in memory at a time.
_ROLES_OF_VARIABLES = "logged", "weight", "cost", "thin", "temperature", "warm-up"
_THE_SAME_IN_EVERY_CHAIN = "step", "cost", "thin", "warm-up"  # These may lack an axis of chains.


@dataclass(frozen=True, kw_only=True)
class _Axes:
    names: tuple[str, ...]  # One of AXES for each.
    sizes: tuple[int, ...]
    origin: str  # What says so.

    def of(self, *names: str) -> list[int]:
        return [n for n, name in enumerate(self.names) if name in names]

    @property
    def draw(self) -> int:
        return self.names.index("draw")

    @property
    def chains(self) -> int:
        return math.prod(self.sizes[n] for n in self.of("chain", "walker"))

    def shape_with_only(self, *names: str) -> tuple[int, ...]:
        """Return the shape in which every other axis has one entry."""
        return tuple(size if n in self.of(*names) else 1 for n, size in enumerate(self.sizes))


def read_array(
    intake: Intake, source: str, array: Variable, found: FoundDraws, others: Variables
) -> set[str]:
    """Read one of the arrays that were `found`, and return the names of the others that it used."""
    traces = intake.traces
    axes = _axes_of(traces, source, array)
    beside = _beside(others, array, axes)
    roles = _roles(traces, source, axes, beside, others)
    cells, used_labels = _order_of_cells(traces, source, array, axes, found.labels)
    names = [f"{source}, chain {n}" if axes.chains > 1 else source for n in range(axes.chains)]
    is_one_chain = len(found.arrays) > 1 or axes.chains > 1
    sorters = [Sorter(intake, name, roles, found.in_logs, is_one_chain) for name in names]
    theta = axes.of("theta")[::-1] if array.by_columns else axes.of("theta")
    order = [*axes.of("chain", "walker"), axes.draw, *theta]

    def slab(variable: Variable, at: Index) -> Array:
        values = np.asarray(variable.read(at), dtype=np.float64)
        return values.transpose(order).reshape(axes.chains, -1)

    length = axes.sizes[axes.draw] if axes.chains else 0
    step = _ROWS_IN_A_SLAB // max(1, axes.chains)
    for start in range(0, length, step):
        at = tuple(slice(start, start + step) if n == "draw" else slice(None) for n in axes.names)
        values = slab(array, at).reshape(axes.chains, -1, N_THETA)[..., cells]
        of_each = {name: slab(beside[name], at) for name in roles.used}
        if start == 0:
            log_theta = found.in_logs or traces.options.log_theta
            if axes.origin == "its shape" and seems_turned(values, log_theta):
                raise ambiguous(source, axes.sizes, list(axes.names))
            for name in sorted(beside.keys() - roles.used):
                tell_of_possible_counter(traces, name, slab(beside[name], at)[0])
        for n, sorter in enumerate(sorters):
            try:
                _add(traces, sorter, roles, values[n], {k: v[n] for k, v in of_each.items()})
            except ChainError as error:
                raise ChainError(f"{names[n]}, draw {start + (error.row or 0)}: {error}") from None
    for sorter in sorters:
        sorter.finish()
    return roles.used | used_labels


def _add(
    traces: Traces, sorter: Sorter, roles: Roles, values: Array, beside: dict[str, Array]
) -> None:
    """Hand the draws that --select keeps to the sorter. An error's `row` counts within all."""
    kept = np.flatnonzero(roles.is_kept(traces, len(values), beside.__getitem__))
    if not len(kept):
        return
    try:
        sorter.add(values[kept], lambda name: beside[name][kept])
    except ChainError as error:
        raise ChainError(str(error), row=int(kept[error.row or 0])) from None


def _axes_of(traces: Traces, source: str, array: Variable) -> _Axes:
    options = traces.options
    if options.axes:
        names, origin = tuple(axis for axis in options.axes if axis in AXES), "--axes"
        traces.heeded.add("--axes")
    elif array.axes:
        names, origin = array.axes, "its shape" if array.is_assumed else "the file"
    else:
        names, origin = axes_from_shape(source, array.shape, options), "its shape"
    axes = _Axes(names=names, sizes=array.shape, origin=origin)
    if len(names) != len(array.shape) or math.prod(axes.shape_with_only("theta")) != N_THETA:
        raise ChainError(
            f"{source} has shape {array.shape}, which does not fit the axes {','.join(names)}"
        )
    if array.dtype.kind not in "fiu":
        raise ChainError(f"{source} holds {array.dtype}, not real numbers")
    if axes.chains > MOST_CHAINS:
        raise ChainError(f"{source} has {axes.chains:,} chains, past the limit of {MOST_CHAINS:,}")
    traces.tell("chains", f"axes {','.join(names)}, from {origin}")
    for name, value in options.select:
        if name in (options.axes or ()):
            traces.tell("selected", f"entry {value} of the axis {name}")
    if "walker" in names:
        traces.kind = "walkers"
    return axes


def _beside(others: Variables, array: Variable, axes: _Axes) -> Variables:
    """Return the variables that have a value for each draw, on the axes of the draws."""
    of_each_draw = axes.shape_with_only("chain", "walker", "draw")
    found = {}
    for name, variable in others.items():
        may_be_shared = role_of(name) in _THE_SAME_IN_EVERY_CHAIN
        if variable.dimensions and array.dimensions:  # Then the file says what belongs together.
            may_be_shared = set(variable.dimensions) <= set(array.dimensions)
            if may_be_shared and array.dimensions[axes.draw] not in variable.dimensions:
                continue
            if not may_be_shared and only_numbers_an_axis(name, variable):
                continue
        if fitted := reshaped(variable, of_each_draw):
            found[name] = fitted
        elif may_be_shared and (shared := reshaped(variable, axes.shape_with_only("draw"))):
            found[name] = repeated(shared, of_each_draw)
    return found


def _roles(traces: Traces, source: str, axes: _Axes, beside: Variables, others: Variables) -> Roles:
    names = [*beside]
    if not any(role_of(name) == "weight" for name in beside):
        # Weights must not be passed over just because they have another shape.
        names += [name for name in others if role_of(name) == "weight"]
    wanted = (*_ROLES_OF_VARIABLES, "chain") if axes.chains == 1 else _ROLES_OF_VARIABLES
    roles = Roles.among(traces, source, names, wanted)
    if axes.chains > 1 and "chain" in roles.names:
        raise ChainError(f"{source} has an axis of chains already: leave out --chains-by")
    if misfit := next((name for name in roles.used if name not in beside), None):
        raise ChainError(
            f"{source} has {misfit!r} of shape {others[misfit].shape}, which does not fit draws of "
            f"shape {axes.sizes}. Pass over it with --ignore {misfit}"
        )
    # The coordinate of the axis of draws counts them, whatever it is called.
    numbering = [n for n in beside if only_numbers_an_axis(n, others[n]) and n not in roles.used]
    return replace(roles, counters=(*roles.counters, *numbering))


def _order_of_cells(
    traces: Traces, source: str, array: Variable, axes: _Axes, labels: dict[str, Any]
) -> tuple[Any, set[str]]:
    """Return the places of the cells among the 64 values of a draw, and the labels that say so."""
    if array.coordinates is None:
        places, labels_by_axis = np.arange(N_THETA), [labels]
    else:
        places = np.arange(N_THETA).reshape([array.shape[n] for n in axes.of("theta")])
        labels_by_axis = [dict(array.coordinates.get(n, {})) for n in axes.of("theta")]
    used = set()
    for axis, labellings in enumerate(labels_by_axis):
        kept = {name: v for name, v in labellings.items() if not is_ignored(traces, name)}
        if found := cell_order(source, kept):
            name, order = found
            places = places.take(order, axis)
            used.add(name)
    if np.all(np.diff(places.ravel()) == 1):
        return slice(None), used
    traces.tell("cells", f"put in the order of the labels {', '.join(map(repr, sorted(used)))}")
    return places.ravel(), used
