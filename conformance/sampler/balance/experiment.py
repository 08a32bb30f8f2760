"""The course of the two exact tests: which moves are measured, and on which copy of the port."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np
from scipy import special

from poisson64.adapters import Port
from poisson64.adapters.connection import Drawn
from poisson64.fixtures import Array

from ...harness.lab import Lab, once
from ..exactness import NotApplicableError, benchmark
from ..spending import exact_steps, kind_of, steps_for_exact_tests, takes_lists
from .confirmation import confirmed, other_paths, redraws_by_the_state
from .kernel import TOO_COSTLY, Kernel, Numbers, UnsuitableMoveError, is_move
from .memory import first_difference
from .moves import OF_THE_PROPOSAL, MoveMeter
from .proposal import Jacobian
from .record import Balance, ExactTests, Memory, Move

FEWEST_MOVES = 3  # Judgement: with fewer, the test does not count as applied.
_MOVES_FOR_A_CAUSE = 7  # Derived: two unknown weights, and five moves that test the fit.
# Derived: where a step chooses between two paths, so many all take the same once in 2,000 times.
MOVES_FOR_A_TARGET = 12
_GIVE_UP = 4  # Judgement: starts in a row from which no move could be measured.
# Derived: tries. With half of them favoured, a sampler that accepts 1% moves in these.
_SEARCH = 60
_BATCH = 8  # Judgement: moves that are measured side by side.
_SUSPECTS = 2  # Judgement: of a batch, that are measured again. One may have no way back nearby.
_CHEAPEST_TEST = 500  # Derived: steps for three moves of an affine proposal, and for `memory`.
_FOR_MEMORY = 3000  # Judgement: steps that the search of `memory` seldom exceeds.
_UNSURE = "imbalances were seen, but may be the port's noise, or another way back"
_T = TypeVar("_T")


def _kernel(lab: Lab, port: Port, purpose: str) -> Kernel:
    def steps(x: Array, n_steps: int, numbers: Numbers) -> tuple[Array, Drawn | None]:
        return port.sample_with(np.exp(x), n_steps, numbers.seed, numbers.normals, numbers.uniforms)

    return Kernel(steps, benchmark(lab.options.rtol), lab.rng(purpose))


def _on_a_copy(
    lab: Lab, purpose: str, work: Callable[[Kernel], _T]
) -> Callable[[], tuple[_T | NotApplicableError, int]]:
    """Start a job with a random stream of its own. It gives its outcome and its steps."""

    def job(port: Port) -> tuple[_T | NotApplicableError, int]:
        kernel = _kernel(lab, port, purpose)
        try:
            return work(kernel), kernel.steps
        except NotApplicableError as obstacle:
            return obstacle, kernel.steps

    return lab.copies.start(job)


def _find_move(kernel: Kernel, x: Array) -> tuple[Numbers, Array]:
    """Uniforms near 0 and 1 accept what is seldom accepted, and reach a second stage."""
    for n in range(_SEARCH):
        numbers = Numbers.drawn(kernel.rng)
        u = special.expit(4 * special.logit(numbers.uniforms))
        numbers = replace(numbers, uniforms=u.clip(0.004, 0.996)) if n % 2 == 0 else numbers
        if is_move(x, y := kernel(x, numbers)):
            if kernel.drawn and not any(kernel.drawn):
                raise NotApplicableError(
                    "the port takes none of the suite's numbers. It would, if it drew them from "
                    "NumPy, SciPy, JAX or PyTorch"
                )
            kernel.calibrate(x, numbers, y)
            return numbers, y
    raise UnsuitableMoveError("too few steps move")


def _moves_from_a_start(number: int, known: list[Jacobian], kernel: Kernel) -> list[Move]:
    """The second and third start are the draws that reach furthest, where bounds lie."""
    draws, moves = kernel.target.draws, list[Move]()
    extremes = {1: draws.max(axis=1).argmax(), 2: draws.min(axis=1).argmin()}
    x = draws[extremes.get(number, kernel.rng.integers(len(draws)))]
    try:
        moves.extend(MoveMeter(kernel, known).moves(x, *_find_move(kernel, x)))
    except UnsuitableMoveError:
        if not moves:
            raise
    return moves


def _with_their_reverses(moves: list[Move]) -> list[Move]:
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
    obstacles, known, numbers = [], _known(balance), range(first, first + count)
    jobs = [
        _on_a_copy(lab, f"balance {n}", partial(_moves_from_a_start, n, known)) for n in numbers
    ]
    for moves, steps in (job() for job in jobs):
        balance.steps += steps
        if isinstance(moves, UnsuitableMoveError):
            obstacles.append(str(moves))
        elif isinstance(moves, NotApplicableError):
            balance.obstacle = balance.obstacle or str(moves)
        else:
            balance.moves += moves
    return obstacles


def _examine(lab: Lab, balance: Balance, suspect: Move, purpose: str) -> None:
    def work(kernel: Kernel) -> tuple[Move | None, str]:
        move = confirmed(kernel, suspect, _known(balance))
        return move, other_paths(kernel, move) if move else ""

    found, steps = _on_a_copy(lab, purpose, work)()
    balance.steps += steps
    if isinstance(found, tuple):
        balance.unbalanced, balance.other_paths = found
    elif not isinstance(found, UnsuitableMoveError):
        balance.obstacle = str(found)


def measure_balance(lab: Lab, share: float) -> Balance:
    """Batches of starts, whose sizes depend on the steps so far and not on the number of copies."""
    balance, obstacles, starts, tried = Balance(), list[str](), 0, set[Move]()
    if (most := exact_steps(lab)) < _CHEAPEST_TEST:
        return Balance(obstacle=TOO_COSTLY)
    budget = int(min(share * lab.effort.balance_steps, most / 2))
    while not (balance.obstacle or balance.unbalanced):
        # The first two starts show what one costs.
        affordable = (budget - balance.steps) * starts // (balance.steps + 1)
        count = min(_BATCH, starts, affordable) if starts > 1 else 1
        is_short = len(_with_their_reverses(balance.moves)) < FEWEST_MOVES
        if count < 1 and is_short and starts < 2 * _GIVE_UP:
            count = 1
        if count < 1 or (starts >= _GIVE_UP and not balance.moves) or balance.steps > most:
            break
        obstacles += _extend(lab, balance, starts, count)
        starts += count
        sure = _with_their_reverses(balance.moves)
        suspects = [move for move in sure if move.excess > 1 and move not in tried]
        for suspect in sorted(suspects, key=lambda move: -move.excess)[:_SUSPECTS]:
            # A second start may yet show that the sampler is of another kind.
            if starts > 1 and not (balance.obstacle or balance.unbalanced):
                tried.add(suspect)
                _examine(lab, balance, suspect, f"confirmation {len(tried)}")
    if not balance.unbalanced:
        doubts = [_UNSURE for move in balance.moves if move.excess > 1]
        balance.moves = [move for move in balance.moves if move.excess <= 1]
        needed = max(FEWEST_MOVES, len(doubts) + len(tried))
        if len(balance.moves) < needed and not balance.obstacle:
            balance.obstacle = Counter(obstacles + doubts or [TOO_COSTLY]).most_common(1)[0][0]
    if not (balance.unbalanced or balance.obstacle):
        work = partial(redraws_by_the_state, moves=balance.moves[: 2 * FEWEST_MOVES])
        found, steps = _on_a_copy(lab, "redraws", work)()
        balance.has_unmeasured_redraws, balance.steps = found is True, balance.steps + steps
    return balance


@once
def balanced(lab: Lab) -> Balance:
    if not (kind_of(lab).has("balance") and takes_lists(lab)):
        return Balance(obstacle="it is not for this kind of sampler")
    return measure_balance(lab, kind_of(lab).exact_share)


@once
def moves_for_a_cause(lab: Lab) -> list[Move]:
    """More moves, after an imbalance."""
    found = balanced(lab)
    more = Balance([*found.moves])
    wanted = MOVES_FOR_A_TARGET if found.other_paths else _MOVES_FOR_A_CAUSE
    for first in range(1000, 1000 + 2 * wanted):
        if len(_with_their_reverses(more.moves)) < wanted and not more.obstacle:
            _extend(lab, more, first, 1)
    lab.unplanned += more.steps
    return _with_their_reverses(more.moves)


@once
def exact_tests(lab: Lab) -> ExactTests:
    balance = balanced(lab)
    is_affordable = exact_steps(lab) > balance.steps + _FOR_MEMORY
    if balance.obstacle and not (balance.obstacle in OF_THE_PROPOSAL and is_affordable):
        return ExactTests(balance, Memory(obstacle=balance.obstacle))
    boxes = [flow.box for move in balance.moves for flow in (move.forth, move.back)]
    work = partial(
        first_difference,
        deciding=sorted({box[-1].index for box in boxes if box}),
        margin=0 if balance.obstacle else balance.typical_margin,
        n_steps=lab.effort.memory_steps,
        most_steps=steps_for_exact_tests(lab) - balance.steps,
    )
    found, steps = _on_a_copy(lab, "memory", work)()
    if isinstance(found, NotApplicableError):
        return ExactTests(balance, Memory(None, str(found), steps))
    return ExactTests(balance, Memory(found, "", steps))


@once
def narrow_chain(lab: Lab, number: int) -> Array:
    """A path of 50 steps whose normals are a tenth as large."""

    def job(port: Port) -> Array:
        kernel = _kernel(lab, port, f"narrow {number}")
        x, numbers = kernel.rng.choice(kernel.target.draws), Numbers.drawn(kernel.rng, 50)
        return np.vstack([x, kernel.chain(x, replace(numbers, normals=numbers.normals / 10), 50)])

    return lab.copies.run(job)[None]
