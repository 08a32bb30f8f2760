"""The draws' means of many statistics against the reference's, by t-tests whose error bars hold."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import special

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import MIRROR, N_THETA, log_prior_of

from ..harness.budget import SHARES_OF_DRAWS
from ..posterior.likelihood import log_whitened_score, stein_statistics
from ..results import Measurement, Result
from .draws import Estimate, PostWarmupDraws, WeightedSample

# Measured: benchmarks/chain_calibration.py. The share φ of a statistic's variance that moves with
# the slowest cells. It is largest for the log-likelihood, whose autocorrelation hides it best.
_SLOW_SHARE = 0.5
_SLOW_SHARES_OF_SCORES = 0.03, 0.01  # Measured: benchmarks/chain_calibration.py, with room.
# Judgement: equivalence margins, for tails that a right chain of any practical length may miss. In
# standard deviations, but for the scores.
_MARGINS = {"bank": 0.01, "likelihood": 0.03, "steepness": 0.05, "scores": 0.01}
_TAIL_SHARE = 0.025  # Judgement: of the draws on each side, whose part in a mean may be missing.
# Judgement: in standard deviations. It keeps excursions from ruling a spread.
_LARGEST_SPREAD = 2.5
_DRAWS_FOR_A_MEAN = 200  # Judgement: for a mean of θ to be normal, times (E θ² / (E θ)²)².
_PAIRS = np.flatnonzero(np.arange(N_THETA) < MIRROR)
_CELLS = [f"ln θ[{k}]" for k in range(N_THETA)]


@dataclass(frozen=True)
class ReferenceMoments:
    mean: Array
    error: Array
    sd: Array  # Zero for the scores, whose own spread is trusted: they mix fast.
    equivalence_margin: Array
    range: Array  # The least and the largest value over the bank.
    slow_share: float | Array = _SLOW_SHARE


@dataclass(frozen=True)
class MeanTest:
    """Tests of |mean - reference| ≤ margin, one for each label, with Bonferroni's correction.

    Each statistic is winsorized to its range over the bank, so that no outlier can widen its error
    bar. That moves a right mean by far less than the margin.
    """

    name: str
    claim: str
    labels: list[str]
    raw_mean: Array  # Not winsorized. It is only shown.
    observed: Estimate
    reference: ReferenceMoments
    slow_ess: float
    degrees_of_freedom: float

    @property
    def error(self) -> Array:
        """Of (observed mean - reference mean): se² = sd² (1/ESS + φ/ESS_slow) + se_ref².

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
    def _tests(self) -> float:
        """Bonferroni's factor: two sides for each label, over this check's share of the alarms."""
        return 2 * len(self.labels) / SHARES_OF_DRAWS[self.name]

    @property
    def p_value(self) -> float:
        """From t = (|difference| - margin)₊ / se, scaled so that the least of all is a p-value."""
        t = np.maximum(0, abs(self.difference) - self.reference.equivalence_margin) / self.error
        return float(min(1, special.stdtr(self.degrees_of_freedom, -t).min() * self._tests))

    def limit(self, rate: float) -> Array:
        """margin + t* se, with Student's quantile t*."""
        critical = -special.stdtrit(self.degrees_of_freedom, rate / self._tests)
        return np.asarray(critical * self.error + self.reference.equivalence_margin)

    def minimum_detectable_effect(self, rate: float) -> Array:
        """limit + 2 se: the shift of a mean that would be caught 98 times in 100."""
        return self.limit(rate) + 2 * self.error

    def with_more(self, factor: float) -> "MeanTest":
        """As it would be with so many times the draws."""
        observed = replace(self.observed, error=self.observed.error / factor**0.5)
        ess, freedom = factor * self.slow_ess, factor * self.degrees_of_freedom
        return replace(self, observed=observed, slow_ess=ess, degrees_of_freedom=freedom)

    def result(self, rate: float) -> Result:
        limit, gaps = self.limit(rate), abs(self.difference)
        order = np.argsort(-gaps / limit)[:3]
        n, right = order[0], self.reference
        result = Result.of(
            [Measurement(f"the gap in {self.labels[k]}", gaps[k], limit[k]) for k in order],
            f"{self.labels[n]} has the mean {self.raw_mean[n]:.4g}, but a right one lies between "
            f"{right.mean[n] - limit[n]:.4g} and {right.mean[n] + limit[n]:.4g}.",
        )
        result.name, result.claim = self.name, self.claim
        return result


@cache
def _bank() -> Array:
    x = np.log(fixtures.posterior_draws())
    return np.concatenate([x, x[:, MIRROR]])


def _from_bank(values: Array, known: tuple[Array, Array] | None = None) -> ReferenceMoments:
    """From a statistic at each draw and its mirror image. Some means are `known` better.

    The margin holds twice what the draws beyond the 2.5% or the 97.5% point add to the mean.
    """
    sd, (low, high) = values.std(axis=0), np.quantile(values, [_TAIL_SHARE, 1 - _TAIL_SHARE], 0)
    tails = np.maximum(np.maximum(values - high, 0).mean(0), np.maximum(low - values, 0).mean(0))
    mean, error = known or (values.mean(axis=0), sd / np.sqrt(len(values) / 2))
    extremes = np.array([values.min(axis=0), values.max(axis=0)])
    return ReferenceMoments(mean, error, sd, _MARGINS["bank"] * sd + 2 * tails, extremes)


