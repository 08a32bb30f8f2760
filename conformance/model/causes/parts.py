"""Which part of the posterior's gradient or Hessian is wrong: the prior's, or the likelihood's.

Everything here is by x = ln θ, so a port's answer by θ is first multiplied by θ. With w the
direction in x, the right answers are these sums of terms:

    gradient      (a + b x)      + g
    Hessian · w   (a + b x) w    + Gauss-Newton + two mixed terms + g w

g is the likelihood's gradient. The last term comes from θ = exp x, so only a port in ln θ has it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from poisson64.adapters import PortDownError, PortError
from poisson64.fixtures import Array
from poisson64.reference_impl.plain import A_LOCAL, plain_solver
from poisson64.reference_impl.problem import N_THETA, SIGMA, SIGMA_PRIOR, Z_HAT

from ...results import Finding
from ..oracle import Truth
from .clues import CLOSE_ENOUGH, Clues, matching

GRADIENT, HESSIAN = OF_THE_POSTERIOR = "grad_log_posterior", "hvp_log_posterior"
# z(cθ) = z(θ)/c, so at this c the likelihood's part has all but gone. A larger one would leave the
# range in which a port has to work.
_STIFF = 1e4
# An error has faded if this share of it is left there. The likelihood's part keeps about 1/_STIFF,
# and the prior's grows. A share near either would let one pass for the other.
_FADED = 0.01
# Two errors are the same if they differ by this share of their size. Larger, and a small fault of
# the likelihood hides behind the prior's; smaller, and rounding hides that they are the same.
_SAME = 1e-3

_LIKELIHOODS = "the likelihood's part"
_GAUSS_NEWTON = "the Gauss-Newton term -JᵀJv/σ²"
_OF_TANGENT = "the mixed term -λᵀAₖu', of the adjoint λ and the tangent u',"
_OF_ADJOINT = "in the second-order adjoint equation, the source -A(v)λ, for the first adjoint λ,"
_OF_EXP = "the first-order term of θ = exp(x), which is the likelihood's gradient times v,"


@dataclass(frozen=True)
class Part:
    clues: str  # What was seen, as a sentence.
    advice: str


PRIOR = Part(
    clues="The error is in the prior's part, or in a term like it: in each entry it depends on "
    "that cell alone.",
    advice="differentiate log_prior again, and look for any other term that acts cell by cell.",
)
LIKELIHOOD = Part(
    clues="The error is in the likelihood's part: it couples the cells, and fades with z.",
    advice="look at the adjoint's source, at its solve, and at the sum over each cell's elements.",
)
# The last two say only what was seen, since faults of either part, or of their sum, look so.
VANISHING = Part(
    clues="The error couples the cells, and is gone where the likelihood's part is small.",
    advice="look at the likelihood's part, and for a limit on large values.",
)
LASTING = Part(
    clues="The error couples the cells, but does not fade with z as the likelihood's part does.",
    advice="look for a factor θ too many, at what is done to the sum of the prior's part and the "
    "likelihood's, and for a sum over the cells in the prior's.",
)


def _by_logs(truth: Truth, values: Array) -> Array:
    return values if truth.in_logs else truth.theta * values


def _direction(truth: Truth, op: str) -> Array:
    """Give w, or ones for the gradient."""
    if op == GRADIENT:
        return np.ones(N_THETA)
    return truth.direction if truth.in_logs else truth.direction / truth.theta


def wrong_part(clues: Clues, truth_at: Callable[[Array], Truth]) -> Part | None:
    """Tell the parts apart by two experiments, which need no guess at the fault.

    Entry k of the prior's part depends on θ[k] alone, so it stays when other cells change. The
    likelihood's part vanishes as the whole membrane stiffens.
    """
    op, ask = clues.op, clues.ask
    if ask is None:
        return None

    def error_at(theta: Array) -> Array:
        truth = truth_at(theta)
        return _by_logs(truth, ask(theta) - truth.value(op))

    def per_unit(theta: Array, error: Array) -> Array:
        return error / _direction(truth_at(theta), op)

    rng = np.random.default_rng(0)
    theta, other = np.exp(rng.uniform(-1, 1, (2, N_THETA)))
    even = np.arange(N_THETA) % 2 == 0
    try:
        error, stiff = error_at(theta), error_at(_STIFF * theta)
        halves = [np.where(kept, theta, other) for kept in (even, ~even)]
        kept = np.where(even, *(per_unit(half, error_at(half)) for half in halves))
    except (PortError, PortDownError):
        return None
    size = np.linalg.norm(error)
    if size < CLOSE_ENOUGH * truth_at(theta).allowance(op):
        return None
    is_local = np.linalg.norm(kept * _direction(truth_at(theta), op) - error) < _SAME * size
    if is_local:
        return PRIOR
    if np.linalg.norm(stiff) <= truth_at(_STIFF * theta).allowance(op):
        return VANISHING
    return LIKELIHOOD if np.linalg.norm(stiff) < _FADED * size else LASTING


def _likelihood_terms(truth: Truth, op: str) -> dict[str, Array]:
    theta, gradient = truth.theta, truth.theta * truth.likelihood_gradient
    if op == GRADIENT:
        return {_LIKELIHOODS: gradient}
    solver, w = plain_solver(), _direction(truth, op)
    factor = solver.factor(theta)
    u = solver.solve(factor, solver.load)
    adjoint = solver.solve(factor, solver.M_transposed @ (Z_HAT - truth.z) / SIGMA**2)

    def moved(field: Array) -> Array:
        """Give -A⁻¹ A(θw) field."""
        flux = solver.on_elements(field) @ A_LOCAL * (theta * w)[solver.element_cell, None]
        return -solver.solve(factor, solver.assemble(flux))

    def by_cell(left: Array, right: Array) -> Array:
        """Give -θₖ leftᵀ Aₖ right."""
        energy = np.sum(solver.on_elements(left) @ A_LOCAL * solver.on_elements(right), axis=1)
        return np.asarray(-theta * np.bincount(solver.element_cell, energy, N_THETA))

    tangent = moved(u)
    pulled = solver.solve(factor, solver.M_transposed @ (solver.M @ tangent) / SIGMA**2)
    return {
        _GAUSS_NEWTON: by_cell(-pulled, u),
        _OF_TANGENT: by_cell(adjoint, tangent),
        _OF_ADJOINT: by_cell(moved(adjoint), u),
        _OF_EXP: gradient * w,
    }


def wrong_terms(clues: Clues) -> list[Finding]:
    """Regress the answers on the terms, and name the wrong weights if that explains all of them."""
    op, in_logs = clues.op, clues.in_logs
    blocks, gaps = [], []
    for truth, observed in zip(clues.truths, clues.observed, strict=True):
        w, terms = _direction(truth, op), _likelihood_terms(truth, op)
        columns = np.column_stack([w, np.log(truth.theta) * w, *terms.values()])
        blocks.append(columns / truth.allowance(op))
        gaps.append(_by_logs(truth, observed - truth.value(op)) / truth.allowance(op))
    design, gap = np.array(blocks), np.array(gaps)

    def fit(free: list[int]) -> tuple[Array, Array]:
        """Give the errors of the weights, and what is left of each answer's, in allowances."""
        errors = np.zeros(design.shape[-1])
        rows = design[..., free].reshape(gap.size, -1)
        errors[free] = np.linalg.lstsq(rows, gap.ravel())[0]
        return errors, np.linalg.norm(gap - design @ errors, axis=1)

    free = list(range(design.shape[-1]))
    # One input cannot tell the terms apart, and a small error is explained by any.
    has_power = len(gap) > 2 and np.linalg.norm(gap, axis=1).max() > CLOSE_ENOUGH**2
    if not (has_power and np.isfinite(gap).all() and fit(free)[1].max() <= 1):
        return []
    for term in free.copy():
        fewer = [other for other in free if other != term]
        if fewer and fit(fewer)[1].max() <= 1:
            free = fewer
    errors, left = fit(free)
    remainder = max(
        misfit * truth.limit(op) for misfit, truth in zip(left, clues.truths, strict=True)
    )
    rights = {name: float(in_logs or name != _OF_EXP) for name in terms}
    wrong = {name: error for name, error in zip(terms, errors[2:], strict=True) if error}
    clauses = _of_likelihood(wrong, rights)
    if errors[:2].any():
        clauses.append(_of_prior(op, in_logs, errors[:2]))
    cause = f"in {op}, {', and '.join(clauses)}. {matching(remainder)}"
    if list(wrong) == [_OF_EXP] and len(clauses) == 1:
        return [Finding.of("gradient-parameterization", cause)]
    return [Finding.of("derivative-term", cause)]


