"""The benchmark as the exact tests see it, the ratios that they measure, and their calls."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from poisson64.fixtures import Array
from poisson64.kernel_tests.exact.flows import Move
from poisson64.kernel_tests.exact.kernel import Target
from poisson64.reference_impl.problem import log_prior_of, posterior_gradient

from ..harness.lab import log_bank
from ..model.oracle import Truth
from ..posterior.likelihood import log_likelihood_and_gradient

# No margin on a log ratio is below this. It is far above what a solver within the tolerance
# leaves, so that one with an error of 1e-7 passes too.
_LEAST_MARGIN = 2e-5
# A log ratio has two densities, and this many times one density's error allows for both twice.
_DENSITY_ERRORS = 4


def benchmark(rtol: float) -> Target:
    """Return the posterior of x = ln θ, for a port whose solver has that tolerance."""

    def log_density_and_gradient(x: Array) -> tuple[Array, Array]:
        likelihood, gradient = log_likelihood_and_gradient(x)
        return likelihood + log_prior_of(x) + x.sum(axis=1), posterior_gradient(x, gradient)

    def least_margin(x: Array) -> float:
        return _LEAST_MARGIN + _DENSITY_ERRORS * Truth(np.exp(x), False, rtol).implied_by_z()

    return Target(
        draws=log_bank(),
        log_density_and_gradient=log_density_and_gradient,
        least_margin=least_margin,
    )


@dataclass(frozen=True)
class Ratios:
    """Moves from each x to its y, and how far the port's log acceptance ratio was too large."""

    x: Array
    y: Array
    errors: Array
    margins: Array  # The largest error that is no fault.
    proposal: Array  # ln q(y → x) - ln q(x → y).
    # Replay holds one step and one uniform, so its errors share an unknown constant.
    has_constant: bool = False

    @classmethod
    def of(cls, moves: Sequence[Move]) -> "Ratios":
        return cls(
            x=np.array([move.forth.start for move in moves]),
            y=np.array([move.back.start for move in moves]),
            errors=np.array([move.imbalance for move in moves]),
            margins=np.array([move.margin for move in moves]),
            proposal=np.array([move.back.log_proposal - move.forth.log_proposal for move in moves]),
        )


def call(x: Array, n_steps: int, seed: int, **numbers: Array) -> dict[str, Any]:
    """Return a call of `sample` as a report lists it."""
    lists = {name: values.tolist() for name, values in numbers.items()}
    return {"op": "sample", "theta": np.exp(x).tolist(), "n_steps": n_steps, "seed": seed} | lists
