"""The checks that apply to a port, and what they leave unchecked."""

from functools import partial
from typing import Any

import numpy as np

from poisson64 import fixtures
from poisson64.adapters.operations import OPERATIONS, RARE, SAMPLE_FROM, WARM_UP

from ..harness.check import Check
from ..harness.lab import Lab
from ..model.experiments import cases
from ..model.plan import model_checks
from ..results import Result
from ..sampler.running import (
    how_tested,
    is_tested_exactly,
    left_out,
    sampler_checks,
    untested_small_targets,
)
from .idle_options import idle_options

REQUIRABLE = (*OPERATIONS, SAMPLE_FROM, WARM_UP, "exact", "small-targets")
_TESTED = {
    "exactly": "The sampler was tested exactly.",
    "first steps": "The sampler's first steps were tested exactly, its later ones statistically.",
    "statistically": "The sampler was tested only statistically.",
}


def checks_for(lab: Lab) -> list[Check]:
    """Every check that applies, and one that skips or fails for each operation not offered."""
    checks = [check for check in model_checks(lab) if lab.offers(*check.ops)]
    checks += sampler_checks(lab) if lab.offers("sample") else ()
    for op in (*OPERATIONS, SAMPLE_FROM, WARM_UP):
        is_required = op in lab.options.required
        if not lab.offers(op) and (op not in (*RARE, SAMPLE_FROM, WARM_UP) or is_required):
            checks.append(Check(op, (), offered, partial(tuple, [op, is_required])))
    if "exact" in lab.options.required:
        checks.append(Check("exact", (), tested_exactly, lambda: (is_tested_exactly(lab),)))
    if "small-targets" in lab.options.required:
        checks.append(
            Check("small-targets", (), tested_everywhere, lambda: (untested_small_targets(lab),))
        )
    return checks


def offered(op: str, is_required: bool) -> Result:
    """The operation is offered."""
    if is_required:
        return Result("fail", f"{op} is not offered, but --impl-require asks for it.")
    return Result("skip", f"{op} is not offered.")


def tested_exactly(applies: bool) -> Result:
    """An exact test applies to the sampler."""
    if applies:
        return Result("pass")
    return Result("fail", "no exact test applies to a sampler, but --impl-require asks for one.")


def tested_everywhere(untested: list[str] | None) -> Result:
    """The sampler runs and moves on every small target that has the members which it uses."""
    if untested is None:
        return Result(
            "fail", "sample_from is not offered, but --impl-require asks for small-targets."
        )
    if untested:
        lead = "--impl-require asks for every small target, but these were not tested:"
        return Result("fail", " ".join([lead, *untested]))
    return Result("pass")


def _how_it_went(results: list[Result], tested: str | None) -> str:
    """Say how the sampler was tested. If only the model has failed, say that too."""
    if any(result.name == "sampler[step-size]" and result.status == "pass" for result in results):
        return "The sampler's bias vanishes as its step is cut."
    failed = [result.name for result in results if result.status in ("fail", "inconclusive")]
    if tested and failed and not any("sample" in name for name in failed):
        return f"{_TESTED[tested]} None of its checks failed."
    return _TESTED.get(tested or "", "")


def remarks(lab: Lab, results: list[Result]) -> dict[str, Any]:
    """For the report, beside the results."""
    port = lab.copies.first
    warnings = [warning for result in results for warning in result.warnings]
    not_checked = left_out(lab) if lab.offers("sample") else []
    if port.recorded is not None:
        if idle := [name for name, (_, ops) in port.recorded.items() if not ops]:
            not_checked.append(f"inputs without any output: {', '.join(idle)}.")
        not_checked.append(
            "symmetry and other properties: they need new inputs, and so a live port."
        )
        exact = [case.z for case in fixtures.golden_cases()]
        answers = [z for _, z in cases(lab).basic("forward").values()]
        if any(np.array_equal(z, right) for z in answers for right in exact):
            warnings.append(
                "Some outputs are those of `poisson64 export` to the last bit, not a port's."
            )
    facts: dict[str, Any] = {}
    if lab.offers("sample"):
        facts["sampler_steps"] = lab.copies.steps
    if lab.is_one_function:
        facts["sampler_solves"] = lab.copies.solves
    if tested := how_tested(lab, results):
        facts["sampler_tested"] = tested
    if tested == "statistically" and lab.is_python and not lab.offers(SAMPLE_FROM):
        not_checked.append(
            "the small targets, where far smaller faults of any sampler show. Offer "
            "sample_from(target, x, n_steps, seed) to get them."
        )
    notes = [*port.connection.notes, *idle_options(lab)]
    if not lab.copies.shares_work:
        notes.append(
            "The port's copies drew the same random numbers whatever their seeds, so one copy "
            "ran all chains. Seed the generator from `seed`, and --impl-jobs will share them."
        )
    return {
        "tested": _how_it_went(results, tested),
        "not_checked": not_checked,
        "warnings": warnings,
        "notes": notes,
        "facts": facts,
    }
