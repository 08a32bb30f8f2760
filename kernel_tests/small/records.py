"""What the small targets have shown, as plain data."""

from dataclasses import dataclass, field

from .. import Array
from ..reasons import Reason
from .laws import Law


@dataclass(frozen=True, kw_only=True)
class Sample:
    """Fresh chains on one target."""

    law: Law
    chains: int  # Or ensembles.
    n_steps: int  # Of each.
    states: Array  # Those that were judged, as rows.


@dataclass(frozen=True, kw_only=True)
class Bias:
    """The mean of one statistic, whose true mean is zero."""

    sample: Sample
    statistic: int
    size: float  # In the statistic's standard deviations.
    error: float  # The standard error of that.
    control: float = 0.0  # β, the weight of the statistic at the start.


@dataclass(frozen=True, kw_only=True)
class Trial:
    """A test on fresh chains, of statistics that were chosen beforehand."""

    # That of the worst statistic. After a rejection it is from further chains, since a test stops
    # just when its bias looks largest.
    bias: Bias
    z: float  # Positive if the bias has the sign that was looked for.
    value: float  # Of the test: the log of an e-value, or for long chains a t.
    limit: float  # It rejects above this.
    is_doubtful: bool  # Whether the bias is too large to pass, if too small to reject.
    # If no walker drifts, but they move together: the variance of an ensemble's mean, over what it
    # is for independent walkers.
    coupling: float | None = None
    # On the round target: the least t for which a power 1 ± t of the density would not pass.
    visible: float | None = None

    @property
    def rejects(self) -> bool:
        return self.value > self.limit


@dataclass(frozen=True, kw_only=True)
class Escape:
    """States at which the target's density is zero. No right kernel goes there."""

    sample: Sample
    share: float  # Of the states.
    error: float  # The standard error of that.


@dataclass(frozen=True, kw_only=True)
class SharedRows:
    """Chains in which every row is the same state, though not the start."""

    law: Law
    chains: int


@dataclass(frozen=True, kw_only=True)
class Trouble:
    """A target on which the kernel could not be judged."""

    law: Law
    reason: Reason
    is_at_every_scale: bool = False  # If so, the law's own scale means nothing.


@dataclass(kw_only=True)
class SmallTargets:
    trials: list[Trial] = field(default_factory=list)
    # What no kernel may do. The test ends with the first: an escape, shared rows, or trouble that
    # is a bad answer or a crash.
    breach: Escape | SharedRows | Trouble | None = None
    tested: list[Law] = field(default_factory=list)  # The kernel ran and moved on these.
    troubles: list[Trouble] = field(default_factory=list)
    accepts_nan: bool = False  # It moves to where the density is NaN.
    holds_its_target: bool = False  # Its tuned settings could not be tried on narrower targets.
    steps: int = 0

    @property
    def is_over(self) -> bool:
        """Whether further targets could add nothing."""
        return bool(self.breach) or any(trial.rejects for trial in self.trials)

    @property
    def untested(self) -> list[Trouble]:
        """The first trouble with each shape and dimension that was tested at no scale."""
        seen = {(law.shape, law.dim) for law in self.tested}
        first = []
        for trouble in self.troubles:
            if (trouble.law.shape, trouble.law.dim) not in seen:
                seen.add((trouble.law.shape, trouble.law.dim))
                first.append(trouble)
        return first
