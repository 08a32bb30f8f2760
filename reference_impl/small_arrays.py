"""The functions of a small target, in the arrays of any library, at the scale 1 and about 0.

A target is its shape in each pair of the coordinates B y. The matrix B takes the shape's `shear`
times the pair before from each pair. A last odd coordinate is standard normal.
"""

from __future__ import annotations

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from poisson64.fixtures import Array
from poisson64.kernel_tests.small.shapes import Shape

# Each coarser level raises the likelihood to this power once more, and adds a ripple.
_COARSER = 0.85
# The entries of a pair's residual, before the ripple's. Shapes that share a compilation need
# equally many, so a sheared shape that has fewer gets zeros.
_ENTRIES = 4


def prior_sd(shape: Shape, dim: int) -> float:
    """The shear widens a target. One with a residual must stay narrower than its prior."""
    return shape.prior_sd / (1 - shape.shear) if shape.has_residual and dim > 2 else shape.prior_sd


def _within_limits(xp: Any, shape: Shape, a: Any, b: Any) -> tuple[Any, Any, Any]:
    least_a, largest_a, largest_b = shape.limits
    is_within = (least_a < a) & (a < largest_a) & (abs(b) < largest_b)
    return is_within, xp.where(is_within, a, 0.0), xp.where(is_within, b, 0.0)


def in_the_plane(xp: Any, shape: Shape, level: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
    """Return the log density with its derivatives, which are zero where it is -inf."""
    is_within, a, b = _within_limits(xp, shape, a, b)
    value, by_a, by_b = shape.log_density(xp, a, b)
    is_within = is_within & (value > -math.inf)
    if not isinstance(level, int) or level:
        power = _COARSER**level
        pull = (1 - power) / shape.prior_sd**2
        value = power * xp.where(is_within, value, 0.0) - pull * (a * a + b * b) / 2
        value = value + 2 * (1 - power) * xp.sin(a)
        by_a, by_b = power * by_a - pull * a + 2 * (1 - power) * xp.cos(a), power * by_b - pull * b
    return (
        xp.where(is_within, value, shape.log_of_zero),
        xp.where(is_within, by_a, 0.0),
        xp.where(is_within, by_b, 0.0),
    )


class InArrays(NamedTuple):
    """A shape at a level of coarseness, in `dim` dimensions."""

    xp: Any
    shape: Shape
    level: Any
    dim: int

    def value_and_grad(self, y: Any) -> tuple[Any, Any]:
        xp, (a, b, odd) = self.xp, self._parts(y)
        value, by_a, by_b = in_the_plane(xp, self.shape, self.level, a, b)
        value = value.sum(-1) - (odd * odd).sum(-1) / 2
        is_inside = value > -math.inf
        gradient = xp.where(is_inside[..., None], self._by_y(by_a, by_b, -odd), 0.0)
        return xp.where(is_inside, value, self.shape.log_of_zero), gradient

    def hvp(self, y: Any, v: Any) -> Any:
        xp, power = self.xp, _COARSER**self.level
        _, a, b = _within_limits(xp, self.shape, *self._parts(y)[:2])
        aa, ab, bb = (power * each for each in self.shape.hessian(xp, a, b))
        pull = (1 - power) / self.shape.prior_sd**2
        aa, bb = aa - pull - 2 * (1 - power) * xp.sin(a), bb - pull
        of_a, of_b, odd = self._parts(v)
        product = self._by_y(aa * of_a + ab * of_b, ab * of_a + bb * of_b, -odd)
        return xp.where(self._is_inside(y), product, 0.0)

    def residual(self, y: Any) -> Any:
        xp = self.xp
        parts = [entry for entry, _, _ in self._entries(y)]
        parts.append(y @ self._like(_linear_entries(self.shape, self.dim).T, y))
        return xp.where(self._is_inside(y), xp.concatenate(parts, -1), math.inf)

    def jacobian(self, y: Any) -> Any:
        xp, zeros = self.xp, self.xp.zeros_like(y[..., :1, None])
        unshear, even = self._like(_unshear(self.shape, self.dim), y), self.dim // 2 * 2
        parts = [
            by_a[..., None] * unshear[0:even:2] + by_b[..., None] * unshear[1:even:2]
            for _, by_a, by_b in self._entries(y)
        ]
        parts.append(zeros + self._like(_linear_entries(self.shape, self.dim), y))
        return xp.where(self._is_inside(y)[..., None], xp.concatenate(parts, -2), 0.0)

    def _entries(self, y: Any) -> list[tuple[Any, ...]]:
        """Return the residual's entries for each pair, with their derivatives by a and b."""
        xp, power = self.xp, _COARSER**self.level
        _, a, b = _within_limits(xp, self.shape, *self._parts(y)[:2])
        entries, zeros = self.shape.residual(xp, a, b), xp.zeros_like(a)
        if self.shape.shear:
            entries += [(0.0, 0.0, 0.0)] * (_ENTRIES - len(entries))
        # The ripple is a square too, since 1 - sin a = 2 sin²(π/4 - a/2).
        height, angle = (8 * (1 - power)) ** 0.5, math.pi / 4 - a / 2
        ripple = height * xp.sin(angle), -height / 2 * xp.cos(angle), zeros
        return [*(tuple(power**0.5 * each + zeros for each in entry) for entry in entries), ripple]

    def _is_inside(self, y: Any) -> Any:
        return (self.value_and_grad(y)[0] > -math.inf)[..., None]

    def _like(self, values: Array, y: Any) -> Any:
        return self.xp.asarray(values.copy(), dtype=y.dtype)

    def _parts(self, y: Any) -> tuple[Any, Any, Any]:
        """Split B y into the first of each pair, the second, and any odd coordinate."""
        xp, even = self.xp, self.dim // 2 * 2
        y = y - self.shape.shear * xp.concatenate([xp.zeros_like(y[..., :2]), y[..., :-2]], -1)
        return y[..., 0:even:2], y[..., 1:even:2], y[..., even:]

    def _by_y(self, by_a: Any, by_b: Any, by_odd: Any) -> Any:
        """Turn derivatives by those parts into one by y, which is Bᵀ times them."""
        xp, pairs = self.xp, self.xp.stack([by_a, by_b], -1)
        g = xp.concatenate([pairs.reshape(*pairs.shape[:-2], self.dim // 2 * 2), by_odd], -1)
        return g - self.shape.shear * xp.concatenate([g[..., 2:], xp.zeros_like(g[..., :2])], -1)


def _unshear(shape: Shape, dim: int) -> Array:
    return np.eye(dim) - shape.shear * np.eye(dim, k=-2)


@cache
def _linear_entries(shape: Shape, dim: int) -> Array:
    """Return R, for which ‖R y‖² is all that the pairs' entries and the prior leave.

    That is the pairs' own priors and the odd coordinate, less the prior of y.
    """
    if dim % 2 == 0 and (dim == 2 or not shape.shear):
        return np.empty((0, dim))
    precisions = np.where(np.arange(dim) < dim // 2 * 2, 1 / shape.prior_sd**2, 1.0)
    unshear = _unshear(shape, dim)
    left = unshear.T @ (precisions[:, None] * unshear) - np.eye(dim) / prior_sd(shape, dim) ** 2
    values, vectors = np.linalg.eigh(left)
    return np.asarray(np.sqrt(values.clip(0))[:, None] * vectors.T)
