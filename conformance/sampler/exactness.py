"""What the two exact tests share: how small an error they hold against a port, and their calls."""

from typing import Any

import numpy as np

from poisson64.fixtures import Array

from ..model.oracle import Truth

# Judgement: far above what a solver within the tolerance leaves, so one at 1e-7 passes too.
_LEAST_MARGIN = 2e-5
COARSEST_MARGIN = 0.02  # Judgement: a margin above this would prove little.
DEVIATIONS = 6  # Derived: a normal error passes six standard deviations twice in 10⁹ times.
FLOAT32 = 3e-8  # Derived: the root mean square of one relative rounding to float32.
GROSS = 0.03  # Judgement: an error in the log ratio that may account for any other failure too.
SAME_STEP = 2e-4  # Derived: in ln θ, two roundings to six digits, and room to spare.


class NotApplicableError(Exception):
    """The message says why an exact test does not apply."""


def least_margin(x: Array, rtol: float) -> float:
    """On a log ratio near x, for the error that the port's solver is allowed in each density."""
    return _LEAST_MARGIN + 4 * Truth(np.exp(x), False, rtol).implied_by_z()


def call(x: Array, n_steps: int, seed: int, **numbers: Array) -> dict[str, Any]:
    """As a report lists it."""
    lists = {name: values.tolist() for name, values in numbers.items()}
    return {"op": "sample", "theta": np.exp(x).tolist(), "n_steps": n_steps, "seed": seed} | lists
