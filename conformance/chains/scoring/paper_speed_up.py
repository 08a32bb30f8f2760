"""Scores by the paper's own measure: the error e² of the means of θ, and the speed-up from that."""

from typing import Any

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import ERROR_CONSTANT, squared_error

from ...harness.intervals import interval
from .cost import Cost
from .scores import Scores

# Only an e² below this gives a speed-up. A run that misses the excursions of θ₁₈ is off by 0.5 or
# more however long it is. With a higher limit, a short one would look cheap.
SETTLED = 0.1


def paper_facts(errors: Array, cost: float) -> dict[str, Any]:
    """Return e² and paper_speed_up = 1.9e8 / (n e²), from each run's e² and its mean cost n.

    A cost of 0 is unknown. An e² below that of the reference means cannot be measured, and counts
    as theirs.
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
        speed_up = ERROR_CONSTANT / (cost * max(error, least))
        facts["paper_speed_up"] = speed_up
        facts["paper_speed_up_interval"] = [low * speed_up, high * speed_up]
    return facts


def scores_of_estimates(estimates: Array, cost: Cost) -> Scores:
    facts = paper_facts(squared_error(estimates), cost.total / len(estimates))
    if cost.rows:
        facts["evaluations"] = cost.total
    return Scores(facts=facts, notes=cost.notes)
