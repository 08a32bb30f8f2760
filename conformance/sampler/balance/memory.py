"""Whether a later step of a call decides as a first step from the same state does.

All normals are given one value, and all uniforms another. Every step then gets the same numbers,
however many it draws and in whichever order, so nothing need be known of where they begin. One
early uniform is set apart, to make the first step accept or reject.

A schedule, an adaptation or a persistent momentum also makes later steps differ, and rightly so.
But it does so whether the step before has moved or not. Something is stale only if one of the two
outcomes leaves a trace, and the other leaves none.
"""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from poisson64.fixtures import Array

from ..exactness import SAME_STEP, NotApplicableError
from .acceptance import ENDS, MOST_TESTS
from .kernel import FailedCallError, Kernel, Numbers, is_move
from .record import Difference

_TRIES = 120  # Judgement: starts, in search of first steps that can be made to accept and reject.
_TRIALS, _TRIALS_IF_DIFFERENT = 3, 6  # Judgement: such starts at which second steps are compared.
_FAVOUR = 12  # Judgement: further turns for a uniform that was seen to accept and to reject.
_HALVINGS = 10  # Judgement: of the normals' range, in search of a step that may go either way.
_VISIBLE = 0.3  # Judgement: a stale log density that is off by less may move no threshold enough.
_MOST_STEPS = 700  # Judgement: for that search, or half if `scattered_steps` follow it.
_NORMALS = 0.02, 3.0  # Judgement: the range of their one value. Some of it suits any step size.
_UNIFORMS = 0.004, 0.996  # Judgement: the same. At an end, a random step size might be zero.
_SCATTERED = 400  # Judgement: the most calls at random. The budget of steps mostly ends them.
_SLACK = 0.003  # Judgement: of a uniform. Rounding moves a threshold by far less.
# Derived: in ln θ. A later step starts from a state that a first one gets rounded.
_ROUNDING = 1e-5
_SHORT_MEMORY = 5  # Judgement: a step after more rejections than this may have been tuned.
_SEEDS = 987_654_321, 876_543_210  # Judgement: far from any that a port uses for its constants.
SCHEDULE = "the proposal changes from step to step, as with a schedule or an adaptation"


@dataclass(frozen=True, eq=False)
class Call:
    """Steps from x, with one value for all normals, and one for all uniforms but those `apart`."""

    x: Array
    normal: float
    uniform: float
    n_steps: int = 1
    apart: tuple[tuple[int, float], ...] = ()
    seed: int = _SEEDS[0]

    @property
    def numbers(self) -> Numbers:
        uniforms = np.full(72 * self.n_steps + 8, self.uniform)
        for index, value in self.apart:
            uniforms[index] = value
        return Numbers(np.full(192 * self.n_steps + 64, self.normal), uniforms, self.seed)

    def path(self, kernel: Kernel) -> Array:
        return np.vstack([self.x, kernel.chain(self.x, self.numbers, self.n_steps)])

    def first_step(self, x: Array, sign: int = 1) -> "Call":
        return Call(x, sign * self.normal, self.uniform, seed=self.seed)


@dataclass(frozen=True, eq=False)
class LaterStep:
    """The last step of a call, beside a first step from the same state."""

    call: Call
    path: Array
    agrees: bool

    @classmethod
    def of(cls, kernel: Kernel, call: Call, path: Array | None = None) -> "LaterStep":
        """Some libraries turn a trajectory's direction after a rejection, which changes no law."""
        path = call.path(kernel) if path is None else path
        ends = (call.first_step(path[-2], sign).path(kernel)[1] for sign in (1, -1))
        return cls(call, path, any(_is_same(end, path[-1]) for end in ends))

    @property
    def follows_a_move(self) -> bool:
        return is_move(*self.path[-3:-1])

    @property
    def moves(self) -> bool:
        return is_move(*self.path[-2:])

    def surely_differs(self, kernel: Kernel) -> bool:
        """Not by the rounding of its state, and not by numbers that come from the seed."""
        if self.agrees:
            return False
        first = self.call.first_step(self.path[-2])
        end, reseeded = first.path(kernel)[1], replace(self.call, seed=_SEEDS[1]).path(kernel)
        if not (
            _is_same(reseeded, self.path)
            and _is_same(replace(first, seed=_SEEDS[1]).path(kernel)[1], end)
        ):
            raise NotApplicableError("a step also draws numbers that the suite cannot supply")
        gap = abs(end - self.path[-1]).max()
        nearby = [replace(first, uniform=first.uniform + sign * _SLACK / 2) for sign in (1, -1)]
        is_at_an_edge = any(is_move(*c.path(kernel)) != is_move(first.x, end) for c in nearby)
        rounded = replace(first, x=first.x + _ROUNDING * kernel.rng.standard_normal(len(first.x)))
        return not is_at_an_edge and abs(rounded.path(kernel)[1] - end).max() < gap / 2

    def difference(self, words: str, stale_after: str = "") -> Difference:
        n, first = self.call.n_steps, self.call.first_step(self.path[-2])
        calls = [
            self.call.numbers.as_call(self.call.x, n) | {"note": f"{n} steps"},
            first.numbers.as_call(first.x) | {"note": f"step {n} alone, which should do the same"},
        ]
        return Difference(words, calls, stale_after)


