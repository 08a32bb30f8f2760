"""Says what stands behind a score: the check, the count of the cost, and a method's known bias.

Reports, the sentence to quote and comparisons all take their words from here.
"""

from collections.abc import Mapping
from typing import Any

from .text import rounded, with_interval

Facts = Mapping[str, Any]
# An unadjusted method is ranked if the whole 95% interval of its floor is below this. It is half
# the level of b² by which methods are ranked. As b² = floor + c/n, such a bias at most doubles the
# cost of reaching that level. Nearer to the level, the cost would depend on the bias alone.
LOW_FLOOR = 0.005
_CHECKED = {
    "pass": "passed the suite's check",
    "inconclusive": "had an inconclusive result in the suite's check",
}


def how_checked(facts: Facts) -> str:
    """Return words that follow "the sampler"."""
    return _CHECKED.get(facts.get("check_verdict", ""), "was not checked")


def has_a_low_floor(facts: Facts) -> bool:
    interval = facts.get("squared_bias_floor_interval")
    return bool(interval and interval[1] < LOW_FLOOR)


def floor_in_words(facts: Facts) -> str | None:
    """Return it with its interval, or only a bound if the interval reaches 0."""
    if not (interval := facts.get("squared_bias_floor_interval")):
        return None
    if not interval[0]:
        return f"{rounded(interval[1])} or less"
    return with_interval(facts["squared_bias_floor"], interval)


def why_the_floor_bars_a_rank(facts: Facts) -> str | None:
    """Return the reason, for an unadjusted method. Its words may follow "since"."""
    if not (interval := facts.get("squared_bias_floor_interval")):
        return "its floor is unknown: that takes four or more chains that have mixed"
    if interval[0] >= LOW_FLOOR:
        return f"its floor is above {LOW_FLOOR}"
    return None if has_a_low_floor(facts) else f"its floor may be above {LOW_FLOOR}"
