"""Counting a target's evaluations, in the process that hosts a sampler. It keeps to Python 3.9."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator

from .connection import OutOfSolvesError


class Meter:
    """It stops a sampler that will not end."""

    class Stop(BaseException):
        """No `except Exception` of the port's can catch it."""

    def __init__(self) -> None:
        self.count, self.limit = 0, math.inf

    def __call__(self, count: int) -> None:
        if self.count + count > self.limit:
            self.limit = -1
            raise self.Stop
        self.count += count

    @contextlib.contextmanager
    def limited_to(self, limit: float) -> Iterator[None]:
        self.count, self.limit = 0, limit
        try:
            yield
        except (self.Stop, Exception):  # JAX wraps it in an error of its own.
            if self.limit >= 0:
                raise
        finally:
            is_spent, self.limit = self.limit < 0, math.inf
        if is_spent:
            raise OutOfSolvesError(f"it took more than {limit:,.0f} evaluations", self.count)
