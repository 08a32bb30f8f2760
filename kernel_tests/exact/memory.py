"""The test of memory: a later step of a call must decide as a first step from the same state does.

A schedule, an adaptation or a persistent momentum also makes later steps differ, and rightly so.
But it does so whether the step before has moved or not. Something is stale only if one of the two
outcomes leaves a trace, and the other leaves none.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..reasons import (
    FailedCallError,
    FirstStepsGoOneWay,
    NotApplicableError,
    Reason,
    Schedule,
    SecondStepsGoOneWay,
)
from .acceptance import ENDS, MOST_TESTS
from .balance import Balance
from .kernel import Call, Kernel, Workers, is_move
from .later_steps import (
    NORMALS,
    SLACK,
    UNIFORMS,
    EvenCall,
    LaterStep,
    after_both_outcomes,
    around_its_threshold,
    is_same_step,
    random_calls,
)

_STARTS = 120  # The most that are tried, in search of first steps that accept and reject.
_TRIALS = 3  # At so many of those, second steps are compared after both outcomes.
_TRIALS_IF_DIFFERENT = 6  # At so many, once a step has differed.
_FAVOUR = 12  # Further turns in the search, for a uniform that was seen to accept and to reject.
_HALVINGS = 10  # Of the normals' range, in search of a step that may go either way.
# A stale log density that is off by less than this may move no threshold far enough to show.
_VISIBLE = 0.3
_MOST_STEPS = 700  # For the search at thresholds. It gets half if the search at random follows.
_MOST_RANDOM_CALLS = 400  # For the search at random. The budget of steps mostly ends it sooner.
_STEPS_OF_LONG_CALLS = 6  # The long calls take up to so many times their length.
_SHORT_MEMORY = 5  # A step after more rejections than this may rightly have been tuned.


@dataclass(frozen=True, kw_only=True)
class Difference:
    """A later step that differs from a first step with the same state and numbers."""

    words: str  # What was seen, as a sentence.
    calls: list[Call]  # Those that show it.
    stale_after: str = ""  # "a move" or "a rejection", if the other leaves nothing behind.


@dataclass(frozen=True, kw_only=True)
class Memory:
    """What the test of memory has seen."""

    difference: Difference | None = None
    obstacle: Reason | None = None  # Why the test does not apply.
    steps: int = 0


def measure_memory(workers: Workers, balance: Balance, n_steps: int, most_steps: int) -> Memory:
    """Compare second steps, and then calls of `n_steps`. `balance` knows which uniforms decide."""
    boxes = [flow.box for move in balance.moves for flow in (move.forth, move.back)]
    work = partial(
        _first_difference,
        deciding=sorted({box[-1].index for box in boxes if box}),
        margin=0 if balance.obstacle else balance.typical_margin,
        n_steps=n_steps,
        most_steps=most_steps,
    )
    done = workers.run("memory", work)
    if isinstance(done.outcome, NotApplicableError):
        return Memory(obstacle=done.outcome.reason, steps=done.steps)
    return Memory(difference=done.outcome, steps=done.steps)


def _first_difference(
    kernel: Kernel, deciding: Sequence[int], margin: float, n_steps: int, most_steps: int
) -> Difference | None:
    has_several_uniforms = max(deciding, default=0) > 0
    most_at_thresholds = _MOST_STEPS / 2 if has_several_uniforms else _MOST_STEPS
    steps = _second_steps_at_thresholds(kernel, deciding, margin, most_at_thresholds)
    if has_several_uniforms and all(step.agrees for step in steps):
        rejecting = {step.call.apart or 0 for step in steps if not step.follows_a_move}
        most = max(most_steps - _STEPS_OF_LONG_CALLS * n_steps, _MOST_STEPS)
        steps += _second_steps_at_random(kernel, sorted({*deciding, *rejecting}), most)

    differing = [step for step in steps if not step.agrees]
    follow_one_outcome = len({step.follows_a_move for step in differing}) == 1
    if follow_one_outcome:
        for step in differing[:_TRIALS]:
            if _agrees_after_the_other_outcome(kernel, step):
                return _stale(step)
    if inherited := _inherited_numbers(kernel, steps):
        return inherited
    if differing:
        raise NotApplicableError(Schedule())
    if not any(step.moves for step in steps):
        raise NotApplicableError(FirstStepsGoOneWay())
    if late := _in_long_calls(kernel, steps, n_steps):
        return late
    if not _have_every_outcome(steps + _after_turned_normals(kernel, steps, margin)):
        raise NotApplicableError(SecondStepsGoOneWay())
    return None


def _have_every_outcome(steps: list[LaterStep]) -> bool:
    """Certain acceptance hides a stale density, so steps must move and stay after each outcome."""
    return len({(step.follows_a_move, step.moves) for step in steps}) == 2 * 2


def _spread_of_densities(kernel: Kernel, calls: list[EvenCall]) -> float:
    starts = np.array([call.x for call in calls])
    return float(np.ptp(kernel.target.log_density_and_gradient(starts)[0]))


def _clear(kernel: Kernel, steps: list[LaterStep]) -> list[LaterStep]:
    return [step for step in steps if step.agrees or step.surely_differs(kernel)]


def _second_steps_at_thresholds(
    kernel: Kernel, deciding: Sequence[int], margin: float, most_steps: float
) -> list[LaterStep]:
    """Compare second steps on each side of a first step's threshold, where a stale value shows."""
    found: list[LaterStep] = []
    trials = 0
    slack = max(SLACK, 2 * margin)
    # A kernel that draws for both its steps at once has the deciding uniform further on.
    indices = [*deciding, *deciding, *(2 * n for n in deciding), *range(MOST_TESTS)]
    for n, call in enumerate(random_calls(kernel, _STARTS)):
        has_seen_a_move = any(step.moves for step in found)
        if kernel.steps > most_steps and has_seen_a_move:
            break
        with contextlib.suppress(FailedCallError):
            index = indices[n % len(indices)]
            steps = after_both_outcomes(kernel, call, index)
            if not steps:
                continue
            if steps[0].follows_a_move != steps[1].follows_a_move and not found:
                indices += [index] * _FAVOUR
            firsts = [call.first_step(step.path[1]) for step in steps]
            if _spread_of_densities(kernel, firsts) < _VISIBLE and n < _STARTS / 2:
                continue
            edges = [around_its_threshold(kernel, first, slack) for first in firsts]
            if not all(edges) and n >= _TRIALS_IF_DIFFERENT and has_seen_a_move:
                continue
            for uniform in (*edges[0], *edges[1], *UNIFORMS):
                steps += after_both_outcomes(kernel, replace(call, uniform=uniform), index)
            found += _clear(kernel, steps)
            if _have_every_outcome(steps):
                trials += 1
            if trials >= (_TRIALS if all(step.agrees for step in found) else _TRIALS_IF_DIFFERENT):
                break
    return found


