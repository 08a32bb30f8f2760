"""Targets of a few dimensions, on which the suite tests `sample_from`.

Each is a shape in the plane, whose narrowest direction has a width near 1, shifted and scaled:
x = scale · (y + 1). In more dimensions, each further pair of coordinates has the same shape and is
sheared by the pair before it. A last odd coordinate is normal.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from .backends import backend_named
from .model import as_density

SHIFT, SHEAR = 1.0, 0.5
_PRIOR_SD = 3.0  # In units of the scale.
_COARSER = 0.85  # Each coarser level raises the likelihood to this power, and adds a ripple.
# The two-cell posterior's ln θ is CELLS_CENTRE + CELLS_WIDTH · y.
CELLS_CENTRE, CELLS_WIDTH = (-2.2, 3.0), 0.25
_CELLS_DATA = 75 / 176, 51 / 352  # u(1/4) and u(3/4) at θ̂ = (0.1, 1).

# From a namespace of functions and the two coordinates to the log density and its two derivatives.
Shape = Callable[[Any, Any, Any], "tuple[Any, Any, Any]"]


def _gaussian(xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
    """a ~ N(0, 2.5²), and b ~ N(0.8 a, 1.2²)."""
    r = (b - 0.8 * a) / 1.44
    return -a * a / 12.5 - 0.72 * r * r, 0.8 * r - a / 6.25, -r


def _banana(xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
    """a ~ N(0, 2²), and b ~ N(a²/4 - 1, 1)."""
    r = b - a * a / 4 + 1
    return -a * a / 8 - r * r / 2, r * a / 2 - a / 4, -r


def _skewed(xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
    """a is the log of an exponential, and b ~ N(a/2, 1.5²)."""
    r, e = (b - a / 2) / 2.25, xp.exp(a)
    return a - e - 1.125 * r * r, 1 - e + r / 2, -r


def _two_modes(xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
    """a ~ N(-2, 0.7²) or N(2, 1.4²), equally often, and b ~ N(a/4, 1)."""
    left, right, r = (a + 2) / 0.7, (a - 2) / 1.4, b - a / 4
    narrow, wide = math.log(2) - left * left / 2, -right * right / 2
    both = xp.logaddexp(narrow, wide)
    share = xp.exp(narrow - both)
    return both - r * r / 2, r / 4 - share * left / 0.7 - (1 - share) * right / 1.4, -r


def _heavy_tailed(xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
    """Student's t in the plane, with 5 degrees of freedom and the scales 1 and 2."""
    q = 5 + a * a + b * b / 4
    return -3.5 * xp.log(q), -7 * a / q, -1.75 * b / q


