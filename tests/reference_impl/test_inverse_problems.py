"""Targets as inverse problems: residuals, Jacobians, Hessians, and what they count."""

import numpy as np
import pytest

from poisson64.reference_impl import LogThetaPosterior
from poisson64.reference_impl.small_targets import SHAPES, SmallTarget
from tests.catalogue import check

INVERSE_PROBLEMS = ["gaussian", "round", "banana", "two cells"]


def levels(name, dim, draws):
    """A target and a coarser one, each with points at which it is smooth."""
    if name == "the benchmark":
        target, x = LogThetaPosterior(), np.log(draws[:7])
    else:
        target = SmallTarget(name, 0.3, dim)
        x = target.draws(7, seed=1)
    return (target, x), (target.coarser(), x)


def slope(function, x, v):
    return (function(x + 1e-5 * v) - function(x - 1e-5 * v)) / 2e-5


def assert_close(ours, right):
    np.testing.assert_allclose(ours, right, atol=1e-5 * abs(right).max())


@pytest.mark.parametrize("dim", [2, 3, 8, 64])
@pytest.mark.parametrize("name", [*INVERSE_PROBLEMS, "the benchmark"])
def test_the_residual_gives_the_likelihood_and_the_jacobian_is_its_slope(name, dim, draws):
    for target, x in levels(name, dim, draws):
        r, v = target.residual(x), np.cos(np.arange(target.dim))
        assert np.ptp(target.log_likelihood(x) + np.sum(r**2, axis=1) / 2) < 1e-9
        assert_close(target.jacobian(x) @ v, slope(target.residual, x, v))
        np.testing.assert_allclose(target.jacobian(x[0]), target.jacobian(x)[0], atol=1e-12)


@pytest.mark.parametrize("dim", [2, 5])
@pytest.mark.parametrize("name", [*SHAPES, "the benchmark"])
def test_the_hessian_is_the_slope_of_the_gradient(name, dim, draws):
    for target, x in levels(name, dim, draws):
        v = np.cos(np.arange(target.dim))
        assert_close(target.hvp(x, v), slope(lambda x, t=target: t.value_and_grad(x)[1], x, v))
        np.testing.assert_allclose(target.hvp(x[0], v), target.hvp(x, v)[0], atol=1e-10)


@pytest.mark.parametrize("name", ["gaussian", "round"])
def test_two_of_them_are_linear(name):
    target = SmallTarget(name, 0.3, 8)
    assert not np.ptp(target.jacobian(target.draws(5)), axis=0).any()


def test_only_an_inverse_problem_has_a_residual():
    have = {name for name in SHAPES if hasattr(SmallTarget(name, 1), "residual")}
    assert have == set(INVERSE_PROBLEMS)


@pytest.mark.parametrize("name", ["banana", "the benchmark"])
def test_each_function_counts_as_the_manual_says(name, draws):
    (target, x), (coarser, _) = levels(name, 4, draws)
    target.residual(x), target.hvp(x[0], x[:3]), target.jacobian(x[:2])
    assert target.evaluations == 7 + 3 + 2 * target.dim
    coarser(x[:4]), coarser.coarser()(x[0])
    assert target.cost == target.evaluations + 4 / 4 + 1 / 16


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["banana", "the benchmark"])
@pytest.mark.parametrize("wild", [np.nan, np.inf, -1e9])
def test_where_the_density_is_zero_nothing_is_nan(name, wild, draws):
    (target, x), _ = levels(name, 2, draws)
    x[1, 0] = wild
    assert (target.residual(x)[1] == np.inf).all() and np.isfinite(target.residual(x)[0]).all()
    for derivative in (target.jacobian(x), target.hvp(x, x[0])):
        assert not derivative[1].any() and derivative[0].any()


def test_our_own_suite_passes_them_as_a_port():
    target = LogThetaPosterior()
    port = {
        "INFO": {"parameterization": "log_theta"},
        "log_likelihood": lambda x: -np.sum(target.residual(x) ** 2) / 2,
        "jac_forward": lambda x: 0.05 * target.jacobian(x),
        "hvp_log_posterior": target.hvp,
    }
    report = check(port, effort="quick")
    assert report["verdict"] == "pass", report["diagnoses"]
