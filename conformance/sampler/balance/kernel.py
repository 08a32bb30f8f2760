"""A port's step as a function of its state and its random numbers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from poisson64.adapters import Port, PortError
from poisson64.adapters.port import random_numbers
from poisson64.fixtures import Array

from ...posterior.faults import SMALLEST_MOVE
from ..exactness import SAME_STEP, NotApplicableError, call

_SAME_STATE = 1e-8  # Judgement: in ln θ. A gradient that is good to 1e-10 moves a step by far less.
_OVER_A_REPEAT = 100  # Judgement: how far states may differ, over what one repeat of a step showed.
ELSEWHERE = (
    "the port does not take all its random numbers from the suite. In Python, draw them from "
    "np.random.default_rng(seed); in a program, from `normals` and `uniforms`"
)


class UnsuitableMoveError(NotApplicableError):
    """This move cannot be measured. Another may."""


class ScheduleError(NotApplicableError):
    """Later steps differ from a first one, but not by anything stale."""

    def __init__(self) -> None:
        super().__init__(
            "the proposal changes with the step's number, or with past decisions. Declare sampler "
            '= "markov" for a fixed schedule, and "adaptive" for one that is tuned'
        )


@dataclass(frozen=True, eq=False)
class Numbers:
    normals: Array
    uniforms: Array
    seed: int  # For whatever else the port draws. It is held, like any other choice.

    @classmethod
    def drawn(cls, rng: np.random.Generator, n_steps: int = 1) -> "Numbers":
        return cls(*random_numbers(rng, n_steps), int(rng.integers(2**31)))

    def with_normals(self, at: Sequence[int], values: ArrayLike) -> "Numbers":
        normals = self.normals.copy()
        normals[[*at]] = values
        return replace(self, normals=normals)

    def with_uniforms(self, at: Sequence[int], values: ArrayLike) -> "Numbers":
        uniforms = self.uniforms.copy()
        uniforms[[*at]] = values
        return replace(self, uniforms=uniforms)

    def as_call(self, x: Array, n_steps: int = 1) -> dict[str, Any]:
        return call(x, n_steps, self.seed, normals=self.normals, uniforms=self.uniforms)


class Kernel:
    """One copy of the port, with the random stream of one job. It counts its steps."""

    def __init__(self, port: Port, rng: np.random.Generator) -> None:
        self._port, self.rng, self.steps, self.tolerance = port, rng, 0, _SAME_STATE

    def chain(self, x: Array, numbers: Numbers, n_steps: int) -> Array:
        """The states after each step. A call that fails stays: probes may be far from typical."""
        self.steps += n_steps
        lists = {"normals": numbers.normals, "uniforms": numbers.uniforms}
        try:
            return self._port.sample(np.exp(x), n_steps, numbers.seed, **lists)
        except PortError:
            return np.tile(x, (n_steps, 1))

    def __call__(self, x: Array, numbers: Numbers) -> Array:
        return np.asarray(self.chain(x, numbers, 1)[0])

    def is_same(self, y: Array, other: Array) -> bool:
        return bool(abs(y - other).max() <= self.tolerance)

    def calibrate(self, x: Array, numbers: Numbers, y: Array) -> None:
        """A solver that starts from its last solution repeats a step only nearly."""
        if (gap := abs(self(x, numbers) - y).max()) > SAME_STEP:
            raise NotApplicableError(ELSEWHERE)
        self.tolerance = max(self.tolerance, _OVER_A_REPEAT * gap)


def is_move(x: Array, y: Array) -> bool:
    return bool(abs(y - x).max() > SMALLEST_MOVE)


def influential(
    indices: Sequence[int], matters: Callable[[Sequence[int]], bool], finest: int = 1
) -> list[int]:
    """Group testing: the indices that matter, in groups of `finest` at most, by halving."""
    if not indices or not matters(indices):
        return []
    if len(indices) <= finest:
        return [*indices]
    halves = indices[: len(indices) // 2], indices[len(indices) // 2 :]
    return [index for half in halves for index in influential(half, matters, finest)]
