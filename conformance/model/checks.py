"""What must hold of a model's answers. Each check opens with the property that it states."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from poisson64.adapters import PortError
from poisson64.adapters.operations import DERIVATIVES
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import log_likelihood_of

from ..results import Finding, Measurement, Result
from .answers import Answer, Cases, DifferenceQuotient
from .oracle import USELESS_LIMIT, point_name
from .square import Symmetry

_T = TypeVar("_T")
_SPREAD_OF_INPUTS = 1000  # Judgement: in allowances. A density that is 0.2% off then fails.


def accuracy(cases: Cases, op: str, case: str) -> Result:
    """The answer on a fixed input is right."""
    answer = cases.answers[op][case]
    if not cases.live and answer.truth.z_limit > max(USELESS_LIMIT, 2 * answer.truth.rtol):
        return Result("skip", f"input {case}: no solver is accurate at so great a contrast in θ.")
    if cases.live and isinstance(answer.outcome, PortError):
        return replace(Result.of_error(answer.outcome), theta=answer.truth.theta.tolist())
    result = _compare(cases, answer)
    if op == "forward":
        error = (answer.value - answer.truth.z) / answer.truth.scale(op)
        result.facts["error_map"] = {"case": case, "values": error.tolist()}
    elif op not in DERIVATIVES:
        constant = result.facts[f"{op}_constant"] = cases.constant(op).value
        if constant and result.status == "pass" and not _varies(cases, op):
            message = (
                f"it is off by {constant:.6g}, and inputs so alike cannot show that this is "
                "constant."
            )
            return Result("inconclusive", f"{message} Record more inputs.")
    return result


def _varies(cases: Cases, op: str) -> bool:
    """Whether the true values differ so much that an answer cannot be off by a constant by luck."""
    truths = [truth for truth, _ in cases.basic(op).values()]
    allowed = np.median([truth.allowance(op, cases.constant(op)) for truth in truths])
    return bool(np.ptp([truth.value(op) for truth in truths]) > _SPREAD_OF_INPUTS * allowed)


def _compare(cases: Cases, answer: Answer) -> Result:
    """Judge one answer, and say where it is worst."""
    op, truth, observed, constant = answer.op, answer.truth, answer.value, cases.constant(answer.op)
    error = Measurement(
        "relative error", truth.error(op, observed, constant), truth.limit(op, constant)
    )
    if error.within:
        return Result.of([error])
    expected = truth.value(op) + constant.value
    if op == "forward":
        k = int(np.argmax(abs(observed - expected)))
        what, where, got, wanted = "z", f"worst is {point_name(k)}", observed[k], expected[k]
    elif op in DERIVATIVES:
        errors = abs(observed - expected) * (1 if truth.in_logs else truth.theta)
        at = np.unravel_index(errors.argmax(), errors.shape)
        what, where = (
            op.replace("grad_log_posterior", "the gradient"),
            f"worst is entry {', '.join(map(str, at))}",
        )
        got, wanted = observed[at], expected[at]
    else:
        where = f"allowing for the constant {constant.value:.9g}" if constant.value else "value"
        what, got, wanted = op, observed, expected
    result = Result.of(
        [error],
        f"{what} is off by {error.value:.1e} (limit {error.limit:.2g}); {where}: "
        f"got {got:.14g}, expected {wanted:.14g}.",
    )
    result.theta = truth.theta.tolist() if cases.live else None  # A recorded one has its file.
    return result


def _on_all(examples: Iterable[tuple[Answer, _T]], judge: Callable[[Answer, _T], Result]) -> Result:
    """The first failure, which is the simplest, or else the pass that came closest to its limit."""
    passes = []
    for answer, more in examples:
        try:
            result = judge(answer, more)
        except PortError as error:
            result = Result.of_error(error)
        if result.status != "pass":
            result.theta = result.theta or answer.truth.theta.tolist()
            return result
        passes.append(result)
    return max(passes, key=lambda result: result.closeness)


def agreement(cases: Cases, answers: Sequence[Answer]) -> Result:
    """The answer is right over the range that samplers visit."""
    return _on_all(((answer, None) for answer in answers), lambda a, _: _compare(cases, a))


def scaling(cases: Cases, examples: Sequence[tuple[Answer, float, Answer]]) -> Result:
    """z(cθ) = z(θ)/c."""

    def judge(blamed: Answer, example: tuple[Answer, float, Answer]) -> Result:
        plain, c, scaled = example
        gap = plain.truth.size("forward", c * scaled.value - plain.value)
        limit = plain.truth.z_limit + scaled.truth.z_limit
        error = Measurement("relative gap", gap / plain.truth.scale("forward"), limit)
        message = f"c·z(cθ) is off from z(θ) by {error.value:.1e} (limit {error.limit:.2g})"
        return Result.of([error], f"{message} for c = {c!r}.")

    def to_blame(plain: Answer, _: float, scaled: Answer) -> Answer:
        return scaled if cases.is_right("forward", plain.truth, plain.outcome) else plain

    return _on_all(((to_blame(*example), example) for example in examples), judge)


def positivity(answers: Sequence[Answer]) -> Result:
    """z is positive: the membrane yields to the load."""

    def judge(answer: Answer, _: None) -> Result:
        truth, z = answer.truth, answer.value
        # Next to a very stiff cell z itself may be smaller than the error allowed.
        wrong = np.flatnonzero((z <= 0) & (truth.z > truth.allowance("forward")))
        message = f"{point_name(wrong[0])} is {z[wrong[0]]:.3g}." if len(wrong) else ""
        return Result.of([Measurement("values that are not positive", len(wrong), 0)], message)

    return _on_all(((answer, None) for answer in answers), judge)


def call_order(cases: Cases, series: Sequence[Answer]) -> Result:
    """An answer does not depend on the calls before it."""

    def judge(answer: Answer, n: int) -> Result:
        result = _compare(cases, answer)
        result.message = result.message and f"in call {n} of a series, {result.message}"
        return result

    return _on_all(((answer, n) for n, answer in enumerate(series, 1)), judge)


def input_intact(op: str, overwritten: Sequence[str | None]) -> Result:
    """A call leaves its input intact, and an answer stays as it is after the next call."""
    if "input" in overwritten:
        cause = f"{op} overwrites its input, which belongs to the caller."
        finding = Finding.of("input-overwritten", cause)
        return Result("fail", f"{op} changed its input.", findings=[finding])
    if "answer" in overwritten:
        cause = f"{op} reuses its output buffer, so each call overwrites the last answer."
        finding = Finding.of("output-reused", cause)
        return Result("fail", f"{op} changed an earlier answer.", findings=[finding])
    return Result("pass")


def symmetry(cases: Cases, motion: Symmetry, moved: dict[str, Answer]) -> Result:
    """Moving θ by a symmetry moves z with it; the diagonal one leaves the densities as they are."""
    measurements, answers = [], []
    for case, after in moved.items():
        op = after.op
        before = cases.answers[op][case]
        gap = after.value - (before.value[motion.points] if op == "forward" else before.value)
        # Each of the two answers may be off by its limit.
        limit = 2 * after.truth.limit(op, cases.constant(op))
        asymmetry = before.truth.size(op, gap) / before.truth.scale(op)
        measurements.append(Measurement(f"the asymmetry at {case}", asymmetry, limit))
        answers += [before, after]
    result = Result.of(measurements)
    if result.status == "fail":
        wrong = (a for a in answers if not cases.is_right(a.op, a.truth, a.outcome))
        result.theta = next((answer.truth.theta.tolist() for answer in wrong), None)
    return result


def _up_to_a_constant(name: str, gaps: list[Array], slack: list[float]) -> Result:
    """Some constant must lie within `slack` of every gap."""
    gap, room = np.array(gaps), np.array(slack)
    spread, allowed = gap - gap[:, None], room + room[:, None]
    worst = np.unravel_index(np.argmax(spread / allowed), spread.shape)
    return Result.of([Measurement(name, float(spread[worst]), float(allowed[worst]))])


def likelihood_from_z(cases: Cases) -> Result:
    """The log-likelihood follows from the port's own z."""
    op, gaps, slack = "log_likelihood", [], []
    for case, answer in cases.answers[op].items():
        if z := cases.answers["forward"].get(case):
            gaps.append(answer.value - log_likelihood_of(z.value))
            slack.append(z.truth.allowance(op, cases.constant(op)) + z.truth.implied_by_z())
    return _up_to_a_constant("the variation of log_likelihood + ‖z - ẑ‖²/2σ²", gaps, slack)


