"""Wrong answers, and the rule by which an explanation of them is accepted."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

from poisson64.fixtures import Array

from ..oracle import Truth

_CLOSE_ENOUGH = 10  # Limits: a wrong model has rounding errors of its own.


@dataclass(frozen=True)
class Evidence:
    op: str
    truths: list[Truth]
    observed: Array  # One answer for each truth.
    allowance: Array  # The absolute error allowed in each.
    ask: Callable[[Array], Array] | None = field(default=None, repr=False)  # For a live port.

    @property
    def in_logs(self) -> bool:
        return self.truths[0].in_logs


class Fit(Protocol):
    @property
    def complexity(self) -> float:
        """How many faults it assumes."""

    @property
    def misfit(self) -> float:
        """The largest error that remains, in units of what is allowed."""

    @property
    def remainder(self) -> float:
        """The same as a relative error."""


_Fit = TypeVar("_Fit", bound=Fit)


def simplest(nothing_wrong: _Fit, candidates: Iterable[_Fit]) -> _Fit:
    """The fewest faults that explain the numbers.

    Undoing them must bring the answers within their limits, or remove all but a thousandth of
    the error and leave little: what is left may be a second fault, such as single precision.
    """
    fits = [nothing_wrong, *candidates]
    best = min(fit.misfit for fit in fits)
    good = [fit for fit in fits if fit.misfit <= _CLOSE_ENOUGH * max(1, best)]
    if best > _CLOSE_ENOUGH:  # Single precision is left, and a fit to fewer rows sees less of it.
        good += [fit for fit in fits if fit.remainder < 1e-6 and fit.misfit < 1000 * best]
    choice = min(good, key=lambda fit: fit.complexity)
    if choice.misfit <= min(_CLOSE_ENOUGH, nothing_wrong.misfit / _CLOSE_ENOUGH):
        return choice
    explains = choice.misfit <= nothing_wrong.misfit / 1000 and choice.remainder < 1e-3
    return choice if explains else nothing_wrong


def matching(remainder: float) -> str:
    return f"With that undone, it matches to {max(remainder, 1e-16):.0e}."
