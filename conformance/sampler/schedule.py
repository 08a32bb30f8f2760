"""What to run next, from what has been seen. docs/verdict.md states it as a table, row for row."""

from dataclasses import dataclass
from enum import Enum, auto

from ..harness.budget import SUSPICIOUS
from .invariance import Drift
from .observation import Basis, Sampler, Seen, Test
from .verdict import decide, passes_exactly, witnesses


class How(Enum):
    AS_PLANNED = auto()
    AGAIN = auto()  # On fresh and much longer chains.
    FOR_POWER = auto()  # With further chains, until a missing Hastings factor would show.
    AS_A_WITNESS = auto()  # With further chains, until any gross error of the density would show.


@dataclass(frozen=True)
class Step:
    test: Test
    how: How = How.AS_PLANNED


def next_step(test: Test, seen: Seen, sampler: Sampler) -> Step | None:
    """Return what must run before this check can be decided, or None once it can."""
    if test not in seen:
        return Step(test)

    for other, observation in seen.items():
        flaw = observation.flaw
        if flaw and flaw.basis is Basis.NOMINAL and not observation.repeat:
            return Step(other, How.AGAIN)
        if flaw and flaw.basis is Basis.EXACT_IF_REVERSIBLE and Test.BALANCE not in seen:
            return Step(Test.BALANCE)

    decision = decide(test, seen, sampler)
    if decision.is_suspicion:
        return _first_unseen(witnesses(sampler), seen) or _extension(seen, How.AS_A_WITNESS)
    if decision.lacks_power:
        others = [Test.BALANCE, Test.MEMORY]
        if sampler.is_one_function:
            others.append(Test.SMALL_TARGETS)
        others = [other for other in others if other in sampler.tests]
        return _first_unseen(others, seen) or _extension(seen, How.FOR_POWER)
    return None


def _first_unseen(tests: list[Test], seen: Seen) -> Step | None:
    return next((Step(test) for test in tests if test not in seen), None)


def _extension(seen: Seen, how: How) -> Step | None:
    invariance = seen.get(Test.INVARIANCE)
    if invariance and invariance.is_clean and not invariance.is_extended:
        return Step(Test.INVARIANCE, how)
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
