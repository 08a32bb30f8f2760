"""The sampler's checks as the suite runs them: observe what the schedule asks for, then decide."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial, wraps

from poisson64.adapters import OutOfSolvesError, PortError
from poisson64.adapters.operations import SAMPLE_FROM
from poisson64.kernel_tests.reasons import LacksAMember, TooCostly

from ..harness.check import Check
from ..harness.lab import Lab, once
from ..model.checks import input_intact
from ..model.experiments import cases, overwritten
from ..results import Result
from . import diagnosis, experiments, verdict
from .checks.small_targets import untested_in_words
from .observation import Basis, Flaw, Observation, Obstacle, Power, Seen, Test
from .reasons import OutOfSolves
from .roster import ROSTER
from .schedule import How, Step, next_step
from .spending import planned_steps, solves_per_step
from .traits import kind_of, sampler_of, tests_for
from .unadjusted import at_its_own_step, on_linear_problems
from .verdict import decide
from .with_targets import on_small_targets


def _prepare(lab: Lab) -> None:
    """These come first, whichever checks are selected, so that the selection changes no result."""
    cases(lab)
    if kind_of(lab).has(Test.OWN_STEP):
        at_its_own_step(lab)  # It settles the step of all other chains on the benchmark.
    solves_per_step(lab)
    experiments.unshare_generators(lab)


@once
def _observe(lab: Lab, step: Step) -> Observation:
    entry = ROSTER[step.test]
    try:
        _prepare(lab)
        if step.how is How.AS_PLANNED:
            return entry.check(*entry.data(lab))
        return entry.check(*entry.further[step.how](lab))
    except OutOfSolvesError:
        # Nothing is known, so another test must have the power that a pass needs.
        if step.how is How.AS_PLANNED and step.test is verdict.main_test(sampler_of(lab)):
            return Observation(weakness=OutOfSolves())
        obstacle = Obstacle(what="a part of the checks on the benchmark", reason=TooCostly())
        return Observation(obstacle=obstacle)
    except PortError as error:
        return Observation(flaw=Flaw(words=str(error), basis=Basis.CONTRACT, error=error))


def _gather(lab: Lab, test: Test) -> Seen:
    seen: dict[Test, Observation] = {}
    while step := next_step(test, seen, sampler_of(lab)):
        observation = _observe(lab, step)
        breaks_the_contract = observation.flaw and observation.flaw.basis is Basis.CONTRACT
        if step.how is How.AS_PLANNED or breaks_the_contract:
            seen[step.test] = observation
        elif step.how is How.AGAIN:
            seen[step.test] = replace(seen[step.test], repeat=observation)
        else:
            seen[step.test] = replace(observation, is_extended=True)
    return seen


def _result(lab: Lab, test: Test) -> Result:
    """Put the decision on a check into words."""
    seen = _gather(lab, test)
    own, decision = verdict.standing(test, seen), decide(test, seen, sampler_of(lab))
    result = Result(
        status=decision.status,
        measurements=[*own.measurements],
        facts={**own.facts},
        left_out=[*own.left_out],
        warnings=[*own.warnings],
        ends_the_run=decision.ends_the_run,
    )
    flaw = own.flaw
    if not flaw:
        if decision.status != "pass":
            result.message = str(own.obstacle or own.weakness)
        return result

    result.message = flaw.words
    result.findings = [*flaw.findings]
    result.calls = flaw.calls
    result.theta = flaw.calls[0]["theta"] if flaw.calls else None
    result.recipe = flaw.recipe
    result.figures = flaw.figures
    result.error = flaw.error
    if decision.witness and seen[decision.witness].is_extended:  # Its own check had fewer chains.
        bias = seen[decision.witness].flaw
        result.message += f" Further chains confirm the fault: {bias.words if bias else ''}"
    elif decision.witness:
        result.message += f" {decision.witness.check_name} confirms the fault."
    elif decision.is_suspicion and flaw.suspicion:
        result.findings = [flaw.suspicion]
    elif decision.is_unrepeated:
        result.findings = []
        result.message += (
            " But fresh and longer chains did not show the same. Use a higher --impl-effort."
        )
    elif own.repeat and flaw.basis is Basis.NOMINAL:
        result.findings = own.repeat.findings or result.findings  # The longer chains know better.
        result.message += " Fresh and longer chains show the same."
    return result


def sampler_checks(lab: Lab) -> Iterator[Check]:
    """Yield them in their order. Each names the gates whose gross failure skips it."""
    kind = kind_of(lab)
    cost = planned_steps(lab)
    cost["replay"] = 2 * cost.get("replay", 0)  # A single step takes two solves.
    if lab.offers(SAMPLE_FROM):
        cost["small targets"] = 3 * lab.effort.small_steps // 2  # The search, and half as much.
    if lab.is_python:
        yield _input_intact(lab)
    gates: list[Check] = []
    for test in tests_for(lab):
        entry = ROSTER[test]
        check = Check(
            name=test.check_name,
            ops=("sample", SAMPLE_FROM) if test is kind.on_small_targets else ("sample",),
            judge=wraps(entry.check)(partial(_result, lab, test)),
            explain=partial(diagnosis.diagnose, lab, _diagnosers(lab, test)),
            cost=cost,
            needs=tuple(gates),
            is_recent=entry.is_recent,
        )
        yield check
        if test in kind.gates or test is kind.on_small_targets:
            gates.append(check)


def _diagnosers(lab: Lab, test: Test) -> list[diagnosis.Diagnoser]:
    entry, kind = ROSTER[test], kind_of(lab)
    if entry.explains_itself:
        return [entry.symptom]
    of_the_kind = [diagnosis.DIAGNOSERS[name] for name in kind.diagnosers]
    if entry.symptom is diagnosis.wrong_target and not kind.has(Test.INVARIANCE):
        return of_the_kind  # That symptom is a drift of short chains, which this kind may show.
    return [*of_the_kind, entry.symptom]


def _input_intact(lab: Lab) -> Check:
    def observe() -> tuple[object, ...]:
        _prepare(lab)
        return SAMPLE_FROM if lab.is_one_function else "sample", overwritten(lab, "sample")

    return Check(
        name="input-intact[sample]",
        ops=("sample",),
        judge=input_intact,
        observe=observe,
        explain=partial(diagnosis.diagnose, lab, []),
    )


def how_tested(lab: Lab, results: Sequence[Result]) -> str | None:
    """Return the fact `sampler_tested`, from the checks that have run."""
    if not lab.offers("sample"):
        return None
    ran = {result.name for result in results if result.status not in ("skip", "error")}
    seen: dict[Test, Observation] = {}
    for test in tests_for(lab):
        if test.check_name in ran:
            seen |= _gather(lab, test)
    return verdict.how_tested(seen, sampler_of(lab))


def is_tested_exactly(lab: Lab) -> bool:
    """Tell whether an exact test applies to the sampler, if there is one."""
    if not lab.offers("sample"):
        return False
    exact = (test for test in tests_for(lab) if test in (Test.REPLAY, Test.BALANCE))
    return any(Power.FIRST_STEPS in _observe(lab, Step(test)).power for test in exact)


def untested_small_targets(lab: Lab) -> list[str] | None:
    """Return those that have the members which the sampler uses, but on which it was not tested."""
    if not lab.offers(SAMPLE_FROM):
        return None
    _prepare(lab)
    if kind_of(lab).on_small_targets is Test.STEP_SIZE:
        return untested_in_words(on_linear_problems(lab).record, excused=LacksAMember)
    return untested_in_words(on_small_targets(lab), excused=LacksAMember)


def left_out(lab: Lab) -> list[str]:
    """Return what this kind of sampler, or this effort, leaves unchecked."""
    if kind_of(lab).left_out:
        return [kind_of(lab).left_out]
    if lab.options.effort != "thorough":
        return ["long chains from θ = 1: add --impl-effort=thorough to run them."]
    return []
