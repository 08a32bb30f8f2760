"""Estimates the level at which the b² of an unadjusted method stops falling.

The error of a run is a bias that all runs share, plus noise of its own. So the product of the
errors of two independent runs has the squared bias as its mean.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from poisson64.fixtures import Array

from .scores import Scores

FEWEST_RUNS = 4  # Fewer say too little about their scatter to give an interval.


def bias_floor(errors: Sequence[Array]) -> Scores:
    """Return the mean product over all pairs of runs, with a 95% interval from the jackknife.

    Each run has an error for each statistic of b², in its standard deviations. The jackknife
    overstates the variance of such a mean, by up to a factor of two where there is no bias.
    """
    count = len(errors)
    if count < FEWEST_RUNS:
        return Scores(facts={"squared_bias_floor": None})
    flat = np.reshape(errors, (count, -1))
    with_the_others = np.mean(flat * (flat.sum(axis=0) - flat), axis=1)
    total = with_the_others.sum()
    floor = total / (count * (count - 1))
    without_each = (total - 2 * with_the_others) / ((count - 1) * (count - 2))
    reach = special.stdtrit(count - 1, 0.975) * np.sqrt((count - 1) * without_each.var())
    floor = max(0.0, float(floor))  # Noise can make the estimate of a square negative.
    interval = [max(0.0, floor - float(reach)), floor + float(reach)]
    return Scores(facts={"squared_bias_floor": floor, "squared_bias_floor_interval": interval})
