"""The posterior as sampler libraries want it."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from poisson64.fixtures import Array

from .model import as_density, best_solver, shaped
from .problem import MESH, N_THETA, N_Z, log_likelihood_of, log_prior_of, score_of


class LogThetaPosterior:
    """The log density of x = ln θ: log_posterior(exp(x)) + Σx, where Σx is the Jacobian.

    It takes one x or a batch of shape (…, 64), and gives -inf where it cannot solve.
    `evaluations` counts the x's that this object has seen.
    """

    def __init__(self, mesh: int = MESH) -> None:
        best_solver(mesh)  # So that a bad mesh is refused here.
        self.mesh, self.evaluations = mesh, 0

    def __call__(self, x: ArrayLike) -> Any:
        """A float for one x."""
        x = shaped(x, "x")
        with np.errstate(all="ignore"):
            return _value(x, best_solver(self.mesh).forward(self._thetas(x)))

    def value_and_grad(self, x: ArrayLike) -> tuple[Any, Array]:
        """The gradient is zero where the value is -inf."""
        x = shaped(x, "x")
        with np.errstate(all="ignore"):
            z, by_theta = best_solver(self.mesh).forward_and_gradient(theta := self._thetas(x))
            gradient = score_of(x, (by_theta * theta).reshape(x.shape))
            value = _value(x, z)
            if x.ndim == 1 and math.isfinite(
                value + gradient.sum()
            ):  # Keeps the common call short.
                return value, gradient
        is_sound = np.isfinite(value) & np.isfinite(gradient).all(axis=-1)
        value = as_density(np.where(is_sound, value, -np.inf))
        return value, np.where(is_sound[..., None], gradient, 0.0)

    def _thetas(self, x: Array) -> Array:
        self.evaluations += x.size // N_THETA
        return np.exp(x).reshape(-1, N_THETA)


def _value(x: Array, z: Array) -> Any:
    likelihood = log_likelihood_of(z.reshape(*x.shape[:-1], N_Z))
    return as_density(likelihood + log_prior_of(x) + x.sum(axis=-1))
