"""The rule for the verdict on a sampler. docs/verdict.md states it as a table, row for row."""

from dataclasses import dataclass
from typing import Literal

from ..results import Status
from .observation import Basis, Observation, Power, Sampler, Seen, Test

_STATISTICAL = Test.INVARIANCE, Test.SMALL_TARGETS, Test.STEP_SIZE, Test.LONG_CHAINS


@dataclass(frozen=True, kw_only=True)
class Decision:
    status: Status
    witness: Test | None = None  # The test that confirmed a suspicion.
    is_suspicion: bool = False  # An exact test saw a flaw, and none has confirmed it.
    is_unrepeated: bool = False  # A nominal test saw a bias, and no longer chains have shown it.
    lacks_power: bool = False  # Nothing was found, but no test had power in 64 dimensions.
    ends_the_run: bool = False  # The costlier tests would add nothing to this failure.


def decide(test: Test, seen: Seen, sampler: Sampler) -> Decision:
    """Decide one check, from its own observation and from those that `schedule.py` asks for."""
    own = standing(test, seen)
    if own.obstacle:
        return Decision(status="skip")

    if own.flaw:
        if own.flaw.basis is Basis.BREAKDOWN:
            return Decision(status="error")
        if convicts(test, seen):
            return Decision(status="fail", ends_the_run=own.flaw.is_gross)
        if own.flaw.basis is Basis.NOMINAL:
            return Decision(status="inconclusive", is_unrepeated=True)
        if own.flaw.basis is Basis.DOUBT:
            return Decision(status="inconclusive")
        if witness := witness_in(seen, sampler):
            return Decision(status="fail", witness=witness)
        return Decision(status="inconclusive", is_suspicion=True)

    if own.weakness:
        if test in (Test.SMALL_TARGETS, Test.STEP_SIZE):
            # It did not run on a target that it owes. A bias there would have gone unseen.
            return Decision(status="inconclusive")
        if test is main_test(sampler) and not has_power_in_64(seen, sampler):
            return Decision(status="inconclusive", lacks_power=True)
        if test is Test.LONG_CHAINS:  # Chains that are too short have not been compared at all.
            return Decision(status="skip")
    return Decision(status="pass")


def standing(test: Test, seen: Seen) -> Observation:
    """Return the observation that counts.

    Chains from θ = 1 may still have been on their way. If longer ones do not disagree, those count.
    """
    own = seen[test]
    if test is Test.LONG_CHAINS and own.repeat and own.repeat.is_clean:
        return own.repeat
    return own


def convicts(test: Test, seen: Seen) -> bool:
    """Tell whether a test has found a flaw that fails the sampler without a witness."""
    flaw, repeat = seen[test].flaw, seen[test].repeat
    if not flaw:
        return False
    if flaw.basis is Basis.NOMINAL:
        return bool(repeat and repeat.flaw and flaw.biases & repeat.flaw.biases)
    if flaw.basis is Basis.EXACT_IF_REVERSIBLE:
        return Test.BALANCE in seen and seen[Test.BALANCE].is_clean
    return flaw.basis in (Basis.CONTRACT, Basis.BOUND, Basis.EXACT)


def witnesses(sampler: Sampler) -> list[Test]:
    """Return the tests that assume nothing of how a step is made, the cheaper one first."""
    if sampler.is_one_function:
        return [Test.SMALL_TARGETS, Test.INVARIANCE]
    return [Test.INVARIANCE]


def witness_in(seen: Seen, sampler: Sampler) -> Test | None:
    """Return one of those that has convicted the sampler of a bias."""
    for test in witnesses(sampler):
        flaw = seen[test].flaw if test in seen else None
        if flaw and not flaw.error and convicts(test, seen):
            return test
    return None


def passes_exactly(seen: Seen) -> bool:
    """Tell whether the tests of balance and of memory both applied, and found nothing."""
    return all(test in seen and seen[test].is_clean for test in (Test.BALANCE, Test.MEMORY))


def main_test(sampler: Sampler) -> Test:
    """Return the main statistical test on the benchmark. It reports a lack of power for all."""
    return Test.INVARIANCE if Test.INVARIANCE in sampler.tests else Test.LONG_CHAINS


def has_power_in_64(seen: Seen, sampler: Sampler) -> bool:
    """Tell whether a test in `seen` would have shown a gross fault in 64 dimensions.

    Long chains are among those only for an adaptive sampler, whose main test they are.
    """
    if passes_exactly(seen):
        return True
    tests = [test for test in seen if test is not Test.SMALL_TARGETS or sampler.is_one_function]
    return any(Power.BIAS_IN_64 in standing(test, seen).power for test in tests)


def how_tested(
    seen: Seen, sampler: Sampler
) -> Literal["exactly", "first steps", "statistically"] | None:
    """Sum up the checks that have run, if they came as far as a test of the sampler's target."""
    exact = [test for test in seen if Power.FIRST_STEPS in seen[test].power]
    if not exact:
        has_run = any(test in seen and not seen[test].obstacle for test in _STATISTICAL)
        return "statistically" if has_run else None
    statuses = {decide(test, seen, sampler).status for test in exact}
    if "inconclusive" in statuses:
        return None
    if "fail" in statuses or any(Power.LATER_STEPS in each.power for each in seen.values()):
        return "exactly"
    return "first steps"
