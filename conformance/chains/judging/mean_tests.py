"""Holds the draws' means of many statistics against the reference's, by t-tests."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import MIRROR, N_THETA

from ...harness.budget import SHARES_OF_DRAWS
from ...posterior.likelihood import log_steepness, stein_statistics
from ...results import Measurement, Result
from .draws import PostWarmupDraws
from .error_bars import Means, WeightedSample
from .reference_moments import (
    MIRROR_PAIRS,
    STEIN,
    ReferenceMoments,
    asymmetry,
    bank,
    from_bank,
    references,
    spreads,
    totals,
)

# A mean of θ is tested from so many effective draws on, times (E θ² / (E θ)²)². With fewer, it is
# too skewed for a t-test.
_DRAWS_FOR_A_MEAN = 200
_SHOWN = 3  # A report has so many statistics of each check: those nearest to their limits.
_CELLS = [f"ln θ[{k}]" for k in range(N_THETA)]


@dataclass(frozen=True, kw_only=True)
class MeanTest:
    """Tests |mean - reference| ≤ margin for each of its statistics, with Bonferroni's correction.

    Each statistic is winsorized to its range over the bank, so that no outlier can widen its error
    bar. That moves a right mean by far less than the margin.
    """

    name: str  # That of its check.
    claim: str  # The property that it states.
    labels: list[str]  # A name for each statistic.
    raw_mean: Array  # This one is not winsorized. It is only shown.
    observed: Means
    reference: ReferenceMoments
    slow_ess: float  # Effective draws in the slowest cells.
    degrees_of_freedom: float

    @property
    def error(self) -> Array:
        """The difference has the standard error se, with se² = sd² (1/ESS + φ/ESS_slow) + se_ref².

        A short chain overestimates its ESS, so a share φ of the variance is taken to mix as slowly
        as the slowest cells, and sd is never taken below the reference's. Both are our own
        corrections.
        """
        sd = np.maximum(self.observed.sd, self.reference.sd)
        share = 1 / self.observed.ess + self.reference.slow_share / self.slow_ess
        return np.asarray(np.hypot(sd * np.sqrt(share), self.reference.error))

    @property
    def difference(self) -> Array:
        return self.observed.mean - self.reference.mean

    @property
    def _bonferroni(self) -> float:
        """Each statistic has two sides, and the check has only its share of the false alarms."""
        return 2 * len(self.labels) / SHARES_OF_DRAWS[self.name]

    @property
    def p_value(self) -> float:
        """The p-value is that of the largest t = (|difference| - margin)₊ / se, corrected."""
        t = np.maximum(0, abs(self.difference) - self.reference.equivalence_margin) / self.error
        return float(min(1, special.stdtr(self.degrees_of_freedom, -t).min() * self._bonferroni))

    def limit(self, rate: float) -> Array:
        """Return margin + t* se, with Student's quantile t*."""
        critical = -special.stdtrit(self.degrees_of_freedom, rate / self._bonferroni)
        return np.asarray(critical * self.error + self.reference.equivalence_margin)

    def minimum_detectable_effect(self, rate: float) -> Array:
        """Return limit + 2 se: the shift of a mean that would be caught 98 times in 100."""
        return self.limit(rate) + 2 * self.error

    def with_more(self, factor: float) -> "MeanTest":
        """Return the test as it would be with so many times the draws."""
        return replace(
            self,
            observed=replace(self.observed, error=self.observed.error / factor**0.5),
            slow_ess=factor * self.slow_ess,
            degrees_of_freedom=factor * self.degrees_of_freedom,
        )

    def result(self, rate: float) -> Result:
        limit, gaps = self.limit(rate), abs(self.difference)
        shown = np.argsort(-gaps / limit)[:_SHOWN]
        measurements = [
            Measurement(name=f"the gap in {self.labels[k]}", value=gaps[k], limit=limit[k])
            for k in shown
        ]
        worst = shown[0]
        right = self.reference.mean[worst]
        message = (
            f"{self.labels[worst]} has the mean {self.raw_mean[worst]:.4g}, but a right one lies "
            f"between {right - limit[worst]:.4g} and {right + limit[worst]:.4g}."
        )
        return replace(Result.of(measurements, message), name=self.name, claim=self.claim)


