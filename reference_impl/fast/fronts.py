"""The layout of a work array, and the tables that factor a matrix in it.

Two boxes of patches merge into a dense *front*, whose pivots are the nodes between them. Fronts are
cut into 4×4 tiles, and every entry of a tile is the sum of two slots of the work array, less the
products of earlier columns. The tables name those slots.
"""

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..problem import N_THETA, N_Z

Node = tuple[int, int]

TILE = 4

# With room for mesh 32. Vectors over the unknowns end with a slot for boundary and padding nodes.
UNKNOWNS = 448  # 385, with each of the 63 separators padded to whole tiles.
ON_CROSS = 64  # Those between the quadrants come first.
ZERO, ONE = 0, TILE  # A whole column of zeros.
THETA = 2 * TILE
GRADIENT = THETA + N_THETA
Z = GRADIENT + N_THETA
RIM = Z + N_Z + 3
U = RIM + 64
ADJOINT = U + UNKNOWNS + TILE
INVERSE_PIVOTS = ADJOINT + UNKNOWNS + TILE
FREE = INVERSE_PIVOTS + UNKNOWNS
FLUX = RIM + 16
# What `tangents.py` needs lies past the cross's fronts, so that the quadrants stay as small.
DIRECTION = 6912
GRADIENT_PRIME = DIRECTION + N_THETA
U_PRIME = GRADIENT_PRIME + N_THETA
ADJOINT_PRIME = U_PRIME + UNKNOWNS + TILE


class Box(NamedTuple):
    """What a rectangle of patches leaves to its parent: a matrix over its free rim nodes."""

    nodes: list[Node]
    slots: NDArray[np.int64]


def padded(n: int) -> int:
    return -(-n // TILE) * TILE


class Fronts:
    """Those of one work array, in the order of elimination."""

    _UPDATE_SLOTS = 55 * TILE**2  # The largest update has 39 rows: 55 tiles.

    def __init__(self) -> None:
        self.unknown: dict[Node, int] = {}
        # Pivots, rows, first unknown, factor's slot, update's slot, first row, first tile.
        self.table: list[list[int]] = []
        self.sources: list[NDArray[np.int64]] = []
        self.rows: list[Node | None] = []
        self.n_unknowns, self.n_slots = 0, FREE
        self._updates: dict[Hashable, int] = {}

    def allocate(self, slots: int) -> int:
        self.n_slots += padded(slots)
        return self.n_slots - padded(slots)

    def merge(self, halves: list[Box], is_pivot: Callable[[int, int], bool], room: Hashable) -> Box:
        """Boxes that never live at once may name the same `room` for their matrices."""
        nodes = sorted({*halves[0].nodes, *halves[1].nodes})
        pivots = [node for node in nodes if is_pivot(*node)]
        rim = [node for node in nodes if node not in pivots]
        rim.sort(key=lambda node: (node in halves[1].nodes) - (node in halves[0].nodes))
        if room not in self._updates:
            self._updates[room] = self.allocate(self._UPDATE_SLOTS)
        return self._front(pivots, rim, halves, self._updates[room])

    def _front(self, pivots: list[Node], rim: list[Node], halves: list[Box], update: int) -> Box:
        width = padded(len(pivots))
        rows = [*pivots, *[None] * (width - len(pivots)), *rim, *[None] * (-len(rim) % TILE)]
        summands = np.full((2, len(rows), len(rows)), ZERO)
        for summand, half in zip(summands, halves, strict=True):
            place = [rows.index(node) for node in half.nodes]
            summand[np.ix_(place, place)] = half.slots
        padding = range(len(pivots), width)
        summands[0, padding, padding] = ONE
        summands = np.sort(summands, axis=0)[::-1]

        slots = np.zeros((len(rows), len(rows)), dtype=np.int64)
        factor, firsts = self.allocate(len(rows) * width), (len(self.rows), len(self.sources))
        # The kernels skip a front's last pivot column, and take other padding for pivots.
        self.table.append([width - 1, len(rows), self.n_unknowns, factor, update, *firsts])
        for j in range(0, len(rows), TILE):
            for i in range(j, len(rows), TILE):
                self.sources.append(summands[:, i : i + TILE, j : j + TILE].transpose(0, 2, 1))
                if j >= width:
                    slots[i : i + TILE, j : j + TILE] = update + np.arange(16).reshape(4, 4).T
                    update += TILE**2
        self.unknown |= {node: self.n_unknowns + n for n, node in enumerate(pivots)}
        self.n_unknowns += width
        self.rows += rows
        slots = np.tril(slots) + np.tril(slots, -1).T
        return Box(rim, slots[width : width + len(rim), width : width + len(rim)])
