"""Named arrays, wherever they are stored: which holds the draws, and what goes with them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from poisson64.reference_impl.problem import N_THETA

from ..read_options import AXES, ChainError, NoDrawsError
from ..traces import Traces
from .axes import ambiguous, axes_from_shape, seems_turned
from .beside import is_of_the_draws, read_log_evidence, read_warm_up, settings_among
from .columns import grouped
from .intake import MOST_CHAINS, Intake
from .labels import cell_order, families
from .roles import Roles, choose, is_ignored, is_in_logs, role_of, tell_of_possible_counter
from .settings import read_settings, tell_of_unused
from .sorter import Sorter

LARGEST_ARRAY = 2**31  # Bytes, for an array that must be unpacked whole.
_ROWS_IN_A_SLAB = 65_536
Index = tuple[slice, ...]


@dataclass(frozen=True)
class Variable:
    """An array that is read a slab at a time."""

    shape: tuple[int, ...]
    dtype: Any
    read: Callable[[Index], Any]
    axes: tuple[str, ...] | None = None  # If the file says.
    is_assumed: bool = False  # The axes are only the usual ones.
    by_columns: bool = False  # The first index runs fastest, as in MATLAB.
    coordinates: Mapping[int, Mapping[str, Any]] | None = None  # By axis, if the format has them.
    dimensions: tuple[str, ...] | None = None  # The names of its axes, if the format has them.
    kind: Literal["variable", "coordinate", "attribute"] = "variable"  # Only a variable has draws.

    @classmethod
    def of(cls, array: Any, **more: Any) -> "Variable":
        return cls(tuple(array.shape), array.dtype, lambda at: array[at], **more)


def check_size(source: str, size: float) -> None:
    if size > LARGEST_ARRAY:
        raise ChainError(
            f"{source} unpacks to {size / 2**30:.3g} GiB, past the limit of 2 GiB. "
            "Save it as .npy or text, which are streamed"
        )


def _fields(name: str, variable: Variable) -> dict[str, Variable]:
    """A structured array is a variable for each of its fields."""
    latest: list[Any] = [None, None]

    def read(field: str, at: Index) -> Any:
        rows, inner = at[: len(variable.shape)], at[len(variable.shape) :]
        if latest[0] != rows:  # All fields are read from one slab in turn.
            latest[:] = rows, variable.read(rows)
        return latest[1][field][..., *inner]

    return {
        f"{name}/{field}".lstrip("/"): Variable(
            variable.shape + dtype.shape, dtype.base, partial(read, field), kind=variable.kind
        )
        for field, (dtype, *_) in (variable.dtype.fields or {}).items()
    } or {name: variable}


def _may_hold_draws(shape: tuple[int, ...]) -> bool:
    return 2 <= len(shape) <= 4 and (N_THETA in shape or shape.count(8) >= 2)


def _candidates(variables: Mapping[str, Variable]) -> dict[str, list[str]]:
    """By the name that selects them: an array, numbered arrays, or a variable for each cell."""
    inside = [name for name in variables if name.startswith("posterior/")] or list(variables)
    if any(variables[name].axes for name in inside):
        inside = [name for name in inside if variables[name].axes]
    scalars = [
        n
        for n in inside
        if len(variables[n].shape) <= 2 and "theta" not in (variables[n].axes or ())
    ]
    cells = {
        stem: members
        for stem, members in families(scalars).items()
        if len({variables[name].shape for name in members}) == 1
        and (variables[members[0]].axes or N_THETA not in variables[members[0]].shape[1:])
    }
    used = {name for members in cells.values() for name in members}
    arrays = [
        name
        for name in inside
        if (name not in used and role_of(name) not in ("logged", "weight", "cost"))
        or name == "posterior"
    ]
    arrays = [
        n
        for n in arrays
        if _may_hold_draws(variables[n].shape) and "theta" in (variables[n].axes or ["theta"])
    ]
    arrays = [n for n in arrays if math.prod(variables[n].shape) > N_THETA] or arrays
    numbered = {stem: names for stem, names in families(arrays, None).items() if len(names) > 1}
    used = {name for names in numbered.values() for name in names}
    return cells | numbered | {name: [name] for name in arrays if name not in used}


def _stacked(parts: list[Variable]) -> Variable:
    first = parts[0]
    axes = first.axes and (*first.axes, "theta")

    def read(at: Index) -> Any:
        return np.stack([part.read(at[:-1]) for part in parts], axis=-1)

    dimensions = first.dimensions and (*first.dimensions, "")
    return Variable((*first.shape, N_THETA), first.dtype, read, axes, dimensions=dimensions)


def _cut(variable: Variable, traces: Traces, source: str) -> Variable:
    """What --select leaves of the axes that --axes names, and --columns of the cells' axis."""
    options = traces.options
    shape, axes = variable.shape, options.axes or ()
    if len(shape) == len(axes) - axes.count("theta") and not _may_hold_draws(shape):
        axes = tuple(axis for axis in axes if axis != "theta")  # A value for each draw.
    axes = axes if len(axes) == len(shape) else ()
    picks = {}
    for name, value in options.select:
        if name in axes:
            n = axes.index(name)
            if not (value.isdecimal() and int(value) < shape[n]):
                raise ChainError(
                    f"{source}: the axis {name} runs from 0 to {shape[n] - 1}, not {value}"
                )
            picks[n] = slice(int(value), int(value) + 1)
    dropped = [n for n in picks if axes[n] not in AXES]
    cells = axes.index("theta") if "theta" in axes else len(shape) - 1
    if options.columns and len(shape) > 1 and shape[cells] >= options.columns.stop:
        picks[cells] = slice(options.columns.start, options.columns.stop)
        traces.heeded.add("--columns")
    if not picks:
        return variable
    kept = [n for n in range(len(shape)) if n not in dropped]

    def read(at: Index) -> Any:
        index = dict(zip(kept, at, strict=True)) | picks
        return np.squeeze(variable.read(tuple(index[n] for n in range(len(shape)))), tuple(dropped))

    sizes = (len(range(shape[n])[picks.get(n, slice(None))]) for n in kept)
    coordinates = variable.coordinates and {
        kept.index(n): {name: v[picks.get(n, slice(None))] for name, v in labellings.items()}
        for n, labellings in variable.coordinates.items()
        if n in kept
    }
    dimensions = variable.dimensions and tuple(variable.dimensions[n] for n in kept)
    return replace(
        variable, shape=tuple(sizes), read=read, coordinates=coordinates, dimensions=dimensions
    )


