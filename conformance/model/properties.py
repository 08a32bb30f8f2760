"""Properties that hold for every θ, tried on generated inputs."""

from collections.abc import Callable

import numpy as np
from hypothesis import strategies as st

from poisson64.adapters import PortError
from poisson64.adapters.connection import MODEL_OPERATIONS
from poisson64.adapters.port import checked_numbers
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ..results import Finding, Measurement, Result
from ..trial import Trial
from .accuracy import compare
from .causes import diagnose_call, diagnose_model
from .causes.faults import REMEMBERS
from .oracle import point_name
from .search import closeness, search, thetas


def _at(trial: Trial, op: str, theta: Array, judge: Callable[[], Result]) -> Result:
    """Turn an error into a failure, so that the search can shrink it."""
    try:
        result = judge()
    except PortError as error:
        result = Result("fail", str(error), findings=diagnose_call(trial, op, error))
    if result.status != "pass":
        result.theta = result.theta or theta.tolist()
    return result


def _right(trial: Trial, op: str, theta: Array, buffer: Array | None = None) -> Result:
    truth = trial.truth(theta)
    return _at(
        trial, op, theta, lambda: compare(trial, op, truth, trial.port.evaluate(op, theta, buffer))
    )


def agreement(trial: Trial, op: str) -> Result:
    """The answer is right over the range that samplers visit."""
    inputs, examples = thetas(trial.bank), 2 * trial.effort.examples
    return search(trial, f"agreement of {op}", inputs, lambda t: _right(trial, op, t), examples)


def scaling(trial: Trial) -> Result:
    """z(cθ) = z(θ)/c."""

    def judge(theta: Array, c: float) -> Result:
        truth, z = trial.truth(theta), trial.port.evaluate("forward", theta)
        gap = truth.size("forward", c * trial.port.evaluate("forward", c * theta) - z)
        error = Measurement("relative gap", gap / truth.scale("forward"), 2 * truth.z_limit)
        message = f"c·z(cθ) is off from z(θ) by {error.value:.1e} (limit {error.limit:.2g})"
        result = Result.of([error], f"{message} for c = {c!r}.")
        if not error.within and trial.is_right("forward", truth, z):
            result.theta = (c * theta).tolist()
        return result

    def guarded(example: tuple[Array, float]) -> Result:
        return _at(trial, "forward", example[0], lambda: judge(*example))

    inputs = st.tuples(thetas(trial.bank), st.floats(-3, 3).map(lambda x: float(np.exp(x))))
    return search(trial, "scaling", inputs, guarded, trial.effort.examples)


def positivity(trial: Trial) -> Result:
    """z is positive: the membrane yields to the load."""

    def judge(theta: Array) -> Result:
        truth, z = trial.truth(theta), trial.port.evaluate("forward", theta)
        # Next to a very stiff cell z itself may be smaller than the error allowed.
        wrong = np.flatnonzero((z <= 0) & (truth.z > truth.allowance("forward")))
        message = f"{point_name(wrong[0])} is {z[wrong[0]]:.3g}." if len(wrong) else ""
        return Result.of([Measurement("values that are not positive", len(wrong), 0)], message)

    def guarded(theta: Array) -> Result:
        return _at(trial, "forward", theta, lambda: judge(theta))

    return search(trial, "positivity", thetas(trial.bank), guarded, trial.effort.examples)


def call_order(trial: Trial) -> Result:
    """An answer does not depend on the calls before it."""
    ops = [op for op in MODEL_OPERATIONS if trial.offers(op)]
    buffer = np.empty(N_THETA)  # Samplers update one array in place.

    def judge(example: tuple[Array, int]) -> Result:
        first, rng = example[0], np.random.default_rng(example[1])
        visited, results = [first], []
        for move in ["same", *rng.permutation(list(_MOVES)), "back"]:
            theta = first if move == "back" else _MOVES[move](visited[-1], rng)
            op = ops[rng.integers(len(ops))] if rng.random() < 0.5 else ops[example[1] % len(ops)]
            results.append(result := _right(trial, op, theta, buffer))
            visited.append(theta)
            if result.status != "pass":
                result.message = f"in call {len(results)} of a series, {result.message}"
                result.findings = result.findings or _blame(trial, op, theta)
                return result
        return max(results, key=closeness)

    inputs = st.tuples(thetas(trial.bank), st.integers(0, 2**31))
    return search(trial, "call order", inputs, judge, trial.effort.examples)


def _blame(trial: Trial, op: str, theta: Array) -> list[Finding]:
    findings = diagnose_model(trial, op, theta)
    return findings or [REMEMBERS]


# Each defeats one way to cache by too little: on a tolerance, on a few entries, on their sum.
_MOVES: dict[str, Callable[[Array, np.random.Generator], Array]] = {
    "same": lambda theta, rng: theta,
    "nudge": lambda theta, rng: theta * (1 + 10.0 ** -rng.integers(6, 10)),
    "one cell": lambda theta, rng: np.where(np.arange(N_THETA) == rng.integers(N_THETA), 2, theta),
    "swap": lambda theta, rng: theta.reshape(8, 8).T.ravel(),
    "step": lambda theta, rng: theta * np.exp(0.0725 * rng.standard_normal(N_THETA)),
}


def memory(trial: Trial, op: str) -> Result:
    """A call leaves its input intact, and an answer stays as it is after the next call."""
    port, earlier = trial.port, list[tuple[object, Array]]()
    arguments = {"n_steps": 8, "seed": 1} if op == "sample" else {}

    def judge(theta: Array) -> Result:
        given = port.own_input(theta)
        answer = port.call(op, given, **arguments)
        if not np.array_equal(given, port.own_input(theta)):
            cause = f"{op} overwrites its input, which belongs to the caller."
            finding = Finding("input-overwritten", cause, "work on a copy: np.array(theta).")
            return Result("fail", f"{op} changed its input.", findings=[finding])
        if any(not np.array_equal(checked_numbers(op, old, 8), copy) for old, copy in earlier):
            cause = f"{op} reuses its output buffer, so each call overwrites the last answer."
            finding = Finding("output-reused", cause, "return a new array from each call.")
            return Result("fail", f"{op} changed an earlier answer.", findings=[finding])
        earlier.append((answer, checked_numbers(op, answer, 8)))
        del earlier[:-3]
        return Result("pass")

    def guarded(theta: Array) -> Result:
        return _at(trial, op, theta, lambda: judge(theta))

    # A sampler owes sensible behaviour only where the posterior is.
    draws = st.integers(0, len(trial.bank) - 1).map(lambda n: trial.bank[n])
    inputs = draws if op == "sample" else thetas(trial.bank)
    return search(trial, f"memory of {op}", inputs, guarded, 12)
