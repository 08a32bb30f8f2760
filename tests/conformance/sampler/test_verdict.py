"""The rule for the verdict, on observations alone. The cases are the rows of docs/verdict.md."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from poisson64.conformance.sampler import observation
from poisson64.conformance.sampler.observation import Basis, Flaw, Observation, Obstacle, Power
from poisson64.conformance.sampler.reasons import MovesTooLittle, NotForThisKind
from poisson64.conformance.sampler.schedule import How, Step, next_step
from poisson64.conformance.sampler.verdict import decide

T = observation.Test
BALANCE, MEMORY, SMALL, DRIFT, LONG = (
    T.BALANCE,
    T.MEMORY,
    T.SMALL_TARGETS,
    T.INVARIANCE,
    T.LONG_CHAINS,
)
ONE_FUNCTION = observation.Sampler(tests=frozenset(T), is_one_function=True)
TWO_FUNCTIONS = replace(ONE_FUNCTION, is_one_function=False)
ADAPTIVE = replace(ONE_FUNCTION, tests=frozenset([SMALL, LONG]))

CLEAN = Observation()
SKIPPED = Observation(obstacle=Obstacle(what="it", reason=NotForThisKind()))
WEAK = Observation(weakness=MovesTooLittle())
POWERFUL = Observation(power=frozenset([Power.BIAS_IN_64]))


def flawed(basis, bias="up", repeat=None):
    return Observation(flaw=Flaw(words="", basis=basis, biases=frozenset([bias])), repeat=repeat)


NOMINAL, SUSPECTED, STALE = map(
    flawed, (Basis.NOMINAL, Basis.UNACCOUNTED, Basis.EXACT_IF_REVERSIBLE)
)
REPEATED = flawed(Basis.NOMINAL, repeat=NOMINAL)


@pytest.mark.parametrize(
    ("seen", "status"),
    [
        ({BALANCE: SKIPPED}, "skip"),
        ({SMALL: flawed(Basis.BREAKDOWN)}, "error"),
        ({SMALL: flawed(Basis.CONTRACT)}, "fail"),
        ({SMALL: flawed(Basis.BOUND)}, "fail"),
        ({BALANCE: flawed(Basis.EXACT)}, "fail"),
        ({DRIFT: REPEATED}, "fail"),
        ({DRIFT: flawed(Basis.NOMINAL, "down", repeat=NOMINAL)}, "inconclusive"),
        ({DRIFT: flawed(Basis.NOMINAL, repeat=POWERFUL)}, "inconclusive"),
        ({LONG: flawed(Basis.NOMINAL, repeat=POWERFUL)}, "pass"),
        ({DRIFT: flawed(Basis.DOUBT), SMALL: POWERFUL}, "inconclusive"),
        ({MEMORY: STALE, BALANCE: CLEAN}, "fail"),
        ({MEMORY: STALE, BALANCE: SUSPECTED}, "inconclusive"),
        ({MEMORY: STALE, BALANCE: SKIPPED}, "inconclusive"),
        ({BALANCE: SUSPECTED, SMALL: POWERFUL, DRIFT: POWERFUL}, "inconclusive"),
        ({BALANCE: SUSPECTED, DRIFT: NOMINAL}, "inconclusive"),
        ({BALANCE: SUSPECTED, DRIFT: REPEATED}, "fail"),
        ({BALANCE: SUSPECTED, SMALL: flawed(Basis.BOUND)}, "fail"),
        ({SMALL: WEAK, DRIFT: POWERFUL}, "inconclusive"),
        ({DRIFT: WEAK, SMALL: CLEAN}, "inconclusive"),
        ({DRIFT: WEAK, SMALL: POWERFUL}, "pass"),
        ({DRIFT: WEAK, BALANCE: CLEAN, MEMORY: SKIPPED}, "inconclusive"),
        ({DRIFT: WEAK, BALANCE: CLEAN, MEMORY: CLEAN}, "pass"),
        ({LONG: WEAK}, "skip"),
    ],
)
def test_each_row_of_the_rule(seen, status):
    assert decide(next(iter(seen)), seen, ONE_FUNCTION).status == status


def test_small_targets_say_nothing_of_another_function_that_samples_the_benchmark():
    assert decide(DRIFT, {DRIFT: WEAK, SMALL: POWERFUL}, TWO_FUNCTIONS).status == "inconclusive"
    seen = {BALANCE: SUSPECTED, SMALL: flawed(Basis.BOUND)}
    assert decide(BALANCE, seen, TWO_FUNCTIONS).status == "inconclusive"


def test_an_adaptive_sampler_needs_power_in_64_dimensions_too():
    assert decide(LONG, {LONG: WEAK, SMALL: CLEAN}, ADAPTIVE).status == "inconclusive"
    assert decide(LONG, {LONG: WEAK, SMALL: POWERFUL}, ADAPTIVE).status == "skip"


def test_a_suspicion_gets_each_witness_and_then_further_chains():
    seen, steps = {}, []
    while step := next_step(BALANCE, seen, ONE_FUNCTION):
        steps.append(step)
        is_extended = step.how is not How.AS_PLANNED
        seen[step.test] = (
            SUSPECTED if step.test is BALANCE else Observation(is_extended=is_extended)
        )
    assert steps == [Step(BALANCE), Step(SMALL), Step(DRIFT), Step(DRIFT, How.AS_A_WITNESS)]


ANY = st.sampled_from([CLEAN, SKIPPED, WEAK, POWERFUL, REPEATED, *map(flawed, Basis)])


@given(st.fixed_dictionaries(dict.fromkeys([BALANCE, MEMORY, SMALL, DRIFT], ANY)))
def test_a_flaw_never_passes_whatever_the_other_tests_saw(seen):
    for test, own in seen.items():
        assert not own.flaw or decide(test, seen, ONE_FUNCTION).status not in ("pass", "skip")
