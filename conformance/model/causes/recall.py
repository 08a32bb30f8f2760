"""Whether an answer depends on the call before it, to whichever operation that went."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ...results import Finding
from ..answers import Cases, Outcome
from ..oracle import Truth

Call = tuple[str, Array]  # An operation and its θ.


@dataclass(frozen=True)
class Recall:
    finding: Finding
    calls: list[Call]  # Made in turn, they end in a wrong answer.


def recall(
    op: str,
    theta: Array,
    cases: Cases,
    truth_at: Callable[[Array], Truth],
    ask: Callable[[list[Call]], list[Outcome]],
) -> Recall | None:
    """Call `op` at θ twice: after a call at the same θ, and after one elsewhere."""
    truth = truth_at(theta)
    elsewhere = np.random.default_rng(0).uniform(0.5, 2, N_THETA)

    def differ(one: Outcome, other: Outcome) -> bool:
        if isinstance(one, Exception) or isinstance(other, Exception):
            return False
        # Two right answers may each be off by the allowance.
        return truth.size(op, one - other) > 2 * truth.allowance(op, cases.constant(op))

    for before in dict.fromkeys([op, *cases.answers]):
        calls = [(before, elsewhere), (op, theta)]
        apart, together = ask(calls)[-1], ask([(before, theta), (op, theta)])[-1]
        if not differ(apart, together):
            continue
        if differ(apart, ask(calls)[-1]):  # So it is noise, or more than the last call matters.
            return Recall(Finding.of("memory"), calls)
        if cases.is_right(op, truth, apart):
            cause = f"{op} goes wrong once {before} has been called at the same θ."
            return Recall(Finding.of("memory", cause), [*calls, (before, theta), (op, theta)])
        if not cases.is_right(op, truth, together):
            cause = f"the answer of {op} depends on where {before} was called before it."
            return Recall(Finding.of("memory", cause), calls)
        cause = (
            f"{op} is right after a call of {before} at the same θ, and wrong after one "
            "elsewhere. It uses something that the call before has left behind."
        )
        fix = f"solve at the θ that {op} is handed, or check that what was kept belongs to it."
        return Recall(Finding.of("memory", cause, fix), calls)
    return None
