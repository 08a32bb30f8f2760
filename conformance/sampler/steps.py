"""The steps of the paper's sampler are held against those of the reference at the same width.

Only accepted steps can be seen, and acceptance favours some directions. So they are compared
with a table of the reference's accepted steps, not with the proposal itself.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ..harness.budget import ROUNDS, alarm_rate
from ..results import Measurement

# Steps are judged only if so many were accepted. Fewer leave the variances too skewed for normal
# limits, and a higher bar would leave more samplers inconclusive.
_FEWEST_MOVES = 300
# So many steps may be copies of others. Where each step seeds a generator with seed + step, chains
# whose seeds are close share a few, and with a lower bar such a right port could fail.
REUSED_BY_CHANCE = 40
# Steps are copies if so many of their first cells agree. With fewer, some would agree by chance.
# With more, rounding would tell more true copies apart.
_CELLS_COMPARED = 16
# They must agree to so many decimals of ξ/σ. More decimals would let a port's rounding hide copies.
_DECIMALS_COMPARED = 2
# Successive accepted steps may be correlated this much, since they lean back towards the mode.
# benchmarks/thresholds.py measures it. With less, a right port would fail at a high effort.
_SERIAL_CORRELATION = 0.03
# Normal quantiles are multiplied by this, for the skew of sums of squares and of counts. At 1,
# false alarms would exceed their share. A larger factor costs power.
SKEW_ALLOWANCE = 1.1
# A declared width may be off by this share, for its few digits and the table's interpolation.
# With less, a right port would fail at a high effort.
_DECLARED_DIGITS = 0.005
# Added to a cell's variance, so that a cell that never moves gives no NaN.
_TINY_VARIANCE = 1e-12
# The tests that `shape` is charged for. It makes fewer than this, so its limits are on the safe
# side.
_TESTS_OF_SHAPE = 3 * N_THETA**2


def _critical(check: str, tests: int = 1) -> float:
    """Return the limit on |z| for so many two-sided tests, by Bonferroni's rule."""
    return float(-SKEW_ALLOWANCE * special.ndtri(alarm_rate(check) / ROUNDS / tests / 2))


