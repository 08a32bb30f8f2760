"""Reads what a file of arrays says of a whole run: its settings, warm-up and log-evidence."""

import contextlib
import re
from typing import Any

import numpy as np

from poisson64.fixtures import Array

from ..read_options import MOST_EVALUATIONS
from ..traces import Trace, Traces
from .counters import Rises
from .roles import note_log_evidence, role_of
from .slabs import Variable, Variables

_WARM_UP = "warmup_"  # ArviZ's groups for the warm-up begin so.
# These groups of ArviZ belong to other draws than the posterior's.
_OF_OTHER_DRAWS = re.compile(rf"({_WARM_UP}\w+|prior\w*|\w+_prior(_attrs)?)[/@].*")
_LARGEST = 2**24  # An array with more values is not read here, since it would be read whole.


def is_of_the_draws(name: str) -> bool:
    return not _OF_OTHER_DRAWS.fullmatch(name)


def settings_among(variables: Variables, chains: int, draws: int) -> dict[str, Any]:
    """Return the values of the attributes, and of what has one number, or one for each chain."""
    found = {}
    for name, variable in variables.items():
        is_single = variable.size in (1, chains) and variable.size != draws
        is_plain = variable.dtype.kind in "fiubSU" and role_of(name) != "log-evidence"
        if variable.kind == "attribute" or (is_single and is_plain):
            found[name] = variable.whole()
    return found


def read_warm_up(traces: Traces, chains: list[Trace], others: Variables) -> set[str]:
    """Give the chains the length and cost of ArviZ's warm-up, and return the names that hold it."""
    in_warm_up = {
        name: variable
        for name, variable in others.items()
        if name.startswith(_WARM_UP) and "/" in name and variable.kind != "attribute"
    }
    saved = {n: v for n, v in in_warm_up.items() if len(v.shape) > 1 and v.shape[0] == len(chains)}
    counts = next((name for name in saved if role_of(name) == "cost"), None)
    name = counts or next(iter(saved), None)
    if name is None or not (rows := saved[name].shape[1]):
        return set()
    costs = np.zeros(len(chains))
    if counts:
        costs = np.nansum(_numbers(saved[counts]).reshape(len(chains), -1), axis=1)
    counters = [_numbers(v).ravel()[:rows] for n, v in in_warm_up.items() if role_of(n) == "step"]
    rises = [Rises(counts_every_step=True).follow(c).mean() for c in counters if len(c)]
    for trace, cost in zip(chains, costs, strict=True):
        trace.rows_before = rows
        trace.cost_before = float(np.clip(cost, 0, MOST_EVALUATIONS))
        trace.steps_per_row_before = float(max(rises, default=1))
    traces.tell("warm-up", repr(name))
    return {*saved}


def read_log_evidence(
    traces: Traces, source: str, others: Variables, chains: int, rows: int
) -> set[str]:
    """Take one estimate, or one for each chain, and return the name that holds it."""
    for name in (name for name in others if role_of(name) == "log-evidence"):
        values = _numbers(others[name])
        by_chain = ("/" in name and values.ndim > 1) or values.shape == (chains,)
        if not values.size or not (by_chain or values.size in (1, rows)):
            traces.note(
                f"{name!r} is neither one number nor one for each chain or draw, so it is passed "
                "over. Give the run's estimate with --log-evidence."
            )
            continue
        for n, own in enumerate(values.reshape(len(values) if by_chain else 1, -1)):
            note_log_evidence(traces, f"{source}, {n}", name, own)
        return {name}
    return set()


def _numbers(variable: Variable) -> Array:
    """Return all of its values, or none if they are too many or no numbers."""
    with contextlib.suppress(TypeError, ValueError):
        if variable.size <= _LARGEST:
            return np.asarray(variable.whole(), dtype=np.float64)
    return np.empty(0)
