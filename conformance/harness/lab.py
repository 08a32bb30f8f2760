"""What experiments work with: the port, random streams, and a memory of what they have done.

Only experiments are given the `Lab`. They return plain data, which checks and causes judge.
"""

import threading
import zlib
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from poisson64 import fixtures
from poisson64.adapters import Copies, PortError
from poisson64.fixtures import Array

from ..options import Options
from .budget import EFFORTS

_P = ParamSpec("_P")
_T = TypeVar("_T")


@cache
def bank() -> Array:
    """The posterior draws of θ, shared and therefore read-only."""
    draws = fixtures.posterior_draws()
    draws.flags.writeable = False
    return draws


@cache
def log_bank() -> Array:
    return np.log(bank())


class Lab:
    def __init__(self, copies: Copies, options: Options) -> None:
        self.copies = copies
        self.options = options
        copies.seed_warm_ups(options.seed)
        self.effort = EFFORTS[options.effort]
        self.info = copies.first.info
        self.operations = copies.first.operations
        self.is_python = copies.first.connection.shares_memory
        # Whether the port's `sample_from` serves the benchmark too, since it has no `sample`.
        self.is_one_function = copies.first.connection.makes_sample
        self.folder = Path.cwd()  # Where the port was found.
        self.live = copies.first.recorded is None
        self.memory: dict[object, Any] = {}
        self._locks: dict[object, threading.Lock] = {}
        self.unplanned = 0  # Solves that were asked for beyond the plan, for the time left.

    def offers(self, *ops: str) -> bool:
        return all(op in self.operations for op in ops)

    def lock(self, key: object) -> threading.Lock:
        """With several copies, the model and the sampler are checked side by side."""
        return self._locks.setdefault(key, threading.Lock())

    def rng(self, purpose: str) -> np.random.Generator:
        """A stream of its own for each purpose, so that the order of checks changes nothing."""
        return np.random.default_rng([self.options.seed, zlib.crc32(purpose.encode())])


def bank_draws(lab: Lab, first: int, count: int) -> Array:
    """Draws from the bank in this run's order, so that no two chains share one."""
    return np.asarray(bank()[lab.rng("bank").permutation(len(bank()))[first:][:count]])


def once(work: Callable[Concatenate[Lab, _P], _T]) -> Callable[Concatenate[Lab, _P], _T]:
    """Do a piece of work once in a run, whichever check asks first. A failure repeats too."""

    @wraps(work)
    def remembered(lab: Lab, /, *args: _P.args, **kwargs: _P.kwargs) -> _T:
        key = work, args, *kwargs.items()
        with lab.lock(key):
            if key not in lab.memory:
                try:
                    lab.memory[key] = work(lab, *args, **kwargs)
                except PortError as error:
                    lab.memory[key] = error
        outcome: _T | PortError = lab.memory[key]
        if isinstance(outcome, PortError):
            raise outcome
        return outcome

    return remembered