def _test(
    draws: PostWarmupDraws,
    *,
    name: str,
    claim: str,
    labels: list[str],
    states: WeightedSample,
    blocks: WeightedSample | None = None,
    reference: ReferenceMoments | None = None,
) -> MeanTest:
    """Return the test of statistics, from their values at `states` or their means over `blocks`."""
    reference = reference or references()[name]
    low, high = reference.range
    clipped_blocks = blocks.clipped(low, high) if blocks else None
    return MeanTest(
        name=name,
        claim=claim,
        labels=labels,
        raw_mean=(blocks or states).mean,
        observed=draws.means_of(states.clipped(low, high), clipped_blocks),
        reference=reference,
        slow_ess=draws.slow_ess,
        degrees_of_freedom=draws.degrees_of_freedom,
    )


def stein_test(draws: PostWarmupDraws) -> MeanTest:
    thinned, _ = draws.thinned()
    return _test(
        draws,
        name=STEIN,
        claim="The posterior's gradient averages as it must at its own draws.",
        labels=[
            "Stein's statistic for the Hastings factor",
            "Stein's statistic for the temperature",
        ],
        states=thinned.with_values(stein_statistics(draws.solved.x, draws.solved.gradient)),
    )


def mean_tests(draws: PostWarmupDraws) -> dict[str, MeanTest]:
    """Return the tests by the names of their checks.

    A linear statistic uses every row, by its means over the blocks.
    """
    x, solved = draws.x, draws.solved
    thinned, _ = draws.thinned()
    tests = [
        _test(
            draws,
            name="totals",
            claim="Sums over all cells have the reference's means.",
            labels=["Σ ln θ", "the log-prior", "the cells' mean distance from their means"],
            states=draws.states.with_values(totals(x)),
        ),
        _test(
            draws,
            name="likelihood",
            claim="The log-likelihood has the reference's mean.",
            labels=["the log-likelihood"],
            states=thinned.with_values(solved.log_likelihood),
        ),
        stein_test(draws),
        _test(
            draws,
            name="steepness",
            claim="The posterior is as steep at the draws as at the reference's.",
            labels=["the steepness of the posterior"],
            states=thinned.with_values(log_steepness(solved.x, solved.gradient)),
        ),
        _test(
            draws,
            name="log-means",
            claim="Each ln θ has the reference's mean.",
            labels=_CELLS,
            states=draws.states,
            blocks=draws.log_means,
        ),
        _test(
            draws,
            name="spreads",
            claim="Each ln θ has the reference's spread.",
            labels=[f"the spread of {cell}" for cell in _CELLS],
            states=draws.states.with_values(spreads(x)),
        ),
        _test(
            draws,
            name="mirror-pairs",
            claim="Each cell agrees with its mirror image.",
            labels=[f"{_CELLS[k]} - {_CELLS[MIRROR[k]]}" for k in MIRROR_PAIRS],
            states=draws.states.with_values(asymmetry(x)),
            blocks=draws.log_means.with_values(asymmetry(draws.log_means.values)),
        ),
        _means_of_theta(draws),
    ]
    return {test.name: test for test in tests if test}


def _means_of_theta(draws: PostWarmupDraws) -> MeanTest | None:
    """Return the test in the cells whose tails are light enough for a mean of θ to have settled."""
    mean, error = fixtures.reference_means()
    sd = fixtures.posterior_summary("sd")[0]
    cells = np.flatnonzero(draws.cells.ess >= _DRAWS_FOR_A_MEAN * (1 + (sd / mean) ** 2) ** 2)
    if not len(cells):
        return None
    return _test(
        draws,
        name="published-means",
        claim=f"θ has the reference mean, in the {len(cells)} cells where the chains can tell.",
        labels=[f"θ[{k}]" for k in cells],
        states=draws.states.with_values(np.exp(draws.x[..., cells])),
        blocks=draws.means.with_values(draws.means.values[..., cells]),
        reference=from_bank(np.exp(bank()[:, cells]), known=(mean[cells], error[cells])),
    )
