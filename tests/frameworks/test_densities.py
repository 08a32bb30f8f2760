"""Each target, in the arrays of JAX and of PyTorch, is the NumPy one."""

import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pytest
import torch

from poisson64 import reference_impl
from poisson64.conformance import check_port
from poisson64.kernel_tests.small.laws import Law
from poisson64.reference_impl import LogThetaPosterior
from poisson64.reference_impl.small_targets import SHAPES, SmallTarget
from tests.catalogue import check
from tests.helpers import ROOT, mostly_extra

LIBRARIES = {
    "jax": SimpleNamespace(
        array=jax.numpy.asarray,
        grad=jax.grad,
        vmap=lambda f: jax.jit(jax.vmap(f)),
        jvp=jax.jvp,
        hessian=jax.hessian,
        vjp=jax.vjp,
        jacfwd=jax.jacfwd,
        jacrev=jax.jacrev,
    ),
    "torch": SimpleNamespace(
        array=torch.tensor,
        **{name: getattr(torch.func, name) for name in ("grad", "vmap", "jvp", "hessian", "vjp")},
        jacfwd=torch.func.jacfwd,
        jacrev=torch.func.jacrev,
    ),
}
FORMS = [(backend, native) for backend in LIBRARIES for native in (False, True)]
every_form = pytest.mark.parametrize(("backend", "native"), FORMS)


@pytest.fixture(autouse=True)
def in_float64():
    with jax.enable_x64():
        yield


def close(ours, right, tolerance=1e-10):
    np.testing.assert_allclose(ours, right, 0, tolerance * np.max(np.abs(right)))


@pytest.mark.parametrize(
    ("backend", "native"), [pytest.param(*f, marks=[pytest.mark.extra] * f[1]) for f in FORMS]
)
def test_our_own_suite_passes_it_as_a_port(backend, native):
    target, xp = LogThetaPosterior(backend=backend, native=native), LIBRARIES[backend]
    functions = {
        "forward": target.forward,
        "log_prior": target.log_prior,
        "log_likelihood": target.log_likelihood,
        "log_posterior": target,
        "grad_log_posterior": xp.grad(target),
        "jac_forward": lambda x: 0.05 * target.jacobian(x),
        "hvp_log_posterior": target.hvp,
    }
    port = {op: lambda *x, f=f: np.asarray(f(*map(xp.array, x))) for op, f in functions.items()}
    report = check(port | {"INFO": {"parameterization": "log_theta"}}, effort="quick")
    assert report["verdict"] == "pass", report["diagnoses"]


@pytest.mark.parametrize(
    ("backend", "native"),
    [pytest.param(*form, marks=[pytest.mark.extra] * form[1]) for form in FORMS],
)
def test_each_function_can_be_mapped_and_differentiated(backend, native, draws):
    target, xp = LogThetaPosterior(16, backend, native), LIBRARIES[backend]
    x, v, plain = np.log(draws[:3]), np.cos(np.arange(64.0)), LogThetaPosterior(16)
    for name in ("__call__", "log_prior", "log_likelihood", "forward"):
        ours, right = getattr(target, name), getattr(plain, name)
        close(xp.vmap(ours)(xp.array(x)), right(x))
        close(ours(xp.array(x)), right(x))
        slope = (right(x[0] + 3e-5 * v) - right(x[0] - 3e-5 * v)) / 6e-5
        close(xp.jvp(ours, (xp.array(x[0]),), (xp.array(v),))[1], slope, 1e-6)
        close(
            np.asarray(xp.grad(lambda y, f=ours: f(y).sum())(xp.array(x[0]))) @ v,
            np.sum(slope),
            1e-6,
        )
    for ours, right in zip(
        xp.vmap(target.value_and_grad)(xp.array(x)), plain.value_and_grad(x), strict=True
    ):
        close(ours, right)
    close(xp.vmap(xp.grad(target))(xp.array(x)), plain.value_and_grad(x)[1])
    slopes = plain.value_and_grad(x[0] + 3e-5 * np.outer([1, -1], v))[1]
    close(np.asarray(xp.hessian(target)(xp.array(x[0]))) @ v, (slopes[0] - slopes[1]) / 6e-5, 1e-6)


