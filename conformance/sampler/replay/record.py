"""What replaying has shown so far, as plain data."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA, log_prior_of, score_of

from ...posterior.likelihood import log_likelihood_and_gradient
from ..exactness import DEVIATIONS, FLOAT32


@dataclass(frozen=True, eq=False)
class Probe:
    """One step from ln θ = base + s, by a seed whose proposal is known."""

    seed: int
    xi: Array
    base: Array
    s: float
    accepted: bool
    ratio: float  # The true one.
    rounding: Array  # How far the state that came back is from the one expected.

    @property
    def x(self) -> Array:
        return self.base + self.s


Bracket = tuple[Probe, Probe]  # A rejection and an acceptance, as close as they were brought.


@dataclass(frozen=True)
class Precision:
    """How far a right port's log ratio may be from the one that we compute for it."""

    floor: float  # For its solver.
    rounding: Array  # Of its states: the root mean square in each ln θ.

    @classmethod
    def seen_in(cls, probes: list[Probe], floor: float) -> "Precision":
        moves = [probe.rounding for probe in probes if probe.accepted] or [np.zeros(N_THETA)]
        squares = np.mean(np.square(moves), axis=0)
        return cls(floor, np.sqrt(np.maximum(squares, squares.mean())))

    def margin(self, probe: Probe) -> float:
        """floor + 6 (‖rounding · (s′, s′ - s)‖ + |ln π| ε), for the ends' scores s and s′."""
        ends = np.array([probe.x, probe.x + probe.xi])
        likelihood, grad_log_likelihood = log_likelihood_and_gradient(ends)
        here, there = score_of(ends, grad_log_likelihood)
        # ξ is known to the rounding, and the port may round the start as well.
        by_states = np.linalg.norm(self.rounding * np.hypot(there, there - here))
        # A port that keeps its states in float32 may keep its densities so too.
        size = abs(likelihood + log_prior_of(ends)).max()
        by_density = size * min(float(np.median(self.rounding)), FLOAT32)
        return float(self.floor + DEVIATIONS * (by_states + by_density))


@dataclass
class Replay:
    precision: Precision
    margin: float = 0.0  # A typical one.
    obstacle: str = ""  # Why replay does not apply.
    shown: dict[int, Probe] = field(default_factory=dict)  # The move that showed each seed's ξ.
    probes: list[Probe] = field(default_factory=list)
    surveyed: list[int] = field(default_factory=list)  # Seeds that were drawn for their u alone.
    groups: list[tuple[int, Array]] = field(default_factory=list)  # A seed, and chains from it.
    steps: int = 0

    def by_seed(self) -> dict[int, list[Probe]]:
        found = defaultdict(list)
        for probe in (*self.shown.values(), *self.probes):
            found[probe.seed].append(probe)
        return found
