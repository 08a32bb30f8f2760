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
class Confirmation:
    """The test of one statistic on one target, both chosen beforehand."""

    sample: Sample
    statistic: int
    control: float = 0.0  # β, the weight of the statistic at the start.
    bias: float  # In the statistic's standard deviations.
    error: float  # The standard error of that.
    z: float  # Positive if the bias has the sign that the search had seen.
    value: float  # Of the test: the log of an e-value, or for long chains a t.
    limit: float  # It rejects above this.
    is_doubtful: bool  # Whether the bias is too large to pass, if too small to reject.

    @property
    def rejects(self) -> bool:
        return self.value > self.limit


@dataclass(frozen=True, kw_only=True)
class Escape:
    """States at which the target's density is zero. No right kernel goes there."""

    sample: Sample
    share: float  # Of the states.
    error: float  # The standard error of that.


@dataclass(kw_only=True)
class SmallTargets:
    last: Confirmation | None = None
    escape: Escape | None = None
    tested: list[str] = field(default_factory=list)  # The shapes on which the kernel ran.
    left_out: dict[str, Reason] = field(default_factory=dict)  # Why, by shape.
    steps: int = 0
