"""Why a test on the benchmark does not apply, or sees too little. `kernel_tests` has the others."""

from dataclasses import dataclass

from poisson64.kernel_tests.reasons import Reason

MOVE_MORE = (
    "Tune the proposal until it is often accepted, let one step do more work (a whole sweep), "
    "or use a higher --impl-effort."
)


class NotForThisKind(Reason):
    words = "it is not for this kind of sampler"


class TooFewSteps(Reason):
    words = "this effort allows too few steps"


class NothingMeasured(Reason):
    words = "nothing could be measured"


@dataclass(frozen=True)
class NumbersNotSupplied(Reason):
    why: str  # What made the stand-in for a random function step aside.
    words = "{why}"


# What keeps seeds from being replayed.


class FewFirstStepsMove(Reason):
    words = "too few first steps move"


@dataclass(frozen=True)
class SeedDoesNotRepeat(Reason):
    what: str  # "step", "decision" or "chain".
    words = "the same seed does not repeat its {what}"


class StepDependsOnTheStart(Reason):
    words = "the step that a seed takes depends on the start"


class NoSecondStart(Reason):
    words = "no seed moves from a second start"


# Why a test that applied could have missed a gross fault. These are whole sentences.


class MovesTooLittle(Reason):
    words = f"the chains move too little for even a missing Hastings factor to show. {MOVE_MORE}"


class OutOfSolves(Reason):
    words = (
        "its chains on the benchmark would take more solves than this effort allows. Use a higher "
        "--impl-effort."
    )


@dataclass(frozen=True)
class TargetsUntested(Reason):
    which: str
    words = (
        "the sampler could not be tested on targets as smooth as the benchmark: {which} A fault "
        "could hide behind that. Let sample_from run and move on any target. If it is for the "
        "benchmark alone, offer it as `sample`."
    )


@dataclass(frozen=True)
class NotResolvedIn64(Reason):
    which: str
    words = (
        "its step could not be cut on the linear problem in 64 dimensions, and a pass needs that. "
        "Use only members that it has, such as `residual` in place of `forward`. "
        "Not tested: {which}"
    )


class NoLongChains(Reason):
    words = "long chains: they would take more solves than this effort allows."


@dataclass(frozen=True)
class LongChainsUndecided(Reason):
    judgement: str  # What the judge of saved draws says of them.
    words = "{judgement}"


def in_brief(error: Exception) -> str:
    """Return the first line of a port's error, as a part of a sentence."""
    return str(error).partition("\n")[0].rstrip(".")[:200]
