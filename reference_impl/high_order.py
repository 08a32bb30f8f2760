"""The solve that made the measurements: bicubic elements on a 256×256 mesh (section 2.2.4)."""

import numpy as np
from numpy.polynomial import Polynomial
from scipy import sparse
from scipy.sparse.linalg import splu

from poisson64.fixtures import Array

from .model import checked_theta
from .problem import CELLS, FORCE, POINTS


def forward_high_order(theta: Array, mesh: int = 256, degree: int = 3) -> Array:
    """z from Q_degree elements. With the defaults, θ̂ gives ẑ."""
    nodes = np.linspace(0, 1, degree + 1)
    basis = [Polynomial.fromroots(np.delete(nodes, a)) for a in range(degree + 1)]
    basis = [phi / phi(node) for phi, node in zip(basis, nodes, strict=True)]
    x, w = np.polynomial.legendre.leggauss(degree + 1)
    values = np.array([phi((x + 1) / 2) for phi in basis])
    slopes = np.array([phi.deriv()((x + 1) / 2) for phi in basis])
    mass, stiffness = values * w / 2 @ values.T / mesh, slopes * w / 2 @ slopes.T * mesh

    def strip(local: Array, cell: int) -> sparse.csr_array:
        """A one-dimensional matrix over the elements of one row or column of cells."""
        matrix = np.zeros((degree * mesh + 1,) * 2)
        for element in range(cell * mesh // CELLS, (cell + 1) * mesh // CELLS):
            span = slice(degree * element, degree * (element + 1) + 1)
            matrix[span, span] += local
        return sparse.csr_array(matrix)

    # Each cell contributes θ (M_y ⊗ K_x + K_y ⊗ M_x).
    masses = [strip(mass, cell) for cell in range(CELLS)]
    load = np.sum([m.sum(axis=1) for m in masses], axis=0)[1:-1]
    M = [m[1:-1, 1:-1] for m in masses]
    K = [strip(stiffness, cell)[1:-1, 1:-1] for cell in range(CELLS)]
    A = sum(
        sparse.kron(M[j], sum(t * k for t, k in zip(row, K, strict=True)), format="csc")
        + sparse.kron(K[j], sum(t * m for t, m in zip(row, M, strict=True)), format="csc")
        for j, row in enumerate(checked_theta(theta).reshape(CELLS, CELLS))
    )
    factor = splu(A, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    u = factor.solve(FORCE * np.kron(load, load)).reshape(len(load), -1)

    at_points = np.zeros((POINTS, degree * mesh + 1))
    for point in range(POINTS):
        element, rest = divmod((point + 1) * mesh, POINTS + 1)
        span = slice(degree * element, degree * (element + 1) + 1)
        at_points[point, span] = [phi(rest / (POINTS + 1)) for phi in basis]
    return np.asarray(at_points[:, 1:-1] @ u.T @ at_points[:, 1:-1].T).ravel()
