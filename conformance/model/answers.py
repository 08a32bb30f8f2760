"""What experiments on a model return: a port's answers, each beside the truth."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from poisson64.adapters import PortDownError, PortError
from poisson64.adapters.operations import DENSITIES
from poisson64.fixtures import Array

from .oracle import NO_CONSTANT, Constant, Truth, find_constant

Outcome = Array | PortError | PortDownError


@dataclass(frozen=True)
class Answer:
    op: str
    truth: Truth
    outcome: Outcome

    @property
    def value(self) -> Array:
        """Raises whatever came in place of numbers."""
        if isinstance(self.outcome, Exception):
            raise self.outcome
        return self.outcome


@dataclass(frozen=True)
class Cases:
    """The answers on the fixed inputs, by operation and name."""

    answers: Mapping[str, Mapping[str, Answer]]
    ordinary: frozenset[str]  # The golden or recorded ones.
    live: bool = True

    def basic(self, op: str) -> dict[str, tuple[Truth, Array]]:
        """The numbers that came back on the ordinary cases."""
        return {
            name: (answer.truth, answer.outcome)
            for name, answer in self.answers.get(op, {}).items()
            if name in self.ordinary and isinstance(answer.outcome, np.ndarray)
        }

    @cached_property
    def _constants(self) -> dict[str, Constant]:
        return {op: find_constant(op, list(self.basic(op).values())) for op in DENSITIES}

    def constant(self, op: str) -> Constant:
        return self._constants.get(op, NO_CONSTANT)

    def is_right(self, op: str, truth: Truth, observed: Outcome) -> bool:
        if isinstance(observed, Exception):
            return False
        constant = self.constant(op)
        return truth.error(op, observed, constant) <= truth.limit(op, constant)


@dataclass(frozen=True)
class DifferenceQuotient:
    """The log-posterior a step up and a step down from a case, along a direction in ln θ."""

    case: str
    direction: Array
    step: float
    up: Answer
    down: Answer
