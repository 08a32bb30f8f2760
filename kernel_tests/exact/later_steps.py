"""A later step of a call, beside a first step from the same state.

All normals are given one value, and all uniforms another. Every step then gets the same numbers,
however many it draws and in whichever order, so nothing need be known of where they begin. One
early uniform may be set apart, to make the first step accept or reject.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .. import Array
from ..reasons import DrawsFromItsSeed, NotApplicableError
from .acceptance import ENDS
from .kernel import Call, Kernel, Numbers, is_move, list_lengths
from .precision import SAME_STEP

NORMALS = 0.02, 3.0  # The range of the normals' one size. Some of it suits any step size.
UNIFORMS = 0.004, 0.996  # That of the uniforms. Nearer to an end, a random step size might vanish.
SLACK = 0.003  # A uniform keeps this far from a threshold. Rounding moves one by far less.
# A later step starts from a state that a first step gets rounded by this much.
_ROUNDING = 1e-5
_SEED = 987_654_321  # It is far from any that a kernel may use for constants of its own.
_OTHER_SEED = 876_543_210  # A step that changes with the seed draws numbers that are not ours.


@dataclass(frozen=True, eq=False, kw_only=True)
class EvenCall:
    """A call whose steps all get the same numbers."""

    x: Array
    normal: float  # The value of every normal.
    uniform: float  # That of every uniform, but the one that is set apart.
    n_steps: int = 1
    apart: int | None = None  # The index of that uniform.
    value_apart: float = 0.0
    turned: int = 0  # So many of the first normals have the other sign.
    seed: int = _SEED

    @property
    def numbers(self) -> Numbers:
        n_normals, n_uniforms = list_lengths(len(self.x), self.n_steps)
        uniforms = np.full(n_uniforms, self.uniform)
        if self.apart is not None:
            uniforms[self.apart] = self.value_apart
        normals = np.full(n_normals, self.normal)
        normals[: self.turned] *= -1
        return Numbers(normals=normals, uniforms=uniforms, seed=self.seed)

    def path(self, kernel: Kernel) -> Array:
        """Return the start, and the state after each step."""
        return np.vstack([self.x, kernel.chain(self.x, self.numbers, self.n_steps)])

    def first_step(self, x: Array, sign: int = 1) -> "EvenCall":
        """Return the call for one step from x, with the numbers that later steps get here."""
        return EvenCall(x=x, normal=sign * self.normal, uniform=self.uniform, seed=self.seed)

    def as_call(self, note: str) -> Call:
        return Call(x=self.x, numbers=self.numbers, n_steps=self.n_steps, note=note)


@dataclass(frozen=True, eq=False, kw_only=True)
class LaterStep:
    """The last step of a call."""

    call: EvenCall
    path: Array
    agrees: bool  # Whether a first step from the same state ends where this one does.

    @classmethod
    def of(cls, kernel: Kernel, call: EvenCall, path: Array | None = None) -> "LaterStep":
        """Either sign of the normals may agree, since some libraries turn after a rejection."""
        if path is None:
            path = call.path(kernel)
        ends = (call.first_step(path[-2], sign).path(kernel)[1] for sign in (1, -1))
        return cls(call=call, path=path, agrees=any(is_same_step(end, path[-1]) for end in ends))

    @property
    def follows_a_move(self) -> bool:
        return is_move(self.path[-3], self.path[-2])

    @property
    def moves(self) -> bool:
        return is_move(self.path[-2], self.path[-1])

    @property
    def calls(self) -> list[Call]:
        n = self.call.n_steps
        alone = self.call.first_step(self.path[-2])
        return [
            self.call.as_call(f"{n} steps"),
            alone.as_call(f"step {n} alone, which should do the same"),
        ]

    def surely_differs(self, kernel: Kernel) -> bool:
        """Rule out the rounding of its state, and numbers that come from the seed."""
        if self.agrees:
            return False
        first = self.call.first_step(self.path[-2])
        end = first.path(kernel)[1]
        for call, seen in ((self.call, self.path[1:]), (first, end)):
            if not is_same_step(replace(call, seed=_OTHER_SEED).path(kernel)[1:], seen):
                raise NotApplicableError(DrawsFromItsSeed())
        nearby = [replace(first, uniform=first.uniform + sign * SLACK / 2) for sign in (1, -1)]
        is_at_a_threshold = any(is_move(*c.path(kernel)) != is_move(first.x, end) for c in nearby)
        rounded = replace(first, x=first.x + _ROUNDING * kernel.rng.standard_normal(len(first.x)))
        if is_at_a_threshold:
            return False
        return bool(abs(rounded.path(kernel)[1] - end).max() < abs(end - self.path[-1]).max() / 2)


def is_same_step(y: Array, other: Array) -> bool:
    return bool(abs(y - other).max() <= SAME_STEP)


def random_calls(kernel: Kernel, count: int) -> Iterator[EvenCall]:
    """Yield calls of one step, with normals of any size and uniforms that are often near an end."""
    rng = kernel.rng
    for x in rng.choice(kernel.target.draws, count):
        size = np.exp(rng.uniform(*np.log(NORMALS)))
        normal = rng.choice([-size, size])
        yield EvenCall(x=x, normal=normal, uniform=np.clip(rng.beta(0.5, 0.5), *UNIFORMS))


def after_both_outcomes(kernel: Kernel, call: EvenCall, index: int) -> list[LaterStep]:
    """Return two second steps, with one uniform at each end, if that decides the first step.

    If it does, it belongs to the first step, and the second has only numbers like all others.
    """
    calls = [replace(call, n_steps=2, apart=index, value_apart=end) for end in ENDS]
    paths = [each.path(kernel) for each in calls]
    if is_same_step(paths[0][1], paths[1][1]):
        return []
    return [LaterStep.of(kernel, each, path) for each, path in zip(calls, paths, strict=True)]


def around_its_threshold(kernel: Kernel, call: EvenCall, slack: float) -> list[float]:
    """Return a value of the uniforms on each side of where a first step begins to move."""

    def moves(uniform: float) -> bool:
        return is_move(*replace(call, uniform=uniform).path(kernel))

    low, high = UNIFORMS
    moves_at_low = moves(low)
    if moves_at_low == moves(high):
        return []
    while high - low > slack:
        middle = (low + high) / 2
        if moves(middle) == moves_at_low:
            low = middle
        else:
            high = middle
    return [*np.clip([low - slack, high + slack], *UNIFORMS)]
