"""The steps of the paper's sampler, beside those of the reference at the same width.

Only accepted steps can be seen, and acceptance favours some directions. So they are compared
with a table of the reference's accepted steps, not with the proposal itself.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ..harness.budget import ROUNDS, alarm_rate
from ..results import Measurement

# Judgement: fewer accepted steps leave the variances too skewed for normal limits.
_FEWEST_MOVES = 300
# Judgement: where each step seeds a generator with seed + step, chains whose seeds are close share
# a few.
REUSED_BY_CHANCE = 40
# Measured: benchmarks/thresholds.py. Accepted steps lean back towards the mode, which correlates
# them.
_SERIAL_CORRELATION = 0.03
# Judgement: a factor on normal quantiles, for the skew of sums of squares and of counts.
SKEW_ALLOWANCE = 1.1
# Judgement: for the table's interpolation, and a width declared in few digits.
_DECLARED_DIGITS = 0.005


def _critical(check: str, tests: int = 1) -> float:
    """The normal quantile for so many two-sided tests, by Bonferroni's rule."""
    return float(-SKEW_ALLOWANCE * special.ndtri(alarm_rate(check) / ROUNDS / tests / 2))


@dataclass(frozen=True)
class StepStatistics:
    steps: Array  # (chain, step, 64)
    moved: np.typing.NDArray[np.bool_]

    @cached_property
    def accepted(self) -> Array:
        return np.asarray(self.steps[self.moved])

    @cached_property
    def sigma(self) -> float:
        """The proposal's width, with the shrinkage by acceptance undone."""
        table = fixtures.paper_sampler_steps()
        shrinkage = np.sqrt(np.mean(table["variance_ratio"], axis=1))
        seen = np.sqrt(np.mean(self.accepted**2))
        return float(seen / np.interp(seen, table["sigma"] * shrinkage, shrinkage))

    @property
    def can_be_judged(self) -> bool:
        widths = fixtures.paper_sampler_steps()["sigma"]
        return len(self.accepted) >= _FEWEST_MOVES and widths[0] <= self.sigma <= widths[-1]

    def _reference(self, column: str) -> Array:
        from scipy.interpolate import PchipInterpolator  # Slow to import, and only for samplers.

        table = fixtures.paper_sampler_steps()
        curve = PchipInterpolator(table["sigma"], np.log(table[column]))
        return np.asarray(np.exp(curve(self.sigma)))

    @property
    def _noise(self) -> float:
        """The standard error of a correlation, from our steps and the table's."""
        return float(np.sqrt(1 / len(self.accepted) + 1 / self._reference("moves")))

    def chance_of_no_rejection(self) -> float:
        """A bound on the chance that the paper's sampler accepts so many steps in a row."""
        if not self.moved.all() or self.sigma < fixtures.paper_sampler_steps()["sigma"][0]:
            return 1.0
        table = fixtures.paper_sampler_steps()
        rate = np.interp(self.sigma, table["sigma"], table["acceptance"])
        return float(np.sqrt(rate) ** self.moved.size)  # The root is for a lucky start.

    def shape(self) -> list[Measurement]:
        """Isotropy and independence, from n accepted steps.

        The log of a cell's variance has the standard error √(2/n), a correlation √(1/n), and the
        mean correlation of m successive steps √(1/64m). The table's own draws add to 1/n.
        """
        critical, xi = _critical("steps", 3 * N_THETA**2), self.accepted / self.sigma
        variance = np.mean(xi**2, axis=0)
        uneven = abs(np.log((variance + 1e-12) / self._reference("variance_ratio")))
        unit = xi / np.sqrt(variance + 1e-12)
        correlation = np.triu(abs(unit.T @ unit)) / len(xi) * (1 - np.eye(N_THETA))
        i, j = np.unravel_index(correlation.argmax(), correlation.shape)
        chain = np.nonzero(self.moved)[0]
        pairs = np.sum(unit[1:] * unit[:-1], axis=1)[chain[1:] == chain[:-1]] / N_THETA
        return [
            Measurement(
                f"the excess or lack of variance in the steps of ln θ[{uneven.argmax()}]",
                float(uneven.max()),
                critical * np.sqrt(2) * self._noise,
            ),
            Measurement(
                f"the correlation of the steps of ln θ[{i}] and ln θ[{j}]",
                float(correlation.max()),
                float(self._reference("largest_correlation")) + critical * self._noise,
            ),
            Measurement(
                "the correlation of one step with the next",
                float(abs(pairs.sum()) / max(1, len(pairs))),
                _SERIAL_CORRELATION + critical / np.sqrt(N_THETA * max(1, len(pairs))),
            ),
        ]

    @property
    def reused(self) -> int:
        """How many accepted steps are copies of another."""
        return len(self.accepted) - len(
            np.unique(np.round(self.accepted[:, :16] / self.sigma, 2), axis=0)
        )

    @property
    def rate(self) -> float:
        return float(self.moved.mean())

    @property
    def reference_rate(self) -> float:
        return float(self._reference("acceptance"))

    def acceptance(self) -> Measurement:
        """|rate - reference|, with a variance from the chains' scatter, the table and the width."""
        rates, expected = self.moved.mean(axis=1), self.reference_rate
        variance = max(rates.var(), expected * (1 - expected) / self.moved.shape[1]) / len(rates)
        slope = 2 * expected * np.log(expected)  # Of the rate by ln σ, at most.
        variance += self._reference("acceptance_error") ** 2 + slope**2 * self._sigma_variance
        limit = float(_critical("acceptance") * np.sqrt(variance))
        return Measurement("the gap in acceptance rate", abs(self.rate - expected), limit)

    @property
    def _sigma_variance(self) -> float:
        return self._noise**2 / (2 * N_THETA)

    def width(self, declared: float) -> Measurement:
        """|σ̂/σ - 1|, where ln σ̂ has the variance 1/128n."""
        limit = (
            _critical("proposal_sigma") * float(np.sqrt(self._sigma_variance)) + _DECLARED_DIGITS
        )
        return Measurement("the relative gap in width", abs(self.sigma / declared - 1), limit)
