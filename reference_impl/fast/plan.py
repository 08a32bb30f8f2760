"""Everything about the tuned solve that does not depend on θ, as index tables.

θ is constant on each patch of elements, so eliminating a patch's inner nodes leaves θ_k times one
fixed matrix, and a fixed load. The unknowns left on the patches' edges, 385 on mesh 32, are
ordered by nested dissection: two boxes merge into a dense *front*, whose pivots are the nodes
between them. Fronts are cut into 4×4 tiles, and every entry of a tile is the sum of two slots
of one work array, less the products of earlier columns. The tables name those slots.
"""

from fractions import Fraction
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from poisson64.fixtures import Array

from ..plain import SIX_A_LOCAL, plain_solver
from ..problem import CELLS, FORCE, N_THETA, N_Z, POINTS

Node = tuple[int, int]
Slots = NDArray[np.uint16]

TILE = 4

# The work array, with room for mesh 32. Vectors over the unknowns end with a slot for boundary
# and padding nodes.
UNKNOWNS = 448  # 385, with each of the 63 separators padded to whole tiles.
ZERO, ONE = 0, TILE  # A whole column of zeros.
THETA = 2 * TILE
GRADIENT = THETA + N_THETA
Z = GRADIENT + N_THETA
FRONT = Z + N_Z + 3
U = FRONT + 64
ADJOINT = U + UNKNOWNS + TILE
INVERSE_PIVOTS = ADJOINT + UNKNOWNS + TILE
LEAVES = INVERSE_PIVOTS + UNKNOWNS


class Plan(NamedTuple):
    fronts: NDArray[np.int64]  # Rows: pivots, rows, first unknown, factor slot, update slot, row 0.
    sources: Slots  # For each tile, 16 first and 16 second summands.
    summands: NDArray[np.uint8]  # For each tile, how many of the two are not all zero.
    rows: Slots  # The unknown of each row of each front.
    distinct: Array  # The few different entries of a patch's matrix.
    schur: Array  # That matrix, over the rim.
    load: Array
    rims: Slots  # The unknowns around each patch.
    point_cell: Slots
    G: Array  # z_m = G[m] · U[rims[k]] + H[m] / θ_k with k = point_cell[m].
    H: Array


def _patch(side: int) -> tuple[list[Node], list[Node]]:
    """A patch's inner nodes, and its rim."""
    nodes = [(i, j) for j in range(side + 1) for i in range(side + 1)]
    rim = [(i, j) for i, j in nodes if {i, j} & {0, side}]
    return [node for node in nodes if node not in rim], rim


def _condense(side: int) -> tuple[Array, Array, Array, Array]:
    """A patch's matrix and load on its rim; its nodes' values by rim value and by 1/θ."""
    inner, rim = _patch(side)
    order = {node: n for n, node in enumerate(inner + rim)}
    # Exact arithmetic keeps the entries that are equal by symmetry equal.
    system: NDArray[Any] = np.full((len(order), len(order) + 1), Fraction(0), dtype=object)
    for i, j in product(range(side), repeat=2):
        corners = [order[i + di, j + dj] for dj in (0, 1) for di in (0, 1)]
        system[np.ix_(corners, corners)] += SIX_A_LOCAL.astype(object) * Fraction(1, 6)
        system[corners, -1] += Fraction(FORCE) / (4 * (CELLS * side) ** 2)
    n = len(inner)
    for pivot in range(n):
        row = system[pivot] / system[pivot, pivot]
        system -= np.outer(system[:, pivot], row)
        system[pivot] = row
    reduced = system.astype(np.float64)
    by_rim = np.vstack([-reduced[:n, n:-1], np.eye(len(rim))])
    by_load = np.append(reduced[:n, -1], np.zeros(len(rim)))
    return reduced[n:, n:-1].copy(), reduced[n:, -1], by_rim, by_load


