"""A sampler may keep θ within a bound that the posterior does not have. This finds the bound."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from poisson64.fixtures import Array

from ..harness.budget import alarm_rate
from ..results import Finding

# A state this near a bound, in ln θ, may be stuck or not, since its proposals cross the bound. With
# a narrower band, such states would make a true bound look blurred.
_BLUR = 0.3
# The edge is sharp if enough of so many states just inside that band move. With fewer, chance
# would decide. More would reach far inside, where even a sampler that slows down gradually moves.
_NEAREST = 50
# "Enough" is more than this share. With less, a right sampler that slows down could fail.
_MOVING_SHARE = 0.8
# The tests that share the false alarms of `reach`. There are two, one for each side, so this is on
# the safe side.
_TESTS = 6


def bounded(x: Array, moved: NDArray[np.bool_]) -> Finding | None:
    """Report a bound on θ, if no state beyond it moves and nearly all others do.

    If moving had nothing to do with the start, the m most extreme of n starts would be just the
    ones that stay with the chance 1 / C(n, m).
    """
    for side, sign in (("above", 1), ("below", -1)):
        reach = (sign * x).max(axis=1)  # How far out each state's most extreme cell lies.
        edge = reach[moved].max(initial=-np.inf)
        beyond = reach > edge
        count = int(beyond.sum())
        log_chance = special.betaln(count + 1, len(x) - count + 1) + np.log(len(x) + 1)
        if _is_sharp(reach, moved, edge) and log_chance < np.log(alarm_rate("reach") / _TESTS):
            low, high = sorted(np.exp(sign * np.array([edge, reach[beyond].min()])))
            cause = (
                f"the chain sticks wherever a cell is {side} a bound, which lies between "
                f"θ = {low:.3g} and {high:.3g}: it moved from none of {count} such states."
            )
            fix = "remove that bound, or whatever fails beyond it. The posterior has mass there."
            return Finding.of("stuck", cause, fix)
    return None


def _is_sharp(reach: Array, moved: NDArray[np.bool_], edge: float) -> bool:
    """Tell whether most of the states just inside the edge move."""
    inside = np.flatnonzero(reach < edge - _BLUR)
    nearest = inside[np.argsort(-reach[inside])[:_NEAREST]]
    return bool(moved[nearest].sum() > _MOVING_SHARE * len(nearest))
