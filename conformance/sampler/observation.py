"""The one record that every test of a sampler returns. It says what was seen, and no more."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, StrEnum, auto
from typing import Any

from poisson64.adapters import PortError
from poisson64.kernel_tests.reasons import Reason

from ..results import Finding, Measurement, Result


class Test(StrEnum):
    """Each is reported as the check `sampler[name]`."""

    SEEDS = "seeds"
    LAYOUT = "layout"
    FIRST_STEPS = "first-steps"
    REPLAY = "replay"
    BALANCE = "balance"
    MEMORY = "memory"
    SMALL_TARGETS = "small-targets"
    OWN_STEP = "own-step"
    STEP_SIZE = "step-size"
    MOVES = "moves"
    REACH = "reach"
    INVARIANCE = "invariance"
    TYPICAL_STATES = "typical-states"
    PUBLISHED_MEANS = "published-means"
    MIRROR_MEANS = "mirror-means"
    REJECTIONS = "rejections"
    STEPS = "steps"
    ACCEPTANCE = "acceptance"
    PROPOSAL_SIGMA = "proposal-sigma"
    FROM_ONES = "from-ones"
    LONG_CHAINS = "long-chains"

    @property
    def check_name(self) -> str:
        return f"sampler[{self}]"


class Basis(Enum):
    """How sure it is that a flaw is a fault."""

    BREAKDOWN = auto()  # The port's process ended. Nothing is known of why.
    CONTRACT = (
        auto()
    )  # The port did what the manual forbids, such as returning NaN or never moving.
    BOUND = auto()  # A test rejected whose false-alarm rate has a proven bound.
    EXACT = auto()  # An exact test rejected, and accounted for every number that the step drew.
    # Memory found a stale value. A lifted sampler looks the same, but its moves do not balance. So
    # this convicts if the test of balance applied and found nothing.
    EXACT_IF_REVERSIBLE = auto()
    UNACCOUNTED = auto()  # An exact test rejected, but a right sampler of another kind may do that.
    NOMINAL = auto()  # A test rejected whose false-alarm rate rests on an approximation.
    DOUBT = auto()  # Something looks wrong, but may be chance or slowness.


class Power(Enum):
    """What a test could have seen."""

    FIRST_STEPS = auto()  # Any error in the acceptance ratio of a call's first step.
    LATER_STEPS = auto()  # The same in its later steps.
    BIAS_IN_64 = auto()  # A gross bias in 64 dimensions. The report's facts say how gross.


@dataclass(frozen=True, kw_only=True)
class Flaw:
    """What a test found wrong."""

    words: str  # As a sentence.
    basis: Basis
    # Names for the biases that it consists of, each with its sign. Two flaws show the same bias if
    # they share one. A test of a single thing needs only one name.
    biases: frozenset[str] = frozenset(["the test's own"])
    is_gross: bool = True  # Whether it may account for any other failure.
    findings: Sequence[Finding] = ()  # Its causes, if the test itself shows them.
    # For a flaw that may be no fault: which right sampler does the same, and what to do about it.
    suspicion: Finding | None = None
    calls: list[dict[str, Any]] | None = None  # Those of `sample` that show it.
    recipe: dict[str, Any] = field(default_factory=dict)  # Or the arguments of `measure_bias`.
    figures: dict[str, Any] = field(default_factory=dict)  # The numbers behind its pictures.
    error: PortError | None = None  # The call that failed, if that is the flaw.


@dataclass(frozen=True, kw_only=True)
class Obstacle:
    """Why a test did not apply."""

    what: str  # What was not tested, as a phrase.
    reason: Reason

    def __str__(self) -> str:
        return f"{self.what}. It does not apply, because {self.reason}."


@dataclass(frozen=True, kw_only=True)
class Observation:
    obstacle: Obstacle | None = None  # None if the test applied.
    flaw: Flaw | None = None  # None if it found nothing.
    power: frozenset[Power] = frozenset()
    weakness: Reason | None = None  # Why it lacks the power that it is there for.
    is_extended: bool = False  # Whether it was given further chains, for more power.
    repeat: "Observation | None" = None  # The same test on fresh and much longer chains.

    # The rest is for the report alone.
    measurements: Sequence[Measurement] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)
    left_out: Sequence[str] = ()  # What it could not look at.
    warnings: Sequence[str] = ()  # What is no fault here, but may be one elsewhere.

    @classmethod
    def of(cls, measurements: list[Measurement], basis: Basis, words: str = "") -> "Observation":
        """Find a flaw if a measurement passes its limit. By default its words give the worst."""
        result = Result.of(measurements, words)
        if result.status == "pass":
            return cls(measurements=measurements)
        return cls(measurements=measurements, flaw=Flaw(words=result.message, basis=basis))

    @property
    def is_clean(self) -> bool:
        """Whether the test applied, and found nothing."""
        return not (self.obstacle or self.flaw)

    @property
    def findings(self) -> list[Finding]:
        return [*self.flaw.findings] if self.flaw else []


Seen = Mapping[Test, Observation]


@dataclass(frozen=True, kw_only=True)
class Sampler:
    """What is known of a sampler before any test has run."""

    tests: frozenset[Test]  # Those that it gets.
    # Whether one function samples both the benchmark and the small targets. Only then do those
    # say anything about its chains on the benchmark.
    is_one_function: bool = False
    # Whether the exact tests see all that its kind promises, so that little else need follow them.
    rests_on_exact_tests: bool = False