def _after_turned_normals(kernel: Kernel, steps: list[LaterStep], margin: float) -> list[LaterStep]:
    """Compare second steps at their threshold, after a first whose normals had the other sign.

    With equal normals, a bold Langevin step ends where the next is sure to be accepted. But these
    calls assume that the first step takes the first normals. So a difference here proves nothing,
    and the steps count only if all agree.
    """
    if _have_every_outcome(steps):
        return []
    found: list[LaterStep] = []
    for call in random_calls(kernel, _STARTS // 4):
        call = replace(call, turned=len(call.x))
        with contextlib.suppress(FailedCallError):
            both = after_both_outcomes(kernel, call, 0)
            firsts = [call.first_step(step.path[1]) for step in both]
            if not both or _spread_of_densities(kernel, firsts) < _VISIBLE:
                continue
            for step, first in zip(both, firsts, strict=True):
                for uniform in around_its_threshold(kernel, first, max(SLACK, 2 * margin)):
                    found.append(LaterStep.of(kernel, replace(step.call, uniform=uniform)))
        if len(found) >= 2 * _TRIALS and _have_every_outcome(found):
            break
    return found if all(step.agrees for step in found) else []


def _second_steps_at_random(
    kernel: Kernel, deciding: Sequence[int], most_steps: int
) -> list[LaterStep]:
    """With several uniforms, the threshold found may be a choice's, which no stale value moves."""
    found: list[LaterStep] = []
    for n, call in enumerate(random_calls(kernel, _MOST_RANDOM_CALLS)):
        if kernel.steps > most_steps or sum(not step.agrees for step in found) >= _TRIALS:
            break
        call = replace(call, uniform=kernel.rng.uniform(*UNIFORMS))
        with contextlib.suppress(FailedCallError):
            found += _clear(kernel, after_both_outcomes(kernel, call, deciding[n % len(deciding)]))
    return found


def _stale(step: LaterStep) -> Difference:
    after = "a move" if step.follows_a_move else "a rejection"
    words = (
        f"after {after}, step {step.call.n_steps} of a call does not do what a first step does "
        "from the same state, with the same random numbers."
    )
    return Difference(words=words, calls=step.calls, stale_after=after)


def _agrees_after_the_other_outcome(kernel: Kernel, step: LaterStep) -> bool:
    """Tell whether that step, with those uniforms, moves like a first one after the other outcome.

    Both outcomes are possible near the size of normals at which a first step stops moving.
    """
    for call in random_calls(kernel, _STARTS // _HALVINGS):
        low, high = np.copysign(NORMALS, call.normal)
        call = replace(call, uniform=step.call.uniform, n_steps=step.call.n_steps)
        with contextlib.suppress(FailedCallError):
            for _ in range(_HALVINGS):
                if step.call.apart is None:
                    smaller = replace(call, normal=call.normal / call.n_steps)
                    others = [LaterStep.of(kernel, smaller)]
                else:
                    others = after_both_outcomes(kernel, call, step.call.apart)
                for other in others:
                    if other.moves and other.follows_a_move != step.follows_a_move:
                        return other.agrees
                if is_move(*call.first_step(call.x).path(kernel)):
                    low = call.normal
                else:
                    high = call.normal
                call = replace(call, normal=(low + high) / 2)
    return False


def _inherited_numbers(kernel: Kernel, steps: list[LaterStep]) -> Difference | None:
    """Look for a rejected proposal that lives on in the next step."""
    after_rejections = [step for step in steps if not step.follows_a_move]
    moving = [step for step in after_rejections if step.moves]
    stuck = [step for step in after_rejections if not step.agrees]
    if len({step.call.normal for step in stuck}) >= _TRIALS and not moving:
        words = "after a rejection it rejects again, whatever its new uniforms."
        return Difference(words=words, calls=stuck[0].calls)
    for step in moving[:_TRIALS]:
        with contextlib.suppress(FailedCallError):
            if difference := _depends_on_the_rejected_proposal(kernel, step):
                return difference
    return None


def _depends_on_the_rejected_proposal(kernel: Kernel, step: LaterStep) -> Difference | None:
    """Equal numbers hide a normal that serves twice. So the first normal alone is changed."""
    rejecting, x = step.call, step.call.x
    kernel.chain(x, rejecting.numbers, 1)
    if kernel.drawn and not kernel.drawn.normals:
        return None  # That first step is of a kind that takes no normal, so the second gets it.
    accepting = replace(rejecting, value_apart=sum(ENDS) - rejecting.value_apart)
    changed = 1.1 * rejecting.normal + 0.05
    numbers = rejecting.numbers.with_normals([0], changed)
    proposal = kernel.chain(x, accepting.numbers.with_normals([0], changed), 2)[0]
    first, second = kernel.chain(x, numbers, 2)
    is_of_the_first_step = not is_same_step(proposal, accepting.path(kernel)[1])
    if not is_of_the_first_step or is_move(x, first) or is_same_step(second, step.path[2]):
        return None
    return Difference(
        words="a step depends on the proposal that was rejected before it.",
        calls=[
            rejecting.as_call("a rejection, and one more step"),
            Call(x=x, numbers=numbers, n_steps=2, note="the same, with another first proposal"),
        ],
    )


def _in_long_calls(kernel: Kernel, steps: list[LaterStep], n_steps: int) -> Difference | None:
    """Try one long call that only just rejects, and one whose steps are so short that they move."""
    staying = [step.call for step in steps if not (step.follows_a_move or step.moves)]
    moving = [step.call for step in steps if step.follows_a_move and step.moves]
    calls = staying[-1:]
    if moving:
        calls.append(replace(moving[0], normal=np.copysign(NORMALS[0], moving[0].normal)))
    for call in calls:
        call = replace(call, n_steps=n_steps, apart=None)
        with contextlib.suppress(FailedCallError):
            path = call.path(kernel)
            for n in range(2, n_steps + 1):
                if not (is_move(path[n - 2], path[n - 1]) or is_move(path[n - 1], path[n])):
                    continue
                if LaterStep.of(kernel, call, path[: n + 1]).agrees:
                    continue
                # A kernel may draw for all its steps at once, and still these numbers are the same.
                step = LaterStep.of(kernel, replace(call, n_steps=n))
                if not step.surely_differs(kernel):
                    continue
                is_soon = n <= _SHORT_MEMORY and not step.follows_a_move
                if is_soon and _agrees_after_the_other_outcome(kernel, step):
                    return _stale(step)
                raise NotApplicableError(Schedule())
    return None
