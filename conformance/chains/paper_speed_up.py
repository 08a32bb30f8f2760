"""The paper's own measure: the error e² of means of θ, and the speed-up that follows from it."""

from typing import Any

import numpy as np

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import ERROR_CONSTANT

from ..harness.intervals import interval

# Derived: a run that misses the excursions of θ₁₈ is off by 0.5 however long it is, and would look
# cheap. This is well below that.
SETTLED = 0.1
_SEEN = 0.5  # Judgement: a mean of θ below this share of the true one lacks its cell's tail.


def paper_facts(errors: Array, cost: float | None) -> dict[str, Any]:
    """paper_speed_up = 1.9e8 / (n e²), from each run's e² and the mean cost n of one run.

    An e² below that of the reference means cannot be measured, and counts as theirs.
    """
    error = float(errors.mean())
    low, high = interval("squared_error", 1, errors.tolist())
    facts: dict[str, Any] = {
        "squared_error": error,
        "squared_error_interval": [low * error, high * error],
        "paper_speed_up": None,
    }
    if cost and error < SETTLED:
        least = fixtures.document("reference_means")["squared_error"]
        facts["paper_speed_up"] = speed_up = ERROR_CONSTANT / (cost * max(error, least))
        facts["paper_speed_up_interval"] = [low * speed_up, high * speed_up]
    return facts


def unseen_tails(means: Array) -> str:
    """A sentence, if these means of θ lack the rare excursions."""
    truth = fixtures.reference_means()[0]
    k = int(np.argmin(means / truth))
    if means[k] >= _SEEN * truth[k]:
        return ""
    return (
        f" The tails were not seen: θ[{k}] has the mean {means[k]:.2g}, where rare excursions make "
        f"it {truth[k]:.2g}."
    )