def _of_likelihood(errors: dict[str, float], rights: dict[str, float]) -> list[str]:
    weights = {name: round(right + errors.get(name, 0), 6) for name, right in rights.items()}
    belonging = {weights[name] for name, right in rights.items() if right}
    is_stray = any(weights[name] for name, right in rights.items() if not right)
    if errors and len(belonging) == 1 and belonging != {1} and not is_stray:
        return [f"{_LIKELIHOODS} {_weighted(belonging.pop())}"]
    return [
        f"{name} {_weighted(1 + error)}" if rights[name] else f"{name} does not belong"
        for name, error in errors.items()
    ]


def _weighted(weight: float) -> str:
    known = {0.0: "is missing", -1.0: "has the wrong sign"}
    return known.get(round(weight, 6), f"is {weight:.8g} times what it should be")


def _of_prior(op: str, in_logs: bool, errors: Array) -> str:
    precision = SIGMA_PRIOR**-2
    if op == GRADIENT:
        right, unit = (float(in_logs), -precision), "" if in_logs else "/θ"
    else:
        right, unit = (-precision, 0 if in_logs else precision), "·v" if in_logs else "·v/θ²"

    def formula(a: float, b: float) -> str:
        a, b = round(a, 5) + 0.0, round(b, 5)  # The sum turns -0 into 0.
        return f"({a:g} {'-' if b < 0 else '+'} {abs(b):g} ln θ){unit}"

    return f"the prior's part is {formula(*(right + errors))}, where {formula(*right)} is right"