@dataclass(frozen=True)
class StepStatistics:
    """These are the steps of some chains, as `paths.moves` returns them."""

    steps: Array  # Each step's change in ln θ, with the shape (chain, step, 64).
    moved: NDArray[np.bool_]  # Whether it was a move, with the shape (chain, step).

    @cached_property
    def accepted(self) -> Array:
        """These are the steps that moved, as rows."""
        return np.asarray(self.steps[self.moved])

    @cached_property
    def sigma(self) -> float:
        """This estimates the proposal's width, with the shrinkage by acceptance undone."""
        table = fixtures.paper_sampler_steps()
        shrinkage = np.sqrt(np.mean(table["variance_ratio"], axis=1))
        seen = np.sqrt(np.mean(self.accepted**2))
        return float(seen / np.interp(seen, table["sigma"] * shrinkage, shrinkage))

    @property
    def can_be_judged(self) -> bool:
        """Enough steps were accepted, and the table covers their width."""
        widths = fixtures.paper_sampler_steps()["sigma"]
        return len(self.accepted) >= _FEWEST_MOVES and widths[0] <= self.sigma <= widths[-1]

    def _reference(self, column: str) -> Array:
        """Return a column of the reference's table, interpolated at this width."""
        from scipy.interpolate import PchipInterpolator  # Slow to import, and only for samplers.

        table = fixtures.paper_sampler_steps()
        curve = PchipInterpolator(table["sigma"], np.log(table[column]))
        return np.asarray(np.exp(curve(self.sigma)))

    @property
    def _noise(self) -> float:
        """This is the standard error of a correlation, from our steps and the table's."""
        return float(np.sqrt(1 / len(self.accepted) + 1 / self._reference("moves")))

    def chance_of_no_rejection(self) -> float:
        """Bound the chance that the paper's sampler rejects as seldom, if no step was rejected."""
        table = fixtures.paper_sampler_steps()
        if not self.moved.all() or self.sigma < table["sigma"][0]:
            return 1.0
        rate = np.interp(self.sigma, table["sigma"], table["acceptance"])
        return float(np.sqrt(rate) ** self.moved.size)  # The root is for a lucky start.

    def shape(self) -> list[Measurement]:
        """Measure whether the accepted steps are isotropic and independent."""
        critical = _critical("steps", _TESTS_OF_SHAPE)
        xi = self.accepted / self.sigma
        variances = np.mean(xi**2, axis=0) + _TINY_VARIANCE
        standardised = xi / np.sqrt(variances)
        return [
            self._uneven_variance(variances, critical),
            self._correlation_of_cells(standardised, critical),
            self._serial_correlation(standardised, critical),
        ]

    def _uneven_variance(self, variances: Array, critical: float) -> Measurement:
        """Measure the largest |ln (variance / reference)|. From n steps its error is √(2/n)."""
        gaps = abs(np.log(variances / self._reference("variance_ratio")))
        return Measurement(
            name=f"the excess or lack of variance in the steps of ln θ[{gaps.argmax()}]",
            value=float(gaps.max()),
            limit=critical * np.sqrt(2) * self._noise,
        )

    def _correlation_of_cells(self, standardised: Array, critical: float) -> Measurement:
        """Measure the largest correlation of two cells. From n steps its error is √(1/n)."""
        correlations = np.triu(abs(standardised.T @ standardised), k=1) / len(standardised)
        i, j = np.unravel_index(correlations.argmax(), correlations.shape)
        return Measurement(
            name=f"the correlation of the steps of ln θ[{i}] and ln θ[{j}]",
            value=float(correlations.max()),
            limit=float(self._reference("largest_correlation")) + critical * self._noise,
        )

    def _serial_correlation(self, standardised: Array, critical: float) -> Measurement:
        """Measure the correlation of successive moves. From m pairs its error is √(1/64m)."""
        chain, _ = np.nonzero(self.moved)
        in_one_chain = chain[1:] == chain[:-1]
        products = np.sum(standardised[1:] * standardised[:-1], axis=1)[in_one_chain] / N_THETA
        n_pairs = max(1, len(products))
        return Measurement(
            name="the correlation of one step with the next",
            value=float(abs(products.sum()) / n_pairs),
            limit=_SERIAL_CORRELATION + critical / np.sqrt(N_THETA * n_pairs),
        )

    @property
    def reused(self) -> int:
        """So many accepted steps are copies of another."""
        rounded = np.round(self.accepted[:, :_CELLS_COMPARED] / self.sigma, _DECIMALS_COMPARED)
        return len(rounded) - len(np.unique(rounded, axis=0))

    @property
    def rate(self) -> float:
        """This share of the steps was accepted."""
        return float(self.moved.mean())

    @property
    def reference_rate(self) -> float:
        """The reference accepts this share at the same width."""
        return float(self._reference("acceptance"))

    def acceptance(self) -> Measurement:
        """Measure |rate - reference|. Its variance comes from the chains, the table and σ̂."""
        n_chains, n_steps = self.moved.shape
        expected = self.reference_rate
        binomial = expected * (1 - expected) / n_steps
        by_chains = max(self.moved.mean(axis=1).var(), binomial) / n_chains
        by_table = self._reference("acceptance_error") ** 2
        slope = 2 * expected * np.log(expected)  # Of the rate by ln σ, at most.
        by_width = slope**2 * self._sigma_variance
        return Measurement(
            name="the gap in acceptance rate",
            value=abs(self.rate - expected),
            limit=float(_critical("acceptance") * np.sqrt(by_chains + (by_table + by_width))),
        )

    @property
    def _sigma_variance(self) -> float:
        """This is the variance of ln σ̂, which is 1/128n from n steps."""
        return self._noise**2 / (2 * N_THETA)

    def width(self, declared: float) -> Measurement:
        """Measure |σ̂/σ - 1|, for the declared width σ."""
        standard_error = float(np.sqrt(self._sigma_variance))
        return Measurement(
            name="the relative gap in width",
            value=abs(self.sigma / declared - 1),
            limit=_critical("proposal_sigma") * standard_error + _DECLARED_DIGITS,
        )
