"""Why a gradient is wrong."""

from collections.abc import Callable

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import MIRROR, SIGMA_PRIOR

from ...results import Finding
from ..oracle import Truth
from .clues import Clues, Fit, simplest
from .precision import lost_digits
from .variants import confirmed

Guess = tuple[list[Finding], Callable[[Truth], Array]]  # Faults, and the answer that they give.


def explain_gradient(clues: Clues) -> list[Finding]:
    op, in_logs = clues.op, clues.in_logs

    def own(truth: Truth, by_log_theta: Array) -> Array:
        return by_log_theta if in_logs else by_log_theta / truth.theta

    def by_theta(truth: Truth) -> Array:
        return (truth.value(op) - 1) / truth.theta if in_logs else truth.value(op)

    given, other = ("ln θ", "θ") if in_logs else ("θ", "ln θ")
    chain_rule = Finding.of(
        "gradient-parameterization",
        f"the gradient is taken with respect to {other}, but the port's input is {given}.",
        "with g the gradient by θ of the density in θ, that by ln θ of the one in ln θ is θ·g + 1.",
    )

    def slip(name: str, cause: str) -> list[Finding]:
        return [
            Finding.of(name, cause, "differentiate log_posterior exactly as the port returns it.")
        ]

    jacobian = slip("prior-jacobian", "the gradient is off by that of the Jacobian term Σ ln θ.")
    candidates: list[Guess] = [
        (slip("sign", "the sign of the gradient is flipped."), lambda t: -t.value(op)),
        (slip("order", "the gradient is transposed."), lambda t: t.value(op)[MIRROR]),
        (jacobian, lambda t: t.value(op) + own(t, np.ones_like(t.theta))),
        (jacobian, lambda t: t.value(op) - own(t, np.ones_like(t.theta))),
        (
            slip("no-prior", "the gradient leaves out the prior."),
            lambda t: t.value(op) + own(t, np.log(t.theta) / SIGMA_PRIOR**2 - in_logs),
        ),
    ]
    if in_logs:
        candidates += [
            ([chain_rule], by_theta),
            ([chain_rule], lambda t: t.value(op) / t.theta),
        ]
    else:
        candidates += [
            ([chain_rule], lambda t: t.theta * by_theta(t)),
            ([chain_rule], lambda t: t.theta * by_theta(t) + 1),
        ]
    return best_guess(clues, candidates)


def best_guess(clues: Clues, guesses: list[Guess]) -> list[Finding]:
    op, in_logs = clues.op, clues.in_logs

    def fit(faults: list[Finding], predict: Callable[[Truth], Array]) -> Fit[None]:
        answers = zip(clues.truths, clues.observed, strict=True)
        errors = np.array(
            [(t.size(op, g - predict(t)), t.size(op, predict(t))) for t, g in answers]
        )
        relative = errors[:, 0] / np.maximum(op != "jac_forward", errors[:, 1] + 1e-300)
        limits = [truth.limit(op) for truth in clues.truths]
        return Fit(faults, len(faults), np.max(relative / limits), np.max(relative), None)

    best = simplest(fit([], lambda t: t.value(op)), [fit(*guess) for guess in guesses])
    if best.faults or best.misfit <= 1:
        return confirmed(best.faults, best.remainder)
    first = clues.truths[0]
    return lost_digits(
        clues, lambda thetas: np.array([Truth(t, in_logs, first.rtol).value(op) for t in thetas])
    )