def _labels_beside(variables: Mapping[str, Variable], columns: range | None) -> dict[str, Any]:
    """In a format without coordinates, any list of 64 texts may name the cells."""
    lists = {
        name: np.ravel(v.read((slice(None),) * len(v.shape)))
        for name, v in variables.items()
        if v.dtype.kind in "OSUT"
        and v.kind != "coordinate"
        and N_THETA <= math.prod(v.shape) < 4 * N_THETA
    }
    return {
        name: labels[columns.start : columns.stop] if columns else labels
        for name, labels in lists.items()
        if len(labels) == N_THETA or (columns and len(labels) >= columns.stop)
    }


def _in_order(
    traces: Traces, source: str, array: Variable, theta: list[int], labels: Mapping[str, Any]
) -> tuple[Any, set[str]]:
    """The places of the cells among the 64 values of a draw, and the labels that give them."""
    if array.coordinates is None:
        shape, by_axis = [N_THETA], [labels]
    else:
        shape = [array.shape[n] for n in theta]
        by_axis = [array.coordinates.get(n, {}) for n in theta]
    places, used = np.arange(N_THETA).reshape(shape), set()
    for axis, labellings in enumerate(by_axis):
        kept = {name: v for name, v in labellings.items() if not is_ignored(traces, name)}
        if found := cell_order(source, kept):
            places = places.take(found[1], axis)
            used.add(found[0])
    if np.all(np.diff(places.ravel()) == 1):
        return slice(None), used
    traces.tell("cells", f"put in the order of the labels {', '.join(map(repr, sorted(used)))}")
    return places.ravel(), used


