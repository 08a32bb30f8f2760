"""Exact draws of each small target, and statistics of a state whose true means are zero.

The target's own distribution functions map a state to uniforms. A statistic is a polynomial of low
degree in two of them, less its mean. It is bounded, whatever the target's tails are.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import special

from poisson64.fixtures import Array
from poisson64.reference_impl.one_dimensional import TwoCellPosterior
from poisson64.reference_impl.small_targets import (
    CELLS_CENTRE,
    CELLS_WIDTH,
    SHEAR,
    SHIFT,
    SmallTarget,
)

_DEGREE = 4  # Judgement: mean, spread, skew and tails.
_NODES = 500  # Judgement: the moments are then good to about 1e-5, far below what any run can see.
_WALL_ROUNDING = 1e-4  # Derived: in units of the scale. A state in float32 is off by far less.
_Rng = np.random.Generator


class _Plane(ABC):
    """One shape of `small_targets.py`, in its coordinates a and b."""

    @abstractmethod
    def draws(self, rng: _Rng, n: int) -> tuple[Array, Array]: ...

    @abstractmethod
    def uniforms(self, a: Array, b: Array) -> tuple[Array, Array]: ...

    @property
    def moments(self) -> Array:
        """E Pᵢ(u) Pⱼ(v), for Legendre's polynomials. Independent uniforms leave only P₀ P₀."""
        return np.diag(np.arange(_DEGREE + 1) == 0).astype(np.float64)


@dataclass(frozen=True)
class _Normal(_Plane):
    """A shape in which b, given a, is normal."""

    draw_a: Callable[[_Rng, int], Array]
    cdf_a: Callable[[Array], Array]
    mean_b: Callable[[Array], Array]
    sd_b: float = 1.0

    def draws(self, rng: _Rng, n: int) -> tuple[Array, Array]:
        a = self.draw_a(rng, n)
        return a, self.mean_b(a) + self.sd_b * rng.standard_normal(n)

    def uniforms(self, a: Array, b: Array) -> tuple[Array, Array]:
        return self.cdf_a(a), special.ndtr((b - self.mean_b(a)) / self.sd_b)


class _Student(_Plane):
    def draws(self, rng: _Rng, n: int) -> tuple[Array, Array]:
        a, b = rng.standard_normal((2, n)) / np.sqrt(rng.chisquare(5, n) / 5)
        return a, 2 * b

    def uniforms(self, a: Array, b: Array) -> tuple[Array, Array]:
        """Given a, b/2 is √((5 + a²)/6) times Student's t with 6 degrees of freedom."""
        return special.stdtr(5, a), special.stdtr(6, b / 2 / np.sqrt((5 + a * a) / 6))


class _TwoCells(_Plane):
    """Its uniforms are the two marginal ones, which are not independent."""

    def draws(self, rng: _Rng, n: int) -> tuple[Array, Array]:
        x = np.log(TwoCellPosterior().draws(n, int(rng.integers(2**63))))
        a, b = ((x - CELLS_CENTRE) / CELLS_WIDTH).T
        return a, b

    def uniforms(self, a: Array, b: Array) -> tuple[Array, Array]:
        (first, below), (second, lower), _ = _two_cell_tables()
        return np.interp(a, first, below), np.interp(b, second, lower)

    @property
    def moments(self) -> Array:
        return _two_cell_tables()[2]


@cache
def _two_cell_tables() -> tuple[tuple[Array, Array], tuple[Array, Array], Array]:
    """Each coordinate's distribution function at the nodes, and the moments."""
    theta, weights = TwoCellPosterior().quadrature(_NODES)
    y = (np.log([theta[:, 0, 0], theta[0, :, 1]]).T - CELLS_CENTRE).T / CELLS_WIDTH
    marginals = np.array([weights.sum(axis=1), weights.sum(axis=0)])
    below = np.cumsum(marginals, axis=1) - marginals / 2
    first, second = legvander(2 * below - 1, _DEGREE)
    return (y[0], below[0]), (y[1], below[1]), first.T @ weights @ second


def _two_modes(rng: _Rng, n: int) -> Array:
    return np.where(rng.random(n) < 1 / 2, rng.normal(-2, 0.7, n), rng.normal(2, 1.4, n))


