"""Forward models that share no code with the reference."""

from functools import cache

import numpy as np
import skfem
from scipy import linalg, sparse
from scipy.sparse.linalg import cg, spsolve
from skfem.helpers import dot, grad

from poisson64 import fixtures


@cache
def _basis(mesh):
    ticks = np.linspace(0, 1, mesh + 1)
    basis = skfem.Basis(skfem.MeshQuad.init_tensor(ticks, ticks), skfem.ElementQuad1())
    x, y = (8 * np.asarray(basis.global_coordinates())).astype(int)
    inner = basis.complement_dofs(basis.get_dofs())
    load = skfem.LinearForm(lambda v, _: 10 * v).assemble(basis)[inner]
    points = np.array([(i / 14, j / 14) for i in range(1, 14) for j in range(1, 14)]).T
    return basis, 8 * y + x, inner, load, basis.probes(points).tocsr()[:, inner]


def _stiffness(theta, mesh):
    basis, cell, inner, *_ = _basis(mesh)
    form = skfem.BilinearForm(lambda u, v, w: w.a * dot(grad(u), grad(v)))
    return form.assemble(basis, a=theta[cell])[inner][:, inner]


def scikit_fem(theta, mesh=32):
    """Assembly by quadrature on every call, and SuperLU."""
    *_, load, measure = _basis(mesh)
    return measure @ spsolve(_stiffness(np.asarray(theta), mesh), load)


@cache
def _pieces():
    pattern = _stiffness(np.ones(64), 32)
    rows, columns = pattern.nonzero()
    entries = [np.asarray(_stiffness(unit, 32)[rows, columns]).ravel() for unit in np.eye(64)]
    return pattern, sparse.csr_array(np.transpose(entries))


def with_solver(solve):
    """A forward model around solve(A, b)."""

    def forward(theta):
        pattern, entries = _pieces()
        matrix = sparse.csr_array((entries @ theta, pattern.indices, pattern.indptr))
        *_, load, measure = _basis(32)
        return measure @ solve(matrix, load)

    return forward


def dense_lu(matrix, load):
    return linalg.solve(matrix.toarray(), load, assume_a="gen")


def jacobi_cg(rtol):
    def solve(matrix, load):
        return cg(matrix, load, rtol=rtol, M=sparse.diags_array(1 / matrix.diagonal()))[0]

    return solve


def warm_cg(rtol):
    """Starts from its last answer."""
    last = [None]

    def solve(matrix, load):
        last[0] = cg(matrix, load, last[0], rtol=rtol, M=sparse.diags_array(1 / matrix.diagonal()))[
            0
        ]
        return last[0]

    return solve


def plain_cg(rtol):
    return lambda matrix, load: cg(matrix, load, rtol=rtol, maxiter=2000)[0]


def jacobi_sweeps(matrix, load):
    u, diagonal = np.zeros_like(load), matrix.diagonal()
    for _ in range(1200):
        u += (load - matrix @ u) / diagonal
    return u


def single_precision(matrix, load):
    return spsolve(matrix.astype(np.float32), load.astype(np.float32))


def shifted(matrix, load):
    return spsolve(matrix + 1e-8 * sparse.eye_array(len(load)), load)


def mixed_term(theta, v):
    """What the source -A(v)λ of the second adjoint adds to the Hessian times v."""
    pattern, entries = _pieces()
    *_, load, measure = _basis(32)

    def matrix(coefficients):
        return sparse.csr_array((entries @ coefficients, pattern.indices, pattern.indptr))

    u = spsolve(matrix(theta), load)
    adjoint = spsolve(matrix(theta), measure.T @ (fixtures.z_hat() - measure @ u) / 0.05**2)
    second = spsolve(matrix(theta), -matrix(v) @ adjoint)
    rows, columns = pattern.nonzero()
    return -(second[rows] * u[columns]) @ entries
