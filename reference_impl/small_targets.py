"""The small targets as a port gets them: with the members of `LogThetaPosterior`, in any backend.

`kernel_tests/small/` has their shapes, and says how those are scaled and repeated.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from poisson64.kernel_tests.small import shapes
from poisson64.kernel_tests.small.laws import Law
from poisson64.kernel_tests.small.shapes import GAPS, ROUND, SHIFT, WALL_OF_NAN

from .backends import backend_named
from .model import as_density
from .two_cell_shape import TwoCells

ALL_SEARCHED = *shapes.SEARCHED, TwoCells()
SHAPES = {shape.name: shape for shape in (*ALL_SEARCHED, GAPS, WALL_OF_NAN, ROUND)}
_PRIOR_SD = 3.0  # In units of the scale.
_COARSER = 0.85  # Each coarser level raises the likelihood to this power, and adds a ripple.
# For one x in the plane, Python's floats are ten times as quick as arrays.
_FLOATS = SimpleNamespace(
    exp=math.exp,
    log=math.log,
    sin=math.sin,
    cos=math.cos,
    logaddexp=lambda a, b: max(a, b) + math.log1p(math.exp(-abs(a - b))),
    where=lambda condition, a, b: a if condition else b,
)


def _in_the_plane(xp: Any, name: str, level: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
    """A shape at a level of coarseness. Where it is -inf, its derivatives are zero."""
    least_a, largest_a, largest_b = SHAPES[name].limits
    is_within = (least_a < a) & (a < largest_a) & (abs(b) < largest_b)
    a, b = xp.where(is_within, a, 0.0), xp.where(is_within, b, 0.0)
    value, by_a, by_b = SHAPES[name].log_density(xp, a, b)
    is_within = is_within & (value > -math.inf)
    if not isinstance(level, int) or level:
        power = _COARSER**level
        pull = (1 - power) / _PRIOR_SD**2
        value = power * xp.where(is_within, value, 0.0) - pull * (a * a + b * b) / 2
        value = value + 2 * (1 - power) * xp.sin(a)
        by_a, by_b = power * by_a - pull * a + 2 * (1 - power) * xp.cos(a), power * by_b - pull * b
    return (
        xp.where(is_within, value, SHAPES[name].log_of_zero),
        xp.where(is_within, by_a, 0.0),
        xp.where(is_within, by_b, 0.0),
    )


class SmallTarget:
    """It has the members of `LogThetaPosterior`, but for `forward`.

    In JAX it is a pytree of three numbers, so that the shapes of one dimension share a compilation.
    Compiled code is not counted in `evaluations`, since counting would take a hundred times as long
    as evaluating.
    """

    def __init__(
        self, shape: str, scale: float, dim: int = 2, level: int = 0, backend: str = "numpy"
    ) -> None:
        if shape not in SHAPES:
            raise ValueError(f"shape must be one of {', '.join(SHAPES)}, not {shape!r}")
        # The shapes that share a compilation. The round one is mostly alone in its dimension.
        self._family = tuple(
            name for name in SHAPES if (name == ROUND.name) == (shape == ROUND.name)
        )
        self._index: Any = self._family.index(shape)
        self._shape, self._scale, self._level = shape, float(scale), level
        self.dim, self.backend, self.evaluations = dim, backend, 0
        self._meter: Callable[[int], None] | None = None
        self._coarser: SmallTarget | None = None
        self._library = backend_named(backend)
        if self._library:
            self._library.register(SmallTarget, _flatten, _unflatten)

    @property
    def prior_mean(self) -> Any:
        return SHIFT * self._scale

    @property
    def prior_sd(self) -> Any:
        return _PRIOR_SD * self._scale

    def __call__(self, x: Any) -> Any:
        return self.value_and_grad(x)[0]

    def log_prior(self, x: Any) -> Any:
        x = self._array(x)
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
            self._coarser = copy.copy(self)
            self._coarser._level, self._coarser.evaluations = self._level + 1, 0
        return self._coarser

    def draws(self, n: int, seed: Any = 0) -> Any:
        """Return exact and independent draws, as a NumPy array of shape (n, dim)."""
        if self._level:
            raise ValueError("a coarser target has no exact draws")
        law = Law(shape=SHAPES[self._shape], scale=self._scale, dim=self.dim)
        return law.draws(np.random.default_rng(seed), n)

    def _array(self, x: Any) -> Any:
        if self._library:
            return self._library.checked(x, self.dim)
        x = np.asarray(x, np.float64)
        if x.shape[-1:] != (self.dim,):
            raise ValueError(f"x must have shape ({self.dim},) or (..., {self.dim}), not {x.shape}")
        return x

    def _count(self, count: int) -> None:
        if self._meter:
            self._meter(count)
        self.evaluations += count

    def value_and_grad(self, x: Any) -> tuple[Any, Any]:
        x = self._array(x)
        if self._library:
            value, gradient = self._library.small_density(self, [*self._family], x)
            return value, gradient
        return self._value_and_grad(x)

    def _value_and_grad(self, x: Any) -> tuple[Any, Any]:
        """In NumPy."""
        self._count(x.size // self.dim)
        if x.shape == (2,):
            (a, b), s = x.tolist(), self._scale
            value, by_a, by_b = _in_the_plane(
                _FLOATS, self._shape, self._level, a / s - SHIFT, b / s - SHIFT
            )
            return value, np.array((by_a / s, by_b / s))
        with np.errstate(all="ignore"):
            if self._shape == ROUND.name and not self._level and x.ndim == 1:
                y = (
                    x / self._scale - SHIFT
                )  # The common call in many dimensions, five times as quick.
                if (square := float(y @ y)) < ROUND.limits[1] ** 2:
                    return -square / 2, y / -self._scale
            value, gradient = self._in_arrays(np, self._shape, x)
        return value if x.ndim > 1 else float(value), gradient

    def _in_arrays(self, xp: Any, shape: str, x: Any) -> tuple[Any, Any]:
        def shifted(values: Any, by: int) -> Any:
            zeros = xp.zeros_like(values[..., :2])
            parts = [zeros, values[..., :-2]] if by > 0 else [values[..., 2:], zeros]
            return xp.concatenate(parts, -1)

        y, even = x / self._scale - SHIFT, self.dim // 2 * 2
        shear = SHAPES[shape].shear
        y = y - shear * shifted(y, 2)
        a, b, odd = y[..., 0:even:2], y[..., 1:even:2], y[..., even:]
        value, by_a, by_b = _in_the_plane(xp, shape, self._level, a, b)
        value = value.sum(-1) - (odd * odd).sum(-1) / 2
        by_y = xp.concatenate([xp.stack([by_a, by_b], -1).reshape(*y.shape[:-1], even), -odd], -1)
        gradient, is_inside = (by_y - shear * shifted(by_y, -2)) / self._scale, value > -math.inf
        value = xp.where(is_inside, value, SHAPES[shape].log_of_zero)
        return value, xp.where(is_inside[..., None], gradient, 0.0)


def _flatten(target: SmallTarget) -> tuple[Any, Any]:
    return (target._index, target._scale, target._level), (target._family[0], target.dim)


def _unflatten(fixed: tuple[str, int], numbers: Any) -> SmallTarget:
    first_of_its_family, dim = fixed
    target = SmallTarget(first_of_its_family, 1, dim, backend="jax")
    target._index, target._scale, target._level = numbers
    return target
