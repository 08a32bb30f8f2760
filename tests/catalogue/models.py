"""Ports of the model."""

from functools import partial
from types import SimpleNamespace

import numpy as np
from scipy.sparse.linalg import splu

from poisson64 import fixtures
from poisson64.reference_impl import (
    forward,
    grad_log_posterior,
    hvp_log_posterior,
    jac_forward,
    log_likelihood,
    log_posterior,
    log_prior,
)
from poisson64.reference_impl.problem import theta_hat

from . import solvers
from .entry import fault, port
from .incomplete_lu import warm_ilu_cg
from .samplers import walk
from .solvers import with_solver

Z_HAT = fixtures.z_hat()
NOISY = Z_HAT + 0.05 * np.random.default_rng(0).standard_normal(169)
IN_LOGS = {"parameterization": "log_theta"}
# The order in which a quadtree lists its cells.
MORTON = np.arange(64).reshape([2] * 6).transpose(0, 3, 1, 4, 2, 5).ravel()


def model(z=forward, prior=log_prior, data=Z_HAT, sigma=0.05, constant=0.0, info=None):
    """All four operations, built on each other as real ports are."""

    def likelihood(theta):
        return constant - np.sum((np.asarray(z(theta), float) - data) ** 2) / (2 * sigma**2)

    return port(
        info,
        forward=z,
        log_prior=prior,
        log_likelihood=likelihood,
        log_posterior=lambda theta: likelihood(theta) + prior(theta),
    )


def posterior_only(make):
    return lambda: SimpleNamespace(log_posterior=make().log_posterior)


def z_then(change, info=None):
    return port(info, forward=lambda theta: change(forward(theta)))


def normal(mean=0.0, sd=2.0, of=np.log):
    return lambda theta: -np.sum((of(theta) - mean) ** 2) / (2 * sd**2)


def printed(form, function=forward):
    return lambda theta: np.vectorize(lambda v: float(format(v, form)))(function(theta))


def transposed(z):
    return z.reshape(13, 13).T.ravel()


def from_logs(x):
    with np.errstate(over="ignore"):  # When it is handed θ by mistake.
        return forward(np.exp(x))


def log_gradient(x):
    return np.exp(x) * grad_log_posterior(np.exp(x)) + 1


def log_hessian(x, v, gradient_term=1):
    theta = np.exp(x)
    return theta * hvp_log_posterior(theta, theta * v) + gradient_term * (log_gradient(x) - 1) * v


def gauss_newton(x, v):
    jacobian = jac_forward(np.exp(x)) * np.exp(x)
    return jacobian.T @ (jacobian @ v) / 0.05**2 + v / 4


def log_hessian_without_exp(x, v):
    """The prior is written in x, and the likelihood's Hessian forgets that θ = exp x is curved."""
    return log_hessian(x, v) - (log_gradient(x) - 1 + x / 4) * v


def hessian_without_mixed_term(theta, v):
    """The second adjoint lacks its source -A(v)λ."""
    return hvp_log_posterior(theta, v) - solvers.mixed_term(theta, v)


class Taped:
    """Differentiates at the point of the last `log_posterior`, as a tape that is not replayed."""

    INFO = IN_LOGS

    def __init__(self):
        self.x = np.zeros(64)

    def log_posterior(self, x):
        self.x = np.array(x)
        return log_posterior(np.exp(x)) + np.sum(x)

    def hvp_log_posterior(self, x, v):
        return log_hessian(self.x, v)


class OneCallLate:
    def __init__(self):
        self.theta = None

    def hvp_log_posterior(self, theta, v):
        before, self.theta = self.theta, np.array(theta)
        return hvp_log_posterior(theta if before is None else before, v)


class Cached:
    """Remembers its last answer while `same` says that θ has not changed."""

    def __init__(self, same, keep=np.copy):
        self.same, self.keep, self.theta, self.z = same, keep, None, None

    def forward(self, theta):
        if self.theta is None or not self.same(theta, self.theta):
            self.theta, self.z = self.keep(theta), forward(theta)
        return self.z.copy()


class WearsOut:
    def __init__(self):
        self.calls = 0

    def forward(self, theta):
        self.calls += 1
        return forward(theta) * (1 + 1e-6 * (self.calls > 200))


