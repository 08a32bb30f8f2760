"""The small targets in the plane: each with its density, its exact draws and its uniforms.

The narrowest direction of each has a width near 1. `laws.py` scales them, and repeats them in more
dimensions. This file is also lent to a port's own interpreter, so it keeps to Python 3.9.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import special

from .. import Array

SHIFT = 1.0  # A target is its shape moved by this, so that no symmetry about 0 hides a fault.
DEGREE = 4  # Of the polynomials in the statistics: mean, spread, skew and tails.


class Shape(ABC):
    """A law of two coordinates, a and b."""

    name: str
    shear = 0.5  # In more dimensions, each pair of coordinates has this share of the one before.
    has_walls = False  # Whether its density drops to zero somewhere. The benchmark's does not.
    log_of_zero = -math.inf  # What a sampler is told where the density is zero.
    # The density is taken as zero unless a lies between these and |b| below the third, so that
    # nothing overflows, even in float32.
    limits = -1e8, 1e8, 1e8

    @abstractmethod
    def log_density(self, xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
        """Return it with its derivatives by a and b. `xp` has the functions for these arrays."""

    @abstractmethod
    def draws(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        """Return exact and independent draws of a and b."""

    @abstractmethod
    def uniforms(self, a: Array, b: Array) -> tuple[Array, Array]:
        """Map draws to two uniforms u and v, by the shape's own distribution functions."""

    @property
    def moments(self) -> Array:
        """E Pᵢ(2u - 1) Pⱼ(2v - 1) for Legendre's polynomials. Independence leaves only P₀ P₀."""
        return np.diag(np.arange(DEGREE + 1) == 0).astype(np.float64)

    def depth_outside(self, a: Array, b: Array) -> Array:
        """Return how far each point lies inside a region where the density is zero."""
        return np.zeros_like(a)


