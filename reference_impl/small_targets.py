"""The small targets as a port gets them: with the members of `LogThetaPosterior`, in any backend.

`kernel_tests/small/` has their shapes, and says how those are scaled and repeated.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from poisson64.fixtures import Array
from poisson64.kernel_tests.small import shapes
from poisson64.kernel_tests.small.laws import Law
from poisson64.kernel_tests.small.shapes import GAPS, ROUND, SHIFT, WALL_OF_NAN

from .backends import backend_named
from .model import as_density
from .small_arrays import InArrays, in_the_plane, prior_sd
from .target import Target
from .two_cell_shape import TwoCells

ALL_SEARCHED = *shapes.SEARCHED, TwoCells()
SHAPES = {shape.name: shape for shape in (*ALL_SEARCHED, GAPS, WALL_OF_NAN, ROUND)}
_LEAST_WEIGHT = 1 / 16  # Of an evaluation on a coarser level, as on the mesh of 8.
# For one x in the plane, Python's floats are ten times as quick as arrays.
_FLOATS = SimpleNamespace(
    exp=math.exp,
    log=math.log,
    sin=math.sin,
    cos=math.cos,
    logaddexp=lambda a, b: max(a, b) + math.log1p(math.exp(-abs(a - b))),
    where=lambda condition, a, b: a if condition else b,
)


@cache
def _family_of(shape: str) -> tuple[str, ...]:
    """Return the shapes that share a compilation with this one. They have the same members."""

    def kind(name: str) -> tuple[bool, bool]:
        return name == ROUND.name, SHAPES[name].has_residual  # The round one is mostly alone.

    return tuple(name for name in SHAPES if kind(name) == kind(shape))


class SmallTarget(Target):
    """It has the members of `LogThetaPosterior`, but for `forward`. Only some have a `residual`.

    In JAX it is a pytree of four numbers, so that the shapes of one family share a compilation.
    Compiled code is not counted in `evaluations`, since counting would take a hundred times as long
    as evaluating.
    """

    def __init__(
        self, shape: str, scale: float, dim: int = 2, level: int = 0, backend: str = "numpy"
    ) -> None:
        if shape not in SHAPES:
            raise ValueError(f"shape must be one of {', '.join(SHAPES)}, not {shape!r}")
        self._family = _family_of(shape)
        self._index: Any = self._family.index(shape)
        self._shape, self._scale, self._level = shape, float(scale), level
        self.dim, self.backend, self.evaluations = dim, backend, 0
        self._weight = 1.0
        self.prior_sd: Any = prior_sd(SHAPES[shape], dim) * self._scale
        self._library = backend_named(backend)
        if self._library:
            self._library.register(SmallTarget, _flatten, _unflatten)

    @property
    def prior_mean(self) -> Any:
        return SHIFT * self._scale

    def __call__(self, x: Any) -> Any:
        return self._call("value", x)[0]

    def value_and_grad(self, x: Any) -> tuple[Any, Any]:
        value, gradient = self._call("value_and_grad", x)
        return value, gradient

    def hvp(self, x: Any, v: Any) -> Any:
        return self._call("hvp", x, v)[0]

    @property
    def residual(self) -> Callable[[Any], Any]:
        return self._of_an_inverse_problem("residual")

    @property
    def jacobian(self) -> Callable[[Any], Any]:
        return self._of_an_inverse_problem("jacobian")

    def _of_an_inverse_problem(self, name: str) -> Callable[[Any], Any]:
        if not SHAPES[self._shape].has_residual:
            raise AttributeError(f"'SmallTarget' object has no attribute '{name}'")
        return lambda x: self._call(name, x)[0]

    def log_prior(self, x: Any) -> Any:
        x = self._library.checked(x, self.dim) if self._library else self._checked(x, "x")
        return (((x - self.prior_mean) / self.prior_sd) ** 2).sum(-1) / -2

    def log_likelihood(self, x: Any) -> Any:
        if self._library:
            return self._library.without_prior(self, x)
        with np.errstate(all="ignore"):
            value = self(x)
            # A wall of NaN must reach a sampler that asks only for the likelihood, too.
            return np.where(np.isnan(value), value, as_density(value - self.log_prior(x)))[()]

    def coarser(self) -> SmallTarget:
        if self._coarser is None:
            coarser = copy.copy(self)
            coarser._level, coarser.evaluations = self._level + 1, 0
            coarser._weight = max(self._weight / 4, _LEAST_WEIGHT)
            self._coarser = coarser
        found: SmallTarget = self._coarser
        return found

    @property
    def _law(self) -> Law:
        if self._level:
            raise ValueError("a coarser target has no exact draws")
        return Law(shape=SHAPES[self._shape], scale=self._scale, dim=self.dim)

    def draws(self, n: int, seed: Any = 0) -> Array:
        """Return exact and independent draws, as a NumPy array of shape (n, dim)."""
        return self._law.draws(np.random.default_rng(seed), n)

    def _checked(self, x: Any, name: str) -> Array:
        rows = np.asarray(x, np.float64)
        if rows.shape[-1:] != (self.dim,):
            wanted = f"({self.dim},) or (..., {self.dim})"
            raise ValueError(f"{name} must have shape {wanted}, not {rows.shape}")
        return rows

    def _in_numpy(self, name: str, *arguments: Array) -> tuple[Any, ...]:
        if name not in ("value", "value_and_grad"):
            with np.errstate(all="ignore"):
                return self._in_arrays(np, self._shape, name, *arguments)
        x, s = arguments[0], self._scale
        if x.shape == (2,):
            a, b = x.tolist()
            value, by_a, by_b = in_the_plane(
                _FLOATS, SHAPES[self._shape], self._level, a / s - SHIFT, b / s - SHIFT
            )
            return (value,) if name == "value" else (value, np.array((by_a / s, by_b / s)))
        with np.errstate(all="ignore"):
            # The common call in many dimensions is five times as quick this way.
            if self._shape == ROUND.name and not self._level and x.ndim == 1:
                y = x / s - SHIFT
                if (square := float(y @ y)) < ROUND.limits[1] ** 2:
                    return -square / 2, y / -s
            value, gradient = self._in_arrays(np, self._shape, "value_and_grad", x)
        return value if x.ndim > 1 else float(value), gradient

    def _natively(self, name: str, *arguments: Any) -> tuple[Any, ...]:
        assert self._library
        return self._in_arrays(self._library.xp, self._shape, name, *arguments)

    def _in_arrays(self, xp: Any, shape: str, name: str, x: Any, *v: Any) -> tuple[Any, ...]:
        at_scale_one, s = InArrays(xp, SHAPES[shape], self._level, self.dim), self._scale
        y = x / s - SHIFT
        if name == "residual":
            return (at_scale_one.residual(y),)
        if name == "jacobian":
            return (at_scale_one.jacobian(y) / s,)
        if name == "hvp":
            return (at_scale_one.hvp(y, *v) / s**2,)
        value, gradient = at_scale_one.value_and_grad(y)
        return value, gradient / s


def _flatten(target: SmallTarget) -> tuple[Any, Any]:
    numbers = target._index, target._scale, target._level, target.prior_sd
    return numbers, (target._family[0], target.dim)


def _unflatten(fixed: tuple[str, int], numbers: Any) -> SmallTarget:
    first_of_its_family, dim = fixed
    target = SmallTarget(first_of_its_family, 1, dim, backend="jax")
    target._index, target._scale, target._level, target.prior_sd = numbers
    return target
