"""Independent estimates of the 64 means of θ, by any method: are they biased?

For each cell, d = (mean of the m estimates) - (reference mean), and se² = s²/m + se_ref². The limit
on |d| is t* se, with Student's quantile for Welch's degrees of freedom and Bonferroni's correction.
That takes the mean of the estimates to be normal. But most runs miss the rare excursions and fall
short, so the limit below also allows for all that a cell's upper tail adds to its mean.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import spatial, special

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA, squared_error

from ..harness.budget import FALSE_ALARM_RATE
from ..results import Measurement, Result
from .paper_speed_up import paper_facts, unseen_tails

_LEAST_TAIL = 0.01  # Judgement: of a cell's draws. The bank says too little about a smaller share.
# Judgement: a share 12/N is missed with the chance e⁻¹², and wide cells mix ten times more slowly.
_UNSEEN = 120
_NARROW_CELLS = 16  # Judgement: about as many have tails that are light by any measure.
_MARGIN = 0.002  # Derived: of a mean. It is twice the tail of θ₆₃, which hardly any method meets.
_WIDEST = 1.0  # Judgement: the widest limit that may agree, in posterior standard deviations of θ.
# Judgement: two rows are copies if their root mean square distance is below this, in the rows' own
# standard deviations, and if they agree to three digits. Independent rows are about 1.4 apart.
_SAME_ESTIMATE, _PRINTED = 0.1, 0.006
_FEWEST = 4  # Judgement: fewer estimates say too little about their scatter to agree.


@dataclass(frozen=True)
class Bias:
    estimates: Array

    @property
    def difference(self) -> Array:
        return np.asarray(self.estimates.mean(axis=0) - fixtures.reference_means()[0])

    @property
    def limit(self) -> Array:
        (truth, error), m = fixtures.reference_means(), len(self.estimates)
        own, chains = (
            self.estimates.var(axis=0, ddof=1) / m,
            fixtures.document("reference_means")["chains"],
        )
        freedom = (own + error**2) ** 2 / (own**2 / (m - 1) + error**4 / (chains - 1))
        critical = -special.stdtrit(freedom, FALSE_ALARM_RATE / 2 / N_THETA)
        return np.asarray(critical * np.sqrt(own + error**2) + _MARGIN * truth)

    def measured(self, limit: Array) -> Result:
        shares = abs(self.difference) / limit
        k, truth = int(shares.argmax()), fixtures.reference_means()[0]
        return Result.of(
            [Measurement(f"the gap in θ[{k}]", abs(self.difference[k]), limit[k])],
            f"θ[{k}] is estimated as {truth[k] + self.difference[k]:.4g}, where {truth[k]:.4g} ± "
            f"{limit[k]:.2g} is right. {np.sum(shares > 1)} of the 64 cells are off.",
        )


def _upper_tails(estimates: Array) -> Array:
    """E θ - E min(θ, q), for the quantile q beyond which these estimates may have seen nothing.

    The narrow cells tell how many independent draws N they are worth. q leaves out _UNSEEN / N.
    """
    bank, sd = fixtures.posterior_draws(), fixtures.posterior_summary("sd")[0]
    narrow = np.argsort(sd / fixtures.reference_means()[0])[:_NARROW_CELLS]
    one_over_n = np.median(estimates.var(axis=0, ddof=1)[narrow] / sd[narrow] ** 2) / len(estimates)
    q = np.quantile(bank, 1 - np.clip(_UNSEEN * one_over_n, _LEAST_TAIL, 0.5), axis=0)
    without = np.minimum(bank, q).mean(axis=0)
    return np.asarray(np.maximum(0, fixtures.reference_means()[0] - without))


def without_copies(estimates: Array) -> Array:
    """Rows that differ from an earlier one only by rounding count once.

    If all rows are equal, they stay: that is how a deterministic method is given.
    """
    rows = estimates[np.sort(np.unique(estimates, axis=0, return_index=True)[1])]
    if len(rows) == 1:
        return estimates
    scaled = rows / np.maximum(rows.std(axis=0), 1e-300) / np.sqrt(N_THETA)
    pairs = spatial.KDTree(scaled).query_pairs(_SAME_ESTIMATE)
    copies = [b for a, b in pairs if np.allclose(rows[a], rows[b], _PRINTED, _PRINTED)]
    return np.delete(rows, copies, axis=0)


def distinct(given: int, kept: int) -> Result:
    """No estimate is a copy of another."""
    result = Result.of([Measurement("estimates that copy another", given - kept, 0)])
    if kept < given:
        result.status = "inconclusive"
        result.message = (
            f"{given - kept} of the {given} estimates are copies of others, so each counts once. "
            "Give each run once, and a seed of its own."
        )
    return result


def bias(estimates: Array) -> Result:
    """The estimates average to the reference means."""
    if len(estimates) == 1:
        return Result(
            "inconclusive",
            "one estimate cannot tell bias from noise. Give eight or more independent ones. If the "
            "method is deterministic, its error is all bias: give its row four times.",
        )
    test, sd = Bias(estimates), fixtures.posterior_summary("sd")[0]
    result = test.measured(test.limit + _upper_tails(estimates) * (test.difference < 0))
    if result.status == "fail":
        result.message = f"the estimates are biased: {result.message}"
        if not np.ptp(estimates, axis=0).any():
            result.message += " All rows are equal, so the method is taken to be deterministic."
    elif (short := test.measured(test.limit)).status == "fail":
        result.status = "inconclusive"
        result.message = (
            f"the tails were not seen, or the estimates are biased: {short.message} Much of such "
            "a mean comes from rare excursions, which longer runs or a tilted target would meet."
        )
    elif len(estimates) < _FEWEST or np.any(test.limit > _WIDEST * sd):
        k = int(np.argmax(test.limit / sd))
        result.status, result.message = (
            "inconclusive",
            (
                f"the estimates are too few or scatter too much: θ[{k}] could be off by "
                f"{test.limit[k]:.2g} unseen. Give more of them, or more precise ones."
            ),
        )
    else:
        seen = np.median(test.limit / fixtures.reference_means()[0])
        result.message = (
            f"the estimates show no bias. One of {100 * seen:.2g}% in a typical cell's mean "
            f"would have shown.{unseen_tails(estimates.mean(axis=0))}"
        )
    return result


def scores(estimates: Array, cost: float | None) -> dict[str, Any]:
    """`cost` is that of all rows."""
    facts = paper_facts(squared_error(estimates), cost and cost / len(estimates))
    return facts | ({"evaluations": cost} if cost else {})
