"""Why a Jacobian or a Hessian-vector product is wrong."""

from collections.abc import Callable, Iterator

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import MIRROR, N_THETA, N_Z, SIGMA, SIGMA_PRIOR

from ...results import Finding
from ..oracle import Truth
from ..square import DIAGONAL
from .evidence import Evidence
from .gradient import Guess, best_guess
from .variants import ORDER_FIX

_BY_LOGS = "by ln θ, the Jacobian is J·θ, column by column, and the Hessian is θ·H·θ + diag(θ·g)."


def explain_derivative(evidence: Evidence) -> list[Finding]:
    op = evidence.op
    given, other = ("ln θ", "θ") if evidence.in_logs else ("θ", "ln θ")
    sign = Finding(
        "sign", f"the sign of {op} is flipped.", "differentiate just what the port returns."
    )
    cause = f"{op} is taken with respect to {other}, but the port's input is {given}."
    chain_rule = Finding("gradient-parameterization", cause, _BY_LOGS)
    slips = _of_jacobian if op == "jac_forward" else _of_hessian
    guesses: list[Guess] = [([sign], lambda t: -t.value(op))]
    guesses += [([slip], predict) for slip, predict in slips(chain_rule, evidence.in_logs)]
    if op != "jac_forward":  # Optimizers want the Hessian of the negative log density.
        guesses += [([*slip, sign], _negated(predict)) for slip, predict in guesses[1:]]
    return best_guess(evidence, guesses)


def _negated(predict: Callable[[Truth], Array]) -> Callable[[Truth], Array]:
    return lambda truth: -predict(truth)


def _of_jacobian(
    chain_rule: Finding, in_logs: bool
) -> Iterator[tuple[Finding, Callable[[Truth], Array]]]:
    op = "jac_forward"
    yield chain_rule, lambda t: t.value(op) * t.theta ** (-1 if in_logs else 1)
    rows = Finding("order", "the Jacobian's rows are those of a transposed z.", ORDER_FIX)
    yield rows, lambda t: t.value(op)[DIAGONAL.points]
    columns = Finding("order", "the Jacobian's columns are those of a transposed θ.", ORDER_FIX)
    yield columns, lambda t: t.value(op)[:, MIRROR]
    stored = Finding("order", "the Jacobian comes column by column.", "return 169 rows of 64.")
    yield stored, lambda t: t.value(op).T.reshape(N_Z, N_THETA)


def _of_hessian(
    chain_rule: Finding, in_logs: bool
) -> Iterator[tuple[Finding, Callable[[Truth], Array]]]:
    op = "hvp_log_posterior"

    def prior(t: Truth) -> Array:
        curvature = -1.0 if in_logs else (np.log(t.theta) - 1) / t.theta**2
        return np.asarray(curvature * t.direction / SIGMA_PRIOR**2)

    def gauss_newton(t: Truth) -> Array:
        jacobian = t.value("jac_forward")
        return np.asarray(prior(t) - jacobian.T @ (jacobian @ t.direction) / SIGMA**2)

    yield chain_rule, lambda t: t.hessian_times(t.direction, not in_logs)
    cause = "the Hessian changes variables without its gradient term."
    term = Finding("gradient-parameterization", cause, _BY_LOGS)
    if in_logs:
        yield term, lambda t: t.value(op) - (t.value("grad_log_posterior") - 1) * t.direction
    else:
        yield term, lambda t: t.value(op) + t.value("grad_log_posterior") / t.theta * t.direction
    cause = "this is the Gauss-Newton Hessian, without the second derivatives of z."
    fix = "add the term with the residual. If you want Gauss-Newton's, do not offer it here."
    yield Finding("gauss-newton", cause, fix), gauss_newton
    left_out = Finding("no-prior", "the Hessian leaves out the prior.", "add that of log_prior.")
    yield left_out, lambda t: t.value(op) - prior(t)
