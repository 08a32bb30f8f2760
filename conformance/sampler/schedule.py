"""What to run next, from what has been seen."""

from ..harness.budget import SUSPICIOUS
from .invariance import Drift
from .observation import Basis, Sampler, Seen, Test
from .verdict import decide, passes_exactly, witnesses


def next_step(test: Test, seen: Seen, sampler: Sampler) -> Test | None:
    """Return the test that must run before this check can be decided, or None once it can."""
    if test not in seen:
        return test

    flaw = seen[test].flaw
    if flaw and flaw.basis is Basis.EXACT_IF_REVERSIBLE and Test.BALANCE not in seen:
        return Test.BALANCE

    decision = decide(test, seen, sampler)
    if decision.is_suspicion:
        return _first_unseen(witnesses(sampler), seen)
    if decision.lacks_evidence:
        others = [Test.BALANCE, Test.MEMORY]
        if sampler.is_one_function:
            others.append(Test.SMALL_TARGETS)
        return _first_unseen([other for other in others if other in sampler.tests], seen)
    return None


def is_brief(seen: Seen, sampler: Sampler) -> bool:
    """Tell whether the statistical tests need only look for what the exact ones cannot see."""
    return sampler.rests_on_exact_tests and passes_exactly(seen)


def wants_another_round(drift: Drift, seen: Seen, sampler: Sampler) -> bool:
    """Tell whether the short chains get another round. Beside a sharper test, only a doubt does."""
    if drift.is_decided:
        return False
    if drift.p_value <= SUSPICIOUS:
        return True
    return not (is_brief(seen, sampler) or sampler.is_one_function)


def _first_unseen(tests: list[Test], seen: Seen) -> Test | None:
    return next((test for test in tests if test not in seen), None)
