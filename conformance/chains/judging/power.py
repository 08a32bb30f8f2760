"""Decides whether draws are enough to agree: they must be able to show a fault of a stated size."""

import numpy as np

from .draws import PostWarmupDraws
from .mean_tests import MeanTest, stein_test

# Draws may agree if the limits on Stein's two statistics are no wider. Half the Hastings factor
# moves the first by 0.5, and a likelihood scaled by 1.3 moves the second by 0.23. Narrower limits
# would ask for more draws.
_WIDEST_LIMITS = 0.4, 0.2
# About so many independent draws reach those limits, as benchmarks/kind_calibration.py shows.
DRAWS_TO_AGREE = 300
_FACTORS = np.geomspace(1, 1e4, 200)  # Advice picks one of these multiples of the draws.


def has_power(draws: PostWarmupDraws, stein: MeanTest, rate: float) -> bool:
    """Return whether the limits are narrow enough.

    Resampled particles must also be worth DRAWS_TO_AGREE, since distant relatives do not show.
    """
    has_copies = draws.kind == "particles" and draws.traces.rows_read > draws.length
    if has_copies and stein.slow_ess < DRAWS_TO_AGREE:
        return False
    return bool(np.all(stein.limit(rate) <= _WIDEST_LIMITS))


def factor_for_power(draws: PostWarmupDraws, rate: float) -> float:
    """Return how many times the draws it takes, plus 10% + 4/√ESS as the errors are estimates."""
    stein = stein_test(draws)
    enough = (factor for factor in _FACTORS if has_power(draws, stein.with_more(factor), rate))
    return float((1.1 + 4 / stein.slow_ess**0.5) * next(enough, _FACTORS[-1]))


def run_longer(draws: PostWarmupDraws, factor: float) -> str:
    """Return the advice to get so many times the draws, in round numbers."""
    factor = float(f"{factor:.2g}")
    if draws.kind == "particles":
        return f"Use about {factor:,g} times as many particles."
    if budget := draws.traces.budget:
        more = float(f"{factor * budget:.2g}")
        return f"Run about {factor:,g} times longer, with --budget {more:.0f}."
    rows = float(f"{factor * max(trace.rows for trace in draws.chains):.2g}")
    return f"Run about {factor:,g} times longer, some {rows:,.0f} rows in each chain."
