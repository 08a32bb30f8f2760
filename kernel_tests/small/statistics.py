"""Statistics of a state on a small target. Each is bounded, and has the true mean zero.

Each is made of the target's own distribution functions, so its tails do not matter.
"""

from abc import ABC, abstractmethod

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import special

from .. import Array
from .laws import Law
from .shapes import DEGREE, GAPS, ROUND

# Each statistic's name, and the degrees (i, j) of the products Pᵢ(u) Pⱼ(v) that it averages.
_OF_A_PAIR = {
    "the location of {0}": [(1, 0)],
    "the spread of {0}": [(2, 0)],
    "the skewness of {0}": [(3, 0)],
    "the weight of the tails of {0}": [(4, 0)],
    "the location of {1}": [(0, 1)],
    "the spread of {1}": [(0, 2)],
    "the skewness of {1}": [(0, 3)],
    "the weight of the tails of {1}": [(0, 4)],
    "the spread of {0} and {1} together": [(2, 0), (0, 2)],
    "the weight of the tails of {0} and {1} together": [(4, 0), (0, 4)],
    "the correlation of {0} and {1}": [(1, 1)],
    "the correlation of the spreads of {0} and {1}": [(2, 2)],
    "the correlation of {0} with the spread of {1}": [(1, 2)],
    "the correlation of {1} with the spread of {0}": [(2, 1)],
}


def _weights() -> Array:
    """Return the weight of each product in each statistic, by (statistic, i, j)."""
    weights = np.zeros((len(_OF_A_PAIR), DEGREE + 1, DEGREE + 1))
    for row, degrees in zip(weights, _OF_A_PAIR.values(), strict=True):
        for i, j in degrees:
            row[i, j] = 1 / len(degrees)
    return weights


_WEIGHTS = _weights()


class Statistics(ABC):
    """Those of one law."""

    law: Law
    names: list[str]
    bounds: Array  # On the size of each.
    sd: Array  # The true standard deviation of each.
    of_single_states: slice = slice(None)  # Those that do not compare a walker with the others.

    @abstractmethod
    def __call__(self, x: Array) -> Array:
        """Average them over each unit's states: from (unit, state, dim) to (unit, statistic)."""

    def coordinates(self, statistic: int) -> tuple[int, int]:
        """Return two coordinates whose marginals may show a bias of that statistic."""
        return 0, 1


def statistics_of(law: Law, walkers: int | None = None) -> Statistics:
    if law.shape is ROUND:
        return OfAllCoordinates(law, walkers)
    if law.shape is GAPS:
        return OfTheNarrowPieces(law)
    return OfPairs(law)


