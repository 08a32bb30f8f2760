"""What a file of arrays says of a whole run: the cost of its warm-up, and its log-evidence."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..traces import Trace, Traces
from .roles import note_log_evidence, role_of

WARM_UP = "warmup_"  # ArviZ's groups for the warm-up begin so.
_LARGEST = 2**24  # Values in an array that is read whole.


def _whole(variable: Any) -> Any:
    with contextlib.suppress(TypeError, ValueError):
        if math.prod(variable.shape) <= _LARGEST:
            at = (slice(None),) * len(variable.shape)
            return np.asarray(variable.read(at), dtype=np.float64)
    return np.empty(0)


def read_warm_up(traces: Traces, chains: list[Trace], others: Mapping[str, Any]) -> set[str]:
    """Returns the names that it has used."""
    saved = {
        name: variable
        for name, variable in others.items()
        if name.startswith(WARM_UP) and "/" in name and variable.shape[:1] == (len(chains),)
        if len(variable.shape) > 1
    }
    counts = next((name for name in saved if role_of(name) == "cost"), None)
    if not (name := counts or next(iter(saved), None)) or not saved[name].shape[1]:
        return set()
    costs = (
        np.nansum(_whole(saved[name]).reshape(len(chains), -1), 1) if counts else [0] * len(chains)
    )
    for trace, cost in zip(chains, costs, strict=True):
        trace.rows_before, trace.cost_before = saved[name].shape[1], float(np.clip(cost, 0, 1e18))
    traces.tell("warm-up", repr(name))
    return {*saved}


def read_log_evidence(
    traces: Traces, source: str, others: Mapping[str, Any], chains: int, rows: int
) -> set[str]:
    """One estimate, or one for each chain. Returns the names that it has used."""
    for name in (name for name in others if role_of(name) == "evidence"):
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
