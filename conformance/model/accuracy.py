"""Answers against the right values."""

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import MIRROR

from ..results import Measurement, Result
from ..trial import Trial
from .oracle import Truth, point_name


def accuracy(trial: Trial, op: str, case: str) -> Result:
    """The answer on a fixed input is right."""
    truth, observed = trial.cases[case], trial.answer(op, case)
    result = compare(trial, op, truth, observed)
    if op == "forward":
        error = (observed - truth.z) / truth.scale(op)
        result.facts["error_map"] = {"case": case, "values": error.tolist()}
    elif op != "grad_log_posterior":
        constant = result.facts[f"{op}_constant"] = trial.constant(op).value
        if constant and result.status == "pass" and not _varies(trial, op):
            message = (
                f"it is off by {constant:.6g}, and one input cannot show that this is constant."
            )
            return Result("inconclusive", f"{message} Record more inputs.")
    return result


def _varies(trial: Trial, op: str) -> bool:
    thetas = [truth.theta for truth, _ in trial.basic_answers(op).values()]
    return not all((t == thetas[0]).all() or (t[MIRROR] == thetas[0]).all() for t in thetas)


def compare(trial: Trial, op: str, truth: Truth, observed: Array) -> Result:
    """Judge one answer, and say where it is worst."""
    constant = trial.constant(op)
    error = Measurement(
        "relative error", truth.error(op, observed, constant), truth.limit(op, constant)
    )
    if error.within:
        return Result.of([error])
    expected = truth.value(op) + constant.value
    if op == "forward":
        k = int(np.argmax(abs(observed - expected)))
        what, where, got, wanted = "z", f"worst is {point_name(k)}", observed[k], expected[k]
    elif op == "grad_log_posterior":
        k = int(np.argmax(abs(observed - expected) * (1 if truth.in_logs else truth.theta)))
        what, where, got, wanted = "the gradient", f"worst is entry {k}", observed[k], expected[k]
    else:
        where = f"allowing for the constant {constant.value:.9g}" if constant.value else "value"
        what, got, wanted = op, observed, expected
    result = Result.of(
        [error],
        f"{what} is off by {error.value:.1e} (limit {error.limit:.2g}); {where}: "
        f"got {got:.14g}, expected {wanted:.14g}.",
    )
    result.theta = truth.theta.tolist() if trial.live else None  # A recorded one has its file.
    return result
