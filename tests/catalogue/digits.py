"""Models that lose digits, to a huge constant or to a mistyped one."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from poisson64 import reference_impl as reference
from poisson64.reference_impl.plain import plain_solver

from .entry import fault, port


def with_gauss_point(theta, point=0.5773502619896257):
    """The right one is 0.5773502691896257."""
    mesh, ends = plain_solver(), np.array([[1 - point, 1 + point], [1 + point, 1 - point]]) / 2
    mass, stiffness = ends @ ends.T / 2, np.array([[1, -1], [-1, 1]])
    local = np.kron(mass, stiffness) + np.kron(stiffness, mass)
    i, j = np.broadcast_arrays(mesh.element_nodes[:, :, None], mesh.element_nodes[:, None])
    values = theta[mesh.element_cell, None, None] * local
    matrix = sparse.csc_array((values.ravel(), (i.ravel(), j.ravel())))[:-1, :-1]
    return mesh.M @ spsolve(matrix, mesh.load)


RIGHT = {
    "constant_of_a_million": port(log_posterior=lambda t: reference.log_posterior(t) - 1e6),
}

FAULTY = {
    "always_minus_1e30": fault(port(log_posterior=lambda _: -1e30), "huge-constant"),
    "constant_hides_the_density": fault(
        port(log_posterior=lambda t: reference.log_posterior(t) + 1e14), "huge-constant"
    ),
    "gauss_point_mistyped": fault(port(forward=with_gauss_point)),
}