class _NormalGivenA(Shape):
    """A shape in which b, given a, is normal."""

    sd_of_b = 1.0

    @abstractmethod
    def draws_of_a(self, rng: np.random.Generator, n: int) -> Array: ...

    @abstractmethod
    def cdf_of_a(self, a: Array) -> Any: ...

    @abstractmethod
    def mean_of_b(self, a: Array) -> Array: ...

    def draws(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        a = self.draws_of_a(rng, n)
        return a, self.mean_of_b(a) + self.sd_of_b * rng.standard_normal(n)

    def uniforms(self, a: Array, b: Array) -> tuple[Array, Array]:
        return self.cdf_of_a(a), special.ndtr((b - self.mean_of_b(a)) / self.sd_of_b)


class Gaussian(_NormalGivenA):
    """a ~ N(0, 2.5²), and b ~ N(0.8 a, 1.2²)."""

    name = "gaussian"
    sd_of_b = 1.2

    def log_density(self, xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
        r = (b - 0.8 * a) / 1.44
        return -a * a / 12.5 - 0.72 * r * r, 0.8 * r - a / 6.25, -r

    def draws_of_a(self, rng: np.random.Generator, n: int) -> Array:
        return rng.normal(0, 2.5, n)

    def cdf_of_a(self, a: Array) -> Any:
        return special.ndtr(a / 2.5)

    def mean_of_b(self, a: Array) -> Array:
        return 0.8 * a


class Banana(_NormalGivenA):
    """a ~ N(0, 2²), and b ~ N(a²/4 - 1, 1)."""

    name = "banana"

    def log_density(self, xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
        r = b - a * a / 4 + 1
        return -a * a / 8 - r * r / 2, r * a / 2 - a / 4, -r

    def draws_of_a(self, rng: np.random.Generator, n: int) -> Array:
        return rng.normal(0, 2, n)

    def cdf_of_a(self, a: Array) -> Any:
        return special.ndtr(a / 2)

    def mean_of_b(self, a: Array) -> Array:
        return a * a / 4 - 1


class Skewed(_NormalGivenA):
    """a is the log of an exponential, and b ~ N(a/2, 1.5²)."""

    name = "skewed"
    limits = -1e12, 80, 1e12
    sd_of_b = 1.5

    def log_density(self, xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
        r = (b - a / 2) / 2.25
        e = xp.exp(a)
        return a - e - 1.125 * r * r, 1 - e + r / 2, -r

    def draws_of_a(self, rng: np.random.Generator, n: int) -> Array:
        return np.log(rng.standard_exponential(n))

    def cdf_of_a(self, a: Array) -> Any:
        return -np.expm1(-np.exp(a))

    def mean_of_b(self, a: Array) -> Array:
        return a / 2


class TwoModes(_NormalGivenA):
    """a ~ N(-2, 0.7²) or N(2, 1.4²), equally often, and b ~ N(a/4, 1)."""

    name = "two modes"

    def log_density(self, xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
        left = (a + 2) / 0.7
        right = (a - 2) / 1.4
        narrow = math.log(2) - left * left / 2
        both = xp.logaddexp(narrow, -right * right / 2)
        share = xp.exp(narrow - both)
        r = b - a / 4
        return both - r * r / 2, r / 4 - share * left / 0.7 - (1 - share) * right / 1.4, -r

    def draws_of_a(self, rng: np.random.Generator, n: int) -> Array:
        return np.where(rng.random(n) < 1 / 2, rng.normal(-2, 0.7, n), rng.normal(2, 1.4, n))

    def cdf_of_a(self, a: Array) -> Any:
        return (special.ndtr((a + 2) / 0.7) + special.ndtr((a - 2) / 1.4)) / 2

    def mean_of_b(self, a: Array) -> Array:
        return a / 4


class HeavyTails(Shape):
    """Student's t in the plane, with 5 degrees of freedom and the scales 1 and 2."""

    name = "heavy tails"

    def log_density(self, xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
        q = 5 + a * a + b * b / 4
        return -3.5 * xp.log(q), -7 * a / q, -1.75 * b / q

    def draws(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        a, b = rng.standard_normal((2, n)) / np.sqrt(rng.chisquare(5, n) / 5)
        return a, 2 * b

    def uniforms(self, a: Array, b: Array) -> tuple[Array, Array]:
        """Given a, b/2 is √((5 + a²)/6) times Student's t with 6 degrees of freedom."""
        return special.stdtr(5, a), special.stdtr(6, b / 2 / np.sqrt((5 + a * a) / 6))


class Wall(_NormalGivenA):
    """a + 1 is |N(0, 2²)|, so that the target has a wall at 0, and b ~ N(a/2, 1)."""

    name = "wall"
    has_walls = True

    def log_density(self, xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
        r = b - a / 2
        value = xp.where(a > -1, -(a + 1) * (a + 1) / 8 - r * r / 2, -math.inf)
        return value, r / 2 - (a + 1) / 4, -r

    def draws_of_a(self, rng: np.random.Generator, n: int) -> Array:
        return abs(rng.normal(0, 2, n)) - 1

    def cdf_of_a(self, a: Array) -> Any:
        return (2 * special.ndtr((a + 1) / 2) - 1).clip(0)

    def mean_of_b(self, a: Array) -> Array:
        return a / 2

    def depth_outside(self, a: Array, b: Array) -> Array:
        return np.maximum(-1 - a, 0)


class WallOfNan(Wall):
    """The wall, with NaN beyond it in place of -inf, as a solver that fails would give."""

    name = "wall of NaN"
    log_of_zero = math.nan


class Gaps(Shape):
    """a and b/√2 are independent. Each is N(0, 4²), but only on one wide piece and six narrow ones.

    A slice sampler reaches the narrow pieces from the wide one more easily than the other way, and
    must correct for that. The factor on b keeps a step's width from suiting both by chance.
    """

    name = "gaps"
    has_walls = True
    _STRETCH = math.sqrt(2)  # Of b.
    _SD = 4.0
    _WIDE = 2.5  # That piece is [0, 2.5].
    _NARROW = 0.2  # These lie below 0,
    _PERIOD = 0.6  # and begin this far apart.
    _COUNT = 6

    def __init__(self) -> None:
        self._lows = self._PERIOD * np.arange(-self._COUNT, 1)
        self._highs = self._lows + ([self._NARROW] * self._COUNT + [self._WIDE])
        self._below = special.ndtr(self._lows / self._SD)
        self._masses = special.ndtr(self._highs / self._SD) - self._below
        self.narrow_share = float(self._masses[:-1].sum() / self._masses.sum())

    def _is_inside(self, a: Any) -> Any:
        in_a_narrow_piece = (a > float(self._lows[0])) & (a < 0) & (a % self._PERIOD < self._NARROW)
        return in_a_narrow_piece | ((a >= 0) & (a < self._WIDE))

    def log_density(self, xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
        c, variance = b / self._STRETCH, self._SD**2
        is_inside = self._is_inside(a) & self._is_inside(c)
        value = xp.where(is_inside, -(a * a + c * c) / (2 * variance), -math.inf)
        return value, -a / variance, -c / variance / self._STRETCH

    def draws(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        piece = rng.choice(len(self._masses), (2, n), p=self._masses / self._masses.sum())
        a, c = self._SD * special.ndtri(
            self._below[piece] + self._masses[piece] * rng.random((2, n))
        )
        return a, self._STRETCH * c

    def uniforms(self, a: Array, b: Array) -> tuple[Array, Array]:
        return self._cdf(a), self._cdf(b / self._STRETCH)

    def _cdf(self, a: Array) -> Array:
        within = np.clip(special.ndtr(a[..., None] / self._SD) - self._below, 0, self._masses)
        return np.asarray(within.sum(axis=-1) / self._masses.sum())

    def depth_outside(self, a: Array, b: Array) -> Array:
        both = np.stack([a, b / self._STRETCH])[..., None]
        from_each_piece = abs(both - np.clip(both, self._lows, self._highs))
        return np.asarray(from_each_piece.min(axis=-1).max(axis=0))


class Round(_NormalGivenA):
    """a and b are standard normal, in any number of dimensions. Every sampler mixes well on it."""

    name = "round"
    shear = 0.0

    def log_density(self, xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
        return -(a * a + b * b) / 2, -a, -b

    def draws_of_a(self, rng: np.random.Generator, n: int) -> Array:
        return rng.standard_normal(n)

    def cdf_of_a(self, a: Array) -> Any:
        return special.ndtr(a)

    def mean_of_b(self, a: Array) -> Array:
        return np.zeros_like(a)


# The shapes that are searched for whichever statistic looks worst. The pilot uses the first.
# `reference_impl/small_targets.py` adds the paper's two cells, which need its solver.
SEARCHED = Gaussian(), Banana(), Skewed(), TwoModes(), HeavyTails(), Wall()
# These have a few statistics of their own, which are always tested.
GAPS = Gaps()
ROUND = Round()
WALL_OF_NAN = WallOfNan()
