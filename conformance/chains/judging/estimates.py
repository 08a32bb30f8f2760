"""Decides whether independent estimates of the 64 means of θ, by any method, are biased.

For each cell, d = (mean of the m estimates) - (reference mean), and se² = s²/m + se_ref². The limit
on |d| is t* se, with Student's quantile for Welch's degrees of freedom and Bonferroni's correction.
That takes the mean of the estimates to be normal. But most runs miss the rare excursions and fall
short, so the limit below also allows for all that a cell's upper tail adds to its mean.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import spatial, special

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ...harness.budget import FALSE_ALARM_RATE
from ...results import Measurement, Result
from ..read_options import ChainError
from ..traces import Traces
from .excursions import unseen_tails
from .verdict import run_check

# Estimates worth N draws may have missed the upper share _UNSEEN / N of a cell. A share 12/N is
# missed with the chance e⁻¹², and wide cells mix ten times more slowly than those that give N.
_UNSEEN = 120
_LEAST_TAIL = 0.01  # That share is never taken below this, about which the bank says too little.
_NARROW_CELLS = 16  # N is measured in so many cells. Further ones have heavy tails.
# A mean may be off by this share. It is twice the tail of θ₆₃, which hardly any method meets.
_MARGIN = 0.002
# Estimates agree only if no limit is wider, in posterior standard deviations of θ. With more, mere
# noise would agree.
_WIDEST = 1.0
# Two rows may be copies if their root mean square distance is below this, in the rows' own standard
# deviations. Independent rows are about 1.4 apart.
_SAME_ESTIMATE = 0.1
_PRINTED = 0.006  # They must also agree as closely as two printings to three digits do.
_FEWEST = 4  # Fewer estimates say too little about their scatter to agree.


@dataclass(frozen=True, kw_only=True)
class VerdictOnEstimates:
    estimates: Array  # (estimate, cell), without copies.
    checks: list[Result]
    verdict: str  # "agrees", "disagrees" or "inconclusive".
    message: str
    notes: list[str]


def judge_estimates(traces: Traces) -> VerdictOnEstimates:
    if not traces.estimates:
        raise ChainError("there are no estimates to judge")
    given = np.concatenate([rows.values for rows in traces.estimates])
    estimates = without_copies(given)
    unbiased = run_check("bias", bias, estimates)
    no_copies = run_check("distinct", distinct, len(given), len(estimates))
    if unbiased.status == "fail":
        verdict, message = "disagrees", unbiased.message
    elif no_copies.status != "pass":
        verdict, message = "inconclusive", no_copies.message
    elif unbiased.status != "pass":
        verdict, message = "inconclusive", unbiased.message
    else:
        verdict, message = "agrees", unbiased.message
    return VerdictOnEstimates(
        estimates=estimates,
        checks=[unbiased, no_copies],
        verdict=verdict,
        message=message,
        notes=unseen_tails(estimates.mean(axis=0)) if verdict == "agrees" else [],
    )


def without_copies(estimates: Array) -> Array:
    """Return the rows, less those that differ from an earlier one only by rounding.

    If all rows are equal, they stay: that is how a deterministic method is given.
    """
    rows = estimates[np.sort(np.unique(estimates, axis=0, return_index=True)[1])]
    if len(rows) == 1:
        return estimates
    scaled = rows / np.maximum(rows.std(axis=0), 1e-300) / np.sqrt(N_THETA)
    pairs = spatial.KDTree(scaled).query_pairs(_SAME_ESTIMATE)
    copies = [b for a, b in pairs if np.allclose(rows[a], rows[b], rtol=_PRINTED, atol=_PRINTED)]
    return np.delete(rows, copies, axis=0)


def distinct(given: int, kept: int) -> Result:
    """No estimate is a copy of another."""
    measured = Measurement(name="estimates that copy another", value=given - kept, limit=0)
    if kept == given:
        return Result.of([measured])
    return Result(
        status="inconclusive",
        message=f"{given - kept} of the {given} estimates are copies of others, so each counts "
        "once. Give each run once, and a seed of its own.",
        measurements=[measured],
    )


def bias(estimates: Array) -> Result:
    """The estimates average to the reference means."""
    if len(estimates) == 1:
        return Result(
            status="inconclusive",
            message="one estimate cannot tell bias from noise. Give eight or more independent "
            "ones. If the method is deterministic, its error is all bias: give its row four times.",
        )
    truth, sd = fixtures.reference_means()[0], fixtures.posterior_summary("sd")[0]
    difference, limit = estimates.mean(axis=0) - truth, _limit(estimates)
    result = _within(difference, limit + np.where(difference < 0, _upper_tails(estimates), 0))
    if result.status == "fail":
        message = f"the estimates are biased: {result.message}"
        if not np.ptp(estimates, axis=0).any():
            message += " All rows are equal, so the method is taken to be deterministic."
        return replace(result, message=message)
    if (strict := _within(difference, limit)).status == "fail":
        message = (
            f"the tails were not seen, or the estimates are biased: {strict.message} Much of such "
            "a mean comes from rare excursions, which longer runs or a tilted target would meet."
        )
        return replace(result, status="inconclusive", message=message)
    if len(estimates) < _FEWEST or np.any(limit > _WIDEST * sd):
        k = int(np.argmax(limit / sd))
        message = (
            f"the estimates are too few or scatter too much: θ[{k}] could be off by "
            f"{limit[k]:.2g} unseen. Give more of them, or more precise ones."
        )
        return replace(result, status="inconclusive", message=message)
    message = (
        f"the estimates show no bias. A bias of {100 * np.median(limit / truth):.2g}% in a typical "
        "cell's mean would have shown."
    )
    return replace(result, message=message)


def _limit(estimates: Array) -> Array:
    """Return t* se plus the margin, for each cell."""
    truth, error = fixtures.reference_means()
    m, chains = len(estimates), fixtures.document("reference_means")["chains"]
    variance = estimates.var(axis=0, ddof=1) / m
    freedom = (variance + error**2) ** 2 / (variance**2 / (m - 1) + error**4 / (chains - 1))
    critical = -special.stdtrit(freedom, FALSE_ALARM_RATE / 2 / N_THETA)
    return np.asarray(critical * np.sqrt(variance + error**2) + _MARGIN * truth)


def _within(difference: Array, limit: Array) -> Result:
    shares, truth = abs(difference) / limit, fixtures.reference_means()[0]
    k = int(shares.argmax())
    return Result.of(
        [Measurement(name=f"the gap in θ[{k}]", value=abs(difference[k]), limit=limit[k])],
        f"θ[{k}] is estimated as {truth[k] + difference[k]:.4g}, where {truth[k]:.4g} ± "
        f"{limit[k]:.2g} is right. {np.sum(shares > 1)} of the 64 cells are off.",
    )


def _upper_tails(estimates: Array) -> Array:
    """Return E θ - E min(θ, q), for the quantile q beyond which the runs may have seen nothing.

    The narrow cells tell how many independent draws N they are worth. q leaves out _UNSEEN / N.
    """
    bank, sd = fixtures.posterior_draws(), fixtures.posterior_summary("sd")[0]
    narrow = np.argsort(sd / fixtures.reference_means()[0])[:_NARROW_CELLS]
    one_over_n = np.median(estimates.var(axis=0, ddof=1)[narrow] / sd[narrow] ** 2) / len(estimates)
    q = np.quantile(bank, 1 - np.clip(_UNSEEN * one_over_n, _LEAST_TAIL, 0.5), axis=0)
    without_tail = np.minimum(bank, q).mean(axis=0)
    return np.asarray(np.maximum(0, fixtures.reference_means()[0] - without_tail))