@pytest.mark.parametrize("native", [False, True])
def test_autograd_gives_the_reference_gradient_and_hessian(native, draws):
    theta, v = draws[0], np.cos(np.arange(64.0))
    x = torch.tensor(np.log(theta), requires_grad=True)
    (gradient,) = torch.autograd.grad(
        LogThetaPosterior(32, "torch", native)(x), x, create_graph=True
    )
    (gradient @ torch.tensor(v)).backward()
    by_theta = reference_impl.grad_log_posterior(theta)
    close(gradient.detach(), theta * by_theta + 1)
    close(x.grad, theta * (reference_impl.hvp_log_posterior(theta, theta * v) + by_theta * v), 1e-8)


@every_form
def test_every_solve_is_counted_once(backend, native, draws):
    target, xp = LogThetaPosterior(8, backend, native), LIBRARIES[backend]
    x, slopes = xp.array(np.log(draws[:5])), xp.vmap(xp.grad(target))
    for _ in range(2):
        np.asarray(slopes(x))
    np.asarray(target(x[0]) + target.log_prior(x[0]))
    jax.effects_barrier()
    assert target.evaluations == 11


@pytest.mark.parametrize(
    ("backend", "native"), [pytest.param(*f, marks=[pytest.mark.extra] * f[1]) for f in FORMS]
)
def test_a_derivative_is_the_same_and_counts_the_same_however_it_is_taken(backend, native, draws):
    target, xp, plain = (
        LogThetaPosterior(8, backend, native),
        LIBRARIES[backend],
        LogThetaPosterior(8),
    )
    rows, eye, v = np.log(draws[:2]), np.eye(64), np.cos(np.arange(64.0))
    x, hessian, jacobian = xp.array(rows[0]), plain.hvp(rows[0], eye), plain.jacobian(rows)
    gradient = plain.value_and_grad(rows[0])[1]
    of_misfit = xp.grad(lambda x: (target.residual(x) ** 2).sum() / 2)
    ways = [
        (lambda: target.hvp(x, xp.array(v)), hessian @ v, 1),
        (lambda: xp.jvp(xp.grad(target), (x,), (xp.array(v),))[1], hessian @ v, 1),
        (lambda: xp.vmap(lambda v: target.hvp(x, v))(xp.array(eye)), hessian, 64),
        (lambda: xp.hessian(target)(x), hessian, 64),
        (lambda: xp.grad(lambda x: target.value_and_grad(x)[0])(x), gradient, 1),
        (lambda: target.jacobian(xp.array(rows)), jacobian, 128),
        (lambda: xp.jacfwd(target.residual)(x), jacobian[0], 64),
        (lambda: xp.vmap(xp.jacrev(target.residual))(xp.array(rows)), jacobian, 128),
        (lambda: of_misfit(x), plain.residual(rows[0]) @ jacobian[0], 1),
    ]
    for n, (way, right, count) in enumerate(ways):
        before = target.evaluations
        close(way(), right, 1e-8)
        jax.effects_barrier()
        assert target.evaluations - before == count, n


def test_a_jacobian_that_autograd_takes_row_by_row_counts_as_64(draws):
    target, x = LogThetaPosterior(8, "torch"), torch.tensor(np.log(draws[0]))
    ours = torch.autograd.functional.jacobian(target.residual, x)
    close(ours, LogThetaPosterior(8).jacobian(x.numpy()), 1e-8)
    assert target.evaluations == 64


@pytest.mark.parametrize("native", [False, True])
def test_a_jax_target_is_an_argument_of_a_compiled_scan(native):
    @jax.jit
    def climb(target, x):
        return jax.lax.scan(lambda x, _: (x + 1e-4 * jax.grad(target)(x), None), x, length=7)[0]

    target = LogThetaPosterior(8, "jax", native)
    assert LogThetaPosterior(8)(climb(target, np.zeros(64))) > LogThetaPosterior(8)(np.zeros(64))
    jax.effects_barrier()
    assert target.evaluations == 7


