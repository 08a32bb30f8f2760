"""The tuned solver, against the plain one."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from poisson64.reference_impl.fast import FastSolver
from poisson64.reference_impl.plain import plain_solver
from poisson64.reference_impl.precise import refined
from tests.helpers import run


@pytest.fixture(scope="module")
def solver():
    return FastSolver(threads=2)


def test_it_stays_within_the_rounding_bound_on_posterior_draws(solver, draws):
    for theta, z in zip(draws[:400], solver.forward(draws[:400]), strict=True):
        exact = refined(theta)
        assert np.linalg.norm(z - exact.z) <= exact.rounding * np.linalg.norm(exact.z)


@pytest.mark.parametrize("mesh", [8, 16])
@pytest.mark.parametrize("rows", [1, 50])
def test_on_coarse_meshes_it_is_the_plain_one(draws, mesh, rows):
    solvers = FastSolver(mesh=mesh), plain_solver(mesh)
    (z, gradient), (plain_z, plain) = (s.forward_and_gradient(draws[:rows]) for s in solvers)
    assert abs(z - plain_z).max() < 1e-10 and abs((gradient - plain) * draws[:rows]).max() < 1e-7


def test_its_gradient_is_the_plain_one(solver, draws):
    ours, plain = (s.forward_and_gradient(draws[:50])[1] for s in (solver, plain_solver()))
    assert abs((ours - plain) * draws[:50]).max() < 1e-7


@pytest.mark.parametrize("size", [0, 1, 2, 3, 7, 8, 9, 17, 257])
def test_a_row_does_not_depend_on_its_batch(solver, draws, size):
    whole = solver.forward_and_gradient(draws[:300])
    for part, expected in zip(solver.forward_and_gradient(draws[5 : 5 + size]), whole, strict=True):
        assert np.array_equal(part, expected[5 : 5 + size])


def test_a_breakdown_harms_neither_its_neighbours_nor_later_calls(solver, draws):
    before, bad = solver.forward_and_gradient(draws[:8]), draws[:8].copy()
    bad[3, 27], bad[5] = 1e40, np.nan
    assert np.isfinite(solver.forward_and_gradient(bad)[0]).all(axis=1).tolist().count(True) >= 6
    assert np.array_equal(solver.forward(bad)[:3], before[0][:3])
    assert np.array_equal(solver.forward_and_gradient(draws[:8])[1], before[1])


def test_threads_do_not_share_work_space(solver, draws):
    with ThreadPoolExecutor(4) as pool:
        parts = list(pool.map(solver.forward, np.array_split(draws, 150)))
    assert np.array_equal(np.concatenate(parts), solver.forward(draws))


@pytest.mark.extra
def test_it_is_right_without_vector_extensions_and_compiles_once(tmp_path):
    code = """
import numpy as np
from poisson64 import fixtures, reference_impl
from poisson64.reference_impl.fast.kernels import solve_rows
cases = fixtures.golden_cases()
for size in (1, 10):
    z = reference_impl.forward([case.theta for case in cases[-size:]])
    np.testing.assert_allclose(z, [case.z for case in cases[-size:]], rtol=1e-12)
print(len(solve_rows.stats.cache_hits), len(solve_rows.stats.cache_misses))
"""
    bare = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    outputs = [run([sys.executable, "-c", code], tmp_path, env=bare) for _ in range(2)]
    assert [output.stdout for output in outputs] == ["0 2\n", "2 0\n"], outputs[0].stderr
