"""Whether draws are enough to agree: they must be able to show a fault of a stated size."""

import numpy as np

from .draws import PostWarmupDraws
from .mean_tests import MeanTest, score_test

# Judgement: the widest limits on the two scores. Half the Hastings factor moves the first by 0.5,
# and a likelihood scaled by 1.3 moves the second by 0.23.
_WIDEST_LIMITS = 0.4, 0.2
# Measured: benchmarks/kind_calibration.py. About so many independent draws reach those limits.
DRAWS_TO_AGREE = 300


def has_power(draws: PostWarmupDraws, scores: MeanTest, rate: float) -> bool:
    """Resampled particles must also be worth DRAWS_TO_AGREE, as distant relatives do not show."""
    has_copies = draws.kind == "particles" and draws.traces.rows_read > draws.length
    if has_copies and scores.slow_ess < DRAWS_TO_AGREE:
        return False
    return bool(np.all(scores.limit(rate) <= _WIDEST_LIMITS))


def factor_for_power(draws: PostWarmupDraws, rate: float) -> float:
    """How many times the draws it takes, with 10% + 4/√ESS on top, as the errors are estimates."""
    scores, factors = score_test(draws), np.geomspace(1, 1e4, 200)
    enough = next((f for f in factors if has_power(draws, scores.with_more(f), rate)), factors[-1])
    return float((1.1 + 4 / scores.slow_ess**0.5) * enough)


def run_longer(draws: PostWarmupDraws, factor: float) -> str:
    factor = float(f"{factor:.2g}")
    if draws.kind == "particles":
        return f"Use about {factor:,g} times as many particles."
    rows = float(f"{factor * max(trace.rows for trace in draws.chains):.2g}")
    return f"Run about {factor:,g} times longer, some {rows:,.0f} rows in each chain."