def _is_same(y: Array, other: Array) -> bool:
    return bool(abs(y - other).max() <= SAME_STEP)


def _have_every_outcome(steps: list[LaterStep]) -> bool:
    """Certain acceptance hides a stale density, so steps must move and stay after each outcome."""
    return len({(step.follows_a_move, step.moves) for step in steps}) == 4


def _both_ways(kernel: Kernel, call: Call, index: int) -> list[LaterStep]:
    """Second steps, with one uniform at each end. None unless that decides the first step.

    If it does, it belongs to the first step, and the second has only numbers like all others.
    """
    calls = [replace(call, n_steps=2, apart=((index, end),)) for end in ENDS]
    paths = [each.path(kernel) for each in calls]
    if _is_same(paths[0][1], paths[1][1]):
        return []
    return [LaterStep.of(kernel, *pair) for pair in zip(calls, paths, strict=True)]


def _around_its_threshold(kernel: Kernel, call: Call, slack: float) -> list[float]:
    """A value of the uniforms on each side of where a first step begins to move."""

    def moves(uniform: float) -> bool:
        return is_move(*replace(call, uniform=uniform).path(kernel))

    (low, high), at_low = _UNIFORMS, moves(_UNIFORMS[0])
    if at_low == moves(high):
        return []
    while high - low > slack:
        low, high = (middle, high) if moves(middle := (low + high) / 2) == at_low else (low, middle)
    return [*np.clip([low - slack, high + slack], *_UNIFORMS)]


def _random_calls(kernel: Kernel, count: int) -> Iterator[Call]:
    rng = kernel.rng
    for x in rng.choice(kernel.target.draws, count):
        size = np.exp(rng.uniform(*np.log(_NORMALS)))
        yield Call(x, rng.choice([-size, size]), np.clip(rng.beta(0.5, 0.5), *_UNIFORMS))


def second_steps(kernel: Kernel, deciding: Sequence[int], margin: float) -> list[LaterStep]:
    """Those that agree or surely differ. `deciding` uniforms have been seen to accept a move."""
    found, trials, slack = list[LaterStep](), 0, max(_SLACK, 2 * margin)
    # A port that draws for all its steps at once has that uniform further on.
    indices = [*deciding, *deciding, *(2 * n for n in deciding), *range(MOST_TESTS)]
    for n, call in enumerate(_random_calls(kernel, _TRIES)):
        if kernel.steps > _MOST_STEPS / (1 + any(deciding)) and any(step.moves for step in found):
            break
        with contextlib.suppress(FailedCallError):
            if not (pair := _both_ways(kernel, call, index := indices[n % len(indices)])):
                continue
            if pair[0].follows_a_move != pair[1].follows_a_move and not found:
                indices += [index] * _FAVOUR
            firsts = [call.first_step(step.path[1]) for step in pair]
            densities = kernel.target.log_density_and_score(np.array([c.x for c in firsts]))[0]
            if np.ptp(densities) < _VISIBLE and n < _TRIES / 2:
                continue
            edges = [_around_its_threshold(kernel, first, slack) for first in firsts]
            if not all(edges) and n >= _TRIALS_IF_DIFFERENT and any(s.moves for s in found):
                continue
            for uniform in (*edges[0], *edges[1], *_UNIFORMS):
                pair += _both_ways(kernel, replace(call, uniform=uniform), index)
            found += [step for step in pair if step.agrees or step.surely_differs(kernel)]
            trials += _have_every_outcome(pair)
            if trials >= (_TRIALS if all(step.agrees for step in found) else _TRIALS_IF_DIFFERENT):
                break
    return found


def scattered_steps(kernel: Kernel, deciding: Sequence[int], most_steps: int) -> list[LaterStep]:
    """Second steps of calls at random, for a step with several uniforms.

    Its threshold may be that of a choice or of a first stage, which no stored value moves.
    """
    found = list[LaterStep]()
    for n, call in enumerate(_random_calls(kernel, _SCATTERED)):
        if kernel.steps > most_steps or sum(not step.agrees for step in found) >= _TRIALS:
            break
        call = replace(call, uniform=kernel.rng.uniform(*_UNIFORMS))
        with contextlib.suppress(FailedCallError):
            pair = _both_ways(kernel, call, deciding[n % len(deciding)])
            found += [step for step in pair if step.agrees or step.surely_differs(kernel)]
    return found


