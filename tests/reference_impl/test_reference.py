"""The mathematics, against the authors' vectors, another finite element code and itself."""

import numpy as np
import pytest

from poisson64 import fixtures
from poisson64 import reference_impl as reference
from poisson64.reference_impl import precise
from poisson64.reference_impl.high_order import forward_high_order
from poisson64.reference_impl.plain import plain_solver
from poisson64.reference_impl.problem import theta_hat
from tests.catalogue.solvers import scikit_fem

THETA = fixtures.golden_cases()[3].theta
DENSITIES = reference.log_prior, reference.log_likelihood, reference.log_posterior


def distance(a, b):
    return np.linalg.norm(a - b) / np.linalg.norm(b)


@pytest.mark.parametrize(
    ("folder", "prefix", "limit"), [("direct-solver", "", 1e-13), ("current", "log", 1e-11)]
)
@pytest.mark.parametrize("n", range(10))
def test_the_authors_vectors(shared, folder, prefix, limit, n):
    def read(name):
        return np.loadtxt(shared / "authors-vectors" / folder / f"{name}.txt")

    theta, z = read(f"input.{n}"), read(f"output.{n}.z")
    assert distance(plain_solver().forward(theta[None])[0], z) < limit
    assert distance(reference.forward(theta), z) < limit
    assert reference.log_prior(theta) == pytest.approx(read(f"output.{n}.{prefix}prior"), 1e-11)
    likelihood = read(f"output.{n}.{prefix}likelihood")
    assert reference.log_likelihood(theta) == pytest.approx(likelihood, 1e-11)


@pytest.mark.parametrize("mesh", [8, 16, 32, 64])
def test_scikit_fem_agrees(mesh):
    assert distance(reference.forward(THETA, mesh=mesh), scikit_fem(THETA, mesh)) < 1e-12


@pytest.mark.parametrize("mesh", [8, 32])
def test_the_gradient_is_the_slope(mesh):
    steps = 1e-5 * np.eye(64)
    up, down = (reference.log_posterior(THETA * np.exp(s * steps), mesh=mesh) for s in (1, -1))
    assert (
        distance(THETA * reference.grad_log_posterior(THETA, mesh=mesh), (up - down) / 2e-5) < 1e-8
    )


def test_meshes_converge_at_second_order_where_the_solution_is_smooth():
    ones = np.ones(64)
    limit = forward_high_order(ones, mesh=32)
    errors = [distance(reference.forward(ones, mesh=mesh), limit) for mesh in (8, 16, 32, 64)]
    # Single steps wobble, as the points fall differently within the elements of each mesh.
    assert -np.polyfit(range(4), np.log2(errors), 1)[0] == pytest.approx(2, abs=0.05)


def test_meshes_converge_more_slowly_at_the_corners_of_inclusions():
    errors = [
        distance(reference.forward(theta_hat(), mesh=m), fixtures.z_hat()) for m in (8, 16, 32)
    ]
    assert np.all((-np.diff(np.log2(errors)) > 1.3) & (-np.diff(np.log2(errors)) < 2.1))


@pytest.mark.extra
def test_bicubic_elements_regenerate_the_measurements():
    assert abs(forward_high_order(theta_hat()) - fixtures.z_hat()).max() < 1e-10


def test_refinement_is_exact_to_rounding_at_high_contrast():
    for case in fixtures.hard_cases():
        solution = precise.refined(case.theta)
        assert distance(solution.z, case.z) < 1e-15
        assert distance(plain_solver().forward(case.theta[None])[0], case.z) < solution.rounding


@pytest.mark.parametrize("shape", [(0,), (1,), (2, 3)])
def test_batches_keep_their_shape(shape):
    thetas = np.broadcast_to(THETA, (*shape, 64))
    for function in (reference.forward, reference.grad_log_posterior, *DENSITIES):
        one, many = function(THETA), function(thetas)
        assert many.shape == shape + np.shape(one)
        np.testing.assert_allclose(many, np.broadcast_to(one, many.shape), rtol=1e-14)


@pytest.mark.parametrize("mesh", [8, 32])
@pytest.mark.parametrize("value", [0, -1e-3, np.inf, np.nan])
def test_outside_the_support(value, mesh):
    bad = np.where(np.arange(64) == 7, value, 1.0)
    for function in (reference.forward, reference.grad_log_posterior):
        with pytest.raises(ValueError, match=r"finite and positive, but theta\[7\]"):
            function(bad, mesh=mesh)
    assert [density(bad) for density in DENSITIES] == [-np.inf] * 3
    values = reference.log_posterior([bad, THETA], mesh=mesh)
    assert values.tolist() == [-np.inf, reference.log_posterior(THETA, mesh=mesh)]


@pytest.mark.parametrize("theta", [np.ones(63), np.ones((8, 8)), 1.0, "text", [1j] * 64])
def test_what_is_not_theta_is_refused(theta):
    for function in (reference.forward, *DENSITIES):
        with pytest.raises(ValueError, match="theta must"):
            function(theta)


@pytest.mark.parametrize("mesh", [0, 12, 16.5])
def test_a_mesh_must_refine_the_cells(mesh):
    with pytest.raises(ValueError, match="multiple of 8"):
        reference.forward(THETA, mesh=mesh)


def test_the_sampler_repeats_for_a_seed_and_leaves_out_the_start():
    chain = reference.sample(THETA, 50, 7)
    assert chain.shape == (50, 64)
    assert np.array_equal(chain[:20], reference.sample(THETA, 20, 7))
    assert not np.array_equal(chain, reference.sample(THETA, 50, 8))
    assert any((reference.sample(THETA, 1, seed) != THETA).all() for seed in range(20))
