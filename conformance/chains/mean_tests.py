"""The chains' means of many statistics against the reference, with error bars that hold.

A slow chain underrates its own error: every statistic rides partly on the slowest cells, and its
autocorrelation hides that in the noise. So their share of the variance is added to every error,
the spread is never taken below the reference's, the limit is Student's for the few effective draws
there are, and what the outermost draws add to a mean is allowed for on top.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import special

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import MIRROR, N_THETA, log_prior_of, score_of

from ..posterior.likelihood import log_likelihood_and_gradient, log_whitened_score
from ..results import Measurement, Result
from .draws import Estimate, PostWarmupDraws

_PAIRS = np.flatnonzero(np.arange(N_THETA) < MIRROR)
_SOLVES = 1500


@dataclass(frozen=True)
class ReferenceMoments:
    mean: Array
    error: Array
    sd: Array
    equivalence_margin: Array  # For tails that a right chain of any practical length may miss.
    # The share of its variance that moves with the slowest cells. Over the paper's chains it is
    # a half for the log-likelihood, whose autocorrelation hides it best.
    slow_share: float | Array = 0.5


@dataclass(frozen=True)
class MeanTest:
    name: str
    claim: str
    share: float  # Of the false alarms.
    labels: list[str]
    observed: Estimate
    reference: ReferenceMoments
    slow_ess: float
    degrees_of_freedom: float

    @property
    def error(self) -> Array:
        spread = np.maximum(self.observed.sd, self.reference.sd)
        share = 1 / self.observed.ess + self.reference.slow_share / self.slow_ess
        return np.asarray(np.hypot(spread * np.sqrt(share), self.reference.error))

    @property
    def difference(self) -> Array:
        return self.observed.mean - self.reference.mean

    @property
    def p_value(self) -> float:
        """Scaled so that the least of all comparisons is a p-value for the whole."""
        t = np.maximum(0, abs(self.difference) - self.reference.equivalence_margin) / self.error
        return float(
            min(1, 2 * special.stdtr(self.degrees_of_freedom, -t).min() * len(t) / self.share)
        )

    def limit(self, rate: float) -> Array:
        critical = -special.stdtrit(
            self.degrees_of_freedom, rate * self.share / len(self.labels) / 2
        )
        return np.asarray(critical * self.error + self.reference.equivalence_margin)

    def with_more(self, factor: float) -> "MeanTest":
        """As it would be with so many times the draws."""
        observed = replace(self.observed, error=self.observed.error / factor**0.5)
        return replace(
            self,
            observed=observed,
            slow_ess=factor * self.slow_ess,
            degrees_of_freedom=factor * self.degrees_of_freedom,
        )

    def minimum_detectable_effect(self, rate: float) -> Array:
        """The shifts of the means that would be caught 98 times in 100."""
        return self.limit(rate) + 2 * self.error

    def result(self, rate: float) -> Result:
        limit = self.limit(rate)
        order = np.argsort(-abs(self.difference) / limit)[:3]
        n, sd = order[0], self.reference.sd[order[0]]
        result = Result.of(
            [
                Measurement(f"the gap in {self.labels[k]}", abs(self.difference[k]), limit[k])
                for k in order
            ],
            f"{self.labels[n]} has the mean {self.observed.mean[n]:.4g}, where "
            f"{self.reference.mean[n]:.4g} ± {limit[n]:.2g} is right"
            + (f": {abs(self.difference[n]) / sd:.2g} standard deviations off." if sd else "."),
        )
        result.name, result.claim = self.name, self.claim
        return result


@cache
def _bank() -> Array:
    x = np.log(fixtures.posterior_draws())
    return np.concatenate([x, x[:, MIRROR]])


def _from_bank(
    values: Array, mean: Array | None = None, error: Array | None = None
) -> ReferenceMoments:
    """For statistics at each draw of the bank. The long run knows some means better."""
    sd, (low, high) = values.std(axis=0), np.quantile(values, [0.025, 0.975], axis=0)
    tails = np.maximum(np.maximum(values - high, 0).mean(0), np.maximum(low - values, 0).mean(0))
    mean = values.mean(axis=0) if mean is None else mean
    error = sd / np.sqrt(len(values) / 2) if error is None else error
    return ReferenceMoments(mean, error, sd, 0.01 * sd + 2 * tails)


def _distances(x: Array) -> Array:
    """From the mean, in standard deviations. The cap keeps rare excursions from ruling them."""
    mean, sd = (fixtures.posterior_summary(name)[0] for name in ("log_mean", "log_sd"))
    return np.minimum(abs(x - mean) / sd, 2.5)


def _totals(x: Array) -> Array:
    return np.stack([x.sum(axis=-1), log_prior_of(x), _distances(x).mean(axis=-1)], axis=-1)


def _scores(x: Array, grad_log_likelihood: Array) -> Array:
    """Stein's identities for s = ∇ ln π: E s = 0 and E (x_k - mean) s_k = -1.

    They hold for each cell whatever the others do, so they settle long before the means. The first
    estimates the missing share of the Hastings factor, the second the temperature less one.
    """
    mean, sd, correlation = (
        fixtures.posterior_summary(name)[0] for name in ("log_mean", "log_sd", "log_correlation")
    )
    s = score_of(x, grad_log_likelihood)
    weights = sd**2 / np.diag(np.linalg.inv(correlation))  # About 1 / Var s.
    temperature = np.mean(((mean - x) * s)[..., sd < 0.8], axis=-1)  # Where the likelihood rules.
    return np.stack([s @ weights / weights.sum(), temperature - 1], axis=-1)


def _asymmetry(x: Array) -> Array:
    return np.asarray(x[..., _PAIRS] - x[..., MIRROR[_PAIRS]])


@cache
def _references() -> dict[str, ReferenceMoments]:
    x, summary, bank = _bank(), fixtures.posterior_summary, fixtures.document("steepness")
    steep, spread = np.array([[bank["mean"]], [bank["sd"]]])
    mean, error = (np.atleast_1d(value) for value in summary("log_likelihood_mean"))
    sd, zeros = np.atleast_1d(summary("log_likelihood_sd")[0]), np.zeros(len(_PAIRS))
    return {
        "totals": _from_bank(_totals(x)),
        # The slow shares are three times those measured over the paper's chains.
        "scores": ReferenceMoments(
            zeros[:2], zeros[:2], zeros[:2], np.full(2, 0.01), np.array([0.03, 0.01])
        ),
        "likelihood": ReferenceMoments(mean, error, sd, 0.03 * sd),
        # Its slow share has not been measured, so all of its variance counts as slow.
        "steepness": ReferenceMoments(
            steep, spread / bank["draws"] ** 0.5, spread, 0.05 * spread, 1.0
        ),
        "log-means": _from_bank(x, *summary("log_mean")),
        "spreads": _from_bank(_distances(x)),
        "mirror-pairs": _from_bank(_asymmetry(x), zeros, zeros),
    }


def mean_tests(draws: PostWarmupDraws) -> dict[str, MeanTest]:
    x, thinned = draws.x, draws.thinned(_SOLVES)
    likelihood, grad_log_likelihood = log_likelihood_and_gradient(
        solved := thinned.values.reshape(-1, N_THETA)
    )

    def estimate(values: Array, blocks: Array | None = None) -> Estimate:
        by_block = None if blocks is None else draws.log_means.with_values(blocks)
        return draws.estimate(draws.states.with_values(values), by_block)

    cells = [f"ln θ[{k}]" for k in range(N_THETA)]
    table = {
        "totals": (
            "Sums over all cells have the reference's means.",
            0.15,
            ["Σ ln θ", "the log-prior", "the spread of all cells"],
            estimate(_totals(x)),
        ),
        "likelihood": (
            "The log-likelihood has the reference's mean.",
            0.1,
            ["the log-likelihood"],
            draws.estimate(thinned.with_values(likelihood)),
        ),
        "scores": (
            "The posterior's gradient averages as it must at its own draws.",
            0.2,
            ["the score for the Hastings factor", "the score for the temperature"],
            draws.estimate(thinned.with_values(_scores(solved, grad_log_likelihood))),
        ),
        "steepness": (
            "The posterior is as steep at the draws as at the reference's.",
            0.1,
            ["the steepness of the posterior"],
            draws.estimate(thinned.with_values(log_whitened_score(solved, grad_log_likelihood))),
        ),
        "log-means": ("Each ln θ has the reference's mean.", 0.15, cells, draws.cells),
        "spreads": (
            "Each ln θ has the reference's spread.",
            0.1,
            [f"the spread of {cell}" for cell in cells],
            estimate(_distances(x)),
        ),
        "mirror-pairs": (
            "Each cell agrees with its mirror image.",
            0.1,
            [f"{cells[k]} - {cells[MIRROR[k]]}" for k in _PAIRS],
            estimate(_asymmetry(x), _asymmetry(draws.log_means.values)),
        ),
    }
    found = {
        name: MeanTest(name, *row, _references()[name], draws.slow_ess, draws.degrees_of_freedom)
        for name, row in table.items()
    }
    if published := _published(draws):
        found[published.name] = published
    return found


def _published(draws: PostWarmupDraws) -> MeanTest | None:
    """Only cells whose tails are light enough for a mean of θ to have settled."""
    (mean, error), sd = fixtures.published_means(), fixtures.posterior_summary("sd")[0]
    cells = np.flatnonzero(draws.cells.ess >= 200 * (1 + (sd / mean) ** 2) ** 2)
    if not len(cells):
        return None
    states, blocks = np.exp(draws.x[..., cells]), draws.means.values[..., cells]
    observed = draws.estimate(draws.states.with_values(states), draws.means.with_values(blocks))
    reference = _from_bank(np.exp(_bank()[:, cells]), mean[cells], error[cells])
    claim = f"θ has the published mean, in the {len(cells)} cells where the chains can tell."
    labels = [f"θ[{k}]" for k in cells]
    return MeanTest(
        "published-means",
        claim,
        0.1,
        labels,
        observed,
        reference,
        draws.slow_ess,
        draws.degrees_of_freedom,
    )
