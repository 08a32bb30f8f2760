"""The posterior as sampler libraries want it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from poisson64.fixtures import Array

from .backends import Backend, backend_named
from .model import as_density, best_solver, shaped
from .problem import (
    CELLS,
    MESH,
    N_THETA,
    N_Z,
    SIGMA_PRIOR,
    log_likelihood_of,
    log_prior_of,
    posterior_gradient,
)

# With the Jacobian, the prior's log density is -|x|²/8 + Σx = -|x - 4|²/8 + 128.
_PRIOR_MEAN = SIGMA_PRIOR**2


class LogThetaPosterior:
    """The log density of x = ln θ: log_posterior(exp(x)) + Σx, where Σx is the Jacobian.

    Each function takes one x or a batch of shape (…, 64), and gives -inf where it cannot solve.
    `evaluations` counts the x's that this object has solved for.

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
        self._meter: Callable[[int], None] | None = None  # The suite's, on all meshes.
        self._coarser: LogThetaPosterior | None = None
        self._library: Backend | None = backend_named(backend)
        if self._library:
            self._library.register(
                type(self), lambda target: ((), target), lambda target, _: target
            )

    def __call__(self, x: ArrayLike) -> Any:
        """A float for one x."""
        if self._library:
            return self._library.log_density(self, x, with_gradient=False)
        return self._value(shaped(x, "x"))

    def value_and_grad(self, x: ArrayLike) -> tuple[Any, Any]:
        """The gradient is zero where the value is -inf."""
        if self._library:
            value, gradient = self._library.log_density(self, x, with_gradient=True)
            return value, gradient
        return self._value_and_grad(shaped(x, "x"))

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
            return as_density(log_likelihood_of(self._z(shaped(x, "x"))))

    def forward(self, x: ArrayLike) -> Any:
        """The 169 predicted measurements, or NaN where it cannot solve."""
        return self._library.forward(self, x) if self._library else self._z(shaped(x, "x"))

    def coarser(self) -> LogThetaPosterior:
        """The posterior on a mesh half as fine, down to 8. It counts its own evaluations."""
        if self._coarser is None:
            mesh = max(CELLS, self.mesh // (2 * CELLS) * CELLS)
            self._coarser = LogThetaPosterior(mesh, self.backend, self.native)
            self._coarser._meter = self._meter
        return self._coarser

    # The rest is in NumPy, whatever the backend.

    def _count(self, solves: int) -> None:
        if self._meter:
            self._meter(solves)
        self.evaluations += solves

    def _z(self, x: Array) -> Array:
        self._count(x.size // N_THETA)
        with np.errstate(all="ignore"):
            z = best_solver(self.mesh).forward(np.exp(x).reshape(-1, N_THETA))
        return z.reshape(*x.shape[:-1], N_Z)

    def _value(self, x: Array) -> Any:
        self._count(x.size // N_THETA)
        with np.errstate(all="ignore"):
            return _value(x, best_solver(self.mesh).forward(np.exp(x).reshape(-1, N_THETA)))

    def _value_and_grad(self, x: Array) -> tuple[Any, Array]:
        self._count(x.size // N_THETA)
        with np.errstate(all="ignore"):
            theta = np.exp(x).reshape(-1, N_THETA)
            z, by_theta = best_solver(self.mesh).forward_and_gradient(theta)
            gradient = posterior_gradient(x, (by_theta * theta).reshape(x.shape))
            value = _value(x, z)
            if x.ndim == 1 and math.isfinite(value + gradient.sum()):  # The common call.
                return value, gradient
        is_sound = np.isfinite(value) & np.isfinite(gradient).all(axis=-1)
        value = as_density(np.where(is_sound, value, -np.inf))
        return value, np.where(is_sound[..., None], gradient, 0.0)


def _value(x: Array, z: Array) -> Any:
    likelihood = log_likelihood_of(z.reshape(*x.shape[:-1], N_Z))
    return as_density(likelihood + log_prior_of(x) + x.sum(axis=-1))
