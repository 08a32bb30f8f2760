"""The targets in the arrays of JAX and of PyTorch. Neither is imported until it is asked for."""

from __future__ import annotations

import importlib
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import Any

from poisson64.given_numbers.versions import too_old

_FLOAT32 = (
    "x is in float32, so the log density is rounded to about 1e-5{native}. Sampling works, but "
    "the checks of a model fail, and the exact tests of a sampler are less sharp. For float64, "
    "{advice}."
)


class Backend(ABC):
    """What the targets need of a library. `target` is a `Target`.

    A library may differentiate a target's function. The gradient of the log density comes with its
    value. Any other derivative counts as the function does, once for each direction, up to `dim`.
    """

    xp: Any  # Its namespace of array functions.
    advice: str  # How to get float64.
    vjp: Any  # These two are as in JAX.
    vmap: Any
    _has_warned = False

    @abstractmethod
    def as_array(self, x: Any) -> Any:
        """Of floats."""

    @abstractmethod
    def like(self, values: Any, x: Any) -> Any:
        """A NumPy array with the type and on the device of x."""

    @abstractmethod
    def solve(self, matrix: Any, right: Any) -> Any: ...

    @abstractmethod
    def evaluate(self, target: Any, name: str, *arguments: Any) -> tuple[Any, ...]:
        """A function of a target, counted and differentiable. The arguments have one shape."""

    def call(self, target: Any, name: str, x: Any, *v: Any) -> tuple[Any, ...]:
        x = self.checked(x, target.dim)
        if hasattr(target, "mesh"):
            self._warn_of_float32(x, target)
        if not v:
            return self.evaluate(target, name, x)
        direction = self.checked(v[0], target.dim, "v")
        zeros = self.xp.zeros_like(x + direction)
        return self.evaluate(target, name, x + zeros, direction + zeros)

    def register(  # noqa: B027
        self, kind: type, flatten: Callable[..., Any], unflatten: Callable[..., Any]
    ) -> None:
        """Let objects of this kind be arguments of compiled functions."""

    def checked(self, given: Any, dim: int, name: str = "x") -> Any:
        x = self.as_array(given)
        if tuple(x.shape[-1:]) != (dim,):
            wanted = f"({dim},) or (..., {dim})"
            raise ValueError(f"{name} must have shape {wanted}, not {tuple(x.shape)}")
        return x

    def without_prior(self, target: Any, given: Any) -> Any:
        """The log-likelihood. Where it is -inf, x may be too, and must not reach the gradient."""
        value = target(x := self.checked(given, target.dim))
        return value - target.log_prior(self.xp.where(value[..., None] > -math.inf, x, 0))

    def _warn_of_float32(self, x: Any, target: Any) -> None:
        if self.xp.finfo(x.dtype).bits < 64 and not self._has_warned:
            self._has_warned = True
            native = ", and the native solve may be off by 0.1 or more" * target.native
            warnings.warn(_FLOAT32.format(native=native, advice=self.advice), stacklevel=5)


@cache
def backend_named(name: str) -> Backend | None:
    """None for NumPy."""
    if name not in ("numpy", "jax", "torch"):
        raise ValueError(f'backend must be "numpy", "jax" or "torch", not {name!r}')
    if name == "numpy":
        return None
    try:
        importlib.import_module(name)
    except ImportError as error:
        raise ImportError(f'backend="{name}" needs the package {name}: {error}') from None
    if reason := too_old(name):
        raise ImportError(f'backend="{name}": {reason}')
    backend: Backend = importlib.import_module(f"{__name__}.in_{name}").Library()
    return backend
