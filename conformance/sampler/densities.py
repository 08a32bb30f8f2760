"""These are the densities that a sampler may have inside.

Each also gives its change by a step ξ from x + s, as a function of the shift s, which is added to
every ln θ. Replay shifts a start until that change has the value that it wants.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.plain import plain_solver
from poisson64.reference_impl.problem import SIGMA, SIGMA_PRIOR, Z_HAT, log_prior_of

from ..results import Finding

LogRatioCurve = Callable[[float], float]  # From a shift to a change in the log density.

# The largest shift. Beyond it the log ratio changes too fast to aim at. With less, the flips of a
# badly wrong density would be out of reach.
FARTHEST = 3.0
# The shifts at which the port's own density is asked for, twice each. They span those that replay
# mostly uses. Over a wider span the interpolation is coarser, and beyond a narrower one it is wild.
_NODES = np.array([-0.1, -0.03, 0.03, 0.1])
# The secant method begins with the shifts 0 and this. A much larger one would not give the slope.
_FIRST_SHIFT = 0.01
# The most that one iteration shifts. With more, a flat stretch would throw the aim out of reach.
_LONGEST_SECANT_STEP = 0.3
# The most iterations. Ten of the longest reach FARTHEST, so fewer would give up on far aims.
_MOST_ITERATIONS = 16


class Density(Protocol):
    """A density is a log density with respect to θ, as a function of x = ln θ."""

    def __call__(self, x: Array) -> Array:
        """Return its value at each row."""

    def ratio_curve(self, x: Array, xi: Array) -> LogRatioCurve:
        """Return its change by the step ξ from x + s, as a function of s."""


def _reference_forward(thetas: Array) -> Array:
    return plain_solver().forward(thetas)


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior:
    """This is the benchmark's posterior, or one with another model, other data or another prior."""

    forward: Callable[[Array], Array] = _reference_forward  # From rows of θ to rows of z.
    data: Array = field(default_factory=lambda: Z_HAT)  # The measurements ẑ.
    prior: float = 1.0  # The weight of the log prior, where the log likelihood's is 1.
    _solved: dict[bytes, Array] = field(default_factory=dict)  # The z of each ln θ seen so far.

    def __call__(self, x: Array) -> Array:
        misfit = np.sum((self.forward(np.exp(x)) - self.data) ** 2, axis=1)
        return np.asarray(self.prior * log_prior_of(x) - misfit / (2 * SIGMA**2))

    def _z(self, x: Array) -> Array:
        if (key := x.tobytes()) not in self._solved:
            self._solved[key] = self.forward(np.exp(x)[None])[0]
        return self._solved[key]

    def ratio_curve(self, x: Array, xi: Array) -> LogRatioCurve:
        """Return the change as a function of s, from one solve at each end.

        Since z(cθ) = z(θ)/c, the log likelihood changes by overlap · e⁻ˢ - square · e⁻²ˢ. The log
        prior's change is linear in s.
        """
        here, there = self._z(x), self._z(x + xi)
        square = float((there - here) @ (there + here)) / (2 * SIGMA**2)
        overlap = float((there - here) @ self.data) / SIGMA**2
        prior = self.prior * float((x + xi / 2) @ xi) / SIGMA_PRIOR**2
        slope = self.prior * float(xi.sum()) / SIGMA_PRIOR**2
        return lambda s: (overlap - square * math.exp(-s)) * math.exp(-s) - prior - slope * s


@dataclass(frozen=True)
class Asked:
    """This density is known only to the port, which is asked for each value."""

    ask: Callable[[Array], float]  # At one ln θ.

    def __call__(self, x: Array) -> Array:
        return np.array([self.ask(row) for row in x])

    def ratio_curve(self, x: Array, xi: Array) -> LogRatioCurve:
        """Return a parabola in e⁻ˢ, to spare the port. It is good to 1e-3 near the posterior."""
        changes = self(x + xi + _NODES[:, None]) - self(x + _NODES[:, None])
        smooth = np.polynomial.Polynomial.fit(np.exp(-_NODES), changes, deg=2)
        return lambda s: float(smooth(math.exp(-s)))


@dataclass(frozen=True)
class OwnModel:
    """The port offers this density, and other checks have found it wrong."""

    density: Density
    faults: list[Finding]  # What those checks found.


@dataclass(frozen=True)
class Rule:
    """A rule accepts when ln u < scale · (the change in the density) + hastings · Σξ."""

    density: Density
    scale: float = 1.0  # The power of the density.
    hastings: float = 1.0  # The power of the Hastings factor.

    def ratio_curve(self, x: Array, xi: Array) -> LogRatioCurve:
        """Return the log acceptance ratio of the step ξ from x + s, as a function of s."""
        change = self.density.ratio_curve(x, xi)
        factor = self.hastings * float(xi.sum())
        return lambda s: self.scale * change(s) + factor

    def target(self, x: Array) -> Array:
        """Return the log density in ln θ that this rule keeps, at each row."""
        return np.asarray(self.scale * self.density(x) + self.hastings * x.sum(axis=1))


def aim(
    ratio_curve: LogRatioCurve, ratio: float, tolerance: float, reach: float = FARTHEST
) -> float | None:
    """Return the shift at which a curve meets a log ratio, or None if that is out of reach.

    This is the secant method, with a bound on each step.
    """
    last_shift, last_gap = 0.0, ratio_curve(0.0) - ratio
    shift = _FIRST_SHIFT
    for _ in range(_MOST_ITERATIONS):
        gap = ratio_curve(shift) - ratio
        if abs(gap) <= tolerance:
            return shift
        if gap == last_gap or not math.isfinite(gap):
            return None
        step = gap * (shift - last_shift) / (last_gap - gap)
        last_shift, last_gap = shift, gap
        shift += min(_LONGEST_SECANT_STEP, max(-_LONGEST_SECANT_STEP, step))
        if abs(shift) > reach:
            return None
    return None
