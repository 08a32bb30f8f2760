"""Works out from its values what a table without a header holds."""

import re
from pathlib import Path

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ...posterior.likelihood import tracks_log_density
from ..read_options import ChainError
from ..traces import Traces, logs_of
from .columns import Layout
from .labels import cell_order
from .roles import Roles, is_in_logs

_ROWS_SOLVED = 12  # So many rows are solved, to see whether a column is a log density.


def layout_without_names(traces: Traces, source: str, first_line: int, rows: Array) -> Layout:
    """Return the layout of 64 columns, perhaps after an index and two that are known."""
    width = rows.shape[1]
    if traces.options.columns:
        return Layout.of(traces, source, [f"column{n + 1}" for n in range(width)])
    extra = width - N_THETA
    has_index = extra in (1, 3) and _counts(rows[:, 0]) and np.all(np.diff(rows[:, 0]) > 0)
    names = ["step"] if has_index else []
    if extra - len(names) == 2:
        names += _two_known_columns(rows[:, len(names) :], traces.options.log_theta)
    if len(names) != extra:
        raise ChainError(
            f"{source}, line {first_line}: it has {width} columns, and it is not clear which are "
            f"θ. Say so, as with --columns 1:64 or --columns {extra + 1}:{width}. The others are "
            "then called column1 and so on, as in --weights column1"
        )
    what, order = "64 columns without names", list(range(N_THETA))
    if names:
        what += f", after {', '.join(names)}"
    if labelled := cell_order(source, _getdist_names(source)):
        file_name, order = labelled
        what += f", in the order of their labels in {file_name}"
    else:
        what += ", in the file's order"
    return Layout(
        names=names + [""] * N_THETA,
        theta=[extra + n for n in order],
        in_logs=is_in_logs(traces, "", what),
        roles=Roles.among(traces, source, names),
    )


def _counts(values: Array) -> bool:
    return bool(np.all(values == np.rint(values)) and np.all(np.diff(values) >= 0))


def _two_known_columns(rows: Array, log_theta: bool) -> list[str]:
    """Return the names of two columns before θ, or none if they are like no known writer's."""
    first, second, theta = rows[:, 0], rows[:, 1], rows[:, 2:]
    if _counts(second) and (len(rows) < 3 or not _counts(first) or first[0] < 0):
        return ["log_posterior", "accepted"]  # The authors' sampler.
    rises = np.diff(first)
    is_an_index = len(rows) > 2 and rises[0] > 0 and np.all(rises == rises[0])
    if first.min() < 0 or is_an_index:
        return []
    some = np.linspace(0, len(rows) - 1, _ROWS_SOLVED).astype(int)
    x = logs_of(theta[some], log_theta)
    if tracks_log_density(-second[some], x):
        return ["weight", "minuslogpost"]  # GetDist.
    if tracks_log_density(-second[some] / 2, x):
        return ["weight", "deviance"]  # MultiNest saves -2 ln L.
    return []


def _getdist_names(source: str) -> dict[str, list[str]]:
    """Return the names that GetDist keeps for ROOT.txt and ROOT_1.txt in ROOT.paramnames."""
    file = Path(re.sub(r"([_.]\d+)?\.txt$|$", ".paramnames", source, count=1))
    if not file.is_file():
        return {}
    names = re.findall(r"(?m)^\s*(\S+)", file.read_text("utf-8-sig", "replace"))
    return {file.name: names} if len(names) == N_THETA else {}
