"""The posterior as sampler libraries want it."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from poisson64.fixtures import Array

from . import native as in_the_library
from .backends import backend_named
from .model import Solver, as_density, best_solver, shaped
from .problem import (
    CELLS,
    MESH,
    N_THETA,
    N_Z,
    SIGMA,
    SIGMA_PRIOR,
    Z_HAT,
    log_likelihood_of,
    log_prior_of,
    posterior_gradient,
)
from .target import Target

# With the Jacobian, the prior's log density is -|x|²/8 + Σx = -|x - 4|²/8 + 128.
_PRIOR_MEAN = SIGMA_PRIOR**2


class LogThetaPosterior(Target):
    """The log density of x = ln θ: log_posterior(exp(x)) + Σx, where Σx is the Jacobian.

    Each function takes one x or a batch of shape (…, 64), and gives -inf where it cannot solve.
    `evaluations` counts 1 for each x, and 64 for its Jacobian.

    With the `backend` "jax" or "torch", they take and return that library's arrays, and are
    differentiable. The tuned solver still does the work, unless the solve is to be `native`: in
    the library's own operations, on whichever device holds x.
    """

    dim, prior_mean, prior_sd = N_THETA, _PRIOR_MEAN, SIGMA_PRIOR

    def __init__(self, mesh: int = MESH, backend: str = "numpy", native: bool = False) -> None:
        best_solver(mesh)  # So that a bad mesh is refused here.
        if native and backend == "numpy":
            raise ValueError('native=True needs backend="jax" or backend="torch"')
        self.mesh, self.backend, self.native, self.evaluations = mesh, backend, native, 0
        self._weight = (mesh / MESH) ** 2
        self._library = backend_named(backend)
        if self._library:
            self._library.register(
                type(self), lambda target: ((), target), lambda target, _: target
            )

    def __call__(self, x: ArrayLike) -> Any:
        """A float for one x."""
        return self._call("value", x)[0]

    def value_and_grad(self, x: ArrayLike) -> tuple[Any, Any]:
        """The gradient is zero where the value is -inf."""
        value, gradient = self._call("value_and_grad", x)
        return value, gradient

    def hvp(self, x: ArrayLike, v: ArrayLike) -> Any:
        """The Hessian of the log density times v, or zero where it cannot solve."""
        return self._call("hvp", x, v)[0]

    def log_prior(self, x: ArrayLike) -> Any:
        """That of N(prior_mean, prior_sd²) in each coordinate, up to a constant."""
        if self._library:
            given = self._library.checked(x, N_THETA)
            return (given - given**2 / (2 * SIGMA_PRIOR**2)).sum(-1)
        x = shaped(x, "x")
        with np.errstate(all="ignore"):
            return as_density(log_prior_of(x) + x.sum(axis=-1))

    def log_likelihood(self, x: ArrayLike) -> Any:
        """With `log_prior`, it adds up to the whole density."""
        if self._library:
            return self._library.without_prior(self, x)
        with np.errstate(all="ignore"):
            return as_density(log_likelihood_of(self.forward(x)))

    def forward(self, x: ArrayLike) -> Any:
        """The 169 predicted measurements, or NaN where it cannot solve."""
        return self._call("forward", x)[0]

    def residual(self, x: ArrayLike) -> Any:
        """r = (z - ẑ) / σ, so that the log-likelihood is -‖r‖² / 2. Infinite where that is."""
        return self._call("residual", x)[0]

    def jacobian(self, x: ArrayLike) -> Any:
        """∂r/∂x, of shape (…, 169, 64), or zero where it cannot solve."""
        return self._call("jacobian", x)[0]

    def coarser(self) -> LogThetaPosterior:
        """The posterior on a mesh half as fine, down to 8. It counts its own evaluations."""
        if self._coarser is None:
            mesh = max(CELLS, self.mesh // (2 * CELLS) * CELLS)
            self._coarser = LogThetaPosterior(mesh, self.backend, self.native)
            self._coarser._meter = self._meter
        coarser: LogThetaPosterior = self._coarser
        return coarser

    def _checked(self, x: Any, name: str) -> Array:
        return shaped(x, name)

    def _in_numpy(self, name: str, *arguments: Array) -> tuple[Any, ...]:
        began = time.perf_counter()
        with np.errstate(all="ignore"):
            results = _IN_NUMPY[name](best_solver(self.mesh), *arguments)
        self._seconds += time.perf_counter() - began
        return results

    def _natively(self, name: str, *arguments: Any) -> tuple[Any, ...]:
        return in_the_library.FUNCTIONS[name](self._library, self.mesh, *arguments)


def _thetas(x: Array) -> Array:
    return np.exp(x).reshape(-1, N_THETA)


def _log_density(x: Array, z: Array) -> Any:
    likelihood = log_likelihood_of(z.reshape(*x.shape[:-1], N_Z))
    return as_density(likelihood + log_prior_of(x) + x.sum(axis=-1))


def _or_else(values: Array, fill: float, axes: int = 1) -> Array:
    """Fill the answer for each x that could not be solved for. An answer has so many axes."""
    if math.isfinite(values.sum()):  # The common call.
        return values
    is_solved = np.isfinite(values).all(axis=tuple(range(-axes, 0)), keepdims=True)
    return np.where(is_solved, values, fill)


def _value(solver: Solver, x: Array) -> tuple[Any]:
    return (_log_density(x, solver.forward(_thetas(x))),)


def _value_and_grad(solver: Solver, x: Array) -> tuple[Any, Array]:
    theta = _thetas(x)
    z, by_theta = solver.forward_and_gradient(theta)
    gradient = posterior_gradient(x, (by_theta * theta).reshape(x.shape))
    value = _log_density(x, z)
    if x.ndim == 1 and math.isfinite(value + gradient.sum()):  # The common call.
        return value, gradient
    is_sound = np.isfinite(value) & np.isfinite(gradient).all(axis=-1)
    value = as_density(np.where(is_sound, value, -np.inf))
    return value, np.where(is_sound[..., None], gradient, 0.0)


def _forward(solver: Solver, x: Array) -> tuple[Array]:
    return (solver.forward(_thetas(x)).reshape(*x.shape[:-1], N_Z),)


def _residual(solver: Solver, x: Array) -> tuple[Array]:
    return (_or_else((_forward(solver, x)[0] - Z_HAT) / SIGMA, np.inf),)


def _jacobian(solver: Solver, x: Array) -> tuple[Array]:
    theta = _thetas(x)
    jacobians = solver.jacobian(theta)
    jacobians *= theta[:, None] / SIGMA
    return (_or_else(jacobians.reshape(*x.shape[:-1], N_Z, N_THETA), 0.0, axes=2),)


def _hvp(solver: Solver, x: Array, v: Array) -> tuple[Array]:
    """By x the Hessian of ln L is diag(θ) H diag(θ) + diag(θ g), with g and H taken by θ."""
    theta, rows = _thetas(x), v.reshape(-1, N_THETA)
    gradient, product = solver.gradient_and_hvp(theta, theta * rows)
    total = theta * (product + gradient * rows) - rows / SIGMA_PRIOR**2
    return (_or_else(total.reshape(x.shape), 0.0),)


_IN_NUMPY: dict[str, Callable[..., tuple[Any, ...]]] = {
    "value": _value,
    "value_and_grad": _value_and_grad,
    "forward": _forward,
    "residual": _residual,
    "jacobian": _jacobian,
    "hvp": _hvp,
}
