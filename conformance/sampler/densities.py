"""The densities that a sampler may have inside, and their change by a step ξ from x + s."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.plain import plain_solver
from poisson64.reference_impl.problem import SIGMA, SIGMA_PRIOR, Z_HAT, log_prior_of

from ..results import Finding

LogRatioCurve = Callable[[float], float]
FARTHEST = 3.0  # Judgement: of s. Beyond it the log ratio changes too fast to aim at.


class Density(Protocol):
    """A log density in θ, taken at ln θ."""

    def __call__(self, x: Array) -> Array:
        """At each row."""

    def ratio_curve(self, x: Array, xi: Array) -> LogRatioCurve:
        """Its change by the step ξ from x + s, for any s."""


@dataclass(frozen=True, eq=False)
class Posterior:
    """The benchmark's, or one with another model, other data or another weight on the prior."""

    forward: Callable[[Array], Array] = lambda thetas: plain_solver().forward(thetas)
    data: Array = field(default_factory=lambda: Z_HAT)
    prior: float = 1.0
    _solved: dict[bytes, Array] = field(default_factory=dict)

    def __call__(self, x: Array) -> Array:
        misfit = np.sum((self.forward(np.exp(x)) - self.data) ** 2, axis=1)
        return np.asarray(self.prior * log_prior_of(x) - misfit / (2 * SIGMA**2))

    def _z(self, x: Array) -> Array:
        if (key := x.tobytes()) not in self._solved:
            self._solved[key] = self.forward(np.exp(x)[None])[0]
        return self._solved[key]

    def ratio_curve(self, x: Array, xi: Array) -> LogRatioCurve:
        """Since z(cθ) = z(θ)/c, one solve serves every s."""
        here, there = self._z(x), self._z(x + xi)
        square = float((there - here) @ (there + here)) / (2 * SIGMA**2)
        overlap = float((there - here) @ self.data) / SIGMA**2
        prior = self.prior * float((x + xi / 2) @ xi) / SIGMA_PRIOR**2
        slope = self.prior * float(xi.sum()) / SIGMA_PRIOR**2
        return lambda s: (overlap - square * math.exp(-s)) * math.exp(-s) - prior - slope * s


@dataclass(frozen=True)
class Asked:
    """A density that only the port knows."""

    ask: Callable[[Array], float]

    def __call__(self, x: Array) -> Array:
        return np.array([self.ask(row) for row in x])

    def ratio_curve(self, x: Array, xi: Array) -> LogRatioCurve:
        """Interpolated, to spare the port: good to 1e-3 near the posterior."""
        at = np.array([-0.1, -0.03, 0.03, 0.1])
        changes = self(x + xi + at[:, None]) - self(x + at[:, None])
        smooth = np.polynomial.Polynomial.fit(np.exp(-at), changes, 2)
        return lambda s: float(smooth(math.exp(-s)))


@dataclass(frozen=True)
class OwnModel:
    """The density that the port offers, where that is known to be wrong."""

    density: Density
    faults: list[Finding]


@dataclass(frozen=True)
class Rule:
    """Accept when ln u < scale · (the change in the density) + hastings · Σξ."""

    density: Density
    scale: float = 1.0
    hastings: float = 1.0

    def ratio_curve(self, x: Array, xi: Array) -> LogRatioCurve:
        change, factor = self.density.ratio_curve(x, xi), self.hastings * float(xi.sum())
        return lambda s: self.scale * change(s) + factor

    def target(self, x: Array) -> Array:
        """The log density in ln θ that this rule keeps, at each row."""
        return np.asarray(self.scale * self.density(x) + self.hastings * x.sum(axis=1))


def aim(
    ratio_curve: LogRatioCurve, ratio: float, tolerance: float, reach: float = FARTHEST
) -> float | None:
    """The s at which a slide takes a value, by the secant method. None if it is out of reach."""
    (s0, gap0), s = (0.0, ratio_curve(0.0) - ratio), 0.01
    for _ in range(16):
        if abs(gap := ratio_curve(s) - ratio) <= tolerance:
            return s
        if gap == gap0 or not math.isfinite(gap):
            break
        s0, gap0, s = s, gap, s + min(0.3, max(-0.3, gap * (s - s0) / (gap0 - gap)))
        if abs(s) > reach:
            break
    return None
