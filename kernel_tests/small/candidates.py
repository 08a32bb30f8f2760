"""A target under examination, and what a method of examining one must do."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from scipy import special

from .. import Array
from .laws import Law
from .records import Trial
from .statistics import Statistics

CONFIRMING_SHARE = 0.4  # Of the budget of steps, for the fresh chains that follow a search.
# Fresh chains go on while their p-value is below this, and falls as a bias would make it. So one
# right kernel in 30 pays for more steps.
PROMISING = 0.036
# In 64 dimensions they also go on until a power 1 ± this of the density would show.
ENOUGH_POWER = 0.5
# The z of a bias that is said to show lies so far above the limit. It is then missed once in 50.
POWER_MARGIN = 2


@dataclass(frozen=True, kw_only=True)
class Levels:
    rejection: float  # The false-alarm rate of one trial.
    doubt: float  # A trial with a p-value below this does not pass.


def z_limit(level: float, hypotheses: int = 1) -> float:
    """Return the z that one of so many passes with that chance, by Bonferroni's rule."""
    return float(-special.ndtri(level / hypotheses))


@dataclass(kw_only=True, eq=False)
class Candidate:
    """One law, and what the search has seen of each statistic on it."""

    statistics: Statistics
    at_start: list[Array] = field(default_factory=list)  # By round, and then by (chain, statistic).
    along: list[Array] = field(default_factory=list)  # The same, averaged over the steps.
    z: Array = field(default_factory=lambda: np.zeros(1))
    controls: Array = field(default_factory=lambda: np.zeros(1))  # β.

    @property
    def law(self) -> Law:
        return self.statistics.law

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
    kept: int | None  # So many take part: those that have looked worst so far. None keeps all.
    n_steps: int  # Of each chain.


class Method(Protocol):
    """Each function raises NotApplicableError if the kernel cannot be judged on its laws."""

    rounds: list[Round]
    gross: float  # A z in the search from which a candidate is tested at once.

    def search(self, candidate: Candidate, steps: float, n_steps: int) -> None:
        """Spend about so many steps on a candidate, and renew its z."""

    def confirm(self, candidate: Candidate) -> Trial:
        """Test its worst statistic on fresh chains."""

    def watch(self, candidates: list[Candidate], steps: float, needs_power: bool) -> Trial:
        """Test all statistics of one shape at several scales, both ways, without a search."""
