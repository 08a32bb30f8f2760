"""Statistics of a state on a small target. Each is bounded, and has the true mean zero.

The target's own distribution functions map a state to uniforms. A statistic is a polynomial of low
degree in two of them, less its mean. So it is bounded, whatever the target's tails are.
"""

import numpy as np
from numpy.polynomial.legendre import legvander

from .. import Array
from .laws import Law
from .shapes import DEGREE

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


class Statistics:
    """Those of one law. The second coordinate of a plane is mostly taken given the first."""

    def __init__(self, law: Law) -> None:
        self.law = law
        in_a_plane = [(k, k + 1) for k in range(0, law.dim - 1, 2)]
        across_planes = [(k, k + 2) for k in range(0, law.dim - 2, 2)]
        self.pairs = in_a_plane + across_planes
        self.names = [
            name.format(f"x[{i}]", f"x[{j}]") for i, j in self.pairs for name in _OF_A_PAIR
        ]
        self._means = np.einsum("pij,sij->ps", self._moments(), _WEIGHTS).ravel()
        self.bounds: Array = 1 + abs(self._means)  # On each |statistic|, since |Pᵢ| ≤ 1.
        # The standard deviations, if the uniforms are independent. E Pᵢ² is 1 / (2i + 1).
        squares = 1 / (2 * np.arange(DEGREE + 1) + 1)
        of_a_pair = np.sqrt(np.einsum("sij,i,j->s", _WEIGHTS**2, squares, squares))
        self.sd: Array = np.tile(of_a_pair, len(self.pairs))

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
        """Average them over the states of each row: from (…, state, dim) to (…, statistic)."""
        p = legvander(2 * self.law.uniforms(x) - 1, DEGREE)
        products = [
            p[..., i, :].swapaxes(-1, -2) @ p[..., j, :] / x.shape[-2] for i, j in self.pairs
        ]
        flat = np.stack(products, -3).reshape(*x.shape[:-2], len(self.pairs), -1)
        values = flat @ _WEIGHTS.reshape(len(_WEIGHTS), -1).T
        return np.asarray(values.reshape(*x.shape[:-2], -1) - self._means)

    def coordinates(self, statistic: int) -> tuple[int, int]:
        """Return the two coordinates that a statistic looks at."""
        return self.pairs[statistic // len(_OF_A_PAIR)]
