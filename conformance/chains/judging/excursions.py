"""A right chain now and then makes a long excursion into the upper tail of one cell.

An excursion that fills part of a run widens that cell's error bar as much as it moves its mean. One
that fills the whole run does not, and no t-test can tell it from a wrong target. A run without any
has means of θ that are far too low.
"""

import numpy as np

from poisson64 import fixtures
from poisson64.fixtures import Array

from ...results import Result
from .draws import PostWarmupDraws

# A single chain is longer than any excursion from so many effective draws in its slowest cells. The
# longest excursion in the 256 right chains of benchmarks/chain_calibration.py would fill a run that
# seems to have 10. Longer ones grow rarer exponentially, so three times that is taken.
OUTLASTS_AN_EXCURSION = 30
_OF_SINGLE_CELLS = {"log-means", "spreads", "mirror-pairs"}
# A mean of θ below this share of the true one is said to lack its cell's tail. Nearer to 1, noise
# would be called so too.
_SEEN = 0.5


def may_be_one_excursion(draws: PostWarmupDraws, failed: list[Result]) -> bool:
    """Return whether only tests of single cells fail, in one chain that an excursion could fill."""
    is_one_chain = draws.kind == "chains" and len(draws.chains) == 1
    is_short = draws.slow_ess < OUTLASTS_AN_EXCURSION
    return is_one_chain and is_short and {result.name for result in failed} <= _OF_SINGLE_CELLS


def unseen_tails(means: Array) -> list[str]:
    """Return a note if these means of θ lack the rare excursions."""
    if np.all(means >= _SEEN * fixtures.reference_means()[0]):
        return []
    return [
        "Like most runs, this one missed rare, huge values of θ, so do not quote its means of θ."
    ]