def _padded(n: int) -> int:
    return -(-n // TILE) * TILE


class _Box(NamedTuple):
    """What a rectangle of patches leaves to its parent: a matrix over its free rim nodes."""

    nodes: list[Node]
    slots: NDArray[np.int64]


class _Dissection:
    _UPDATE_SLOTS = 55 * TILE**2  # The largest update has 39 rows: 55 tiles.

    def __init__(self, entry_kind: NDArray[np.int64], patch: int) -> None:
        self.patch = patch
        self.entry_kind, self.kinds = entry_kind, int(entry_kind.max()) + 1
        self.unknown: dict[Node, int] = {}
        self.fronts: list[list[int]] = []
        self.sources: list[NDArray[np.int64]] = []
        self.rows: list[Node | None] = []
        self.n_unknowns = 0
        self.n_slots = _padded(LEAVES + N_THETA * self.kinds)
        self.update_slot: dict[tuple[int, int, int], int] = {}

    def _allocate(self, slots: int) -> int:
        self.n_slots += slots
        return self.n_slots - slots

    def box(self, x: int, y: int, width: int, height: int, side: int = 0) -> _Box:
        patch = self.patch
        if width == height == 1:
            nodes = [(patch * x + i, patch * y + j) for i, j in _patch(patch)[1]]
            free = [
                n for n, node in enumerate(nodes) if min(node) > 0 and max(node) < CELLS * patch
            ]
            slots = LEAVES + (CELLS * y + x) * self.kinds + self.entry_kind
            return _Box([nodes[n] for n in free], slots[np.ix_(free, free)])
        w, h = (width // 2, height) if width > height else (width, height // 2)
        halves = self.box(x, y, w, h), self.box(x + width - w, y + height - h, w, h, side=1)
        nodes = sorted({*halves[0].nodes, *halves[1].nodes})
        pivots = [
            (i, j) for i, j in nodes if x < i / patch < x + width and y < j / patch < y + height
        ]
        # Boxes of one shape and side never live at once, so they share their room.
        if (width, height, side) not in self.update_slot:
            self.update_slot[width, height, side] = self._allocate(self._UPDATE_SLOTS)
        rim = [node for node in nodes if node not in pivots]
        rim.sort(key=lambda node: (node in halves[1].nodes) - (node in halves[0].nodes))
        return self._front(pivots, rim, halves, self.update_slot[width, height, side])

    def _front(
        self, pivots: list[Node], rim: list[Node], halves: tuple[_Box, _Box], update: int
    ) -> _Box:
        width = _padded(len(pivots))
        rows = [*pivots, *[None] * (width - len(pivots)), *rim, *[None] * (-len(rim) % TILE)]
        summands = np.full((2, len(rows), len(rows)), ZERO)
        for summand, half in zip(summands, halves, strict=True):
            place = [rows.index(node) for node in half.nodes]
            summand[np.ix_(place, place)] = half.slots
        padding = range(len(pivots), width)
        summands[0, padding, padding] = ONE
        summands = np.sort(summands, axis=0)[::-1]

        slots = np.zeros((len(rows), len(rows)), dtype=np.int64)
        factor = self._allocate(len(rows) * width)
        # The kernels skip a front's last pivot column, and take other padding for pivots.
        self.fronts.append([width - 1, len(rows), self.n_unknowns, factor, update, len(self.rows)])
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
        return _Box(rim, slots[width : width + len(rim), width : width + len(rim)])


def make_plan(mesh: int) -> tuple[Plan, int]:
    """The tables, and the number of slots that the work array needs."""
    inner, rim = _patch(patch := mesh // CELLS)
    schur, rim_load, by_rim, by_load = _condense(patch)
    distinct, entry_kind = np.unique(schur, return_inverse=True)
    tree = _Dissection(entry_kind.reshape(schur.shape), patch)
    tree.box(0, 0, CELLS, CELLS)

    def unknowns(nodes: list[Any]) -> Slots:
        return np.array([tree.unknown.get(node, UNKNOWNS) for node in nodes], dtype=np.uint16)

    corners = [(patch * x, patch * y) for y in range(CELLS) for x in range(CELLS)]
    rims = np.array([unknowns([(x + i, y + j) for i, j in rim]) for x, y in corners])
    load = np.bincount(rims.ravel(), np.tile(rim_load, N_THETA)).astype(np.float64)

    column, row = (np.array(np.divmod(np.arange(N_Z), POINTS)) + 1) * CELLS // (POINTS + 1)
    M = np.pad(plain_solver(mesh).M.toarray().reshape(N_Z, mesh - 1, -1), [(0, 0), (1, 1), (1, 1)])
    i, j = np.array(inner + rim).T
    weights = M[np.arange(N_Z)[:, None], patch * row[:, None] + j, patch * column[:, None] + i]

    sources = np.array(tree.sources, dtype=np.uint16)
    plan = Plan(
        fronts=np.array(tree.fronts),
        sources=sources.ravel(),
        summands=sources.any(axis=(2, 3)).sum(axis=1, dtype=np.uint8),
        rows=unknowns(tree.rows),
        distinct=distinct,
        schur=schur,
        load=load[: tree.n_unknowns],
        rims=rims,
        point_cell=(CELLS * row + column).astype(np.uint16),
        G=weights @ by_rim,
        H=weights @ by_load,
    )
    return plan, tree.n_slots
