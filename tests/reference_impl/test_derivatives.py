"""The Jacobian, the Hessian and the density in ln θ."""

import pickle

import numpy as np
import pytest

from poisson64 import reference_impl as reference

V = np.random.default_rng(0).standard_normal(64)


@pytest.mark.parametrize("mesh", [16, 32])
def test_derivatives_are_the_slopes_of_what_they_differentiate(draws, mesh):
    theta, v = draws[:3], draws[:3] * V

    def slope(function):
        return (
            function(theta + 1e-5 * v, mesh=mesh) - function(theta - 1e-5 * v, mesh=mesh)
        ) / 2e-5

    along = np.einsum("nmk,nk->nm", reference.jac_forward(theta, mesh=mesh), v)
    np.testing.assert_allclose(along, slope(reference.forward), atol=1e-5)
    product = reference.hvp_log_posterior(theta, v, mesh=mesh)
    np.testing.assert_allclose(
        theta * product, theta * slope(reference.grad_log_posterior), atol=1e-2
    )


def test_the_density_in_log_theta_has_the_jacobian_and_counts(draws):
    target, x = reference.LogThetaPosterior(), np.log(draws[:6]).reshape(2, 3, 64)
    value, gradient = target.value_and_grad(x)
    np.testing.assert_allclose(value, reference.log_posterior(np.exp(x)) + x.sum(axis=-1))
    slope = (target(x + 1e-5 * V) - target(x - 1e-5 * V)) / 2e-5
    np.testing.assert_allclose(gradient @ V, slope, atol=1e-3)
    assert type(target(x[0, 0].tolist())) is float and target.evaluations == 19
    assert pickle.loads(pickle.dumps(target))(x[0, 0]) == value[0, 0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("wild", [np.nan, np.inf, -np.inf, 800, -800])
def test_where_it_cannot_solve_it_gives_minus_infinity(wild):
    target, x = reference.LogThetaPosterior(), np.zeros((2, 64))
    x[1, 27] = wild
    value, gradient = target.value_and_grad(x)
    assert value[1] == target(x[1]) == -np.inf and not gradient[1].any() and np.isfinite(value[0])
