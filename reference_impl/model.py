"""The forward model and the densities, for one θ or a batch of shape (…, 64)."""

from __future__ import annotations

import math
import os
from functools import cache
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from poisson64.fixtures import Array

from .plain import plain_solver
from .problem import MESH, N_THETA, N_Z, SIGMA_PRIOR, log_likelihood_of, log_prior_of

_OLDEST_NUMBA = 0, 61  # A port's own interpreter may have an older one.


class Solver(Protocol):
    """Takes θ as rows. A row that is not valid, or cannot be solved, comes back as NaN."""

    def forward(self, thetas: Array) -> Array: ...

    def forward_and_gradient(self, thetas: Array) -> tuple[Array, Array]: ...

    def jacobian(self, thetas: Array) -> Array: ...

    def gradient_and_hvp(self, thetas: Array, directions: Array) -> tuple[Array, Array]: ...


def has_fast_solver() -> bool:
    """Whether Numba is installed and compiles, and POISSON64_SOLVER=plain is not set."""
    if os.environ.get("POISSON64_SOLVER") == "plain":
        return False
    try:
        import numba
    except ImportError:  # Also a Numba that is too old for this NumPy.
        return False
    return not numba.config.DISABLE_JIT and numba.version_info.short >= _OLDEST_NUMBA


@cache
def best_solver(mesh: int = MESH) -> Solver:
    """The tuned solver where it applies, else the plain one."""
    if isinstance(mesh, (int, np.integer)) and mesh in (8, 16, 32) and has_fast_solver():
        from .fast import FastSolver

        return FastSolver(mesh=int(mesh))
    return plain_solver(mesh)


def forward(theta: ArrayLike, *, mesh: int = MESH) -> Array:
    """The 169 predicted measurements z(θ)."""
    theta = shaped(theta)
    z = solved(best_solver(mesh).forward(theta.reshape(-1, N_THETA)), theta)
    return z[0] if theta.ndim == 1 else z.reshape(*theta.shape[:-1], N_Z)


def log_prior(theta: ArrayLike) -> Any:
    """ln π_pr(θ) = -Σ (ln θ_k)² / 8, and -inf outside the support. A float for one θ."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return as_density(log_prior_of(np.log(shaped(theta))))


def log_likelihood(theta: ArrayLike, *, mesh: int = MESH) -> Any:
    """ln L(ẑ | θ) = -‖ẑ - z(θ)‖² / 2σ², and -inf outside the support. A float for one θ."""
    theta = shaped(theta)
    z = best_solver(mesh).forward(theta.reshape(-1, N_THETA))
    with np.errstate(over="ignore"):
        return as_density(log_likelihood_of(z.reshape(*theta.shape[:-1], N_Z)))


def log_posterior(theta: ArrayLike, *, mesh: int = MESH) -> Any:
    """ln π(θ | ẑ), a density in θ that is not normalized. A float for one θ."""
    return log_likelihood(theta, mesh=mesh) + log_prior(theta)


def grad_log_posterior(theta: ArrayLike, *, mesh: int = MESH) -> Array:
    """The gradient of `log_posterior` with respect to θ, by one adjoint solve."""
    theta = shaped(theta)
    _, gradient = best_solver(mesh).forward_and_gradient(theta.reshape(-1, N_THETA))
    return solved(gradient, theta).reshape(theta.shape) + grad_log_prior(theta)


def grad_log_prior(theta: Array) -> Array:
    """The gradient of `log_prior` with respect to θ."""
    return np.asarray(np.log(theta) / (-(SIGMA_PRIOR**2) * theta))


def checked_theta(theta: ArrayLike) -> Array:
    """θ as floats, or a ValueError that says what is wrong with it."""
    theta = shaped(theta)
    valid = (theta > 0) & (theta < np.inf)
    if not valid.all():
        index = np.argwhere(~valid)[0].tolist()
        raise ValueError(
            f"theta must be finite and positive, but theta{index} is {theta[tuple(index)]}"
        )
    return theta


def shaped(theta: ArrayLike, name: str = "theta") -> Array:
    try:
        array = np.asarray(theta)
        if array.dtype.kind == "c":
            raise TypeError("it is complex")
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None
    if array.shape[-1:] != (N_THETA,):
        raise ValueError(f"{name} must have shape (64,) or (..., 64), not {array.shape}")
    return array


def solved(values: Array, theta: Array) -> Array:
    # Looking at θ only after a failure keeps the common call short.
    if np.count_nonzero(np.isfinite(values)) < values.size:  # Quicker than all() on one row.
        checked_theta(theta)
        raise ValueError("theta's size or contrast is beyond what double precision can solve")
    return values


def as_density(values: Array) -> Any:
    """NaN becomes -inf, and one value a float."""
    if values.ndim:
        return np.fmax(values, -np.inf)
    return -math.inf if math.isnan(values) else float(values)
