"""The port's own density, where that is known to be wrong. Its sampler most likely uses it."""

import numpy as np

from poisson64.adapters.operations import DENSITIES
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import log_likelihood_of, log_prior_of

from ..harness.lab import Lab, once
from ..model.experiments import cases, generated
from ..model.plan import examiner
from ..results import Finding, distinct
from .densities import Asked, OwnModel

# The operations that make up a density, the most direct first.
_SOURCES = DENSITIES[2:], DENSITIES[:2], ("forward",)
_NOT_A_LOG_DENSITY = {"sign", "not-log"}  # With these causes, no sampler could use it as it is.


@once
def own_model(lab: Lab) -> OwnModel | None:
    ops = next((ops for ops in _SOURCES if lab.offers(*ops)), ())
    faults = distinct(fault for op in ops for fault in examiner(lab).general_faults(op))
    faults = faults or _faults_at_some_inputs(lab, ops)
    if not faults or _NOT_A_LOG_DENSITY & {fault.id for fault in faults}:
        return None

    def density(x: Array) -> float:
        values = [examiner(lab).evaluate(op, np.exp(x)) for op in ops]
        if ops == ("forward",):
            return float(log_likelihood_of(values[0]) + log_prior_of(x))
        jacobian = x.sum() if lab.info.in_logs else 0
        return float(sum(values) - jacobian)

    return OwnModel(density=Asked(density), faults=faults)


def _faults_at_some_inputs(lab: Lab, ops: tuple[str, ...]) -> list[Finding]:
    faults: list[Finding] = []
    for op in ops:
        for answer in generated(lab, op=op):
            if not cases(lab).is_right(op, answer.truth, answer.outcome):
                faults = examiner(lab).explain([op], answer.truth.theta)
                break
    return faults