class Noisy:
    def __init__(self):
        self.rng = np.random.default_rng(0)

    def forward(self, theta):
        return forward(theta) + 1e-7 * self.rng.standard_normal(169)


class OneBuffer:
    def __init__(self):
        self.z = np.empty(169)

    def forward(self, theta):
        self.z[:] = forward(theta)
        return self.z


def prior_in_place(theta):
    return -np.sum(np.log(theta, out=theta) ** 2) / 8


def raises_on_stiff_cells(theta):
    if theta.max() > 2e4:
        raise FloatingPointError("no convergence")
    return forward(theta)


def authors_kind(rtol=1e-10):
    """CG with ILU(0) from the last solution, with densities and the paper's sampler on top."""
    made = model(warm_ilu_cg(rtol))()
    made.sample = partial(walk, sigma=0.09, density=made.log_posterior)
    return made


class StaleFactor:
    """Factors the matrix again only when `differs` says that θ has changed enough."""

    def __init__(self, differs):
        self.differs, self.theta, self.factor = differs, None, None

    def forward(self, theta):
        if self.theta is None or self.differs(theta, self.theta):
            self.theta, self.factor = theta.copy(), None
        return with_solver(self.solve)(theta)

    def solve(self, matrix, load):
        self.factor = self.factor or splu(matrix.tocsc())
        return self.factor.solve(load)


def in_float32(*offered):
    """As a public PyTorch port: single precision, noisy data, and N(0, 2²) in ln θ."""
    solve = with_solver(solvers.single_precision)

    def z(x):
        return np.float32(solve(np.exp(np.float32(x))))

    def likelihood(x):
        return -np.sum((z(x) - np.float32(NOISY)) ** 2) / np.float32(2 * 0.05**2)

    def prior(x):
        return -np.sum(np.float32(x) ** 2) / np.float32(8)

    operations = {
        "forward": z,
        "log_prior": prior,
        "log_likelihood": likelihood,
        "log_posterior": lambda x: likelihood(x) + prior(x),
    }
    return port(IN_LOGS, **{op: operations[op] for op in offered or operations})


THREE_FAULTS = "single-precision", "data", "prior-jacobian"

RIGHT = {
    "authors_kind": authors_kind,
    "scikit_fem": port(forward=solvers.scikit_fem),
    "cg_at_1e_10": model(with_solver(solvers.jacobi_cg(1e-10))),
    "warm_cg_at_1e_12": lambda: SimpleNamespace(forward=with_solver(solvers.warm_cg(1e-12))),
    "dense_lu": port(forward=with_solver(solvers.dense_lu)),
    "normalised_densities": model(
        prior=lambda theta: log_prior(theta) - 64 * (2 + np.log(2 * np.sqrt(2 * np.pi))),
        constant=-169 * np.log(0.05 * np.sqrt(2 * np.pi)),
    ),
    "in_log_theta": lambda: SimpleNamespace(
        **vars(model(from_logs, normal(4, of=np.asarray), info=IN_LOGS)()),
        grad_log_posterior=log_gradient,
    ),
    "derivatives_in_log_theta": port(
        IN_LOGS | {"z_order": "x_fastest"},
        jac_forward=lambda x: (jac_forward(np.exp(x)) * np.exp(x))[transposed(np.arange(169))].T,
        hvp_log_posterior=log_hessian,
    ),
    "declared_x_fastest": z_then(transposed, {"z_order": "x_fastest"}),
    "lists_of_13_digits": port(
        forward=lambda theta: printed(".13g")(theta).tolist(),
        log_posterior=printed(".13g", log_posterior),
    ),
    "exact_cache": partial(Cached, np.array_equal),
}

