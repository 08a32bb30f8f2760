"""Why a Jacobian or a Hessian-vector product is wrong."""

from collections.abc import Callable, Iterator

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import MIRROR, N_THETA, N_Z, SIGMA, SIGMA_PRIOR

from ...results import Finding
from ..oracle import Truth
from ..square import DIAGONAL
from .clues import Clues
from .gradient import Guess, best_guess

_BY_LOGS = "by ln θ, the Jacobian is J·θ, column by column, and the Hessian is θ·H·θ + diag(θ·g)."


def _common_slips(clues: Clues) -> tuple[Finding, Finding]:
    """A flipped sign, and the other parameterization."""
    op, fix = clues.op, "differentiate just what the port returns."
    given, other = ("ln θ", "θ") if clues.in_logs else ("θ", "ln θ")
    cause = f"{op} is taken with respect to {other}, but the port's input is {given}."
    sign = Finding.of("sign", f"the sign of {op} is flipped.", fix)
    return sign, Finding.of("gradient-parameterization", cause, _BY_LOGS)


def explain_jacobian(clues: Clues) -> list[Finding]:
    sign, chain_rule = _common_slips(clues)
    slips: list[Guess] = [([slip], f) for slip, f in _of_jacobian(chain_rule, clues.in_logs)]
    return best_guess(clues, [([sign], lambda t: -t.jac_forward), *slips])


def explain_hessian(clues: Clues) -> list[Finding]:
    sign, chain_rule = _common_slips(clues)
    slips: list[Guess] = [([slip], f) for slip, f in _of_hessian(chain_rule, clues.in_logs)]
    # Optimizers want the Hessian of the negative log density.
    negated = [([*slip, sign], _negated(predict)) for slip, predict in slips]
    return best_guess(clues, [([sign], lambda t: -t.hvp_log_posterior), *slips, *negated])


def _negated(predict: Callable[[Truth], Array]) -> Callable[[Truth], Array]:
    return lambda truth: -predict(truth)


def _of_jacobian(
    chain_rule: Finding, in_logs: bool
) -> Iterator[tuple[Finding, Callable[[Truth], Array]]]:
    op = "jac_forward"
    yield chain_rule, lambda t: t.value(op) * t.theta ** (-1 if in_logs else 1)
    rows = Finding.of("order", "the Jacobian's rows are those of a transposed z.")
    yield rows, lambda t: t.value(op)[DIAGONAL.points]
    columns = Finding.of("order", "the Jacobian's columns are those of a transposed θ.")
    yield columns, lambda t: t.value(op)[:, MIRROR]
    stored = Finding.of("order", "the Jacobian comes column by column.", "return 169 rows of 64.")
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
    term = Finding.of("gradient-parameterization", cause)
    if in_logs:
        yield term, lambda t: t.value(op) - (t.value("grad_log_posterior") - 1) * t.direction
    else:
        yield term, lambda t: t.value(op) + t.value("grad_log_posterior") / t.theta * t.direction
    yield Finding.of("gauss-newton"), gauss_newton
    left_out = Finding.of("no-prior", "the Hessian leaves out the prior.", "add that of log_prior.")
    yield left_out, lambda t: t.value(op) - prior(t)
