"""Everything about the tuned solve that does not depend on θ, as index tables.

θ is constant on each patch of elements, so eliminating a patch's inner nodes leaves θ_k times one
fixed matrix, and a fixed load. The unknowns left on the patches' edges, 385 on mesh 32, are
ordered by nested dissection: first those inside each quadrant, then the cross between them.

The quadrants are mirror images, so one set of tables serves all four. A batch takes them in turn,
with a θ in each lane. A single θ takes them side by side, with a quadrant in each lane. Both do the
same arithmetic in the same order.
"""

from fractions import Fraction
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from poisson64.fixtures import Array

from ..plain import SIX_A_LOCAL, plain_solver
from ..problem import CELLS, FORCE, N_THETA, N_Z, POINTS
from .fronts import DIRECTION, ON_CROSS, UNKNOWNS, Box, Fronts, Node, U

Slots = NDArray[np.uint16]

QUADRANTS = 8192  # Where their work arrays begin within the whole one, past the cross's slots.
_HALF = CELLS // 2


class Plan(NamedTuple):
    fronts: NDArray[np.int64]  # As in `Fronts`: a quadrant's, and then the cross's three.
    sources: Slots  # For each tile, 16 first and 16 second summands.
    summands: NDArray[np.uint8]  # For each tile, how many of the two are not all zero.
    rows: Slots  # The unknown of each row of each front.
    links: Slots  # Pairs of an unknown and the slot of a quadrant's copy of it.
    leaves: Slots  # For each patch, the slots of θ_k times `distinct`.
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


@cache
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


@cache
def _quadrant(patch: int) -> tuple[Fronts, Box, NDArray[np.int64]]:
    """The fronts of the one at the origin, what they leave, and its patches' slots by [y, x]."""
    fronts, rim, schur = Fronts(), _patch(patch)[1], _condense(patch)[0]
    distinct, kinds = np.unique(schur, return_inverse=True)
    count = _HALF**2 * len(distinct)
    leaves = (fronts.allocate(count) + np.arange(count)).reshape(_HALF, _HALF, -1)

    def box(x: int, y: int, width: int, height: int, side: int) -> Box:
        if width == height == 1:
            nodes = [(patch * x + i, patch * y + j) for i, j in rim]
            free = [n for n, node in enumerate(nodes) if min(node) > 0]
            slots = leaves[y, x, kinds.reshape(schur.shape)]
            return Box([nodes[n] for n in free], slots[np.ix_(free, free)])
        w, h = (width // 2, height) if width > height else (width, height // 2)
        return fronts.merge(
            [box(x, y, w, h, 0), box(x + width - w, y + height - h, w, h, 1)],
            lambda i, j: x < i / patch < x + width and y < j / patch < y + height,
            (width, height, side),
        )

    return fronts, box(0, 0, _HALF, _HALF, 0), leaves


def _mirrored(point: Node, quadrant: int, last: int) -> Node:
    i, j = point
    return (last - i if quadrant % 2 else i), (last - j if quadrant // 2 else j)


def _cross(quadrants: list[Box], middle: int) -> Fronts:
    cross = Fronts()
    halves = [cross.merge(quadrants[n : n + 2], lambda _, j: j != middle, n) for n in (0, 2)]
    cross.merge(halves, lambda *_: True, 0)  # It leaves nothing, so any room will do.
    assert cross.n_slots <= DIRECTION and cross.n_unknowns <= ON_CROSS
    return cross


@cache
def make_plan(mesh: int, side_by_side: bool) -> tuple[Plan, int]:
    """The tables, and the number of slots that the work array needs."""
    inner, rim = _patch(patch := mesh // CELLS)
    schur, rim_load, by_rim, by_load = _condense(patch)
    quadrant, left, its_leaves = _quadrant(patch)

    def placed(q: int, slots: Any) -> Any:
        return QUADRANTS + (4 * slots + q if side_by_side else q * quadrant.n_slots + slots)

    edges = [[_mirrored(node, q, mesh) for node in left.nodes] for q in range(4)]
    cross = _cross([Box(edges[q], placed(q, left.slots)) for q in range(4)], mesh // 2)

    # A quadrant's vector holds its own unknowns, and then copies of those on the cross.
    own, unknown, links = quadrant.n_unknowns, dict(cross.unknown), list[tuple[int, int]]()
    in_quadrant = quadrant.unknown | {node: own + n for n, node in enumerate(left.nodes)}
    leaves = np.empty((N_THETA, its_leaves.shape[-1]), dtype=np.uint16)
    for q in range(4):
        first = ON_CROSS + q * own
        unknown |= {_mirrored(node, q, mesh): first + n for node, n in quadrant.unknown.items()}
        copied = [*range(first, first + own), *(cross.unknown[node] for node in edges[q])]
        links += [(number, placed(q, U + n)) for n, number in enumerate(copied)]
        for x, y in product(range(_HALF), repeat=2):
            column, row = _mirrored((x, y), q, CELLS - 1)
            leaves[CELLS * row + column] = placed(q, its_leaves[y, x])

    def unknowns(nodes: list[Any], numbers: dict[Node, int] = unknown) -> Slots:
        return np.array([numbers.get(node, UNKNOWNS) for node in nodes], dtype=np.uint16)

    corners = [(patch * x, patch * y) for y in range(CELLS) for x in range(CELLS)]
    rims = np.array([unknowns([(x + i, y + j) for i, j in rim]) for x, y in corners])
    load = np.bincount(rims.ravel(), np.tile(rim_load, N_THETA)).astype(np.float64)

    column, row = (np.array(np.divmod(np.arange(N_Z), POINTS)) + 1) * CELLS // (POINTS + 1)
    M = np.pad(plain_solver(mesh).M.toarray().reshape(N_Z, mesh - 1, -1), [(0, 0), (1, 1), (1, 1)])
    i, j = np.array(inner + rim).T
    weights = M[np.arange(N_Z)[:, None], patch * row[:, None] + j, patch * column[:, None] + i]

    sources = np.array(quadrant.sources + cross.sources, dtype=np.uint16)
    later = np.add(cross.table, [0, 0, 0, 0, 0, len(quadrant.rows), len(quadrant.sources)])
    plan = Plan(
        fronts=np.vstack([quadrant.table, later]),
        sources=sources.ravel(),
        summands=sources.any(axis=(2, 3)).sum(axis=1, dtype=np.uint8),
        rows=np.r_[unknowns(quadrant.rows, in_quadrant), unknowns(cross.rows)],
        links=np.array(links, dtype=np.uint16),
        leaves=leaves,
        distinct=np.unique(schur),
        schur=schur,
        load=load[: ON_CROSS + 4 * own],
        rims=rims,
        point_cell=(CELLS * row + column).astype(np.uint16),
        G=weights @ by_rim,
        H=weights @ by_load,
    )
    return plan, QUADRANTS + 4 * quadrant.n_slots
