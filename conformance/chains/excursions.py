"""A right chain now and then makes a long excursion into the upper tail of one cell.

An excursion that fills part of a run widens that cell's error bar as much as it moves its mean. One
that fills the whole run does not, and no t-test can tell it from a wrong target.
"""

from ..results import Result
from .draws import PostWarmupDraws

# Measured: benchmarks/chain_calibration.py. Effective draws in the slowest cells. The longest
# excursion in 256 right chains would fill a run that seems to have 10. Longer ones grow rarer
# exponentially, so three times that is taken.
OUTLASTS_AN_EXCURSION = 30
_OF_SINGLE_CELLS = {"log-means", "spreads", "mirror-pairs"}


def may_be_one_excursion(draws: PostWarmupDraws, failed: list[Result]) -> bool:
    """Whether only tests of single cells fail, in one chain that an excursion could fill."""
    is_one_chain = draws.kind == "chains" and len(draws.chains) == 1
    is_short = draws.slow_ess < OUTLASTS_AN_EXCURSION
    return is_one_chain and is_short and {result.name for result in failed} <= _OF_SINGLE_CELLS