class OfPairs(Statistics):
    """Polynomials of low degree in two of a state's uniforms, less their means.

    The second coordinate of a plane is mostly taken given the first.
    """

    def __init__(self, law: Law) -> None:
        self.law = law
        in_a_plane = [(k, k + 1) for k in range(0, law.dim - 1, 2)]
        across_planes = [(k, k + 2) for k in range(0, law.dim - 2, 2)]
        self.pairs = in_a_plane + across_planes
        self.names = [
            name.format(f"x[{i}]", f"x[{j}]") for i, j in self.pairs for name in _OF_A_PAIR
        ]
        self._means = np.einsum("pij,sij->ps", self._moments(), _WEIGHTS).ravel()
        self.bounds = 1 + abs(self._means)  # Since |Pᵢ| ≤ 1.
        # The standard deviations, if the uniforms are independent. E Pᵢ² is 1 / (2i + 1).
        squares = 1 / (2 * np.arange(DEGREE + 1) + 1)
        of_a_pair = np.sqrt(np.einsum("sij,i,j->s", _WEIGHTS**2, squares, squares))
        self.sd = np.tile(of_a_pair, len(self.pairs))

    def _moments(self) -> list[Array]:
        """Return E Pᵢ Pⱼ for each pair. Coordinates of different planes are independent."""
        own = self.law.shape.moments
        of_a = own[:, 0]
        of_a_normal = np.arange(DEGREE + 1) == 0
        return [
            own if j == i + 1 else np.outer(of_a, of_a if j < self.law.paired else of_a_normal)
            for i, j in self.pairs
        ]

    def __call__(self, x: Array) -> Array:
        p = legvander(2 * self.law.uniforms(x) - 1, DEGREE)
        products = [
            p[..., i, :].swapaxes(-1, -2) @ p[..., j, :] / x.shape[-2] for i, j in self.pairs
        ]
        flat = np.stack(products, -3).reshape(*x.shape[:-2], len(self.pairs), -1)
        values = flat @ _WEIGHTS.reshape(len(_WEIGHTS), -1).T
        return np.asarray(values.reshape(*x.shape[:-2], -1) - self._means)

    def coordinates(self, statistic: int) -> tuple[int, int]:
        return self.pairs[statistic // len(_OF_A_PAIR)]


class OfTheNarrowPieces(Statistics):
    """The share of the coordinates that lie in a narrow piece of `Gaps`, less its true value."""

    def __init__(self, law: Law) -> None:
        share = GAPS.narrow_share
        self.law = law
        self.names = ["the share of states beyond the gaps"]
        self.bounds = np.array([max(share, 1 - share)])
        self.sd = np.sqrt([share * (1 - share) / law.paired])

    def __call__(self, x: Array) -> Array:
        is_narrow = self.law.uniforms(x)[..., : self.law.paired] < GAPS.narrow_share
        return np.asarray(is_narrow.mean(axis=(-2, -1))[..., None] - GAPS.narrow_share)


class OfAllCoordinates(Statistics):
    """On the round target, where y is standard normal. Each is 2u - 1 for a uniform u.

    The uniforms are the quantiles of ‖y‖², which is χ², and of two standard normals: Σ yₖ / √dim,
    and the even coordinates along the direction of the odd ones.

    An ensemble has two more. They take each walker along the sum of the walkers before it: its y,
    and its first statistic. If walkers are independent, both have the mean zero given those.
    """

    def __init__(self, law: Law, walkers: int | None = None) -> None:
        self.law = law
        self._walkers = walkers
        self.names = [
            "the spread of all coordinates",
            "the mean of all coordinates",
            "the correlation of neighbouring coordinates",
        ]
        self.of_single_states = slice(len(self.names))
        if walkers:
            self.names += ["the coupling of the walkers' places", "the coupling of their densities"]
        self.bounds = np.ones(len(self.names))
        self.sd = np.full(len(self.names), 3**-0.5)

    def __call__(self, x: Array) -> Array:
        y = self.law.standardized(x)
        even, odd = y[..., 0 : self.law.paired : 2], y[..., 1 : self.law.paired : 2]
        spread = self._spread(y)
        values = [spread, _along(y, np.ones(self.law.dim)), _along(even, odd)]
        if self._walkers:
            values.append(_along(y, self._of_earlier_walkers(y)))
            values.append(spread * np.sign(self._of_earlier_walkers(spread)))
        return np.asarray(np.stack(values, axis=-1).mean(axis=-2))

    def _spread(self, y: Array) -> Array:
        return np.asarray(2 * special.chdtr(self.law.dim, np.sum(y * y, axis=-1)) - 1)

    def _of_earlier_walkers(self, values: Array) -> Array:
        """Sum the values of the walkers that come before each one in its ensemble."""
        by_ensemble = values.reshape(-1, self._walkers or 1, *values.shape[1:])
        return np.reshape(np.cumsum(by_ensemble, axis=1) - by_ensemble, values.shape)

    def sensitivity(self, starts: Array, states: Array) -> Array:
        """Return, for each unit, the drift of the spread f under the power 1 - t, over t.

        To first order in t that is E (f - f at the start) (g - g at the start) / 2, for g = ‖y‖²/2.
        It is exact to that order for a reversible kernel, and nears the truth for any that mixes.
        """
        y, first = self.law.standardized(states), self.law.standardized(starts)[:, None]
        of_f = self._spread(y) - self._spread(first)
        of_g = (np.sum(y * y, axis=-1) - np.sum(first * first, axis=-1)) / 2
        return np.asarray(np.mean(of_f * of_g, axis=-1) / 2)


def _along(y: Array, direction: Array) -> Array:
    """Return 2Φ(y · e) - 1, for the unit vector e in a direction that is independent of y."""
    length = np.linalg.norm(direction, axis=-1) + 1e-300
    return np.asarray(2 * special.ndtr(np.sum(y * direction, axis=-1) / length) - 1)