def posterior_from_parts(cases: Cases) -> Result:
    """The log-posterior is the log-prior plus the log-likelihood."""
    ops, gaps, slack = ("log_posterior", "log_prior", "log_likelihood"), [], []
    for case, answer in cases.answers["log_posterior"].items():
        whole, prior, likelihood = (cases.answers[op][case].value for op in ops)
        gaps.append(whole - prior - likelihood)
        slack.append(sum(answer.truth.allowance(op, cases.constant(op)) for op in ops))
    return _up_to_a_constant("the variation of posterior - prior - likelihood", gaps, slack)


def gradient_from_posterior(cases: Cases, quotients: Sequence[DifferenceQuotient]) -> Result:
    """The gradient is the slope of the port's own log-posterior."""
    op, measurements = "log_posterior", []
    for quotient in quotients:
        gradient = cases.answers["grad_log_posterior"][quotient.case]
        truth, step = gradient.truth, quotient.step
        claimed = gradient.value * (1 if truth.in_logs else truth.theta) @ quotient.direction
        noise = quotient.up.truth.allowance(op, cases.constant(op))
        limit = noise / step + truth.scale(op) * step**2 + 2 * truth.allowance(gradient.op)
        gap = float(abs((quotient.up.value - quotient.down.value) / (2 * step) - claimed))
        name = f"the gap to a difference quotient at {quotient.case}"
        measurements.append(Measurement(name, gap, limit))
    return Result.of(measurements)
