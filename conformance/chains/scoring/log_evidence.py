"""Holds a run's estimates of the log-evidence ln Z against the reference.

SMC, annealing and nested sampling estimate Z without bias, and so ln Z too low on average. Several
estimates are therefore averaged as Z.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import LOG_PRIOR_MASS, N_Z, SIGMA

from .scores import Scores

_NORMALIZED = -N_Z * float(np.log(SIGMA * np.sqrt(2 * np.pi)))
# What each other convention adds to ln Z.
_CONVENTIONS = {
    "has a normalized likelihood": _NORMALIZED,
    "is the integral of exp(LogThetaPosterior)": LOG_PRIOR_MASS,
    "has a normalized likelihood, and the prior of LogThetaPosterior": _NORMALIZED + LOG_PRIOR_MASS,
}
# An estimate may follow a convention if it is at most so many nats below that one's value. The
# conventions lie 120 apart, so more would confuse them.
_BELOW = 60
_ABOVE = 10  # Or so many above: an unbiased estimate is e¹⁰ times too high once in 22,000 at most.
_PIVOTS = 20_000  # So many random pivots give the ends of an interval to about 2%.
_LARGE = 1.0  # An error of more nats earns a warning. It is a step on Jeffreys' scale.


def log_evidence_scores(estimates: Sequence[float]) -> Scores:
    """Return the error, which is ln(mean of the estimates of Z) less the reference."""
    if not estimates:
        return Scores()
    right = fixtures.log_evidence()[0]
    errors, notes, warnings = np.array(estimates) - right, [], []
    for words, offset in _CONVENTIONS.items():
        if np.any(fits := (errors > offset - _BELOW) & (errors < offset + _ABOVE)):
            errors[fits] -= offset
            notes.append(
                f"The run's log-evidence looks like one that {words}. That adds {offset:.2f} to "
                "it, which is taken off before it is compared."
            )
    error = float(special.logsumexp(errors, b=1 / len(errors)))
    facts: dict[str, Any] = {"log_evidence_error": error}
    if len(errors) > 1:
        facts["log_evidence_error_interval"] = _interval(errors, error)
    if abs(error) > _LARGE:
        warnings.append(
            f"The log-evidence is {abs(error):.3g} nats too {'low' if error < 0 else 'high'}: "
            f"{right + error:.2f}, where {right:.2f} is right. The verdict is on the draws alone."
        )
    return Scores(facts=facts, notes=notes, warnings=warnings)


def _interval(errors: Array, error: float) -> list[float]:
    """Return a 95% interval for ln E Z. It spans two intervals, as either can be too narrow.

    For m estimates, the delta method gives ln(mean Z) ± t s_Z / (√m mean Z). The other takes Z to
    be log-normal, so that ln E Z = μ + σ²/2, and is Krishnamoorthy and Mathew's generalized
    interval (2003).
    """
    m, rng = len(errors), np.random.default_rng(0)
    reach = special.stdtrit(m - 1, 0.975) * np.exp(errors - error).std(ddof=1) / m**0.5
    variance = errors.var() * m / rng.chisquare(m - 1, _PIVOTS)
    pivots = rng.normal(errors.mean(), np.sqrt(variance / m)) + variance / 2
    ends = [error - reach, error + reach, *np.quantile(pivots, [0.025, 0.975])]
    of_the_reference = 2 * fixtures.log_evidence()[1]
    return [float(min(ends) - of_the_reference), float(max(ends) + of_the_reference)]
