"""The forward model θ ↦ A(θ) ↦ U ↦ z = MU, with Q1 elements and a banded Cholesky solve."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from poisson64.fixtures import Array

from .problem import CELLS, FORCE, MESH, N_THETA, N_Z, POINTS, SIGMA, Z_HAT

# ∫ ∇φ_a · ∇φ_b on a square of any size, with corners (0,0), (1,0), (0,1), (1,1).
SIX_A_LOCAL = np.array([[4, -1, -1, -2], [-1, 4, -2, -1], [-1, -2, 4, -1], [-2, -1, -1, 4]])
A_LOCAL = SIX_A_LOCAL / 6


class PlainSolver:
    """The discretization on a `mesh` × `mesh` grid. Unknowns are interior nodes, x fastest."""

    def __init__(self, mesh: int) -> None:
        self.mesh = mesh
        self.size = (mesh - 1) ** 2
        self.load = np.full(self.size, FORCE / mesh**2)

        # Every boundary node gets the number `size`, a slot that always holds zero.
        node = np.pad(np.arange(self.size).reshape(mesh - 1, -1), 1, constant_values=self.size)
        corners = [node[:-1, :-1], node[:-1, 1:], node[1:, :-1], node[1:, 1:]]
        self.element_nodes = np.stack(corners, axis=-1).reshape(-1, 4)
        row, column = np.divmod(np.arange(mesh**2), mesh)
        self.element_cell = CELLS * (row * CELLS // mesh) + column * CELLS // mesh

        # A(θ) is linear in θ, so one sparse product fills LAPACK's lower band storage.
        i, j, cell, value = np.broadcast_arrays(
            self.element_nodes[:, :, None],
            self.element_nodes[:, None, :],
            self.element_cell[:, None, None],
            A_LOCAL,
        )
        keep = (j <= i) & (i < self.size)
        slots = (j * (mesh + 1) + i - j)[keep], cell[keep]
        self._assembly = sparse.csc_array((value[keep], slots), (self.size * (mesh + 1), N_THETA))

        # M[k, l] = φ_l(x_k) is a product of two hat functions.
        points = np.arange(1, POINTS + 1) * mesh
        distance = abs(points[:, None] - (POINTS + 1) * np.arange(1, mesh))
        hats = sparse.csr_array(np.maximum(0, POINTS + 1 - distance) / (POINTS + 1))
        y_fastest = np.arange(N_Z).reshape(POINTS, POINTS).T.ravel()
        self.M = sparse.csr_array(sparse.kron(hats, hats, format="csr"))[y_fastest]
        self.M_transposed = sparse.csr_array(self.M.T)

    def factor(self, theta: Array) -> Array:
        """The Cholesky factor of A(θ); NaN for a θ that is not valid or beyond double precision."""
        band = (self._assembly @ theta).reshape(self.size, -1).T
        factor, failed = lapack.dpbtrf(band, lower=1, overwrite_ab=1)
        values = theta.tolist()  # For 64 numbers Python is quicker than NumPy.
        if failed or not (min(values) > 0 and sum(values) < np.inf):
            factor[:] = np.nan
        return np.asarray(factor)

    def solve(self, factor: Array, load: Array) -> Array:
        """A(θ)⁻¹ load."""
        return np.asarray(lapack.dpbtrs(factor, load, lower=1)[0])

    def on_elements(self, u: Array) -> Array:
        """The four corner values of every element."""
        return np.asarray(np.append(u, 0.0)[self.element_nodes])

    def assemble(self, on_elements: Array) -> Array:
        """Sum the elements' corner values into a vector over the unknowns."""
        total = np.bincount(self.element_nodes.ravel(), on_elements.ravel())
        return np.asarray(total[:-1], dtype=np.float64)

    def forward(self, thetas: Array) -> Array:
        """z for each row."""
        z = np.empty((len(thetas), N_Z))
        for row, theta in enumerate(thetas):
            z[row] = self.M @ self.solve(self.factor(theta), self.load)
        return z

    def forward_and_gradient(self, thetas: Array) -> tuple[Array, Array]:
        """z and ∇ ln L for each row."""
        z, gradient = np.empty((len(thetas), N_Z)), np.empty_like(thetas)
        for row, theta in enumerate(thetas):
            factor = self.factor(theta)
            u = self.solve(factor, self.load)
            z[row] = self.M @ u
            gradient[row] = self._adjoint(factor, u, (Z_HAT - z[row]) / SIGMA**2)
        return z, gradient

    def jacobian(self, thetas: Array) -> Array:
        """∂z/∂θ for each row. A = Σ θ_k A_k, so A U' = -A_k U along θ_k."""
        jacobians = np.empty((len(thetas), N_Z, N_THETA))
        for row, theta in enumerate(thetas):
            factor = self.factor(theta)
            loads = self._by_cell(self.solve(factor, self.load))
            jacobians[row] = -(self.M @ self.solve(factor, loads))
        return jacobians

    def gradient_and_hvp(self, thetas: Array, directions: Array) -> tuple[Array, Array]:
        """∇ ln L for each row, and the Hessian of ln L times that row's direction."""
        gradient, product = np.empty(thetas.shape), np.empty(thetas.shape)
        for row, v in enumerate(directions):
            # The gradient is -λᵀ A_k U, where A λ = Mᵀ(ẑ - MU) / σ².
            factor = self.factor(thetas[row])
            u = self.solve(factor, self.load)
            adjoint = self.solve(factor, self.M_transposed @ (Z_HAT - self.M @ u) / SIGMA**2)
            of_u, of_adjoint = self._by_cell(u), self._by_cell(adjoint)
            du = -self.solve(factor, of_u @ v)
            pull = self.M_transposed @ (self.M @ du) / SIGMA**2
            d_adjoint = -self.solve(factor, of_adjoint @ v + pull)
            gradient[row], product[row] = -adjoint @ of_u, -d_adjoint @ of_u - du @ of_adjoint
        return gradient, product

    def _by_cell(self, u: Array) -> Array:
        """The columns A_k U."""
        corners = self.on_elements(u)
        flux = (corners - corners[:, :1]) @ A_LOCAL  # Constants would only cancel, and cost digits.
        slots = self.element_nodes * N_THETA + self.element_cell[:, None]
        columns = np.bincount(slots.ravel(), flux.ravel(), (self.size + 1) * N_THETA)
        return np.asarray(columns.reshape(-1, N_THETA)[:-1], dtype=np.float64)

    def pull_back(self, theta: Array, weights: Array) -> Array:
        """The gradient of weights · z(θ)."""
        factor = self.factor(theta)
        return self._adjoint(factor, self.solve(factor, self.load), weights)

    def _adjoint(self, factor: Array, u: Array, weights: Array) -> Array:
        # With A λ = Mᵀw, the derivative of w · z by θ_k is -λᵀ (∂A/∂θ_k) U.
        adjoint = self.solve(factor, self.M_transposed @ weights)
        energy = np.sum(self.on_elements(adjoint) @ A_LOCAL * self.on_elements(u), axis=1)
        return np.asarray(np.bincount(self.element_cell, -energy, N_THETA), dtype=np.float64)


@cache
def plain_solver(mesh: int = MESH) -> PlainSolver:
    """The solver for a mesh, built once."""
    if not isinstance(mesh, (int, np.integer)) or mesh < CELLS or mesh % CELLS:
        raise ValueError(f"mesh must be a positive multiple of 8, such as 16 or 32, not {mesh!r}")
    return PlainSolver(int(mesh))
