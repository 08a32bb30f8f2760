"""Wrong answers, and the rule by which an explanation of them is accepted."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from poisson64.fixtures import Array

from ...results import Finding
from ..oracle import Truth

_Model = TypeVar("_Model")
CLOSE_ENOUGH = 10  # Judgement: in limits, since a wrong model has rounding errors of its own.
SINGLE_PRECISION = 1e-6  # Derived: a relative error of some ten roundings to float32.
_REDUCTION = 1000  # Judgement: undoing a true cause divides the error by at least this.
SMALL_ERROR = 1e-3  # Judgement: a relative error that lost digits alone may account for.


@dataclass(frozen=True)
class Clues:
    op: str
    truths: list[Truth]
    observed: Array  # One answer for each truth.
    allowance: Array  # The absolute error allowed in each.
    ask: Callable[[Array], Array] | None = field(default=None, repr=False)  # For a live port.

    @property
    def in_logs(self) -> bool:
        return self.truths[0].in_logs


@dataclass(frozen=True)
class Fit(Generic[_Model]):
    """How well one explanation accounts for the answers."""

    faults: list[Finding]
    complexity: float  # How many faults it assumes.
    misfit: float  # The largest error that remains, in units of what is allowed.
    remainder: float  # The same as a relative error.
    model: _Model  # Whatever predicts the answers with those faults, if that is needed again.


def simplest(nothing_wrong: Fit[_Model], candidates: Iterable[Fit[_Model]]) -> Fit[_Model]:
    """The fewest faults that explain the numbers.

    Undoing them must bring the answers within their limits, or remove all but a thousandth of
    the error and leave little: what is left may be a second fault, such as single precision.
    """
    fits = [nothing_wrong, *candidates]
    best = min(fit.misfit for fit in fits)
    good = [fit for fit in fits if fit.misfit <= CLOSE_ENOUGH * max(1, best)]
    if best > CLOSE_ENOUGH:  # Single precision is left, and a fit to fewer rows sees less of it.
        good += [
            fit
            for fit in fits
            if fit.remainder < SINGLE_PRECISION and fit.misfit < _REDUCTION * best
        ]
    choice = min(good, key=lambda fit: fit.complexity)
    if choice.misfit <= min(CLOSE_ENOUGH, nothing_wrong.misfit / CLOSE_ENOUGH):
        return choice
    explains = choice.misfit <= nothing_wrong.misfit / _REDUCTION and choice.remainder < SMALL_ERROR
    return choice if explains else nothing_wrong


def matching(remainder: float) -> str:
    return f"With that undone, it matches to {max(remainder, 1e-16):.0e}."
