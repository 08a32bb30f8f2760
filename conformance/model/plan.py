"""Which of the model's checks apply to a port, and which experiment feeds each."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from poisson64.adapters import PortDownError
from poisson64.adapters.operations import DENSITIES, OPERATIONS, RARE
from poisson64.fixtures import Array

from ..harness.check import Check
from ..harness.lab import Lab, once
from ..results import Finding, Result
from . import checks, experiments
from .adapter_faults import adapter_fault
from .causes import Examiner
from .experiments import SERIES_LENGTH, SYMMETRY_CASES, case_names, cases
from .shrinking import in_words
from .square import SYMMETRIES


@once
def examiner(lab: Lab) -> Examiner:
    """The causes of the model's failures, with the experiments that they may ask for."""
    return Examiner(
        cases(lab),
        lab.info,
        partial(experiments.truth, lab),
        partial(experiments.ask_in_turn, lab) if lab.live else None,
        partial(experiments.series, lab),
    )


def model_checks(lab: Lab) -> Iterator[Check]:
    ops, examples = experiments.model_operations(lab), lab.effort.examples
    fixed = {"cases": sum(len(case_names(lab, op)) for op in ops)}

    def check(
        name: str,
        uses: tuple[str, ...],
        judge: Callable[..., Result],
        *arguments: Any,
        cost: dict[str, int] | None = None,
    ) -> Check:
        """A callable argument is an experiment, and is replaced by its data."""

        def observe() -> tuple[Any, ...]:
            return tuple(given(lab) if callable(given) else given for given in arguments)

        explain = partial(_explain, lab, uses, judge is checks.accuracy)
        is_recent = uses[0] in RARE
        return Check(name, uses, judge, observe, explain, fixed | (cost or {}), is_recent=is_recent)

    for op in ops:
        for case in case_names(lab, op):
            yield check(f"{op}[{case}]", (op,), checks.accuracy, cases, op, case)
    pair = "forward", "log_likelihood"
    if len(set.intersection(*(set(case_names(lab, op)) for op in pair))) > 1:
        yield check("consistency[likelihood]", pair, checks.likelihood_from_z, cases)
    if not lab.live:
        return
    yield check("consistency[posterior]", DENSITIES, checks.posterior_from_parts, cases)
    pair, judge = ("log_posterior", "grad_log_posterior"), checks.gradient_from_posterior
    yield check("consistency[gradient]", pair, judge, cases, experiments.quotients)
    for op in ("forward", *DENSITIES):
        motions = SYMMETRIES if op == "forward" else SYMMETRIES[:1]
        for n, motion in enumerate(motions):
            name, moved = f"symmetry[{op}-{motion.name}]", partial(_moved, op, len(motions), n)
            yield check(name, (op,), checks.symmetry, cases, motion, moved, cost={name: 3})
    for op in ops:
        answers, cost = partial(experiments.generated, op=op), {op: 2 * examples}
        yield check(f"agreement[{op}]", (op,), checks.agreement, cases, answers, cost=cost)
    z, cost = ("forward",), {"scaling": 2 * examples}
    yield check("property[scaling]", z, checks.scaling, cases, experiments.scaled, cost=cost)
    answers = partial(experiments.generated, op="forward", purpose="positivity")
    yield check("property[positivity]", z, checks.positivity, answers, cost={"sign": examples})
    if usual := tuple(op for op in ops if op not in RARE):
        series, cost = experiments.series, {"series": SERIES_LENGTH * examples}
        yield check("property[call-order]", usual, checks.call_order, cases, series, cost=cost)
    if lab.copies.first.connection.shares_memory:
        for op in ops:
            changes = partial(experiments.overwritten, op=op)
            yield check(f"input-intact[{op}]", (op,), checks.input_intact, op, changes)


def _moved(op: str, motions: int, n: int, lab: Lab) -> object:
    return dict(zip(SYMMETRY_CASES, experiments.moved(lab, op, motions)[n], strict=True))


def _explain(lab: Lab, ops: tuple[str, ...], is_fixed: bool, result: Result) -> list[Finding]:
    """Find the causes of a failure, and give it the simplest input or calls that show it."""
    examined = examiner(lab)
    theta = None if result.theta is None else np.array(result.theta)
    op: str | None
    if error := result.error:
        op = next((op for op in ops if str(error).startswith(op)), ops[0])
        if lab.live and examined.never_answers(op):
            result.is_of_adapter = True
            return [adapter_fault(lab, op, error)]
        findings = examined.explain_call(op, error)
    else:
        findings = examined.explain(ops, theta)
    if any(finding.id == "memory" for finding in findings):  # No single θ shows that.
        result.theta = None
        result.calls = [_call(lab, *call) for call in examined.calls_that_show_memory(ops)]
    elif theta is not None:
        with contextlib.suppress(PortDownError):  # The findings stand, whatever happens now.
            if not error:
                op = examined.failing_op(ops, theta) if len(ops) > 1 else ops[0]
            # A fixed case whose fault has a name needs no narrowing.
            if op and not (is_fixed and findings and all(f.named for f in findings)):
                _shrink(result, op, examined.simplest_input(op, theta, raises=bool(error)))
            if op and (len(ops) > 1 or "v" in OPERATIONS[op].arguments):
                result.calls = [_call(lab, op, np.array(result.theta))]
    return findings


def _shrink(result: Result, op: str, theta: Array) -> None:
    if theta.tolist() != result.theta:
        result.theta = theta.tolist()
        result.message += f"\nShrunk: {op} also fails where {in_words(theta)}."


def _call(lab: Lab, op: str, theta: Array) -> dict[str, Any]:
    """Write a call as a report lists it."""
    call = {"op": op, "theta": theta.tolist()}
    if "v" in OPERATIONS[op].arguments:
        call["v"] = experiments.truth(lab, theta).direction.tolist()
    return call
