"""The course of the two tests: which moves are measured, and when an imbalance is a proof."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np
from scipy import special

from poisson64.adapters import Port
from poisson64.fixtures import Array

from ...harness.lab import Lab, log_bank, once
from ..exactness import DEVIATIONS, GROSS, NotApplicableError
from .kernel import ELSEWHERE, Kernel, Numbers, ScheduleError, UnsuitableMoveError, is_move
from .memory import later_steps, second_step
from .moves import SEVERAL, Surveyor
from .proposal import Jacobian, is_only_way
from .record import Balance, Memory, Move, Staleness

FEWEST_MOVES = 3  # Judgement: with fewer, the test does not count as applied.
MOVES_FOR_A_CAUSE = 7  # Derived: two unknown weights, and five moves that test the fit.
_GIVE_UP = 4  # Judgement: starts in a row from which no move could be measured.
# Derived: tries. With half of them favoured, a sampler that accepts 1% moves in these.
_SEARCH = 60
_BATCH = 8  # Judgement: moves that are measured side by side.
_REPLICATE = 1e-3  # Judgement: of the normals. Noise changes wholly within it, and a fault hardly.
_LOG_P_OF_CHANCE = -20  # Judgement: that hidden random numbers accept in every one of the repeats.
_MOST_REPEATS = 400  # Derived: enough for that at an imbalance of 0.05.
_UNSURE = "imbalances were seen, but may be the port's noise, or another way back"
_T = TypeVar("_T")


def _on_a_copy(
    lab: Lab, purpose: str, work: Callable[[Kernel], _T]
) -> Callable[[], tuple[_T | NotApplicableError, int]]:
    """Start a job with a random stream of its own. It gives its outcome and its steps."""

    def job(port: Port) -> tuple[_T | NotApplicableError, int]:
        kernel = Kernel(port, lab.rng(purpose))
        try:
            return work(kernel), kernel.steps
        except NotApplicableError as obstacle:
            return obstacle, kernel.steps

    return lab.copies.start(job)


def _start(lab: Lab, number: int) -> Array:
    """Posterior draws. The second and third are the stiffest and the softest, where bounds lie."""
    x = log_bank()
    extremes = {1: x.max(axis=1).argmax(), 2: x.min(axis=1).argmin()}
    return np.asarray(x[extremes.get(number, lab.rng(f"start {number}").integers(len(x)))])


def _find_move(kernel: Kernel, x: Array) -> tuple[Numbers, Array]:
    """Uniforms near 0 and 1 accept what is seldom accepted, and reach a second stage."""
    for n in range(_SEARCH):
        numbers = Numbers.drawn(kernel.rng)
        u = special.expit(4 * special.logit(numbers.uniforms))
        numbers = replace(numbers, uniforms=u.clip(0.004, 0.996)) if n % 2 == 0 else numbers
        if is_move(x, y := kernel(x, numbers)):
            kernel.calibrate(x, numbers, y)
            return numbers, y
    raise UnsuitableMoveError("too few steps move")


def _survey(
    lab: Lab, number: int, known: list[Jacobian]
) -> Callable[[], tuple[list[Move] | NotApplicableError, int]]:
    def work(kernel: Kernel) -> list[Move]:
        x, moves = _start(lab, number), list[Move]()
        try:
            moves.extend(
                Surveyor(kernel, lab.options.rtol, log_bank(), known).moves(
                    x, *_find_move(kernel, x)
                )
            )
        except UnsuitableMoveError:
            if not moves:
                raise
        return moves

    return _on_a_copy(lab, f"balance {number}", work)


def _may_stay(kernel: Kernel, move: Move) -> bool:
    """Whether a step stays just beyond one of its thresholds, or else with some other numbers."""
    edges = [
        (flow.start, flow.numbers.with_uniforms([interval.index], interval.threshold[1]))
        for flow in (move.forth, move.back)
        for interval in flow.box
    ]
    others = [(move.forth.start, Numbers.drawn(kernel.rng)) for _ in range(_SEARCH)]
    return not all(is_move(x, kernel(x, numbers)) for x, numbers in edges + others)


def _stands(lab: Lab, move: Move, known: list[Jacobian], kernel: Kernel) -> Move | None:
    """The move, if its imbalance is no noise, no wrong branch, and no work of hidden numbers."""
    surveyor, (x, y) = (
        Surveyor(kernel, lab.options.rtol, log_bank(), known),
        (move.forth.start, move.back.start),
    )
    kernel.calibrate(x, move.forth.numbers, y)

    def again(normals: Array) -> Move:
        numbers = replace(move.forth.numbers, normals=normals)
        if not is_move(x, end := kernel(x, numbers)):
            raise UnsuitableMoveError("proposals near an accepted one are refused")
        return surveyor.measure(x, numbers, end)[0]

    v = move.forth.numbers.normals
    if abs(move.imbalance) < GROSS:
        replicates = [again(v + _REPLICATE * kernel.rng.standard_normal(len(v))) for _ in range(2)]
        scatter = max(abs(other.imbalance - move.imbalance) for other in replicates)
        if abs(move.imbalance) <= move.margin + DEVIATIONS * scatter:
            return None
    # A second way back is the reverse of a second way there, which may be easier to find.
    ways = ((move.back, x), (move.forth, y))
    are_only = (is_only_way(kernel, f.start, f.numbers, end, f.jacobian) for f, end in ways)
    if not (move.has_its_reverse or all(are_only)):
        return None

    # A slice sampler has thresholds too, but beyond them it tries again, and never stays.
    if not (move.is_always_taken or _may_stay(kernel, move)):
        raise NotApplicableError(SEVERAL)

    # A hidden acceptance test would refuse one direction with the chance 1 - exp(-|imbalance|).
    repeats = -_LOG_P_OF_CHANCE
    for scale in (3, 9, None) if move.is_always_taken else ():
        if (repeats := int(_LOG_P_OF_CHANCE / np.expm1(-abs(move.imbalance))) + 1) <= _MOST_REPEATS:
            break
        if scale is None:
            raise NotApplicableError(f"no proposal was seen to be rejected. Perhaps {ELSEWHERE}")
        move = again(scale * v)
    flows = (
        [move.forth if move.imbalance > 0 else move.back]
        if move.is_always_taken
        else [move.forth, move.back]
    )
    for flow in flows:
        at = flow.jacobian.normals
        for other in (Numbers.drawn(kernel.rng) for _ in range(repeats)):
            numbers = replace(flow.numbers, seed=other.seed)
            if move.is_always_taken:  # Then no other number may matter, as in multiple tries.
                numbers = other.with_normals(at, flow.numbers.normals[at])
            if not is_move(flow.start, kernel(flow.start, numbers)):
                raise NotApplicableError(ELSEWHERE)
    return move


def _without_branches(moves: list[Move]) -> list[Move]:
    """All but the imbalances that another way back may explain.

    Those count only if no trajectory was seen to have a reverse, and several moves show them.
    """
    sure = [move for move in moves if move.has_its_reverse or move.excess <= 1]
    is_reversible = any(move.has_its_reverse and not move.back.jacobian.is_affine for move in moves)
    return sure if is_reversible or len(moves) - len(sure) < FEWEST_MOVES else moves


def _known(balance: Balance) -> list[Jacobian]:
    """The latest Jacobian for each of a few sets of normals."""
    latest = {tuple(move.forth.jacobian.normals): move.forth.jacobian for move in balance.moves}
    return [*latest.values()][-2:]


def _extend(lab: Lab, balance: Balance, first: int, count: int) -> list[str]:
    """Measure the moves from so many further starts. Returns why some could not be."""
    obstacles, known = [], _known(balance)
    for result in [_survey(lab, first + n, known) for n in range(count)]:
        moves, steps = result()
        balance.steps += steps
        if isinstance(moves, UnsuitableMoveError):
            obstacles.append(str(moves))
        elif isinstance(moves, NotApplicableError):
            balance.obstacle = balance.obstacle or str(moves)
        else:
            balance.moves += moves
    return obstacles


@once
def balanced(lab: Lab) -> Balance:
    """Batches of starts, whose sizes depend on the steps so far and not on the number of copies."""
    balance, obstacles, starts, tried = Balance(), list[str](), 0, set[Move]()
    while not (balance.obstacle or balance.proof):
        # The first two starts show what one costs.
        affordable = (lab.effort.balance_steps - balance.steps) * starts // (balance.steps + 1)
        count = min(_BATCH, starts, affordable) if starts > 1 else 1
        is_short = len(_without_branches(balance.moves)) < FEWEST_MOVES
        if count < 1 and is_short and starts < 2 * _GIVE_UP:
            count = 1
        if count < 1 or (starts >= _GIVE_UP and not balance.moves):
            break
        obstacles += _extend(lab, balance, starts, count)
        starts += count
        suspects = [m for m in _without_branches(balance.moves) if m.excess > 1 and m not in tried]
        # A second start may yet show that the sampler is of another kind.
        if suspects and starts > 1 and not balance.obstacle:
            tried.add(worst := max(suspects, key=lambda move: move.excess))
            stands = partial(_stands, lab, worst, _known(balance))
            proof, steps = _on_a_copy(lab, f"proof {starts}", stands)()
            balance.steps += steps
            if isinstance(proof, Move):
                balance.proof = proof
            elif proof and not isinstance(proof, UnsuitableMoveError):
                balance.obstacle = str(proof)
    if not balance.proof:
        doubts = [_UNSURE for move in balance.moves if move.excess > 1]
        balance.moves = [move for move in balance.moves if move.excess <= 1]
        needed = max(FEWEST_MOVES, len(doubts) + len(tried))
        if len(balance.moves) < needed and not balance.obstacle:
            balance.obstacle = Counter(obstacles + doubts).most_common(1)[0][0]
    return balance


@once
def moves_for_a_cause(lab: Lab) -> list[Move]:
    """More moves, after a proof."""
    found = balanced(lab)
    more = Balance([*found.moves])
    for first in range(1000, 1000 + 2 * MOVES_FOR_A_CAUSE):
        if len(_without_branches(more.moves)) < MOVES_FOR_A_CAUSE:
            _extend(lab, more, first, 1)
    lab.unplanned += more.steps
    return _without_branches(more.moves)


@once
def remembered(lab: Lab) -> Memory:
    balance, memory = balanced(lab), Memory()
    if balance.obstacle:
        memory.obstacle = "the test of balance does not"
        return memory
    second = partial(
        second_step,
        draws=log_bank(),
        margin=2 * balance.typical_margin,
        chooses_cells=any(move.chooses_cells for move in balance.moves),
    )
    jobs = [_on_a_copy(lab, f"memory {a}", partial(second, after_move=a)) for a in (True, False)]
    results, steps = zip(*(job() for job in jobs), strict=True)
    memory.stale, memory.steps = [r for r in results if isinstance(r, Staleness)], sum(steps)
    memory.obstacle = next((str(r) for r in results if isinstance(r, NotApplicableError)), "")
    taken = [r for r in results if isinstance(r, int) and r]
    if taken and not (memory.stale or memory.obstacle):
        work = partial(
            later_steps, x=_start(lab, 0), taken=taken[0], n_steps=lab.effort.memory_steps
        )
        late, more = _on_a_copy(lab, "memory, later", work)()
        results, memory.steps = (late,), memory.steps + more
        memory.stale = [late] if isinstance(late, Staleness) else []
    if schedule := next((r for r in results if isinstance(r, ScheduleError)), None):
        return Memory([], str(schedule), memory.steps)
    return memory


@once
def narrow_chain(lab: Lab, number: int) -> Array:
    """A path of 50 steps whose normals are a tenth as large."""
    x, rng = _start(lab, 100 + number), lab.rng(f"narrow {number}")
    numbers = Numbers.drawn(rng, 50)
    numbers = replace(numbers, normals=numbers.normals / 10)
    return np.vstack([x, lab.copies.run(lambda port: Kernel(port, rng).chain(x, numbers, 50))])[
        None
    ]
