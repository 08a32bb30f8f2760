"""What a file of arrays says of a whole run: its settings, its warm-up and its log-evidence."""

import contextlib
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..traces import Trace, Traces
from .counters import Rises
from .roles import note_log_evidence, role_of

WARM_UP = "warmup_"  # ArviZ's groups for the warm-up begin so.
# The groups of ArviZ that belong to other draws than the posterior's.
_OF_OTHER_DRAWS = re.compile(rf"({WARM_UP}\w+|prior\w*|\w+_prior(_attrs)?)[/@].*")
_LARGEST = 2**24  # Values in an array that is read whole.


def _whole(variable: Any) -> Any:
    with contextlib.suppress(TypeError, ValueError):
        if math.prod(variable.shape) <= _LARGEST:
            at = (slice(None),) * len(variable.shape)
            return np.asarray(variable.read(at), dtype=np.float64)
    return np.empty(0)


def is_of_the_draws(name: str) -> bool:
    return not _OF_OTHER_DRAWS.fullmatch(name)


def settings_among(variables: Mapping[str, Any], chains: int, draws: int) -> dict[str, Any]:
    """Return the values of the attributes, and of what has one number, or one for each chain."""
    found = {}
    for name, variable in variables.items():
        size = math.prod(variable.shape)
        is_single = size in (1, chains) and size != draws and variable.dtype.kind in "fiubSU"
        if variable.kind == "attribute" or (is_single and role_of(name) != "log-evidence"):
            found[name] = variable.read((slice(None),) * len(variable.shape))
    return found


def read_warm_up(traces: Traces, chains: list[Trace], others: Mapping[str, Any]) -> set[str]:
    """Returns the names that it has used."""
    saved = {
        name: variable
        for name, variable in others.items()
        if name.startswith(WARM_UP) and "/" in name and variable.shape[:1] == (len(chains),)
        if len(variable.shape) > 1 and variable.kind != "attribute"
    }
    counts = next((name for name in saved if role_of(name) == "cost"), None)
    if not (name := counts or next(iter(saved), None)) or not saved[name].shape[1]:
        return set()
    costs = (
        np.nansum(_whole(saved[name]).reshape(len(chains), -1), 1) if counts else [0] * len(chains)
    )
    counters = [
        _whole(variable).ravel()[: saved[name].shape[1]]
        for other, variable in others.items()
        if other.startswith(WARM_UP) and role_of(other) == "step" and variable.kind != "attribute"
    ]
    rises = [Rises(counts_every_step=True).follow(c).mean() for c in counters if len(c)]
    for trace, cost in zip(chains, costs, strict=True):
        trace.steps_per_row_before = float(max(rises, default=1))
        trace.rows_before, trace.cost_before = saved[name].shape[1], float(np.clip(cost, 0, 1e18))
    traces.tell("warm-up", repr(name))
    return {*saved}


def read_log_evidence(
    traces: Traces, source: str, others: Mapping[str, Any], chains: int, rows: int
) -> set[str]:
    """One estimate, or one for each chain. Returns the names that it has used."""
    for name in (name for name in others if role_of(name) == "log-evidence"):
        values = _whole(others[name])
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
