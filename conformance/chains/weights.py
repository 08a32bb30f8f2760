"""Whether weights can be trusted, by the shape of their upper tail (Vehtari and others, 2024)."""

import warnings

import numpy as np
from arviz_stats.base import array_stats

from ..results import Measurement, Result
from .draws import PostWarmupDraws
from .traces import Trace

_MOST_ROWS = 1_000_000


def pareto_k(trace: Trace) -> float | None:
    """None if the largest weights are equal, or too few."""
    tail = np.exp(trace.largest_log_weights - trace.largest_log_weights.max(initial=-1e300))
    if len(tail) < 30 or len(np.unique(tail[-int(min(len(tail) / 5, 3 * len(tail) ** 0.5)) :])) < 5:
        return None
    # Only the tail is fitted, so the rows that were not kept may as well have no weight.
    weights = np.pad(tail, (min(trace.rows, _MOST_ROWS) - len(tail), 0))
    with warnings.catch_warnings(action="ignore"):
        k = float(array_stats.pareto_khat(weights[None], r_eff=1.0, tail="right"))
    return k if np.isfinite(k) else None


def weights(draws: PostWarmupDraws) -> Result:
    """The weights have a tail that is light enough for their averages to settle."""
    fits = [(k, trace.rows) for trace in draws.chains if (k := pareto_k(trace)) is not None]
    if not fits:
        return Result("pass")
    k, rows = max(fits)
    measured = Measurement("Pareto's k of the weights", k, min(1 - 1 / np.log10(rows), 0.7))
    if measured.within:
        return Result("pass", "", [measured], facts={"pareto_k": k})
    advice = "More draws would not help: bring the proposal closer to the posterior."
    if k < 0.7:
        advice = f"About {float(f'{10 ** (1 / (1 - k)):.2g}'):,.0f} draws would settle that."
    message = (
        f"a few draws carry too much of the weight for honest error bars: Pareto's k is {k:.2f} "
        f"(limit {measured.limit:.2f}). {advice}"
    )
    return Result("inconclusive", message, [measured], facts={"pareto_k": k})
