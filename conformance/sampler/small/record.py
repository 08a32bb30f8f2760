"""What the small targets have shown, as plain data."""

from dataclasses import dataclass, field

from poisson64.fixtures import Array

from .laws import Law


@dataclass(frozen=True)
class Confirmation:
    """One statistic on one target, chosen beforehand, in fresh chains."""

    law: Law
    statistic: int | None  # None for states beyond the wall.
    bias: float  # In the statistic's standard deviations, or as a share of the states.
    error: float
    z: float  # Positive if the bias has the sign that the search had seen.
    evidence: float  # The ln of an e-value, or for an adaptive sampler a t.
    limit: float  # On that.
    chains: int
    n_steps: int
    states: Array  # Those that were judged, as rows.
    control: float = 0.0  # β.
    is_doubtful: bool = False

    @property
    def is_biased(self) -> bool:
        return self.evidence > self.limit


@dataclass
class SmallTargets:
    units: str  # As in `Kind`.
    last: Confirmation | None = None
    shapes: list[str] = field(default_factory=list)  # On which the sampler ran.
    left_out: dict[str, str] = field(default_factory=dict)  # Why, by shape.
    steps: int = 0

    @property
    def is_biased(self) -> bool:
        return bool(self.last and self.last.is_biased)
