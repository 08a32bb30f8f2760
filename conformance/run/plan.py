"""The checks that apply to a port, and what they leave unchecked."""

from functools import partial
from typing import Any

import numpy as np

from poisson64 import fixtures
from poisson64.adapters.operations import OPERATIONS, RARE

from ..harness.check import Check
from ..harness.lab import Lab
from ..model.experiments import cases
from ..model.plan import model_checks
from ..results import Result
from ..sampler.plan import left_out, sampler_checks
from .idle_options import idle_options


def checks_for(lab: Lab) -> list[Check]:
    """Every check that applies, and one that skips or fails for each operation not offered."""
    checks = [check for check in model_checks(lab) if lab.offers(*check.ops)]
    checks += sampler_checks(lab) if lab.offers("sample") else ()
    for op in OPERATIONS:
        if not lab.offers(op) and (op not in RARE or op in lab.options.required):
            checks.append(Check(op, (), offered, partial(tuple, [op, op in lab.options.required])))
    return checks


def offered(op: str, is_required: bool) -> Result:
    """The operation is offered."""
    if is_required:
        return Result("fail", f"{op} is not offered, but --impl-require asks for it.")
    return Result("skip", f"{op} is not offered.")


def remarks(lab: Lab) -> dict[str, Any]:
    """For the report, whatever the results."""
    port, warnings = lab.copies.first, []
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
            warnings = [
                "Some outputs are those of `poisson64 export` to the last bit, not a port's."
            ]
    facts = {"sampler_steps": lab.copies.steps} if lab.offers("sample") else {}
    notes = [*port.connection.notes, *idle_options(lab)]
    if not lab.copies.shares_work:
        notes.append(
            "The port's copies drew the same random numbers whatever their seeds, so one copy "
            "ran all chains. Seed the generator from `seed`, and --impl-jobs will share them."
        )
    return {"not_checked": not_checked, "warnings": warnings, "notes": notes, "facts": facts}
