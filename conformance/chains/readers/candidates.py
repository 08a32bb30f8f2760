"""Finds which of a file's named arrays hold the draws."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from poisson64.reference_impl.problem import N_THETA

from ..read_options import AXES, ChainError, NoDrawsError
from ..traces import Traces
from .labels import MOST_LABELS, families
from .roles import choose, is_in_logs, role_of
from .slabs import Variable, Variables, picked, stacked


@dataclass(frozen=True, kw_only=True)
class FoundDraws:
    arrays: Variables  # One array of draws, or one for each chain.
    members: list[str]  # The names of the variables that they were made of.
    in_logs: bool  # Whether their name says that they are ln θ.
    labels: dict[str, Any]  # By name, lists of 64 texts that may give the order of their cells.
    others: Variables  # All else in the file.


def find_draws(traces: Traces, source: str, everything: Variables) -> FoundDraws:
    labels = _lists_of_labels(everything, traces.options.columns)
    variables = {name: v for name, v in everything.items() if v.kind == "variable"}
    if traces.options.estimates:
        variables = _with_a_row_for_one_estimate(variables, labels)
    variables = {
        n: v if n in labels else _as_asked(v, traces, source) for n, v in variables.items()
    }
    candidates = _candidates({name: v for name, v in variables.items() if name not in labels})
    if len(variables) == 1 and not candidates:
        raise _no_axis_for_theta(source, next(iter(variables.values())).shape)
    if (asked := traces.options.variable) and asked in variables:
        candidates.setdefault(asked, [asked])
    name = choose(source, candidates, traces)
    members = candidates[name]

    if len(members) > 1:
        what = f"the variables {members[0]!r} to {members[-1]!r}"
    else:
        what = f"the variable {name!r}" if name else "the array"
    if len(members) == N_THETA and not _has_cells(variables[members[0]]):
        arrays, labels = {name: stacked([variables[member] for member in members])}, {}
        what += ", in the order of their numbers"
    else:
        arrays = {member: variables[member] for member in members}
    if len(arrays) > 1:
        traces.tell("chains", "one in each numbered variable")
    annotations = {name: v for name, v in everything.items() if v.kind != "variable"}
    return FoundDraws(
        arrays=arrays,
        members=members,
        in_logs=is_in_logs(traces, name, what),
        labels=labels,
        others={n: v for n, v in variables.items() if n not in members} | annotations,
    )


def _no_axis_for_theta(source: str, shape: tuple[int, ...]) -> NoDrawsError:
    message = f"{source} has shape {shape}, with no axis for the 64 values of θ"
    if len(shape) > 1 and N_THETA < shape[-1] < 2 * N_THETA:
        message += ". If they are among its columns, say which, as with --columns 1:64"
    return NoDrawsError(message)


def _may_hold_draws(shape: tuple[int, ...]) -> bool:
    return 2 <= len(shape) <= 4 and (N_THETA in shape or shape.count(8) >= 2)


def _has_cells(variable: Variable) -> bool:
    """Return whether it has an axis for θ, by the file's word or else by its shape."""
    return "theta" in variable.axes if variable.axes else _may_hold_draws(variable.shape)


def _candidates(variables: Variables) -> dict[str, list[str]]:
    """Return the names that may hold the draws, by the name that selects them.

    Each is a variable for each cell, or numbered arrays with a chain in each, or a single array.
    """
    variables = {n: v for n, v in variables.items() if n.startswith("posterior/")} or variables
    variables = {n: v for n, v in variables.items() if v.axes} or variables
    scalars = [
        n for n, v in variables.items() if len(v.shape) <= 2 and "theta" not in (v.axes or ())
    ]
    cells = {
        stem: members
        for stem, members in families(scalars).items()
        if len({variables[name].shape for name in members}) == 1
        and (variables[members[0]].axes or N_THETA not in variables[members[0]].shape[1:])
    }
    taken = {name for members in cells.values() for name in members}
    taken |= {name for name in variables if role_of(name) in ("logged", "weight", "cost")}
    taken.discard("posterior")  # That name may be a log density's, or the draws'.
    arrays = [
        name
        for name, variable in variables.items()
        if name not in taken and _may_hold_draws(variable.shape) and _has_cells(variable)
    ]
    arrays = [name for name in arrays if variables[name].size > N_THETA] or arrays
    numbered = {stem: names for stem, names in families(arrays, None).items() if len(names) > 1}
    taken = {name for names in numbered.values() for name in names}
    return cells | numbered | {name: [name] for name in arrays if name not in taken}


def _as_asked(variable: Variable, traces: Traces, source: str) -> Variable:
    """Return what --select leaves of the axes that --axes names, and --columns of the cells."""
    options, shape = traces.options, variable.shape
    axes = options.axes or ()
    if len(shape) == len(axes) - axes.count("theta") and not _may_hold_draws(shape):
        axes = tuple(axis for axis in axes if axis != "theta")  # It has a value for each draw.
    if len(axes) != len(shape):
        axes = ()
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
    return picked(variable, picks, dropped) if picks else variable


def _lists_of_labels(variables: Variables, columns: range | None) -> dict[str, Any]:
    """Return every list of 64 texts. In a format without coordinates, any may name the cells."""
    found = {}
    for name, variable in variables.items():
        is_text = variable.dtype.kind in "OSUT" and variable.kind != "coordinate"
        if is_text and N_THETA <= variable.size < MOST_LABELS:
            labels = np.ravel(variable.whole())
            if len(labels) == N_THETA or (columns and len(labels) >= columns.stop):
                found[name] = labels[columns.start : columns.stop] if columns else labels
    return found


def _with_a_row_for_one_estimate(variables: Variables, labels: Mapping[str, Any]) -> Variables:
    """Return a lone vector or grid of 64 means as an array with one row."""
    numbers = {name: v for name, v in variables.items() if name not in labels}
    if [v.shape for v in numbers.values()] not in ([(N_THETA,)], [(8, 8)]):
        return variables
    [(name, means)] = numbers.items()
    coordinates = means.coordinates and {n + 1: each for n, each in means.coordinates.items()}
    row = Variable.of(means.whole()[None], by_columns=means.by_columns, coordinates=coordinates)
    return {name: row}
