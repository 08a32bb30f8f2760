"""The paper's two-cell posterior, as one of the small targets."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander

from poisson64.fixtures import Array
from poisson64.kernel_tests.small.shapes import DEGREE, Shape

from .one_dimensional import TwoCellPosterior

# ln θ is _CENTRE + _WIDTH · (a, b).
_CENTRE = -2.2, 3.0
_WIDTH = 0.25
_DATA = 75 / 176, 51 / 352  # u(1/4) and u(3/4) at θ̂ = (0.1, 1).
_NODES = 500  # Of the quadrature. The moments are then good to 1e-5, far below what a run can see.


class TwoCells(Shape):
    """`TwoCellPosterior`, in ln θ. Its uniforms are the marginal ones, and are not independent."""

    name = "two cells"
    limits = -120, 120, 120
    prior_sd = 9.0  # The paper's prior is N(4, 2²) in ln θ. That is 8 wide here, and off centre.
    has_residual = True

    def _model(self, xp: Any, a: Any, b: Any) -> tuple[Any, ...]:
        """With s and t for ln θ, and p and q for 1/θ, the flux is θ u′ = -(x + c)."""
        s, t = _CENTRE[0] + _WIDTH * a, _CENTRE[1] + _WIDTH * b
        p, q = xp.exp(-s), xp.exp(-t)
        c = -(p + 3 * q) / (4 * (p + q))
        turn = p * q / (2 * (p + q) * (p + q))  # ∂c/∂t, and -∂c/∂s.
        u, v = -p * (1 / 32 + c / 4), q * (7 / 32 + c / 4)  # At the two points of measurement.
        return s, t, p, q, turn, u, v

    def log_density(self, xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
        s, t, p, q, turn, u, v = self._model(xp, a, b)
        du, dv = 100 * (_DATA[0] - u), 100 * (_DATA[1] - v)
        value = -(du * du + dv * dv) / 200 - ((s - 4) * (s - 4) + (t - 4) * (t - 4)) / 8
        shared = (q * dv - p * du) * turn / 4
        by_s = -du * u - shared - (s - 4) / 4
        by_t = -dv * v + shared - (t - 4) / 4
        return value, _WIDTH * by_s, _WIDTH * by_t

    def hessian(self, xp: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
        _, _, p, q, turn, u, v = self._model(xp, a, b)
        bend = turn * (p - q) / (p + q)  # ∂turn/∂s, and -∂turn/∂t.
        u_s, u_t = p * turn / 4 - u, -p * turn / 4
        v_s, v_t = -q * turn / 4, q * turn / 4 - v
        u_st, v_st = p * (turn - bend) / 4, q * (turn + bend) / 4
        du, dv = _DATA[0] - u, _DATA[1] - v
        by_ss = -du * (u_s + u_st) - dv * q * bend / 4 - u_s * u_s - v_s * v_s
        by_st = du * u_st + dv * v_st - u_s * u_t - v_s * v_t
        by_tt = du * p * bend / 4 - dv * (v_t + v_st) - u_t * u_t - v_t * v_t
        square = _WIDTH**2
        return square * (100 * by_ss - 1 / 4), square * 100 * by_st, square * (100 * by_tt - 1 / 4)

    def residual(self, xp: Any, a: Any, b: Any) -> list[tuple[Any, Any, Any]]:
        """The two measurements, and two linear entries that turn our prior into the paper's."""
        _, _, p, q, turn, u, v = self._model(xp, a, b)
        weight, precision = 10 * _WIDTH, (_WIDTH / 2) ** 2
        slope = math.sqrt(precision - 1 / self.prior_sd**2)
        first, second = (precision * (4 - centre) / _WIDTH / slope for centre in _CENTRE)
        return [
            (10 * (u - _DATA[0]), weight * (p * turn / 4 - u), -weight * p * turn / 4),
            (10 * (v - _DATA[1]), -weight * q * turn / 4, weight * (q * turn / 4 - v)),
            (slope * a - first, slope, 0.0),
            (slope * b - second, 0.0, slope),
        ]

    def draws(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        x = np.log(TwoCellPosterior().draws(n, int(rng.integers(2**63))))
        a, b = ((x - _CENTRE) / _WIDTH).T
        return a, b

    def uniforms(self, a: Array, b: Array) -> tuple[Array, Array]:
        nodes, below, _ = self._quadrature
        return np.interp(a, nodes[0], below[0]), np.interp(b, nodes[1], below[1])

    @cached_property
    def moments(self) -> Array:
        _, below, weights = self._quadrature
        of_a, of_b = legvander(2 * below - 1, DEGREE)
        return np.asarray(of_a.T @ weights @ of_b)

    @cached_property
    def _quadrature(self) -> tuple[Array, Array, Array]:
        """The nodes of a and of b, their distribution functions there, and the joint weights."""
        theta, weights = TwoCellPosterior().quadrature(_NODES)
        nodes = (np.log([theta[:, 0, 0], theta[0, :, 1]]).T - _CENTRE).T / _WIDTH
        marginals = np.array([weights.sum(axis=1), weights.sum(axis=0)])
        return nodes, np.cumsum(marginals, axis=1) - marginals / 2, weights
