"""The steps that replay has seen so far are kept here, as plain data."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from poisson64.fixtures import Array
from poisson64.kernel_tests.exact.precision import DEVIATIONS, FLOAT32
from poisson64.kernel_tests.reasons import Reason
from poisson64.reference_impl.problem import N_THETA, log_prior_of, posterior_gradient

from ...posterior.likelihood import log_likelihood_and_gradient


@dataclass(frozen=True, eq=False, kw_only=True)
class Probe:
    """A probe is one step from ln θ = base + shift, by a seed whose proposal is known."""

    seed: int  # What the port was given.
    xi: Array  # The step in ln θ that this seed proposes.
    base: Array  # A state in ln θ. One solve there gives the log ratio at every shift.
    shift: float  # Added to every cell of the base.
    accepted: bool  # Whether the port moved.
    ratio: float  # The true log acceptance ratio.
    rounding: Array  # The state that came back, less the one that was expected.

    @property
    def x(self) -> Array:
        """The step starts at this ln θ."""
        return self.base + self.shift


class Bracket(NamedTuple):
    """Two probes of one seed lie on either side of the point where its decision flips."""

    rejected: Probe
    accepted: Probe


class SharedSeed(NamedTuple):
    """Several chains ran with one seed, from different starts."""

    seed: int
    paths: Array  # In ln θ, with the shape (chain, 1 + steps, 64).


@dataclass(frozen=True, kw_only=True)
class Precision:
    """A right port's log ratio may be this far from the one that we compute for it."""

    floor: float  # What its solver may add to any log ratio.
    rounding: Array  # The root mean square error of its states, in each ln θ.

    @classmethod
    def seen_in(cls, probes: list[Probe], floor: float) -> "Precision":
        """Estimate the rounding from the probes that moved. No cell gets less than the average."""
        errors = [probe.rounding for probe in probes if probe.accepted]
        if not errors:
            return cls(floor=floor, rounding=np.zeros(N_THETA))
        squares = np.mean(np.square(errors), axis=0)
        return cls(floor=floor, rounding=np.sqrt(np.maximum(squares, squares.mean())))

    def margin(self, probe: Probe) -> float:
        """Return floor + 6 (‖rounding · (g′, g′ - g)‖ + |ln π| ε).

        Here g and g′ are the gradients of ln π at the start and at the proposal, and ε is the
        relative rounding of a density.
        """
        ends = np.array([probe.x, probe.x + probe.xi])
        likelihood, grad_log_likelihood = log_likelihood_and_gradient(ends)
        here, there = posterior_gradient(ends, grad_log_likelihood)
        # ξ is known to the rounding, and the port may round the start as well.
        by_states = np.linalg.norm(self.rounding * np.hypot(there, there - here))
        # A port that keeps its states in float32 may keep its densities so too.
        size = abs(likelihood + log_prior_of(ends)).max()
        by_density = size * min(float(np.median(self.rounding)), FLOAT32)
        return float(self.floor + DEVIATIONS * (by_states + by_density))


@dataclass(kw_only=True)
class Replay:
    """A replay holds all that the port has shown. The prober adds to it."""

    precision: Precision  # Gives each probe's own margin, for two solves.
    margin: float = 0.0  # A typical probe's margin, for where its own would cost too much.
    obstacle: Reason | None = None  # Why replay does not apply.
    shown: dict[int, Probe] = field(default_factory=dict)  # The move that showed each seed's ξ.
    probes: list[Probe] = field(default_factory=list)  # Every further step by those seeds.
    surveyed: list[int] = field(default_factory=list)  # Seeds that were drawn for their u alone.
    groups: list[SharedSeed] = field(default_factory=list)  # For the steps after the first.
    steps: int = 0  # All that the port was asked for.

    def by_seed(self) -> dict[int, list[Probe]]:
        """Return each seed's probes, beginning with the one that showed its ξ."""
        found = defaultdict(list)
        for probe in (*self.shown.values(), *self.probes):
            found[probe.seed].append(probe)
        return found