def _with_a_row_for_one_estimate(
    variables: Mapping[str, Variable], labels: Mapping[str, Any]
) -> Mapping[str, Variable]:
    numbers = {name: v for name, v in variables.items() if name not in labels}
    if [v.shape for v in numbers.values()] not in ([(N_THETA,)], [(8, 8)]):
        return variables
    [(name, v)] = numbers.items()
    coordinates = v.coordinates and {n + 1: labellings for n, labellings in v.coordinates.items()}
    row = v.read((slice(None),) * len(v.shape))[None]
    return {name: Variable.of(row, by_columns=v.by_columns, coordinates=coordinates)}


def read_variables(intake: Intake, source: str, variables: Mapping[str, Variable]) -> None:
    traces = intake.traces
    variables = {k: v for pair in variables.items() for k, v in _fields(*pair).items()}
    ignored = [name for name in variables if name and is_ignored(traces, name)]
    variables = {name: v for name, v in variables.items() if name not in ignored}
    labels = _labels_beside(variables, traces.options.columns)
    annotations = {name: v for name, v in variables.items() if v.kind != "variable"}
    variables = {name: v for name, v in variables.items() if v.kind == "variable"}
    if traces.options.estimates:
        variables = _with_a_row_for_one_estimate(variables, labels)
    variables = {n: v if n in labels else _cut(v, traces, source) for n, v in variables.items()}
    candidates = _candidates({n: v for n, v in variables.items() if n not in labels})
    if len(variables) == 1 and not candidates:
        shape = next(iter(variables.values())).shape
        is_wide = len(shape) > 1 and N_THETA < shape[-1] < 2 * N_THETA
        advice = ". If they are among its columns, say which, as with --columns 1:64" * is_wide
        raise NoDrawsError(
            f"{source} has shape {shape}, with no axis for the 64 values of θ{advice}"
        )
    if (asked := traces.options.variable) and asked in variables:
        candidates.setdefault(asked, [asked])
    name = choose(source, candidates, traces)
    members = candidates[name]
    first = variables[members[0]]
    is_cells = len(members) == N_THETA and not (
        "theta" in (first.axes or ()) or (not first.axes and _may_hold_draws(first.shape))
    )
    arrays = (
        {name: _stacked([variables[m] for m in members])}
        if is_cells
        else {m: variables[m] for m in members}
    )
    what = (
        f"the variables {members[0]!r} to {members[-1]!r}"
        if members[1:]
        else f"the variable {name!r}"
        if name
        else "the array"
    )
    in_logs = is_in_logs(traces, name, what + ", in the order of their numbers" * is_cells)
    if len(arrays) > 1:
        traces.tell("chains", "one in each numbered variable")
    others = {other: variable for other, variable in variables.items() if other not in members}
    others |= annotations
    of_draws = {n: v for n, v in others.items() if is_of_the_draws(n)}
    # ArviZ keeps the warm-up apart from the draws, whatever the sampler's settings say.
    is_arviz = members[0].startswith("posterior/") or "draw" in (first.dimensions or ())
    count = sum(math.prod(array.shape) for array in arrays.values()) // N_THETA
    given = settings_among(of_draws, max(len(arrays), _most_chains(first)), count)
    settings, unused = read_settings(traces, source, given, may_hold_warm_up=not is_arviz)
    used = given.keys() - unused
    of_draws = {n: v for n, v in of_draws.items() if v.kind != "attribute" and n not in used}
    before, rows = len(traces.chains), traces.rows_read
    with intake.with_settings(settings):
        for label, array in arrays.items():
            where = f"{source}, {label}" if len(arrays) > 1 else source
            used |= _read_array(
                intake,
                where,
                array,
                of_draws,
                in_logs,
                len(arrays) == 1,
                {} if is_cells else labels,
            )
    chains = traces.chains[before:]
    used |= read_warm_up(traces, chains, others) if members[0].startswith("posterior/") else set()
    used |= read_log_evidence(traces, source, of_draws, len(chains), traces.rows_read - rows)
    idle = {n: v for n, v in others.items() if n not in used and not _only_numbers_an_axis(n, v)}
    tell_of_unused(traces, [n for n, v in idle.items() if v.kind == "attribute"])
    idle_names = [n for n, v in idle.items() if v.kind != "attribute"]
    traces.tell("passed over", *map(repr, grouped([*idle_names, *ignored])))


