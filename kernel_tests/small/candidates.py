"""A target in the search, and the two ways to examine one."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from .. import Array
from .laws import Law
from .records import Confirmation
from .statistics import Statistics

CONFIRMING_SHARE = 0.4  # Of the budget of steps, for the fresh chains.
# Fresh chains go on while z is above this, and grows as a bias would make it. One right kernel in
# 30 then pays for more steps.
PROMISING = 1.8
DOUBTFUL = 4.0  # A z that a right kernel passes three times in 10⁵.


@dataclass(kw_only=True, eq=False)
class Candidate:
    """One law, and what the search has seen of each statistic on it."""

    law: Law
    at_start: list[Array] = field(default_factory=list)  # By round, and then by (chain, statistic).
    along: list[Array] = field(default_factory=list)  # The same, averaged over the steps.
    z: Array = field(default_factory=lambda: np.zeros(1))
    controls: Array = field(default_factory=lambda: np.zeros(1))  # β.

    @cached_property
    def statistics(self) -> Statistics:
        return Statistics(self.law)

    @property
    def worst(self) -> int:
        """The statistic that looks most biased."""
        return int(abs(self.z).argmax())

    @property
    def sign(self) -> int:
        """That of its bias."""
        return -1 if self.z[self.worst] < 0 else 1

    @property
    def largest_z(self) -> float:
        return float(abs(self.z).max())


@dataclass(frozen=True, kw_only=True)
class Round:
    kept: int  # The candidates that take part: those that have looked worst so far.
    n_steps: int  # Of each chain.


class Method(Protocol):
    """Both functions raise NotApplicableError if the kernel cannot be judged on that law."""

    rounds: list[Round]
    gross: float  # A z in the search from which a candidate is tested at once.

    def search(self, candidate: Candidate, steps: float, n_steps: int) -> None:
        """Spend about so many steps on a candidate, and renew its z."""

    def confirm(self, candidate: Candidate) -> Confirmation:
        """Test its worst statistic on fresh chains."""
