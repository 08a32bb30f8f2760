"""The test on a small target, as functions of numbers.

A chain that starts at an exact draw stays in the target, so each statistic f has the mean zero at
every step. So has its drift D = (f averaged over the steps) - β f(start), for any fixed β. The
drifts of different chains are independent and bounded. Nothing else is assumed of the kernel.
"""

import numpy as np
from scipy import special

from .. import Array

# The bets, as shares of the largest that no drift can ruin. Each has half the size and half the
# weight of the one before, so that one of them suits any bias from 1% to 100% of the bound.
_BETS = 0.95 * 0.5 ** np.arange(7)
# A statistic is taken to vary by at least this. States may come back rounded, which is no bias.
LEAST_SD = 1e-3


def control_coefficients(at_start: Array, along: Array) -> Array:
    """Return the β that makes each drift vary least, from 0 to 1. It is near 1 for a slow chain."""
    products = np.sum(at_start * (along - along.mean(axis=0)), axis=0)
    return np.asarray(np.clip(products / (np.sum(at_start**2, axis=0) + 1e-300), 0, 1))


def z_values(drifts: Array) -> Array:
    """Return z = ΣD / √ΣD² for each column. It is near standard normal if the target is kept."""
    return np.asarray(drifts.sum(axis=0) / np.sqrt(np.sum(drifts**2 + LEAST_SD**2, axis=0)))


def log_e_value(drifts: Array, bound: float) -> float:
    """Return ln E, for E = Σ wₖ Π (1 + λₖ D), with drifts D ≥ -bound and bets 0 < λₖ < 1 / bound.

    If the drifts have the mean zero, E is a martingale that is positive and starts at 1. By Ville's
    inequality, it ever reaches 1/α with the probability α at most, whenever we choose to stop.
    """
    growth = np.log1p(np.outer(_BETS / bound, drifts)).sum(axis=1)
    return float(special.logsumexp(growth, b=_BETS / _BETS.sum()))