def _most_chains(array: Variable) -> int:
    """Return the size that an axis of chains would have, or 1."""
    if array.axes and len(array.axes) == len(array.shape):
        return math.prod(
            n
            for n, axis in zip(array.shape, array.axes, strict=True)
            if axis in ("chain", "walker")
        )
    sizes = [size for size in array.shape if size != N_THETA]
    return min(sizes) if len(sizes) == 2 else 1


def _only_numbers_an_axis(name: str, variable: Variable) -> bool:
    return variable.dimensions == (name.rpartition("/")[2],)


def _read_array(
    intake: Intake,
    source: str,
    array: Variable,
    others: Mapping[str, Variable],
    in_logs: bool,
    alone: bool,
    labels: Mapping[str, Any],
) -> set[str]:
    """Returns the names of the other variables that it has used."""
    traces, shape = intake.traces, array.shape
    axes, origin = array.axes, "its shape" if array.is_assumed else "the file"
    if traces.options.axes:
        axes, origin = tuple(axis for axis in traces.options.axes if axis in AXES), "--axes"
        traces.heeded.add("--axes")
    elif not axes:
        axes, origin = axes_from_shape(source, shape, traces.options), "its shape"
    theta = [n for n, axis in enumerate(axes) if axis == "theta"]
    if len(axes) != len(shape) or math.prod(shape[n] for n in theta) != N_THETA:
        raise ChainError(
            f"{source} has shape {shape}, which does not fit the axes {','.join(axes)}"
        )
    if array.dtype.kind not in "fiu":
        raise ChainError(f"{source} holds {array.dtype}, not real numbers")
    across = [n for n, axis in enumerate(axes) if axis in ("chain", "walker")]
    draw, count = axes.index("draw"), math.prod(shape[n] for n in across)
    if count > MOST_CHAINS:
        raise ChainError(f"{source} has {count:,} chains, past the limit of {MOST_CHAINS:,}")
    traces.tell("chains", f"axes {','.join(axes)}, from {origin}")
    picked = [pair for pair in traces.options.select if pair[0] in (traces.options.axes or ())]
    traces.tell("selected", *(f"entry {value} of the axis {name}" for name, value in picked))
    if "walker" in axes:
        traces.kind = "walkers"

    beside = _beside(others, array, theta, draw)
    parts = [
        "logged",
        "weight",
        "cost",
        "thin",
        "temperature",
        "warm-up",
        *["chain"] * (count == 1),
    ]
    roles = Roles.among(traces, source, [*beside, *_misfits(others, beside)], parts)
    # The coordinate of the axis of draws counts them, whatever it is called.
    numbering = [n for n in beside if _only_numbers_an_axis(n, others[n]) and n not in roles.used]
    roles = replace(roles, counters=(*roles.counters, *numbering))
    if count > 1 and "chain" in roles.names:
        raise ChainError(f"{source} has an axis of chains already: leave out --chains-by")
    if misfit := next((name for name in roles.used if name not in beside), None):
        raise ChainError(
            f"{source} has {misfit!r} of shape {others[misfit].shape}, which does not fit draws of "
            f"shape {shape}. Pass over it with --ignore {misfit}"
        )
    names = [f"{source}, chain {n}" if count > 1 else source for n in range(count)]
    is_one_chain = not alone or count > 1
    sorters = [Sorter(intake, name, roles, in_logs, is_one_chain) for name in names]
    order = [*across, draw, *(theta[::-1] if array.by_columns else theta)]
    cells, used_labels = _in_order(traces, source, array, theta, labels)
    step = _ROWS_IN_A_SLAB // max(1, count)
    for start in range(0, shape[draw] if count else 0, step):
        at = tuple(
            slice(start, start + step) if n == draw else slice(None) for n in range(len(axes))
        )

        def slab(variable: Variable, at: Index = at) -> Any:
            return np.asarray(variable.read(at), dtype=np.float64).transpose(order)

        values = slab(array).reshape(count, -1, N_THETA)[..., cells]
        extras = {name: slab(beside[name]).reshape(count, -1) for name in roles.used}
        if not start:
            log_theta = in_logs or traces.options.log_theta
            if origin == "its shape" and seems_turned(values, log_theta):
                raise ambiguous(source, shape, list(axes))
            for name in [name for name in beside if name not in roles.used]:
                tell_of_possible_counter(traces, name, slab(beside[name]).reshape(count, -1)[0])
        for n, sorter in enumerate(sorters):
            mine = {name: extra[n] for name, extra in extras.items()}
            kept = np.flatnonzero(roles.is_kept(traces, len(values[n]), mine.__getitem__))
            if not len(kept):
                continue
            try:
                sorter.add(values[n][kept], {k: v[kept] for k, v in mine.items()}.__getitem__)
            except ChainError as error:
                row = start + kept[error.row or 0]
                raise ChainError(f"{names[n]}, draw {row}: {error}") from None
    for sorter in sorters:
        sorter.finish()
    return roles.used | used_labels


