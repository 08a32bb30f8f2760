"""A kernel as a function of its state and its random numbers, and the target that it is to keep."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .. import Array
from ..reasons import DrawsElsewhere, NotApplicableError
from .precision import SAME_STEP, SMALLEST_MOVE

_T = TypeVar("_T")
# States that differ by less are the same. A gradient good to 1e-10 moves a step by far less.
_SAME_STATE = 1e-8
# If a repeated step differs from the first, states that are the same may differ so many times more.
_OVER_A_REPEAT = 100


@dataclass(frozen=True, kw_only=True)
class Target:
    """The law that a kernel is to keep."""

    draws: Array  # Independent ones, as rows.
    log_density_and_gradient: Callable[[Array], tuple[Array, Array]]  # At rows.
    least_margin: Callable[[Array], float]  # For the kernel's own error in a log ratio near x.

    @property
    def dim(self) -> int:
        return int(self.draws.shape[1])


@dataclass(frozen=True, eq=False, kw_only=True)
class Numbers:
    """The random numbers of one call."""

    normals: Array
    uniforms: Array
    seed: int  # For whatever else the kernel draws. It is held, like any other choice.

    def with_normals(self, at: Sequence[int], values: ArrayLike) -> "Numbers":
        normals = self.normals.copy()
        normals[[*at]] = values
        return replace(self, normals=normals)

    def with_uniforms(self, at: Sequence[int], values: ArrayLike) -> "Numbers":
        uniforms = self.uniforms.copy()
        uniforms[[*at]] = values
        return replace(self, uniforms=uniforms)


@dataclass(frozen=True, eq=False, kw_only=True)
class Call:
    """One call of the kernel, with which its author can repeat what the test saw."""

    x: Array
    numbers: Numbers
    n_steps: int = 1
    note: str  # What it shows.


class Drawn(NamedTuple):
    """How many of its numbers a call took."""

    normals: int
    uniforms: int
    others: bool  # Whether it drew from its seed too, as for a gamma variate.


# From x, a number of steps and their numbers, to the state after each step. The second part is None
# if the draws cannot be counted. A call that fails raises FailedCallError or NotApplicableError.
Steps = Callable[[Array, int, Numbers], tuple[Array, Drawn | None]]


def list_lengths(dim: int, n_steps: int) -> tuple[int, int]:
    """Return how many normals and uniforms a call is given: enough for three proposals a step."""
    return 3 * dim * n_steps + dim, (dim + 8) * n_steps + 8


class Kernel:
    """One copy of the kernel on one target, with the random stream of one job."""

    def __init__(self, steps: Steps, target: Target, rng: np.random.Generator) -> None:
        self._steps = steps
        self.target = target
        self.rng = rng
        self.steps = 0  # Taken so far.
        self.tolerance = _SAME_STATE
        self.drawn: Drawn | None = None  # By the last call.

    def __call__(self, x: Array, numbers: Numbers) -> Array:
        """Return the state after one step."""
        return np.asarray(self.chain(x, numbers, 1)[0])

    def chain(self, x: Array, numbers: Numbers, n_steps: int) -> Array:
        self.steps += n_steps
        states, self.drawn = self._steps(x, n_steps, numbers)
        return states

    def fresh_numbers(self, n_steps: int = 1) -> Numbers:
        """Draw a call's numbers. They have nine digits, which halves a request to a program."""
        normals, uniforms = list_lengths(self.target.dim, n_steps)
        return Numbers(
            normals=self.rng.standard_normal(normals).round(9),
            uniforms=self.rng.random(uniforms).round(9).clip(1e-9, 1 - 1e-9),
            seed=int(self.rng.integers(2**31)),
        )

    def normals_used(self, numbers: Numbers) -> range:
        """Return the normals that the last call took, or all that it may have."""
        given = len(numbers.normals)
        return range(min(self.drawn.normals, given) if self.drawn else given)

    def uniforms_used(self, numbers: Numbers) -> range:
        """Return the uniforms that the last call took, or all that it may have."""
        given = len(numbers.uniforms)
        return range(min(self.drawn.uniforms, given) if self.drawn else given)

    def is_same(self, y: Array, other: Array) -> bool:
        return bool(abs(y - other).max() <= self.tolerance)

    def calibrate(self, x: Array, numbers: Numbers, y: Array) -> None:
        """Repeat a step. A solver that starts from its last solution repeats it only nearly."""
        gap = abs(self(x, numbers) - y).max()
        if gap > SAME_STEP:
            raise NotApplicableError(DrawsElsewhere())
        self.tolerance = max(self.tolerance, _OVER_A_REPEAT * gap)


@dataclass(frozen=True, kw_only=True)
class Done(Generic[_T]):
    """What became of a job."""

    outcome: _T | NotApplicableError
    steps: int


@dataclass(frozen=True, kw_only=True)
class Workers:
    """Copies of a kernel, which take jobs. No result depends on how many there are."""

    target: Target
    stream: Callable[[str], np.random.Generator]  # The random numbers for a purpose.
    # Hands a job to a copy, and returns a function that waits for its result.
    submit: Callable[[Callable[[Steps], Any]], Callable[[], Any]]

    @classmethod
    def of(cls, steps: Steps, target: Target, seed: int = 0) -> "Workers":
        """Return a single copy, which works in the caller's thread."""
        return cls(
            target=target,
            stream=lambda purpose: np.random.default_rng([seed, zlib.crc32(purpose.encode())]),
            submit=lambda job: cache(partial(job, steps)),
        )

    def start(self, purpose: str, work: Callable[[Kernel], _T]) -> Callable[[], Done[_T]]:
        def job(steps: Steps) -> Done[_T]:
            kernel = Kernel(steps, self.target, self.stream(purpose))
            outcome: _T | NotApplicableError
            try:
                outcome = work(kernel)
            except NotApplicableError as error:
                outcome = error
            return Done(outcome=outcome, steps=kernel.steps)

        return self.submit(job)

    def run(self, purpose: str, work: Callable[[Kernel], _T]) -> Done[_T]:
        return self.start(purpose, work)()


def is_move(x: Array, y: Array) -> bool:
    return bool(abs(y - x).max() > SMALLEST_MOVE)


def influential(
    indices: Sequence[int], matters: Callable[[Sequence[int]], bool], finest: int = 1
) -> list[int]:
    """Find the indices that matter by halving, down to groups of `finest`."""
    if not indices or not matters(indices):
        return []
    if len(indices) <= finest:
        return [*indices]
    middle = len(indices) // 2
    return [
        *influential(indices[:middle], matters, finest),
        *influential(indices[middle:], matters, finest),
    ]
