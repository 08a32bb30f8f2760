"""Words for faults of a live sampler that more than one experiment can show."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from poisson64.fixtures import Array

from ..results import Finding

DECLARE = (
    'A sampler other than the paper\'s must declare sampler = "markov", "adaptive" or "ensemble" '
    "in INFO."
)
DROPS_REJECTIONS = Finding(
    "rejections-dropped",
    "the state is not repeated after a rejection.",
    "record the current state after every step, whether or not the proposal was accepted.",
)
INCLUDES_START = Finding(
    "start-included",
    "the chain begins with the start.",
    "return the n_steps states after each step, without the start.",
)
UNEXPLAINED = Finding(
    "where-sample",
    "its acceptance test is not the paper's. No known fault explains it.",
    f"repeat the calls above, and print the log ratio that the sampler computes. {DECLARE}",
    named=False,
)
_BLUR = 0.3  # In ln θ: a chain this near a bound may be on either side of it.


def bounded(x: Array, moved: NDArray[np.bool_]) -> Finding | None:
    """A bound on θ, if no state beyond it moves and nearly all others do."""
    for side, sign in (("above", 1), ("below", -1)):
        reach = (sign * x).max(axis=1)
        edge = reach[moved].max(initial=-np.inf)
        beyond, inside = reach > edge, reach < edge - _BLUR
        count, others = int(beyond.sum()), int(np.sum(~beyond))
        # The log of the number of ways to place so many standstills by chance.
        surprise = -special.betaln(count + 1, others + 1) - np.log(len(x) + 1)
        nearest = np.flatnonzero(inside)[np.argsort(-reach[inside])[:50]]
        if len(nearest) and surprise > 18 and moved[nearest].mean() > 0.8:
            low, high = sorted(np.exp(sign * np.array([edge, reach[beyond].min()])))
            cause = (
                f"the chain sticks wherever a cell is {side} a bound, which lies between "
                f"θ = {low:.3g} and {high:.3g}: it moved from none of {count} such states."
            )
            fix = "remove that bound, or whatever fails beyond it. The posterior has mass there."
            return Finding("stuck", cause, fix)
    return None