def _beside(
    others: Mapping[str, Variable], array: Variable, theta: list[int], draw: int
) -> dict[str, Variable]:
    """Return the variables that have a value for each draw, in the shape of the draws."""
    found = {}
    for name, variable in others.items():
        is_shared = role_of(name) in ("step", "cost", "thin", "warm-up")
        if variable.dimensions and array.dimensions:
            if not set(variable.dimensions) <= set(array.dimensions):
                is_shared = False
                if _only_numbers_an_axis(name, variable):
                    continue
            elif array.dimensions[draw] not in variable.dimensions:
                continue
            else:
                is_shared = True
        fitted = _fitted(variable, array.shape, theta)
        if not fitted and is_shared:
            fitted = _for_every_chain(variable, array.shape, theta, draw)
        if fitted:
            found[name] = fitted
    return found


def _for_every_chain(
    variable: Variable, shape: tuple[int, ...], theta: list[int], draw: int
) -> Variable | None:
    """Return a variable with one value for each step, repeated for each chain."""
    fitted = _fitted(variable, shape, [n for n in range(len(shape)) if n != draw])
    if not fitted:
        return None
    wanted = tuple(1 if n in theta else size for n, size in enumerate(shape))

    def read(at: Index) -> Any:
        values = fitted.read(at)
        return np.broadcast_to(values, (*wanted[:draw], values.shape[draw], *wanted[draw + 1 :]))

    return replace(fitted, shape=wanted, read=read)


def _misfits(others: Mapping[str, Variable], beside: Mapping[str, Variable]) -> list[str]:
    """Weights must not be passed over just because they have another shape."""
    if any(role_of(name) == "weight" for name in beside):
        return []
    return [name for name in others if name not in beside and role_of(name) == "weight"]


def _fitted(variable: Variable, shape: tuple[int, ...], theta: list[int]) -> Variable | None:
    """A variable with one value for each draw, given the draws' axes, with 1 for those of θ."""
    wanted = tuple(1 if n in theta else size for n, size in enumerate(shape))
    long, ours = ([n for n, size in enumerate(s) if size > 1] for s in (variable.shape, wanted))
    if variable.dtype.kind not in "fiub" or [variable.shape[n] for n in long] != [
        wanted[n] for n in ours
    ]:
        return None

    def read(at: Index) -> Any:
        theirs = dict(zip(long, (at[n] for n in ours), strict=True))
        values = np.asarray(
            variable.read(tuple(theirs.get(n, slice(None)) for n in range(len(variable.shape))))
        )
        return values.reshape(
            [
                len(range(size)[part]) if n not in theta else 1
                for n, (size, part) in enumerate(zip(wanted, at, strict=True))
            ]
        )

    return replace(variable, shape=wanted, read=read)
