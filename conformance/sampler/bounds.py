"""Whether a sampler keeps θ within a bound that the posterior does not have."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from poisson64.fixtures import Array

from ..harness.budget import alarm_rate
from ..results import Finding

_BLUR = 0.3  # Judgement: in ln θ. A chain this near a bound may be on either side of it.
_NEAREST = 50  # Judgement: starts just inside the bound, which must move for the edge to be sharp.
_MOVING_SHARE = 0.8  # Judgement: of those. A right sampler that slows down does so gradually.


def bounded(x: Array, moved: NDArray[np.bool_]) -> Finding | None:
    """A bound on θ, if no state beyond it moves and nearly all others do.

    If moving had nothing to do with the start, the m most extreme of n starts would be just the
    ones that stay with the chance 1 / C(n, m).
    """
    for side, sign in (("above", 1), ("below", -1)):
        reach = (sign * x).max(axis=1)
        edge = reach[moved].max(initial=-np.inf)
        beyond, inside = reach > edge, reach < edge - _BLUR
        count, others = int(beyond.sum()), int(np.sum(~beyond))
        surprise = -special.betaln(count + 1, others + 1) - np.log(len(x) + 1)
        nearest = np.flatnonzero(inside)[np.argsort(-reach[inside])[:_NEAREST]]
        is_sharp = moved[nearest].sum() > _MOVING_SHARE * len(nearest)
        if is_sharp and surprise > -np.log(alarm_rate("reach") / 6):
            low, high = sorted(np.exp(sign * np.array([edge, reach[beyond].min()])))
            cause = (
                f"the chain sticks wherever a cell is {side} a bound, which lies between "
                f"θ = {low:.3g} and {high:.3g}: it moved from none of {count} such states."
            )
            fix = "remove that bound, or whatever fails beyond it. The posterior has mass there."
            return Finding.of("stuck", cause, fix)
    return None
