"""The small targets in the plane: each with its density, its exact draws and its uniforms.

The narrowest direction of each has a width near 1. `laws.py` scales them, and repeats them in more
dimensions. This file is also lent to a port's own interpreter, so it keeps to Python 3.9.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property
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
    prior_sd = 3.0  # The prior is N(0, this²) in both coordinates. The rest is the likelihood.
    has_residual = False  # Whether that is exp(-‖r‖²/2), as in an inverse problem.

    @abstractmethod
    def log_density(self, xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
        """Return it with its derivatives by a and b. `xp` has the functions for these arrays."""

    @abstractmethod
    def hessian(self, xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
        """Return the second derivatives of the log density: by a twice, by both, and by b twice."""

    def residual(self, xp: Any, a: Any, b: Any) -> list[tuple[Any, Any, Any]]:
        """Return each entry of r with its derivatives by a and b, if it `has_residual`."""
        return []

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
    prior_sd = 3.5  # A posterior is narrower than its prior, and this one's widest axis has 3.3.
    has_residual = True

    def log_density(self, xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
        r = (b - 0.8 * a) / 1.44
        return -a * a / 12.5 - 0.72 * r * r, 0.8 * r - a / 6.25, -r

    def hessian(self, xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
        return -0.64 / 1.44 - 1 / 6.25, 0.8 / 1.44, -1 / 1.44

    def residual(self, xp: Any, a: Any, b: Any) -> list[tuple[Any, Any, Any]]:
        """It is linear: the Cholesky factor of the precision, less the prior's."""
        aa, ab, bb = self.hessian(xp, a, b)
        precision = -np.array([[aa, ab], [ab, bb]]) - np.eye(2) / self.prior_sd**2
        return [(p * a + q * b, p, q) for p, q in np.linalg.cholesky(precision).T.tolist()]

    def draws_of_a(self, rng: np.random.Generator, n: int) -> Array:
        return rng.normal(0, 2.5, n)

    def cdf_of_a(self, a: Array) -> Any:
        return special.ndtr(a / 2.5)

    def mean_of_b(self, a: Array) -> Array:
        return 0.8 * a


class Banana(_NormalGivenA):
    """The prior N(0, 3²) in a and b, with the residuals 0.373 a and b - m, where m = a²/4 - 1.

    So b ~ N(0.9 m, 0.9), and a has the density N(0, 2²) · exp(-m²/20), up to a constant.
    """

    name = "banana"
    sd_of_b = math.sqrt(0.9)
    has_residual = True

    def log_density(self, xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
        r = b - a * a / 4 + 1
        return -a * a / 8 - b * b / 18 - r * r / 2, r * a / 2 - a / 4, -r - b / 9

    def hessian(self, xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
        r = b - a * a / 4 + 1
        return r / 2 - a * a / 4 - 1 / 4, a / 2, -10 / 9

    def residual(self, xp: Any, a: Any, b: Any) -> list[tuple[Any, Any, Any]]:
        slope = math.sqrt(1 / 4 - 1 / 9)
        return [(slope * a, slope, 0.0), (b - a * a / 4 + 1, -a / 2, 1.0)]

    def _share_kept(self, a: Array) -> Array:
        return np.asarray(np.exp(-((a * a / 4 - 1) ** 2) / 20))

    def draws_of_a(self, rng: np.random.Generator, n: int) -> Array:
        kept = np.empty(0)
        while len(kept) < n:
            a = rng.normal(0, 2, 2 * n)
            kept = np.append(kept, a[rng.random(len(a)) < self._share_kept(a)])
        return kept[:n]

    def cdf_of_a(self, a: Array) -> Any:
        return np.interp(a, *self._quadrature)

    @cached_property
    def _quadrature(self) -> tuple[Array, Array]:
        """Nodes, and the distribution function there. Between them it is good to 1e-7."""
        a = np.linspace(-10, 10, 20_001)
        density = np.exp(-a * a / 8) * self._share_kept(a)
        return a, (np.cumsum(density) - density / 2) / density.sum()

    def mean_of_b(self, a: Array) -> Array:
        return 0.9 * (a * a / 4 - 1)


class Skewed(_NormalGivenA):
    """a is the log of an exponential, and b ~ N(a/2, 1.5²)."""

    name = "skewed"
    limits = -1e12, 80, 1e12
    sd_of_b = 1.5

    def log_density(self, xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
        r = (b - a / 2) / 2.25
        e = xp.exp(a)
        return a - e - 1.125 * r * r, 1 - e + r / 2, -r

    def hessian(self, xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
        return -xp.exp(a) - 1 / 9, 2 / 9, -4 / 9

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

    def hessian(self, xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
        """That of a mixture is the modes' mean curvature, plus the variance of their slopes."""
        left = (a + 2) / 0.7
        right = (a - 2) / 1.4
        narrow = math.log(2) - left * left / 2
        share = xp.exp(narrow - xp.logaddexp(narrow, -right * right / 2))
        variance = share * (1 - share) * (left / 0.7 - right / 1.4) ** 2
        return variance - share / 0.7**2 - (1 - share) / 1.4**2 - 1 / 16, 1 / 4, -1.0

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

    def hessian(self, xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
        q = 5 + a * a + b * b / 4
        u, v = a / q, b / q
        return 14 * u * u - 7 / q, 3.5 * u * v, 0.875 * v * v - 1.75 / q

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

    def hessian(self, xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
        return -1 / 2, 1 / 2, -1.0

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

    def hessian(self, xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
        return -1 / self._SD**2, 0.0, -1 / (self._SD * self._STRETCH) ** 2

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
    has_residual = True

    def log_density(self, xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
        return -(a * a + b * b) / 2, -a, -b

    def hessian(self, xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
        return -1.0, 0.0, -1.0

    def residual(self, xp: Any, a: Any, b: Any) -> list[tuple[Any, Any, Any]]:
        slope = math.sqrt(1 - 1 / self.prior_sd**2)
        return [(slope * a, slope, 0.0), (slope * b, 0.0, slope)]

    def draws_of_a(self, rng: np.random.Generator, n: int) -> Array:
        return rng.standard_normal(n)

    def cdf_of_a(self, a: Array) -> Any:
        return special.ndtr(a)

    def mean_of_b(self, a: Array) -> Array:
        return np.zeros_like(a)


GAUSSIAN = Gaussian()
# The shapes that are searched for whichever statistic looks worst. The pilot uses the first.
# `reference_impl/small_targets.py` adds the paper's two cells, which need its solver.
SEARCHED = GAUSSIAN, Banana(), Skewed(), TwoModes(), HeavyTails(), Wall()
# These have a few statistics of their own, which are always tested.
GAPS = Gaps()
ROUND = Round()
WALL_OF_NAN = WallOfNan()
