"""One port under test, with what has been learned about it so far."""

import zlib
from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from poisson64 import fixtures
from poisson64.adapters import Port, PortError
from poisson64.adapters.connection import DENSITIES
from poisson64.fixtures import Array

from .budget import EFFORTS
from .model.oracle import NO_CONSTANT, Constant, Truth, find_constant
from .options import Options

Progress = Callable[[str, int, int], None]  # What is being done, how much of it, of how much.
_P = ParamSpec("_P")
_T = TypeVar("_T")


def once(work: Callable[Concatenate["Trial", _P], _T]) -> Callable[Concatenate["Trial", _P], _T]:
    """Do a piece of work once in a trial, whichever check asks first. A failure repeats too."""

    @wraps(work)
    def remembered(trial: "Trial", /, *args: _P.args, **kwargs: _P.kwargs) -> _T:
        key = work, args, *kwargs.items()
        if key not in trial.memory:
            try:
                trial.memory[key] = work(trial, *args, **kwargs)
            except PortError as error:
                trial.memory[key] = error
        outcome: _T | PortError = trial.memory[key]
        if isinstance(outcome, PortError):
            raise outcome
        return outcome

    return remembered


class Trial:
    def __init__(self, port: Port, options: Options, progress: Progress | None = None) -> None:
        self.port, self.options = port, options
        self.progress = progress or (lambda *_: None)
        self.effort = EFFORTS[options.effort]
        self.memory: dict[object, Any] = {}
        self.live = port.recorded is None

    def offers(self, *ops: str) -> bool:
        return all(op in self.port.operations for op in ops)

    def rng(self, purpose: str) -> np.random.Generator:
        """A stream of its own for each purpose, so that the order of checks changes nothing."""
        return np.random.default_rng([self.options.seed, zlib.crc32(purpose.encode())])

    def truth(self, theta: Array, exact_z: Array | None = None) -> Truth:
        return Truth(theta, self.port.info.in_logs, self.options.rtol, exact_z)

    @cached_property
    def bank(self) -> Array:
        return fixtures.posterior_draws()

    @cached_property
    def cases(self) -> dict[str, Truth]:
        """The fixed inputs by name."""
        if self.port.recorded is not None:
            return {name: self.truth(theta) for name, (theta, _) in self.port.recorded.items()}
        golden = {case.name: self.truth(case.theta, case.z) for case in fixtures.golden_cases()}
        return golden | {case.name: self.truth(case.theta) for case in fixtures.hard_cases()}

    def case_names(self, op: str) -> list[str]:
        if self.port.recorded is None:
            return list(self.cases)
        return [name for name, (_, ops) in self.port.recorded.items() if op in ops]

    @once
    def answer(self, op: str, case: str) -> Array:
        if self.live:
            return self.port.evaluate(op, self.cases[case].theta)
        return self.port.checked(op, self.port.connection.replay(op, case))

    @once
    def basic_answers(self, op: str) -> dict[str, tuple[Truth, Array]]:
        """The answers that the port gives on the golden or recorded cases."""
        names = [c.name for c in fixtures.golden_cases()] if self.live else self.case_names(op)
        answers = {}
        for name in names:
            try:
                answers[name] = self.cases[name], self.answer(op, name)
            except PortError:
                continue
        return answers

    @once
    def constant(self, op: str) -> Constant:
        if op not in DENSITIES:
            return NO_CONSTANT
        return find_constant(op, list(self.basic_answers(op).values()))

    def is_right(self, op: str, truth: Truth, observed: Array) -> bool:
        constant = self.constant(op)
        return truth.error(op, observed, constant) <= truth.limit(op, constant)