FAULTY = {
    "z_transposed": fault(model(lambda t: transposed(forward(t))), "order"),
    "theta_flipped": fault(model(lambda t: forward(t.reshape(8, 8)[::-1].ravel())), "order"),
    "z_reversed": fault(z_then(np.flip), "order"),
    "z_rolled": fault(z_then(lambda z: np.roll(z, 1)), "order"),
    "theta_in_morton_order": fault(model(lambda t: forward(t[MORTON])), "order"),
    "wrong_declared_order": fault(z_then(np.copy, {"z_order": "x_fastest"}), "order"),
    "lognormal_prior": fault(
        model(prior=lambda t: log_prior(t) - np.log(t).sum()), "prior-jacobian"
    ),
    "jacobian_in_theta": fault(
        posterior_only(model(prior=lambda t: log_prior(t) + np.log(t).sum())), "prior-jacobian"
    ),
    "centred_prior_in_logs": fault(
        model(from_logs, normal(of=np.asarray), info=IN_LOGS), "prior-jacobian"
    ),
    "prior_mean_one": fault(model(prior=normal(mean=1)), "prior-mean"),
    "prior_variance_for_sd": fault(model(prior=normal(sd=4)), "prior-width"),
    "prior_sd_not_squared": fault(posterior_only(model(prior=normal(sd=2**0.5))), "prior-width"),
    "prior_width_in_logs": fault(
        port(IN_LOGS, log_prior=normal(4, 1, of=np.asarray)), "prior-width"
    ),
    "prior_without_square": fault(model(prior=lambda t: -np.log(t).sum() / 8), "prior-square"),
    "prior_on_theta": fault(model(prior=normal(of=np.asarray)), "takes-log-theta"),
    "undeclared_log_theta": fault(model(from_logs, normal(4, of=np.asarray)), "takes-log-theta"),
    "wrongly_declared_log_theta": fault(model(info=IN_LOGS), "takes-theta"),
    "float32_output": fault(z_then(np.float32), "single-precision"),
    "float32_input": fault(model(lambda t: forward(np.float32(t))), "single-precision"),
    "float32_solve": fault(model(with_solver(solvers.single_precision)), "single-precision"),
    "float32_posterior": fault(
        port(log_posterior=lambda t: np.float32(log_posterior(t))), "single-precision"
    ),
    "float32_behind_a_posterior": fault(
        posterior_only(model(with_solver(solvers.single_precision))), "single-precision"
    ),
    "warm_cg_at_1e_6": fault(
        lambda: SimpleNamespace(forward=with_solver(solvers.warm_cg(1e-6))), "solver-tolerance"
    ),
    "six_digits": fault(model(printed(".6g")), "digits"),
    "eight_decimals": fault(port(forward=printed(".8f")), "digits"),
    "ten_digit_prior": fault(port(log_prior=printed(".10g", log_prior)), "digits"),
    "six_digit_input": fault(port(forward=lambda t: forward(printed(".6g", np.copy)(t))), "digits"),
    "cg_at_1e_6": fault(model(with_solver(solvers.jacobi_cg(1e-6))), "solver-tolerance"),
    "plain_cg_at_1e_8": fault(
        port(forward=with_solver(solvers.plain_cg(1e-8))), "solver-tolerance"
    ),
    "cg_at_1e_3": fault(port(forward=with_solver(solvers.jacobi_cg(1e-3))), "solver-tolerance"),
    "too_few_sweeps": fault(port(forward=with_solver(solvers.jacobi_sweeps)), "solver-tolerance"),
    "mesh_8": fault(port(forward=partial(forward, mesh=8)), "mesh"),
    "mesh_16": fault(posterior_only(model(partial(forward, mesh=16))), "mesh"),
    "mesh_64": fault(port(forward=partial(forward, mesh=64)), "mesh"),
    "noisy_data": fault(model(data=NOISY), "data"),
    "rounded_data": fault(posterior_only(model(data=Z_HAT.round(6))), "data"),
    "inverse_crime": fault(model(data=forward(theta_hat())), "data"),
    "other_sigma": fault(model(sigma=0.01), "sigma"),
    "sigma_not_squared": fault(posterior_only(model(sigma=0.05**0.5)), "sigma"),
    "unit_load": fault(model(lambda t: forward(t) / 10), "scale"),
    "missing_h_squared": fault(posterior_only(model(lambda t: forward(t) * 1024)), "scale"),
    "negative_log_posterior": fault(port(log_posterior=lambda t: -log_posterior(t)), "sign"),
    "negative_z": fault(z_then(np.negative), "sign-forward"),
    "densities_not_logs": fault(
        port(
            log_prior=lambda t: np.exp(log_prior(t)),
            log_likelihood=lambda t: np.exp(log_likelihood(t)),
        ),
        "not-log",
    ),
    "posterior_without_prior": fault(port(log_posterior=log_likelihood), "no-prior"),
    "clipped_theta": fault(model(lambda t: forward(np.clip(t, 1e-3, 1e3)))),
    "raises_on_stiff_cells": fault(port(forward=raises_on_stiff_cells)),
    "one_point_off": fault(z_then(lambda z: z + 1e-9 * (np.arange(169) == 100))),
    "one_cell_off": fault(port(forward=lambda t: forward(t * (1 + 1e-6 * (np.arange(64) == 5))))),
    "regularised_matrix": fault(port(forward=with_solver(solvers.shifted))),
    "mesh_24": fault(port(forward=partial(forward, mesh=24))),
    "nan_in_z": fault(z_then(lambda z: np.where(np.arange(169) == 3, np.nan, z))),
    "short_z": fault(z_then(lambda z: z[:-1])),
    "loose_cache": fault(partial(Cached, np.allclose), "memory"),
    "cache_holds_the_input": fault(partial(Cached, np.array_equal, np.asarray), "memory"),
    "cache_to_eight_digits": fault(
        partial(Cached, partial(np.allclose, rtol=1e-8, atol=0)), "memory"
    ),
    "factor_never_renewed": fault(partial(StaleFactor, lambda *_: False), "memory"),
    "factor_kept_for_small_changes": fault(
        partial(StaleFactor, lambda new, old: abs(new / old - 1).max() > 1e-3), "memory"
    ),
    "authors_kind_at_1e_7": fault(partial(authors_kind, 1e-7), "solver-tolerance"),
    "float32_noisy_no_jacobian": fault(in_float32(), *THREE_FAULTS),
    "float32_noisy_no_jacobian_in_two": fault(
        in_float32("forward", "log_posterior"), *THREE_FAULTS
    ),
    "float32_noisy_no_jacobian_in_one": fault(in_float32("log_posterior"), *THREE_FAULTS),
    "wears_out": fault(WearsOut, "memory"),
    "noisy_z": fault(Noisy, "memory"),
    "input_overwritten": fault(port(log_prior=prior_in_place), "input-overwritten"),
    "output_reused": fault(OneBuffer, "output-reused"),
    "gradient_in_logs": fault(
        port(log_posterior=log_posterior, grad_log_posterior=lambda t: t * grad_log_posterior(t)),
        "gradient-parameterization",
    ),
    "gradient_in_theta": fault(
        port(IN_LOGS, grad_log_posterior=lambda x: grad_log_posterior(np.exp(x))),
        "gradient-parameterization",
    ),
    "jacobian_by_log_theta": fault(
        port(jac_forward=lambda t: jac_forward(t) * t), "gradient-parameterization"
    ),
    "jacobian_by_columns": fault(port(jac_forward=lambda t: jac_forward(t).T.ravel()), "order"),
    "jacobian_of_another_sign": fault(port(jac_forward=lambda t: -jac_forward(t)), "sign"),
    "jacobian_by_differences": fault(
        port(jac_forward=lambda t: (forward(t + 1e-6 * np.diag(t)) - forward(t)).T / (1e-6 * t))
    ),
    "hessian_without_gradient_term": fault(
        port(IN_LOGS, hvp_log_posterior=partial(log_hessian, gradient_term=0)),
        "gradient-parameterization",
    ),
    "hessian_by_theta": fault(
        port(IN_LOGS, hvp_log_posterior=lambda x, v: hvp_log_posterior(np.exp(x), v)),
        "gradient-parameterization",
    ),
    "hessian_without_first_order_term": fault(
        port(IN_LOGS, hvp_log_posterior=log_hessian_without_exp), "gradient-parameterization"
    ),
    "hessian_without_mixed_term": fault(
        port(hvp_log_posterior=hessian_without_mixed_term), "derivative-term"
    ),
    "hessian_on_an_old_tape": fault(Taped, "memory"),
    "hessian_one_call_late": fault(OneCallLate, "memory"),
    "gauss_newton_of_the_cost": fault(
        port(IN_LOGS, hvp_log_posterior=gauss_newton), "gauss-newton", "sign"
    ),
    "transposed_and_float32": fault(
        z_then(lambda z: np.float32(transposed(z))), "order", "single-precision"
    ),
    "mesh_16_and_lognormal_prior": fault(
        posterior_only(model(partial(forward, mesh=16), normal(mean=-4))), "mesh", "prior-jacobian"
    ),
}
