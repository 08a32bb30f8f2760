"""Decides by the shape of their upper tail whether weights can be trusted.

The method is that of Vehtari, Simpson, Gelman, Yao and Gabry (JMLR 25, 2024).
"""

import warnings

import numpy as np
from arviz_stats.base import array_stats

from ...results import Measurement, Result
from ..traces import Trace
from .draws import PostWarmupDraws

# The fit takes the draws to be so many at most. Their tail then has the 3,000 that a trace keeps.
_MOST_ROWS = 1_000_000
_FEWEST_WEIGHTS = 30  # The tail is a fifth of so few, and a fit takes more than five.
_FEWEST_VALUES = 5  # With fewer distinct weights in the tail, they are bounded and need no fit.
_LARGEST_K = 0.7  # Above this, that paper finds that no practical number of draws is enough.


def pareto_k(trace: Trace) -> float | None:
    """Return the shape of the weights' tail, or None if the largest are equal or too few."""
    largest = np.exp(trace.largest_log_weights - trace.largest_log_weights.max(initial=-1e300))
    if len(largest) < _FEWEST_WEIGHTS:
        return None
    tail = largest[-int(min(len(largest) / 5, 3 * len(largest) ** 0.5)) :]
    if len(np.unique(tail)) < _FEWEST_VALUES:
        return None
    # Only the tail is fitted, so the rows that were not kept may as well have no weight.
    weights = np.pad(largest, (min(trace.rows, _MOST_ROWS) - len(largest), 0))
    with warnings.catch_warnings(action="ignore"):
        k = float(array_stats.pareto_khat(weights[None], r_eff=1.0, tail="right"))
    return k if np.isfinite(k) else None


def weights(draws: PostWarmupDraws) -> Result:
    """The weights have a tail that is light enough for their averages to settle.

    Pareto's k, from arviz-stats, must not pass min(1 - 1/log₁₀ N, 0.7) for N draws.
    """
    fits = [(k, trace.rows) for trace in draws.chains if (k := pareto_k(trace)) is not None]
    if not fits:
        return Result(status="pass")
    k, rows = max(fits)
    limit = min(1 - 1 / np.log10(rows), _LARGEST_K)
    measured = Measurement(name="Pareto's k of the weights", value=k, limit=limit)
    if measured.within:
        return Result(status="pass", measurements=[measured], facts={"pareto_k": k})
    if k < _LARGEST_K:
        needed = float(f"{10 ** (1 / (1 - k)):.2g}")
        advice = f"About {needed:,.0f} draws would settle that."
    else:
        advice = "More draws would not help: bring the proposal closer to the posterior."
    return Result(
        status="inconclusive",
        message="a few draws carry too much of the weight for honest error bars: Pareto's k is "
        f"{k:.2f} (limit {limit:.2f}). {advice}",
        measurements=[measured],
        facts={"pareto_k": k},
    )