_PHI = special.ndtr
_PLANES: dict[str, _Plane] = {
    "gaussian": _Normal(
        lambda r, n: r.normal(0, 2.5, n), lambda a: _PHI(a / 2.5), lambda a: 0.8 * a, 1.2
    ),
    "banana": _Normal(
        lambda r, n: r.normal(0, 2, n), lambda a: _PHI(a / 2), lambda a: a * a / 4 - 1
    ),
    "skewed": _Normal(
        lambda r, n: np.log(r.standard_exponential(n)),
        lambda a: -np.expm1(-np.exp(a)),
        lambda a: a / 2,
        1.5,
    ),
    "two modes": _Normal(
        _two_modes, lambda a: (_PHI((a + 2) / 0.7) + _PHI((a - 2) / 1.4)) / 2, lambda a: a / 4
    ),
    "heavy tails": _Student(),
    "wall": _Normal(
        lambda r, n: abs(r.normal(0, 2, n)) - 1,
        lambda a: (2 * _PHI((a + 1) / 2) - 1).clip(0),
        lambda a: a / 2,
    ),
    "two cells": _TwoCells(),
}
# Each statistic's name, and the degrees (i, j) of the products Pᵢ(u) Pⱼ(v) that it averages.
_WORDS = "location", "spread", "skewness", "weight of the tails"
_STATISTICS = {
    **{f"the {word} of {{0}}": [(n, 0)] for n, word in enumerate(_WORDS, 1)},
    **{f"the {word} of {{1}}": [(0, n)] for n, word in enumerate(_WORDS, 1)},
    "the spread of {0} and {1} together": [(2, 0), (0, 2)],
    "the weight of the tails of {0} and {1} together": [(4, 0), (0, 4)],
    "the correlation of {0} and {1}": [(1, 1)],
    "the correlation of the spreads of {0} and {1}": [(2, 2)],
    "the correlation of {0} with the spread of {1}": [(1, 2)],
    "the correlation of {1} with the spread of {0}": [(2, 1)],
}
_WEIGHTS = np.zeros((len(_STATISTICS), _DEGREE + 1, _DEGREE + 1))
for _row, _degrees in zip(_WEIGHTS, _STATISTICS.values(), strict=True):
    _row[tuple(np.transpose(_degrees))] = 1 / len(_degrees)


@dataclass(frozen=True)
class Law:
    """A small target, as the suite knows it."""

    shape: str
    scale: float
    dim: int = 2

    def target(self, backend: str = "numpy") -> SmallTarget:
        return SmallTarget(self.shape, self.scale, self.dim, backend=backend)

    def draws(self, rng: _Rng, *shape: int) -> Array:
        """Independent and exact."""
        y, pairs = rng.standard_normal((int(np.prod(shape)), self.dim)), self.dim // 2
        a, b = _PLANES[self.shape].draws(rng, len(y) * pairs)
        y[:, 0 : 2 * pairs : 2], y[:, 1 : 2 * pairs : 2] = (
            a.reshape(-1, pairs),
            b.reshape(-1, pairs),
        )
        for k in range(2, self.dim):
            y[:, k] += SHEAR * y[:, k - 2]
        return np.reshape(self.scale * (y + SHIFT), (*shape, self.dim))

    def _unsheared(self, x: Array) -> Array:
        y = x / self.scale - SHIFT
        y[..., 2:] -= SHEAR * y[..., :-2].copy()
        return y

    def uniforms(self, x: Array) -> Array:
        y, even = self._unsheared(x), self.dim // 2 * 2
        with np.errstate(all="ignore"):
            y[..., 0:even:2], y[..., 1:even:2] = _PLANES[self.shape].uniforms(
                y[..., 0:even:2], y[..., 1:even:2]
            )
        y[..., even:] = special.ndtr(y[..., even:])
        return np.nan_to_num(y)

    def is_beyond_the_wall(self, x: Array) -> Array:
        """For each state. Rounding cannot carry one that far."""
        a = self._unsheared(x)[..., 0 : self.dim // 2 * 2 : 2]
        return np.asarray((self.shape == "wall") & (a.min(axis=-1) < -1 - _WALL_ROUNDING))

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """Of coordinates: those of one plane, and the first of each with that of the next."""
        own = [(k, k + 1) for k in range(0, self.dim - 1, 2)]
        return own + [(k, k + 2) for k in range(0, self.dim - 2, 2)]

    @cached_property
    def names(self) -> list[str]:
        """The second coordinate of a plane is taken given the first, but for the two cells."""
        return [name.format(f"x[{i}]", f"x[{j}]") for i, j in self.pairs for name in _STATISTICS]

    @cached_property
    def _means(self) -> Array:
        own = _PLANES[self.shape].moments
        first, normal = own[:, 0], np.arange(_DEGREE + 1) == 0
        moments = [
            own if j == i + 1 else np.outer(first, first if j < self.dim // 2 * 2 else normal)
            for i, j in self.pairs
        ]
        return np.asarray(np.einsum("pij,sij->ps", moments, _WEIGHTS).ravel())

    @cached_property
    def sd(self) -> Array:
        """Of each statistic, if the uniforms are independent. E Pᵢ² is 1 / (2i + 1)."""
        squares = 1 / (2 * np.arange(_DEGREE + 1) + 1)
        each = np.sqrt(np.einsum("sij,i,j->s", _WEIGHTS**2, squares, squares))
        return np.tile(each, len(self.pairs))

    @property
    def bounds(self) -> Array:
        """On each |statistic|, since |Pᵢ| ≤ 1."""
        return np.asarray(1 + abs(self._means))

    def statistics(self, x: Array) -> Array:
        """Their averages over the states of each row: from (…, state, dim) to (…, statistic)."""
        p = legvander(2 * self.uniforms(x) - 1, _DEGREE)
        products = [
            p[..., i, :].swapaxes(-1, -2) @ p[..., j, :] / x.shape[-2] for i, j in self.pairs
        ]
        flat = np.stack(products, -3).reshape(*x.shape[:-2], len(self.pairs), -1)
        values = flat @ _WEIGHTS.reshape(len(_WEIGHTS), -1).T
        return np.asarray(values.reshape(*x.shape[:-2], -1) - self._means)
