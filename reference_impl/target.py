"""What the benchmark's posterior and the small targets share: how their calls are counted."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from poisson64.fixtures import Array

from .backends import Backend


class Target(ABC):
    """Each of its functions has a name, by which the backends ask for it.

    The functions are "value", "value_and_grad", "residual", "jacobian", "hvp" and, for the
    benchmark, "forward". Each takes x, "hvp" takes v too, and each returns a tuple.
    """

    dim: int
    evaluations: int
    _weight: float  # The cost of each.
    native = False  # Whether the backend's own operations do the work, and not NumPy.
    _library: Backend | None
    _meter: Callable[[int], None] | None = None  # The suite's, on all levels.
    _coarser: Any = None
    _seconds = 0.0  # That its solver has taken.

    @property
    def cost(self) -> float:
        """Its evaluations and those of the coarser targets, in evaluations on the mesh of 32."""
        of_coarser: float = self._coarser.cost if self._coarser else 0.0
        return self._weight * self.evaluations + of_coarser

    @property
    def _seconds_in_all(self) -> float:
        of_coarser: float = self._coarser._seconds_in_all if self._coarser else 0.0
        return self._seconds + of_coarser

    @abstractmethod
    def _in_numpy(self, name: str, *arguments: Array) -> tuple[Any, ...]:
        """Evaluate a function, without counting it."""

    @abstractmethod
    def _natively(self, name: str, *arguments: Any) -> tuple[Any, ...]:
        """The same in the backend's own operations, which it can differentiate."""

    def _evaluations_of(self, name: str) -> int:
        """At one x. A Jacobian is `dim` derivatives along a direction."""
        return self.dim if name == "jacobian" else 1

    def _count(self, evaluations: int) -> None:
        if self._meter:
            self._meter(evaluations)
        self.evaluations += evaluations

    def _call(self, name: str, x: Any, *v: Any) -> tuple[Any, ...]:
        if self._library:
            return self._library.call(self, name, x, *v)
        x = self._checked(x, "x")
        arguments = side_by_side(x, self._checked(v[0], "v")) if v else (x,)
        self._count(arguments[0].size // self.dim * self._evaluations_of(name))
        return self._in_numpy(name, *arguments)

    @abstractmethod
    def _checked(self, x: Any, name: str) -> Array:
        """Return a NumPy array of floats with `dim` in each row, or raise ValueError."""


def side_by_side(x: Array, v: Array) -> tuple[Array, Array]:
    """Give a point to each direction, and a direction to each point."""
    if x.shape == v.shape:  # The common call, for which broadcasting would take a tenth more.
        return x, v
    shape = np.broadcast_shapes(x.shape, v.shape)
    return np.broadcast_to(x, shape), np.broadcast_to(v, shape)
