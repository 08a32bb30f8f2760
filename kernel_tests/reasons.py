"""Why a test does not apply. Code branches on a reason's type, and only people read its words."""

from dataclasses import dataclass
from typing import ClassVar


@dataclass(frozen=True)
class Reason:
    """As text, it completes the sentence "The test does not apply, because …"."""

    words: ClassVar[str]

    def __str__(self) -> str:
        return self.words.format(**vars(self))


class NotApplicableError(Exception):
    """A test cannot go on."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(str(reason))
        self.reason = reason


class UnsuitableMoveError(NotApplicableError):
    """This move cannot be measured. Another may."""


class FailedCallError(UnsuitableMoveError):
    """The kernel raised, or returned no state. It may, since probes can be far from typical."""


class TooCostly(Reason):
    words = "its steps take more solves than this effort allows"


# What keeps the suite from controlling a step's random numbers.


class TakesNoNumbers(Reason):
    words = (
        "the port takes none of the suite's numbers. It would, if it drew them from NumPy, SciPy, "
        "JAX or PyTorch"
    )


class DrawsElsewhere(Reason):
    words = "the port does not take all its random numbers from the suite"


class DrawsFromItsSeed(Reason):
    words = "a step also draws numbers that the suite cannot supply"


class MayRejectInSecret(Reason):
    words = f"no proposal was seen to be rejected. Perhaps {DrawsElsewhere.words}"


@dataclass(frozen=True)
class FailsWithOurNumbers(Reason):
    error: str
    words = "with the suite's numbers, {error}"


# What keeps a move from being measured.


class OfTheProposal(Reason):
    """The kernel does take the suite's numbers, so its later steps can still be compared."""


class SeveralProposals(OfTheProposal):
    words = "a step is not one proposal, made of standard normals, that is accepted or not"


class NoNormals(OfTheProposal):
    words = "its moves do not depend on the suite's normals"


class NoWayBack(OfTheProposal):
    words = "no normals were found that undo a move, as happens with long trajectories"


class BalancesInTheSum(OfTheProposal):
    words = "a move can be made on several paths, which balance only in their sum"


class SeldomMoves(Reason):
    words = "too few steps move"


class JointDecision(Reason):
    words = "a decision rests on several uniforms at once"


class RefusesNearbyProposals(Reason):
    words = "proposals near an accepted one are refused"


class DirectionsDependOnTheState(Reason):
    words = "a step moves in directions that depend on the state"


class TooFewDigits(Reason):
    words = "the states have too few digits"


class MarginTooWide(Reason):
    words = "the states have too few digits, or the tolerance is too wide"


class UnconfirmedImbalances(Reason):
    words = "imbalances were seen, but may be the port's noise, or another way back"


# What keeps later steps from being compared with first ones.


class Schedule(Reason):
    words = "the proposal changes from step to step, as with a schedule or an adaptation"


class FirstStepsGoOneWay(Reason):
    words = "no first step could be made to accept and to reject"


class SecondStepsGoOneWay(Reason):
    words = "no second step could be made to accept and to reject, as happens with very bold steps"


# What keeps a small target from being tested.


@dataclass(frozen=True)
class CallFailed(Reason):
    """The kernel raised an error, or would not end."""

    error: str
    words = "{error}"


class LacksAMember(CallFailed):
    """The kernel uses a member of the benchmark that this target lacks, such as `forward`."""


class BadAnswer(CallFailed):
    """The kernel returned something, but no chain of finite states."""


class Crashed(CallFailed):
    """The kernel's process ended."""


class HungBefore(Reason):
    words = "the port had hung on other small targets"


class DoesNotMove(Reason):
    words = "it does not move"


class IgnoresItsStep(Reason):
    words = "its chains do not depend on step_size"


class HoldsItsTarget(Reason):
    words = "its settings hold the target that they were tuned on, and so serve no other"


class MixesTooSlowly(Reason):
    words = "its chains mix too slowly there to be judged"
