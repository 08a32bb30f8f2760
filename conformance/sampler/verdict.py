"""The rule for the verdict on a sampler."""

from dataclasses import dataclass
from typing import Literal

from ..results import Status
from .observation import Basis, Power, Sampler, Seen, Test

# These tests assume nothing of how a step is made, so they can confirm what an exact test suspects.
WITNESSES = Test.SMALL_TARGETS, Test.INVARIANCE
_STATISTICAL = Test.INVARIANCE, Test.SMALL_TARGETS, Test.LONG_CHAINS


@dataclass(frozen=True, kw_only=True)
class Decision:
    status: Status
    witness: Test | None = None  # The test that confirmed a suspicion.
    is_suspicion: bool = False  # An exact test saw a flaw, and none has confirmed it.
    lacks_evidence: bool = False  # Nothing was found, but no test could have seen a gross fault.
    ends_the_run: bool = False  # The costlier tests would add nothing to this failure.


def decide(test: Test, seen: Seen, sampler: Sampler) -> Decision:
    """Decide one check, from its own observation and from those that `schedule.py` asks for."""
    own = seen[test]
    if own.obstacle:
        return Decision(status="skip")

    if own.flaw:
        if convicts(test, seen):
            return Decision(status="fail", ends_the_run=own.flaw.is_gross)
        if own.flaw.basis is Basis.DOUBT:
            return Decision(status="inconclusive")
        if witness := witness_in(seen, sampler):
            return Decision(status="fail", witness=witness)
        return Decision(status="inconclusive", is_suspicion=True)

    if own.weakness:
        if not has_evidence(test, seen, sampler):
            return Decision(status="inconclusive", lacks_evidence=True)
        if test is Test.LONG_CHAINS:  # Chains that are too short have not been compared at all.
            return Decision(status="skip")
    return Decision(status="pass")


def convicts(test: Test, seen: Seen) -> bool:
    """Tell whether a test has found a flaw that fails the sampler without a witness."""
    flaw = seen[test].flaw
    if not flaw:
        return False
    if flaw.basis is Basis.EXACT_IF_REVERSIBLE:
        return not seen[Test.BALANCE].obstacle
    return flaw.basis in (Basis.CONTRACT, Basis.BOUND, Basis.EXACT, Basis.NOMINAL)


def witnesses(sampler: Sampler) -> list[Test]:
    """Return the tests that may confirm a suspicion of this sampler, the cheaper one first."""
    return [test for test in WITNESSES if test is not Test.SMALL_TARGETS or sampler.is_one_function]


def witness_in(seen: Seen, sampler: Sampler) -> Test | None:
    """Return a test that assumes nothing of the step, and has found a bias."""
    for test in witnesses(sampler):
        flaw = seen[test].flaw if test in seen else None
        if flaw and not flaw.error and convicts(test, seen):
            return test
    return None


def passes_exactly(seen: Seen) -> bool:
    """Tell whether the tests of balance and of memory both applied, and found nothing."""
    return all(test in seen and seen[test].is_clean for test in (Test.BALANCE, Test.MEMORY))


def has_evidence(test: Test, seen: Seen, sampler: Sampler) -> bool:
    """Tell whether another test makes up for one that could have missed a gross fault."""
    if test is Test.LONG_CHAINS and Test.INVARIANCE in sampler.tests:
        return True  # That check is inconclusive itself if nothing makes up for it.
    if passes_exactly(seen):
        return True
    small = seen.get(Test.SMALL_TARGETS)
    return bool(sampler.is_one_function and small and small.is_clean)


def how_tested(
    seen: Seen, sampler: Sampler
) -> Literal["exactly", "first steps", "statistically"] | None:
    """Sum up the checks that have run, if they came as far as a test of the sampler's target."""
    exact = [test for test in seen if Power.FIRST_STEPS in seen[test].power]
    exact = [test for test in exact if test in (Test.REPLAY, Test.BALANCE)]
    if not exact:
        has_run = any(test in seen and not seen[test].obstacle for test in _STATISTICAL)
        return "statistically" if has_run else None
    statuses = {decide(test, seen, sampler).status for test in exact}
    if "inconclusive" in statuses:
        return None
    if "fail" in statuses or any(Power.LATER_STEPS in each.power for each in seen.values()):
        return "exactly"
    return "first steps"
