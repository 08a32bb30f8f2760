"""A port's step as a function of its state and its random numbers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from poisson64.adapters import OutOfSolvesError, PortError
from poisson64.adapters.connection import BrokeDownError, Drawn, SteppedAsideError
from poisson64.adapters.port import random_numbers
from poisson64.fixtures import Array

from ...posterior.faults import SMALLEST_MOVE
from ..exactness import SAME_STEP, NotApplicableError, Target, call

_SAME_STATE = 1e-8  # Judgement: in ln θ. A gradient that is good to 1e-10 moves a step by far less.
_OVER_A_REPEAT = 100  # Judgement: how far states may differ, over what one repeat of a step showed.
TOO_COSTLY = "its steps take more solves than this effort allows"
ELSEWHERE = "the port does not take all its random numbers from the suite"


class UnsuitableMoveError(NotApplicableError):
    """This move cannot be measured. Another may."""


class FailedCallError(UnsuitableMoveError):
    """The port raised, or returned no state. Probes may be far from typical, so it may."""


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


# The states after each step from x, with so many steps and these numbers, and what was drawn.
Steps = Callable[[Array, int, Numbers], tuple[Array, Drawn | None]]


class Kernel:
    """One copy of the port on one target, with the random stream of one job."""

    def __init__(self, steps: Steps, target: Target, rng: np.random.Generator) -> None:
        self._steps, self.target, self.rng = steps, target, rng
        self.steps, self.tolerance = 0, _SAME_STATE
        self.drawn: Drawn | None = None  # In the last call. A program does not show it.

    def chain(self, x: Array, numbers: Numbers, n_steps: int) -> Array:
        self.steps += n_steps
        try:
            states, self.drawn = self._steps(x, n_steps, numbers)
        except OutOfSolvesError:
            raise NotApplicableError(TOO_COSTLY) from None
        except SteppedAsideError as error:
            raise NotApplicableError(str(error)) from None
        except PortError as error:
            kind = NotApplicableError if isinstance(error, BrokeDownError) else FailedCallError
            words = str(error).partition("\n")[0].rstrip(".")[:200]
            raise kind(f"with the suite's numbers, {words}") from None
        return states

    def used(self, numbers: Numbers) -> tuple[range, range]:
        """The normals and the uniforms that the last call took, or all that it may have."""
        counts = (self.drawn or (np.inf, np.inf))[:2]
        normals, uniforms = np.minimum(counts, [len(numbers.normals), len(numbers.uniforms)])
        return range(int(normals)), range(int(uniforms))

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
