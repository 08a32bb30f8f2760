"""The symmetries of the square, as they reorder θ and z."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from poisson64.reference_impl.problem import CELLS, POINTS

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Symmetry:
    """z(θ[cells]) = z(θ)[points]."""

    name: str
    words: str
    cells: Indices
    points: Indices


def _symmetry(name: str, words: str, move: Callable[[Indices], Indices]) -> Symmetry:
    # `move` acts on pictures indexed [y, x], which for z is the transpose of its storage.
    cells = move(np.arange(CELLS**2).reshape(CELLS, -1))
    points = move(np.arange(POINTS**2).reshape(POINTS, -1).T).T
    return Symmetry(name, words, cells.ravel(), points.ravel())


DIAGONAL = _symmetry("diagonal", "transposed", np.transpose)
SYMMETRIES = (
    DIAGONAL,
    _symmetry("flip-x", "flipped left to right", np.fliplr),
    _symmetry("flip-y", "flipped top to bottom", np.flipud),
    _symmetry("half-turn", "reversed", lambda a: np.rot90(a, 2)),
    _symmetry("quarter-turn", "transposed and flipped", np.rot90),
    _symmetry("three-quarter-turn", "transposed and flipped", lambda a: np.rot90(a, 3)),
    _symmetry("antidiagonal", "transposed and reversed", lambda a: np.rot90(a, 2).T),
)
