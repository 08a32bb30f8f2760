"""What the exact tests share: their target, the ratios that they measure, and their calls."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import log_prior_of, score_of

from ..harness.lab import log_bank
from ..model.oracle import Truth
from ..posterior.likelihood import log_likelihood_and_gradient

# Judgement: far above what a solver within the tolerance leaves, so one at 1e-7 passes too.
_LEAST_MARGIN = 2e-5
COARSEST_MARGIN = 0.02  # Judgement: a margin above this would prove little.
DEVIATIONS = 6  # Derived: a normal error passes six standard deviations twice in 10⁹ times.
FLOAT32 = 3e-8  # Derived: the root mean square of one relative rounding to float32.
GROSS = 0.03  # Judgement: an error in the log ratio that may account for any other failure too.
SAME_STEP = 2e-4  # Derived: in ln θ, two roundings to six digits, and room to spare.


class NotApplicableError(Exception):
    """The message says why an exact test does not apply."""


@dataclass(frozen=True)
class Target:
    """The law that a sampler is to keep."""

    draws: Array  # Independent, as rows.
    log_density_and_score: Callable[[Array], tuple[Array, Array]]  # At rows.
    least_margin: Callable[[Array], float]  # On a log ratio near x, for the port's own solver.


def benchmark(rtol: float) -> Target:
    """In x = ln θ, for a solver with that tolerance."""

    def log_density_and_score(x: Array) -> tuple[Array, Array]:
        likelihood, gradient = log_likelihood_and_gradient(x)
        return likelihood + log_prior_of(x) + x.sum(axis=1), score_of(x, gradient)

    def least_margin(x: Array) -> float:
        return _LEAST_MARGIN + 4 * Truth(np.exp(x), False, rtol).implied_by_z()

    return Target(log_bank(), log_density_and_score, least_margin)


@dataclass(frozen=True)
class Ratios:
    """Moves from each x to its y, and how far the port's log acceptance ratio was too large."""

    x: Array
    y: Array
    errors: Array
    margins: Array
    proposal: Array  # ln q(y → x) - ln q(x → y).
    # Replay holds one step and one uniform, so its errors share an unknown constant.
    has_constant: bool = False


def call(x: Array, n_steps: int, seed: int, **numbers: Array) -> dict[str, Any]:
    """As a report lists it."""
    lists = {name: values.tolist() for name, values in numbers.items()}
    return {"op": "sample", "theta": np.exp(x).tolist(), "n_steps": n_steps, "seed": seed} | lists