def _walled(xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
    """a + 1 is |N(0, 2²)|, so that x has a wall at 0, and b ~ N(a/2, 1)."""
    r = b - a / 2
    value = xp.where(a > -1, -(a + 1) * (a + 1) / 8 - r * r / 2, -math.inf)
    return value, r / 2 - (a + 1) / 4, -r


def _two_cells(xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
    """`TwoCellPosterior`, in ln θ. With p and q for 1/θ, the flux is a u′ = -(x + c)."""
    s, t = CELLS_CENTRE[0] + CELLS_WIDTH * a, CELLS_CENTRE[1] + CELLS_WIDTH * b
    p, q = xp.exp(-s), xp.exp(-t)
    c = -(p + 3 * q) / (4 * (p + q))
    turn = p * q / (2 * (p + q) * (p + q))  # ∂c/∂t, and -∂c/∂s.
    u, v = -p * (1 / 32 + c / 4), q * (7 / 32 + c / 4)
    du, dv = 100 * (_CELLS_DATA[0] - u), 100 * (_CELLS_DATA[1] - v)
    value = -(du * du + dv * dv) / 200 - ((s - 4) * (s - 4) + (t - 4) * (t - 4)) / 8
    shared = (q * dv - p * du) * turn / 4
    by_s, by_t = -du * u - shared - (s - 4) / 4, -dv * v + shared - (t - 4) / 4
    return value, CELLS_WIDTH * by_s, CELLS_WIDTH * by_t


SHAPES: dict[str, Shape] = {
    "gaussian": _gaussian,
    "banana": _banana,
    "skewed": _skewed,
    "two modes": _two_modes,
    "heavy tails": _heavy_tailed,
    "wall": _walled,
    "two cells": _two_cells,
}
# Beyond these y the density is zero, so that nothing overflows, even in float32.
_RANGES = {"skewed": (1e12, 80), "two cells": (120, 120)}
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
    reach, top = _RANGES.get(name, (1e8, 1e8))
    is_within = (-reach < a) & (a < top) & (abs(b) < reach)
    a, b = xp.where(is_within, a, 0.0), xp.where(is_within, b, 0.0)
    value, by_a, by_b = SHAPES[name](xp, a, b)
    is_within = is_within & (value > -math.inf)
    if not isinstance(level, int) or level:
        power = _COARSER**level
        pull = (1 - power) / _PRIOR_SD**2
        value = power * xp.where(is_within, value, 0.0) - pull * (a * a + b * b) / 2
        value = value + 2 * (1 - power) * xp.sin(a)
        by_a, by_b = power * by_a - pull * a + 2 * (1 - power) * xp.cos(a), power * by_b - pull * b
    return (
        xp.where(is_within, value, -math.inf),
        xp.where(is_within, by_a, 0.0),
        xp.where(is_within, by_b, 0.0),
    )


class SmallTarget:
    """It has the members of `LogThetaPosterior`, but for `forward`.

    In JAX it is a pytree of three numbers, so that all share one compilation. Compiled code is
    not counted in `evaluations`, since counting would take a hundred times as long as evaluating.
    """

    def __init__(
        self, shape: str, scale: float, dim: int = 2, level: int = 0, backend: str = "numpy"
    ) -> None:
        if shape not in SHAPES:
            raise ValueError(f"shape must be one of {', '.join(SHAPES)}, not {shape!r}")
        self._index: Any = [*SHAPES].index(shape)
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
            return as_density(self(x) - self.log_prior(x))

    def coarser(self) -> SmallTarget:
        if self._coarser is None:
            self._coarser = copy.copy(self)
            self._coarser._level, self._coarser.evaluations = self._level + 1, 0
        return self._coarser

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
            value, gradient = self._library.small_density(self, [*SHAPES], x)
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
            value, gradient = self._in_arrays(np, self._shape, x)
        return value if x.ndim > 1 else float(value), gradient

    def _in_arrays(self, xp: Any, shape: str, x: Any) -> tuple[Any, Any]:
        def shifted(values: Any, by: int) -> Any:
            zeros = xp.zeros_like(values[..., :2])
            parts = [zeros, values[..., :-2]] if by > 0 else [values[..., 2:], zeros]
            return xp.concatenate(parts, -1)

        y, even = x / self._scale - SHIFT, self.dim // 2 * 2
        y = y - SHEAR * shifted(y, 2)
        a, b, odd = y[..., 0:even:2], y[..., 1:even:2], y[..., even:]
        value, by_a, by_b = _in_the_plane(xp, shape, self._level, a, b)
        value = value.sum(-1) - (odd * odd).sum(-1) / 2
        by_y = xp.concatenate([xp.stack([by_a, by_b], -1).reshape(*y.shape[:-1], even), -odd], -1)
        gradient, is_inside = (by_y - SHEAR * shifted(by_y, -2)) / self._scale, value > -math.inf
        return xp.where(is_inside, value, -math.inf), xp.where(is_inside[..., None], gradient, 0.0)


def _flatten(target: SmallTarget) -> tuple[Any, Any]:
    return (target._index, target._scale, target._level), target.dim


def _unflatten(dim: int, numbers: Any) -> SmallTarget:
    target = SmallTarget("gaussian", 1, dim, backend="jax")
    target._index, target._scale, target._level = numbers
    return target