@every_form
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.filterwarnings("ignore:x is in float32")
def test_where_it_cannot_solve_it_gives_minus_infinity_and_no_nan(backend, native, dtype):
    target, xp = LogThetaPosterior(8, backend, native), LIBRARIES[backend]
    x = np.zeros((6, 64), dtype)
    x[1:, 9] = 1e3, -1e30, np.inf, -np.inf, np.nan
    for function in (target, target.log_likelihood):
        values, slopes = (
            np.asarray(xp.vmap(f)(xp.array(x))) for f in (function, xp.grad(function))
        )
        assert values.dtype == dtype and np.isfinite(slopes).all()
        assert np.isfinite(values[0]) and (values[[1, 3, 4, 5]] == -np.inf).all()


@pytest.mark.parametrize("backend", LIBRARIES)
@pytest.mark.parametrize("shape", mostly_extra(SHAPES, ["two cells", "wall", "round"]))
def test_a_small_target_is_the_same_in_every_library(backend, shape):
    law, xp = Law(shape=SHAPES[shape], scale=0.3, dim=3), LIBRARIES[backend]
    x = law.draws(np.random.default_rng(0), 4)
    for plain, ours in (
        (SmallTarget(shape, 0.3, 3), SmallTarget(shape, 0.3, 3, backend=backend)),
        (
            SmallTarget(shape, 0.3, 3).coarser(),
            SmallTarget(shape, 0.3, 3, backend=backend).coarser(),
        ),
    ):
        value, gradient = plain.value_and_grad(x)
        close(xp.vmap(ours)(xp.array(x)), value)
        close(xp.vmap(xp.grad(ours))(xp.array(x)), gradient)
        close(ours.log_prior(xp.array(x)) + ours.log_likelihood(xp.array(x)), value)
        close(ours.hvp(xp.array(x), xp.array(x[0])), plain.hvp(x, x[0]))
        if hasattr(plain, "residual"):
            close(xp.vmap(ours.residual)(xp.array(x)), plain.residual(x))
            close(ours.jacobian(xp.array(x)), plain.jacobian(x))
            close(xp.jacrev(ours.residual)(xp.array(x[0])), plain.jacobian(x[0]))
    slopes = plain.value_and_grad(x[0] + 1e-7 * np.eye(3))[1]
    close(xp.hessian(ours)(xp.array(x[0])), (slopes - gradient[0]) / 1e-7, 1e-4)


def test_the_small_targets_share_one_compilation():
    traced = []
    value = jax.jit(lambda target, x: traced.append(1) or target(x))
    for shape in SHAPES:
        for scale in (0.1, 2):
            x = np.full(2, 1.3 * scale)
            ours = value(SmallTarget(shape, scale, backend="jax"), x)
            assert float(ours) == pytest.approx(SmallTarget(shape, scale)(x))
    assert len(traced) == 3  # For those with a residual, those without, and the round one.


@pytest.mark.parametrize("devices", [2, pytest.param(1, marks=pytest.mark.extra)])
def test_rows_may_be_spread_over_devices_and_each_counts_once(devices):
    command = [sys.executable, "-m", "tests.frameworks.on_devices", str(devices)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("library", [jax, torch])
def test_too_old_a_library_is_refused_and_the_port_is_not_failed(library, monkeypatch):
    monkeypatch.setattr(library, "__version__", "0.4.30")
    port = {"INFO": {"backend": library.__name__}, "sample_from": lambda *_: 1 / 0}
    with pytest.raises(ValueError, match=r"cannot load .* or later, and this is 0\.4\.30"):
        check_port(port, effort="quick", in_process=True)


def test_float32_is_mentioned_once_and_no_setting_is_changed():
    code = """
import sys, numpy as np
from poisson64.conformance import check_port, judge_chains
from poisson64.reference_impl import LogThetaPosterior
right = LogThetaPosterior()(np.zeros(64))
assert not {"jax", "torch"} & set(sys.modules)
import jax
for mesh in (8, 32):
    value = LogThetaPosterior(mesh, "jax")(np.zeros(64))
assert abs(value / right - 1) < 1e-6 and not jax.config.jax_enable_x64
"""
    done = subprocess.run([sys.executable, "-Walways", "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("x is in float32")) == (0, 1), done.stderr
