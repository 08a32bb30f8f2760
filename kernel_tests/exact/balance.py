"""The test of balance: which moves are measured, and which imbalances stand."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy import special

from .. import Array
from ..reasons import (
    BalancesInTheSum,
    NotApplicableError,
    Reason,
    SeldomMoves,
    TakesNoNumbers,
    TooCostly,
    UnconfirmedImbalances,
    UnsuitableMoveError,
)
from .confirmation import confirmed
from .flows import Move
from .kernel import Kernel, Numbers, Workers, is_move
from .meter import MoveMeter
from .other_paths import OtherPaths, other_paths, redraws_by_the_state
from .proposal import Jacobian
from .summing import choices_cancel, redraws_cancel

FEWEST_MOVES = 3  # With fewer measured moves, the test does not count as applied.
_GIVE_UP = 4  # It ends if no move could be measured from so many starts.
# Tries for a move from one start. Half have uniforms that favour it, so that a kernel which
# accepts 1% of its proposals moves in one of them.
_TRIES_TO_MOVE = 60
_FAVOUR = 4  # The factor on logit u that pushes those uniforms towards 0 and 1.
_FAVOURED_RANGE = 0.004, 0.996  # They go no further, since a random step size might vanish.
_BATCH = 8  # The most starts that are measured side by side. A larger batch overshoots the budget.
_SUSPECTS = 2  # Of a batch, so many imbalances are examined. One may have no way back nearby.
_KNOWN = 2  # Jacobians that are kept for later moves. A mixture of two proposals needs as many.
_FIRST_FURTHER_START = 1000  # Starts are numbered, and `more_moves` goes on from here.


@dataclass(kw_only=True)
class Balance:
    """What the test of balance has measured."""

    moves: list[Move] = field(default_factory=list)
    unbalanced: Move | None = None  # One whose imbalance was examined, and stood.
    other_paths: OtherPaths | None = None  # Why its x may reach its y in another way too.
    # All measured moves balance, but proposals are drawn again more often from some states.
    has_unmeasured_redraws: bool = False
    obstacle: Reason | None = None  # Why the test does not apply.
    steps: int = 0

    @property
    def typical_margin(self) -> float:
        return float(np.median([move.margin for move in self.moves]))

    @property
    def is_over(self) -> bool:
        """Whether further moves could add nothing."""
        return bool(self.obstacle or self.unbalanced)

    @property
    def telling_moves(self) -> list[Move]:
        """All but the imbalances that another way back may explain.

        Those count only if no trajectory was seen to have a reverse, and several moves show them.
        """
        sure = [move for move in self.moves if move.has_its_reverse or move.is_balanced]
        has_reverses = any(m.has_its_reverse and not m.back.jacobian.is_affine for m in self.moves)
        if has_reverses or len(self.moves) - len(sure) < FEWEST_MOVES:
            return sure
        return self.moves

    @property
    def known_jacobians(self) -> list[Jacobian]:
        """The latest Jacobian for each of a few sets of normals."""
        latest = {tuple(move.forth.jacobian.normals): move.forth.jacobian for move in self.moves}
        return [*latest.values()][-_KNOWN:]


def measure_balance(workers: Workers, budget: int, most_steps: float = np.inf) -> Balance:
    """Measure moves for about `budget` steps, or until an imbalance stands.

    It goes beyond the budget, up to `most_steps`, only to reach FEWEST_MOVES.
    """
    balance = Balance()
    unsuitable: list[Reason] = []
    examined: set[Move] = set()
    starts = 0
    while count := _next_batch(balance, starts, budget, most_steps):
        unsuitable += _measure_starts(workers, balance, range(starts, starts + count))
        starts += count
        suspects = [m for m in balance.telling_moves if not m.is_balanced and m not in examined]
        for suspect in sorted(suspects, key=lambda move: -move.excess)[:_SUSPECTS]:
            if not balance.is_over:
                examined.add(suspect)
                _examine(workers, balance, suspect, f"confirmation {len(examined)}")
    if not balance.unbalanced:
        _drop_unconfirmed(balance, len(examined), unsuitable)
    if not balance.is_over:
        some = balance.moves[: 2 * FEWEST_MOVES]
        done = workers.run("redraws", partial(redraws_by_the_state, moves=some))
        balance.has_unmeasured_redraws = done.outcome is True
        balance.steps += done.steps
    return balance


def more_moves(workers: Workers, balance: Balance, wanted: int) -> Balance:
    """Measure further moves after an imbalance, so that its cause can be fitted."""
    more = Balance(moves=[*balance.moves])
    for start in range(_FIRST_FURTHER_START, _FIRST_FURTHER_START + 2 * wanted):
        if len(more.telling_moves) >= wanted or more.obstacle:
            break
        _measure_starts(workers, more, range(start, start + 1))
    return more


def _next_batch(balance: Balance, starts: int, budget: int, most_steps: float) -> int:
    """Return how many starts come next. That depends on the steps so far, not on the workers."""
    if balance.is_over or balance.steps > most_steps:
        return 0
    if starts >= _GIVE_UP and not balance.moves:
        return 0
    if starts < 2:  # The first two show what one costs.
        return 1
    affordable = (budget - balance.steps) * starts // (balance.steps + 1)
    if affordable >= 1:
        return min(_BATCH, starts, affordable)
    if len(balance.telling_moves) < FEWEST_MOVES and starts < 2 * _GIVE_UP:
        return 1
    return 0


def _measure_starts(workers: Workers, balance: Balance, starts: range) -> list[Reason]:
    """Add the moves from these starts to the record, and return why some could not be measured."""
    known = balance.known_jacobians
    jobs = [workers.start(f"balance {n}", partial(_moves_from, n, known)) for n in starts]
    unsuitable = []
    for job in jobs:
        done = job()
        balance.steps += done.steps
        if isinstance(done.outcome, UnsuitableMoveError):
            unsuitable.append(done.outcome.reason)
        elif isinstance(done.outcome, NotApplicableError):
            balance.obstacle = balance.obstacle or done.outcome.reason
        else:
            balance.moves += done.outcome
    return unsuitable


def _moves_from(start: int, known: list[Jacobian], kernel: Kernel) -> list[Move]:
    draws = kernel.target.draws
    row = kernel.rng.integers(len(draws))
    # The second and third start are the draws that reach furthest, where bounds lie.
    if start == 1:
        row = draws.max(axis=1).argmax()
    elif start == 2:
        row = draws.min(axis=1).argmin()
    x = draws[row]
    moves: list[Move] = []
    try:
        numbers, y = _find_move(kernel, x)
        moves.extend(MoveMeter(kernel, known).moves(x, numbers, y))
    except UnsuitableMoveError:
        if not moves:
            raise
    return moves


def _find_move(kernel: Kernel, x: Array) -> tuple[Numbers, Array]:
    """Uniforms near 0 and 1 accept what is seldom accepted, and reach a second stage."""
    for n in range(_TRIES_TO_MOVE):
        numbers = kernel.fresh_numbers()
        if n % 2 == 0:
            favoured = special.expit(_FAVOUR * special.logit(numbers.uniforms))
            numbers = replace(numbers, uniforms=favoured.clip(*_FAVOURED_RANGE))
        y = kernel(x, numbers)
        if is_move(x, y):
            if kernel.drawn and not any(kernel.drawn):
                raise NotApplicableError(TakesNoNumbers())
            kernel.calibrate(x, numbers, y)
            return numbers, y
    raise UnsuitableMoveError(SeldomMoves())


def _examine(workers: Workers, balance: Balance, suspect: Move, purpose: str) -> None:
    def work(kernel: Kernel) -> tuple[Move | None, OtherPaths | None]:
        move = confirmed(kernel, suspect, balance.known_jacobians)
        if not move:
            return None, None
        tests = {index for each in (move, *balance.moves) for index in each.tests}
        paths = other_paths(kernel, move, tests)
        if paths in (OtherPaths.CHOICE, OtherPaths.REDRAW) and redraws_cancel(kernel, move):
            raise NotApplicableError(BalancesInTheSum())
        if paths is OtherPaths.CHOICE and choices_cancel(kernel, move, balance.known_jacobians):
            raise NotApplicableError(BalancesInTheSum())
        return move, paths

    done = workers.run(purpose, work)
    balance.steps += done.steps
    if not isinstance(done.outcome, NotApplicableError):
        balance.unbalanced, balance.other_paths = done.outcome
    elif not isinstance(done.outcome, UnsuitableMoveError):
        balance.obstacle = done.outcome.reason


def _drop_unconfirmed(balance: Balance, examined: int, unsuitable: list[Reason]) -> None:
    """Keep the balanced moves. The test applies only if they outnumber the doubts."""
    doubts = [UnconfirmedImbalances() for move in balance.moves if not move.is_balanced]
    balance.moves = [move for move in balance.moves if move.is_balanced]
    if balance.obstacle or len(balance.moves) >= max(FEWEST_MOVES, len(doubts) + examined):
        return
    reasons = Counter([*unsuitable, *doubts])
    balance.obstacle = reasons.most_common(1)[0][0] if reasons else TooCostly()
