"""One call of `sample_from` for a score, with its cost. This file keeps to Python 3.9."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from poisson64.fixtures import Array

from .answers import as_numbers, checked_numbers


class Spent(NamedTuple):
    cost: float
    seconds: float  # In all,
    target_seconds: float  # and in the target alone.


class Piece(NamedTuple):
    """The states of one call."""

    rows: Array  # Those after every `thin`-th step.
    # What the call had cost when each row came. None if they all came at its end.
    costs: Array | None
    spent: Spent


class Stopwatch:
    """It tells what has been spent on a target since it was made."""

    def __init__(self, target: Any) -> None:
        self._target = target
        self._before = target.cost, time.perf_counter(), target._seconds_in_all

    def cost(self) -> float:
        cost: float = self._target.cost - self._before[0]
        return cost

    def spent(self) -> Spent:
        seconds = time.perf_counter() - self._before[1]
        return Spent(self.cost(), seconds, self._target._seconds_in_all - self._before[2])


def piece_of(
    call: Callable[[], object], target: Any, shape: tuple[int, ...], thin: int, most_cost: float
) -> Piece:
    """Make the call, which owes states of that shape. One that yields ends at `most_cost`."""
    watch, answer = Stopwatch(target), call()
    if not isinstance(answer, Iterator):
        rows = checked_numbers("sample", answer, shape)  # This waits for JAX.
        return Piece(rows[thin - 1 :: thin], None, watch.spent())

    kept, costs, count = [], [], 0
    for count, row in enumerate(islice(answer, shape[0] + 1), 1):
        if count % thin == 0:
            kept.append(row.copy() if type(row) is np.ndarray else as_numbers("sample", row))
            costs.append(watch.cost())
            if costs[-1] >= most_cost:
                break
    else:
        if count != shape[0]:  # This raises the error that any other chain of that length gets.
            checked_numbers("sample", np.zeros((count, *shape[1:])), shape)
    spent = watch.spent()
    return Piece(checked_numbers("sample", kept, (len(kept), *shape[1:])), np.array(costs), spent)