def first_difference(
    kernel: Kernel, deciding: Sequence[int], margin: float, n_steps: int, most_steps: int
) -> Difference | None:
    """Raises NotApplicableError if later steps could not be compared, or follow a schedule."""
    steps = second_steps(kernel, deciding, margin)
    if any(deciding) and all(step.agrees for step in steps):
        rejecting = {step.call.apart[0][0] for step in steps if not step.follows_a_move}
        most = max(most_steps - 6 * n_steps, _MOST_STEPS)  # The rest is for the long calls.
        steps += scattered_steps(kernel, sorted({*deciding, *rejecting}), most)
    differing = [step for step in steps if not step.agrees]
    if len({step.follows_a_move for step in differing}) == 1:
        for step in differing[:_TRIALS]:
            if _other_history_agrees(kernel, step):
                return _stale(step)
    if inherited := _inherited_numbers(kernel, steps):
        return inherited
    if differing:
        raise NotApplicableError(SCHEDULE)
    if not any(step.moves for step in steps):
        raise NotApplicableError("no first step could be made to accept and to reject")
    if (found := _in_long_calls(kernel, steps, n_steps)) or _have_every_outcome(steps):
        return found
    raise NotApplicableError("no second step could be made to accept and to reject")


def _stale(step: LaterStep) -> Difference:
    after = "a move" if step.follows_a_move else "a rejection"
    words = (
        f"after {after}, step {step.call.n_steps} of a call does not do what a first step does "
        "from the same state, with the same random numbers."
    )
    return step.difference(words, after)


def _other_history_agrees(kernel: Kernel, step: LaterStep) -> bool:
    """Whether that step, with those uniforms, moves like a first one after the other outcome.

    Both outcomes are possible near the size of normals at which a first step stops moving.
    """
    for call in _random_calls(kernel, _TRIES // _HALVINGS):
        low, high = np.copysign(_NORMALS, call.normal)
        call = replace(call, uniform=step.call.uniform, n_steps=step.call.n_steps)
        with contextlib.suppress(FailedCallError):
            for _ in range(_HALVINGS):
                if step.call.apart:
                    others = _both_ways(kernel, call, step.call.apart[0][0])
                else:
                    smaller = replace(call, normal=call.normal / call.n_steps)
                    others = [LaterStep.of(kernel, smaller)]
                for other in others:
                    if other.moves and other.follows_a_move != step.follows_a_move:
                        return other.agrees
                moves = is_move(*call.first_step(call.x).path(kernel))
                low, high = (call.normal, high) if moves else (low, call.normal)
                call = replace(call, normal=(low + high) / 2)
    return False


def _inherited_numbers(kernel: Kernel, steps: list[LaterStep]) -> Difference | None:
    """Equal numbers hide a normal that serves twice. So one of a rejected first step is changed."""
    rejected = [step for step in steps if not step.follows_a_move]
    stuck = [step for step in rejected if not step.agrees]
    if len({step.call.normal for step in stuck}) >= _TRIALS and not any(s.moves for s in rejected):
        return stuck[0].difference("after a rejection it rejects again, whatever its new uniforms.")
    for step in [step for step in rejected if step.moves][:_TRIALS]:
        (index, end), x = step.call.apart[0], step.call.x
        accepting = replace(step.call, apart=((index, sum(ENDS) - end),))
        nudged = [
            c.numbers.with_normals([0], 1.1 * c.normal + 0.05) for c in (accepting, step.call)
        ]
        with contextlib.suppress(FailedCallError):
            moved, (first, second) = (kernel.chain(x, numbers, 2) for numbers in nudged)
            is_first_steps = not _is_same(moved[0], accepting.path(kernel)[1])
            if is_first_steps and not is_move(x, first) and not _is_same(second, step.path[2]):
                calls = [
                    step.call.numbers.as_call(x, 2) | {"note": "a rejection, and one more step"},
                    nudged[1].as_call(x, 2) | {"note": "the same, with another first proposal"},
                ]
                return Difference(
                    "a step depends on the proposal that was rejected before it.", calls
                )
    return None


def _in_long_calls(kernel: Kernel, steps: list[LaterStep], n_steps: int) -> Difference | None:
    """One call that only just rejects, and one whose steps are so small that they move."""
    staying = [step.call for step in steps if not (step.follows_a_move or step.moves)]
    moving = [step.call for step in steps if step.follows_a_move and step.moves]
    calls = staying[-1:] + [
        replace(c, normal=np.copysign(_NORMALS[0], c.normal)) for c in moving[:1]
    ]
    for call in (replace(call, n_steps=n_steps, apart=()) for call in calls):
        with contextlib.suppress(FailedCallError):
            path = call.path(kernel)
            for n in range(2, n_steps + 1):
                if not (is_move(*path[n - 2 : n]) or is_move(*path[n - 1 : n + 1])):
                    continue
                if LaterStep.of(kernel, call, path[: n + 1]).agrees:
                    continue
                # A port may draw for all its steps at once, and still these numbers are the same.
                if (step := LaterStep.of(kernel, replace(call, n_steps=n))).surely_differs(kernel):
                    is_soon = n <= _SHORT_MEMORY and not step.follows_a_move
                    if is_soon and _other_history_agrees(kernel, step):
                        return _stale(step)
                    raise NotApplicableError(SCHEDULE)
    return None