def _spreads(x: Array) -> Array:
    """min(|xₖ - E xₖ| / sd(xₖ), 2.5) for each cell."""
    mean, sd = (fixtures.posterior_summary(name)[0] for name in ("log_mean", "log_sd"))
    return np.minimum(abs(x - mean) / sd, _LARGEST_SPREAD)


def _totals(x: Array) -> Array:
    return np.stack([x.sum(axis=-1), log_prior_of(x), _spreads(x).mean(axis=-1)], axis=-1)


def _asymmetry(x: Array) -> Array:
    return np.asarray(x[..., _PAIRS] - x[..., MIRROR[_PAIRS]])


@cache
def _references() -> dict[str, ReferenceMoments]:
    x, summary, stored = _bank(), fixtures.posterior_summary, fixtures.document("steepness")

    def solved(name: str, *parts: object, slow_share: float | Array) -> ReferenceMoments:
        mean, error, sd = (np.array(part, dtype=float, ndmin=1) for part in parts)
        margin = _MARGINS[name] * (np.ones_like(sd) if name == "scores" else sd)
        return ReferenceMoments(
            mean, error, sd, margin, np.array(stored["ranges"][name]), slow_share
        )

    likelihood = *summary("log_likelihood_mean"), summary("log_likelihood_sd")[0]
    steepness = stored["mean"], stored["sd"] / stored["draws"] ** 0.5, stored["sd"]
    scores, zeros = np.zeros((3, 2)), np.zeros(len(_PAIRS))
    return {
        "totals": _from_bank(_totals(x)),
        "likelihood": solved("likelihood", *likelihood, slow_share=_SLOW_SHARE),
        "scores": solved("scores", *scores, slow_share=np.array(_SLOW_SHARES_OF_SCORES)),
        "steepness": solved("steepness", *steepness, slow_share=1.0),  # Not measured, so all of it.
        "log-means": _from_bank(x, summary("log_mean")),
        "spreads": _from_bank(_spreads(x)),
        "mirror-pairs": _from_bank(_asymmetry(x), (zeros, zeros)),
    }


def _test(
    draws: PostWarmupDraws,
    name: str,
    claim: str,
    labels: list[str],
    states: WeightedSample,
    blocks: WeightedSample | None = None,
    reference: ReferenceMoments | None = None,
) -> MeanTest:
    reference = reference or _references()[name]
    low, high = reference.range
    observed = draws.estimate(states.clipped(low, high), blocks and blocks.clipped(low, high))
    precision = draws.slow_ess, draws.degrees_of_freedom
    return MeanTest(name, claim, labels, (blocks or states).mean, observed, reference, *precision)


def score_test(draws: PostWarmupDraws) -> MeanTest:
    x, _, gradient = draws.solved
    claim = "The posterior's gradient averages as it must at its own draws."
    labels = ["the score for the Hastings factor", "the score for the temperature"]
    values = draws.thinned()[0].with_values(stein_statistics(x, gradient))
    return _test(draws, "scores", claim, labels, values)


def mean_tests(draws: PostWarmupDraws) -> dict[str, MeanTest]:
    """By the names of their checks. A linear statistic uses every row, by its means over blocks."""
    x, at_states, at_thinned = draws.x, draws.states.with_values, draws.thinned()[0].with_values
    solved, likelihood, gradient = draws.solved
    tests = [
        _test(
            draws,
            "totals",
            "Sums over all cells have the reference's means.",
            ["Σ ln θ", "the log-prior", "the cells' mean distance from their means"],
            at_states(_totals(x)),
        ),
        _test(
            draws,
            "likelihood",
            "The log-likelihood has the reference's mean.",
            ["the log-likelihood"],
            at_thinned(likelihood),
        ),
        score_test(draws),
        _test(
            draws,
            "steepness",
            "The posterior is as steep at the draws as at the reference's.",
            ["the steepness of the posterior"],
            at_thinned(log_whitened_score(solved, gradient)),
        ),
        _test(
            draws,
            "log-means",
            "Each ln θ has the reference's mean.",
            _CELLS,
            draws.states,
            draws.log_means,
        ),
        _test(
            draws,
            "spreads",
            "Each ln θ has the reference's spread.",
            [f"the spread of {cell}" for cell in _CELLS],
            at_states(_spreads(x)),
        ),
        _test(
            draws,
            "mirror-pairs",
            "Each cell agrees with its mirror image.",
            [f"{_CELLS[k]} - {_CELLS[MIRROR[k]]}" for k in _PAIRS],
            at_states(_asymmetry(x)),
            draws.log_means.with_values(_asymmetry(draws.log_means.values)),
        ),
        _means_of_theta(draws),
    ]
    return {test.name: test for test in tests if test}


def _means_of_theta(draws: PostWarmupDraws) -> MeanTest | None:
    """Only in cells whose tails are light enough for a mean of θ to have settled."""
    (mean, error), sd = fixtures.reference_means(), fixtures.posterior_summary("sd")[0]
    cells = np.flatnonzero(draws.cells.ess >= _DRAWS_FOR_A_MEAN * (1 + (sd / mean) ** 2) ** 2)
    if not len(cells):
        return None
    return _test(
        draws,
        "published-means",
        f"θ has the reference mean, in the {len(cells)} cells where the chains can tell.",
        [f"θ[{k}]" for k in cells],
        draws.states.with_values(np.exp(draws.x[..., cells])),
        draws.means.with_values(draws.means.values[..., cells]),
        _from_bank(np.exp(_bank()[:, cells]), (mean[cells], error[cells])),
    )
