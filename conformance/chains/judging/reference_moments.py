"""The statistics that draws are tested by, and what the reference posterior says of each."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import MIRROR, N_THETA, log_prior_of

STEIN = "scores"  # The check of Stein's identities was released under this name.
MIRROR_PAIRS = np.flatnonzero(np.arange(N_THETA) < MIRROR)  # One cell of each pair.

# The share φ of a statistic's variance that moves with the slowest cells. It was measured by
# benchmarks/chain_calibration.py, and is largest for the log-likelihood, whose autocorrelation
# hides it best. With less, right chains of the paper's sampler fail. With more, faults hide.
_SLOW_SHARE = 0.5
# The same for Stein's two statistics, with room above what was measured.
_SLOW_SHARES_OF_STEIN = 0.03, 0.01
# The same for the steepness. It was not measured, so all of its variance is taken to be slow.
_SLOW_SHARE_OF_STEEPNESS = 1.0

# A mean may be off by its margin, for the tails that a right chain of any practical length may
# miss. A wider margin hides a fault of that size, however many draws there are.
_MARGIN = 0.01  # In standard deviations, for a statistic that is computed on the bank.
_MARGIN_OF_LIKELIHOOD = 0.03  # In standard deviations.
_MARGIN_OF_STEEPNESS = 0.05  # In standard deviations.
_MARGIN_OF_STEIN = 0.01  # As a share of the Hastings factor, or of the temperature.
# On each side, the part that this share of the draws has in a mean may be missing too.
_TAIL_SHARE = 0.025
# A cell's spread is cut off at so many standard deviations. Beyond it, excursions would rule it.
_LARGEST_SPREAD = 2.5


@dataclass(frozen=True, kw_only=True)
class ReferenceMoments:
    """Each field has a value for each statistic of one check."""

    mean: Array
    error: Array  # The standard error of that mean.
    sd: Array  # It is zero for Stein's statistics. They mix fast, so the draws' own is trusted.
    equivalence_margin: Array
    range: Array  # The least and the largest value over the bank.
    slow_share: float | Array = _SLOW_SHARE


def spreads(x: Array) -> Array:
    """Return min(|xₖ - E xₖ| / sd(xₖ), 2.5) for each cell."""
    mean, sd = (fixtures.posterior_summary(name)[0] for name in ("log_mean", "log_sd"))
    return np.minimum(abs(x - mean) / sd, _LARGEST_SPREAD)


def totals(x: Array) -> Array:
    """Return Σ ln θ, the log-prior, and the mean of the cells' spreads."""
    return np.stack([x.sum(axis=-1), log_prior_of(x), spreads(x).mean(axis=-1)], axis=-1)


def asymmetry(x: Array) -> Array:
    """Return each cell's ln θ less that of its mirror image."""
    return np.asarray(x[..., MIRROR_PAIRS] - x[..., MIRROR[MIRROR_PAIRS]])


@cache
def bank() -> Array:
    """Return ln θ at the reference's draws and at their mirror images."""
    x = np.log(fixtures.posterior_draws())
    return np.concatenate([x, x[:, MIRROR]])


def from_bank(values: Array, known: tuple[Array, Array] | None = None) -> ReferenceMoments:
    """Return the moments of a statistic from its values on the `bank`.

    Some means are `known` better, with their errors. The margin also holds twice what the draws
    beyond the 2.5% or the 97.5% point add to the mean.
    """
    sd = values.std(axis=0)
    low, high = np.quantile(values, [_TAIL_SHARE, 1 - _TAIL_SHARE], axis=0)
    upper_tail = np.maximum(values - high, 0).mean(axis=0)
    lower_tail = np.maximum(low - values, 0).mean(axis=0)
    mean, error = known or (values.mean(axis=0), sd / np.sqrt(len(values) / 2))
    return ReferenceMoments(
        mean=mean,
        error=error,
        sd=sd,
        equivalence_margin=_MARGIN * sd + 2 * np.maximum(upper_tail, lower_tail),
        range=np.array([values.min(axis=0), values.max(axis=0)]),
    )


@cache
def references() -> dict[str, ReferenceMoments]:
    """Return them by the names of their checks. Those that take a solve are stored."""
    x, stored = bank(), fixtures.document("steepness")
    likelihood_mean, likelihood_error = fixtures.posterior_summary("log_likelihood_mean")
    likelihood_sd = np.atleast_1d(fixtures.posterior_summary("log_likelihood_sd")[0])
    steepness_sd = np.atleast_1d(stored["sd"])
    zeros = np.zeros(len(MIRROR_PAIRS))
    return {
        "totals": from_bank(totals(x)),
        "likelihood": ReferenceMoments(
            mean=np.atleast_1d(likelihood_mean),
            error=np.atleast_1d(likelihood_error),
            sd=likelihood_sd,
            equivalence_margin=_MARGIN_OF_LIKELIHOOD * likelihood_sd,
            range=np.array(stored["ranges"]["likelihood"]),
        ),
        STEIN: ReferenceMoments(
            mean=np.zeros(2),
            error=np.zeros(2),
            sd=np.zeros(2),
            equivalence_margin=np.full(2, _MARGIN_OF_STEIN),
            range=np.array(stored["ranges"][STEIN]),
            slow_share=np.array(_SLOW_SHARES_OF_STEIN),
        ),
        "steepness": ReferenceMoments(
            mean=np.atleast_1d(stored["mean"]),
            error=steepness_sd / stored["draws"] ** 0.5,
            sd=steepness_sd,
            equivalence_margin=_MARGIN_OF_STEEPNESS * steepness_sd,
            range=np.array(stored["ranges"]["steepness"]),
            slow_share=_SLOW_SHARE_OF_STEEPNESS,
        ),
        "log-means": from_bank(x, known=fixtures.posterior_summary("log_mean")),
        "spreads": from_bank(spreads(x)),
        "mirror-pairs": from_bank(asymmetry(x), known=(zeros, zeros)),
    }
