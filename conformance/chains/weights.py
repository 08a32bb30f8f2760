"""Whether weights can be trusted, by the shape of their upper tail (Vehtari and others, 2024)."""

import warnings

import numpy as np
from arviz_stats.base import array_stats

from ..results import Measurement, Result
from .draws import PostWarmupDraws
from .traces import Trace

# Judgement: for memory. Only the tail is fitted, and of this many it has 3,000.
_MOST_ROWS = 1_000_000
_FEWEST_WEIGHTS = 30  # Derived: the tail is a fifth of them, and a fit takes more than five.
_FEWEST_VALUES = 5  # Judgement: with fewer distinct weights in the tail, they are bounded.
_LARGEST_K = 0.7  # Cited: Vehtari, Simpson, Gelman, Yao and Gabry (JMLR 25, 2024).


def pareto_k(trace: Trace) -> float | None:
    """None if the largest weights are equal, or too few."""
    tail = np.exp(trace.largest_log_weights - trace.largest_log_weights.max(initial=-1e300))
    if (
        len(tail) < _FEWEST_WEIGHTS
        or len(np.unique(tail[-int(min(len(tail) / 5, 3 * len(tail) ** 0.5)) :])) < _FEWEST_VALUES
    ):
        return None
    # Only the tail is fitted, so the rows that were not kept may as well have no weight.
    weights = np.pad(tail, (min(trace.rows, _MOST_ROWS) - len(tail), 0))
    with warnings.catch_warnings(action="ignore"):
        k = float(array_stats.pareto_khat(weights[None], r_eff=1.0, tail="right"))
    return k if np.isfinite(k) else None


def weights(draws: PostWarmupDraws) -> Result:
    """The weights have a tail that is light enough for their averages to settle.

    Pareto's k, from arviz-stats, must not pass min(1 - 1/log₁₀ N, 0.7) for N draws.
    """
    fits = [(k, trace.rows) for trace in draws.chains if (k := pareto_k(trace)) is not None]
    if not fits:
        return Result("pass")
    k, rows = max(fits)
    measured = Measurement("Pareto's k of the weights", k, min(1 - 1 / np.log10(rows), _LARGEST_K))
    if measured.within:
        return Result("pass", "", [measured], facts={"pareto_k": k})
    advice = "More draws would not help: bring the proposal closer to the posterior."
    if k < _LARGEST_K:
        advice = f"About {float(f'{10 ** (1 / (1 - k)):.2g}'):,.0f} draws would settle that."
    message = (
        f"a few draws carry too much of the weight for honest error bars: Pareto's k is {k:.2f} "
        f"(limit {measured.limit:.2f}). {advice}"
    )
    return Result("inconclusive", message, [measured], facts={"pareto_k": k})
