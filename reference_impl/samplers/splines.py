"""A cubic B-spline in y for each cell, on one even grid. The end pieces go on for ever."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from poisson64.fixtures import Array

from ..problem import N_THETA

SPACING = 0.5
KNOTS = np.arange(-12, 24, SPACING)
# From four neighbouring coefficients to those of 1, t, t² and t³ between two knots.
_TO_POWERS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_PIECES = len(KNOTS) - 3
_FIRST_PIECES = _PIECES * np.arange(N_THETA)


def pieces(*coefficients: Array) -> Array:
    """The polynomials of several splines, each given as (cell, knot): (power, spline, piece).

    SciPy's BSpline evaluates one cell at a time, which takes longer than the solves.
    """
    powers = sliding_window_view(np.array(coefficients), 4, axis=2) @ _TO_POWERS.T
    by_y = np.moveaxis(powers / SPACING ** np.arange(4), -1, 0)
    return np.ascontiguousarray(by_y.reshape(4, len(coefficients), -1))


def evaluate(polynomials: Array, y: Array) -> tuple[Array, Array, Array]:
    """Each spline's values, slopes and second derivatives at rows of y."""
    piece = np.fmin(np.fmax(np.floor((y - KNOTS[1]) / SPACING), 0), _PIECES - 1)
    t = y - (KNOTS[1] + SPACING * piece)
    a, b, c, d = polynomials.take(piece.astype(np.intp) + _FIRST_PIECES, axis=2)
    d *= t
    c += d
    half_bend = c + d
    b += c * t
    return a + b * t, b + half_bend * t, 2 * (half_bend + d)
