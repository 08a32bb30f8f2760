"""The one-dimensional benchmark of appendix B: -(a u')' = 1 on (0, 1), with u = 0 at both ends."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from poisson64.fixtures import Array

from .problem import log_prior_of

__all__ = ["TwoCellPosterior", "solution"]

_THETA_HAT = (0.1, 1.0)
_POINTS = (0.25, 0.75)


def solution(theta: ArrayLike, x: ArrayLike) -> Array:
    """The exact u(x) for θ of shape (…, cells); the result has shape (…, len(x))."""
    theta, x = np.asarray(theta, dtype=np.float64), np.atleast_1d(np.asarray(x, dtype=np.float64))
    if theta.ndim == 0 or theta.size == 0 or not np.all((theta > 0) & (theta < np.inf)):
        raise ValueError("theta must hold one finite, positive value for each cell")
    if x.ndim != 1 or not np.all((x >= 0) & (x <= 1)):
        raise ValueError("x must be a list of points from 0 to 1")
    edges = np.linspace(0, 1, theta.shape[-1] + 1)
    # u(x) = -∫₀ˣ (y + c) / a(y) dy, where c makes u(1) vanish.
    left, right = edges[:-1, None], np.clip(np.append(x, 1), edges[:-1, None], edges[1:, None])
    first, zeroth = 1 / theta @ ((right**2 - left**2) / 2), 1 / theta @ (right - left)
    c = -first[..., -1:] / zeroth[..., -1:]
    return np.asarray(-(first + c * zeroth)[..., :-1])


@dataclass(frozen=True)
class TwoCellPosterior:
    """The posterior for two cells, from u(1/4) and u(3/4) at θ̂ = (0.1, 1) with noise `sigma`."""

    sigma: float = 0.1

    def __post_init__(self) -> None:
        if not 0.001 <= self.sigma < np.inf:
            raise ValueError(f"sigma must be at least 0.001 for the quadrature, not {self.sigma}")

    def log_density(self, theta: ArrayLike) -> Array:
        """ln π(θ | ẑ) for θ of shape (…, 2): a density in θ that is not normalized."""
        return self._log_likelihood(theta) + log_prior_of(np.log(theta))

    def quadrature(self, nodes: int = 1200) -> tuple[Array, Array]:
        """Nodes θ (nodes, nodes, 2) and weights that sum to 1, so that E f = Σ weight · f(θ)."""
        # The trapezoidal rule in t converges spectrally; sinh puts the nodes near θ̂.
        t = np.linspace(-1, 1, nodes) * np.arcsinh(26 / self.sigma)
        offset, width = self.sigma * np.sinh(t), np.cosh(t)
        theta = np.stack(np.meshgrid(*np.outer(_THETA_HAT, np.exp(offset)), indexing="ij"), -1)
        density = self.log_density(theta)
        weights = np.exp(density - density.max()) * theta.prod(axis=-1) * np.outer(width, width)
        return theta, weights / weights.sum()

    def draws(self, n: int, seed: int) -> Array:
        """Exact independent draws, by rejection from the prior times a bound on the likelihood."""
        # Whatever the other cell is, cell k's measurement lies between 1/32θ_k and 5/32θ_k.
        edges, data = np.linspace(-14, 22, 1441), solution(_THETA_HAT, _POINTS)[:, None]
        nearest = np.clip(data, np.exp(-edges[1:]) / 32, 5 * np.exp(-edges[:-1]) / 32)
        bound = (nearest - data) ** 2 / (-2 * self.sigma**2)  # By cell and bin of ln θ.
        below = special.ndtr((edges - 4) / 2)
        mass = np.diff(below) * np.exp(bound)
        rng, kept = np.random.default_rng(seed), list[Array]()
        while len(kept) < n:
            bins = np.transpose([rng.choice(len(row), 5000, p=row / row.sum()) for row in mass])
            x = 4 + 2 * special.ndtri(rng.uniform(below[bins], below[bins + 1]))
            trial = np.exp(x.clip(edges[0], edges[-1]))
            odds = self._log_likelihood(trial) - bound[[0, 1], bins].sum(axis=1)
            kept.extend(trial[-rng.standard_exponential(len(trial)) < odds])
        return np.reshape(kept[:n], (-1, 2))

    def _log_likelihood(self, theta: ArrayLike) -> Array:
        misfit = solution(theta, _POINTS) - solution(_THETA_HAT, _POINTS)
        return np.asarray(np.sum(misfit**2, axis=-1) / (-2 * self.sigma**2))
