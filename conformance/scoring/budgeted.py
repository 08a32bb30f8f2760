"""One chain or ensemble from θ = 1, within a budget, with the cost of each row."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from poisson64.adapters import OutOfSolvesError, Port, PortError
from poisson64.adapters.scored import Piece, Spent
from poisson64.adapters.warm_starts import from_ones
from poisson64.fixtures import Array

from ..options import UsageError

_MOST_STATES = 50_000  # That are kept, which is 26 MB. A longer chain is thinned,
_FEWEST_ROWS = 400  # but an ensemble not to fewer than half so many rows.
_FIRST_STEPS = 8  # The first call shows what a step costs.
_CALLS = 16  # A later call is to cost at most the budget over this,
_MOST_IN_A_CALL = 2**14  # and to return at most so many states.
_COARSEST = 16  # So many evaluations on the mesh of 8 cost one.
_OVERRUN = 4  # A call that returns its states at its end may cost so many times the budget.
_ATTEMPTS = 5  # At the length of an adaptive chain that fills the budget,
_FILLED = 0.95, 1.2  # which it does if it costs a share between these.
_HALVINGS = 6  # So many shorter calls show how that cost lies along the chain.


@dataclass(frozen=True, kw_only=True)
class Chain:
    x: Array  # ln θ, by (row, 64) or (row, walker, 64).
    cost: Array  # All that had been spent when each row was reached.
    warm_up_cost: float
    thin: int
    sampler_seconds: float
    target_seconds: float


class _Kept:
    """The rows within the budget. Whenever they grow too many, every second one goes."""

    def __init__(self, budget: float, walkers: int) -> None:
        self._budget = budget
        self.most = max(_MOST_STATES // walkers, _FEWEST_ROWS)
        self.rows, self.costs = list[Array](), list[Array]()
        self.thin = 1
        self._steps = 0

    def add(self, rows: Array, costs: Array, thin: int = 1) -> None:
        """These rows come after every `thin`-th step. That is a power of two."""
        steps = self._steps + thin * np.arange(1, len(rows) + 1)
        self.thin = max(self.thin, thin)
        is_kept = (steps % self.thin == 0) & (costs <= self._budget)
        self._steps += thin * len(rows)
        self.rows.append(rows[is_kept])
        self.costs.append(costs[is_kept])
        while sum(map(len, self.rows)) > self.most:
            self.rows = [np.concatenate(self.rows)[1::2].copy()]
            self.costs = [np.concatenate(self.costs)[1::2]]
            self.thin *= 2


class _Run:
    def __init__(
        self, port: Port, budget: float, rng: np.random.Generator, tell: Callable[[float], None]
    ) -> None:
        self._port, self._budget, self._rng, self._tell = port, budget, rng, tell
        self._walkers = port.info.walkers or 1
        self._kept = _Kept(budget, self._walkers)
        self._spent = Spent(0.0, 0.0, 0.0)

    def chain(self) -> Chain:
        x = self._warmed(from_ones(self._port.info.walkers, self._rng))
        warm_up_cost = self._spent.cost
        if self._port.info.sampler == "adaptive":
            self._in_one_call(x)
        else:
            self._in_pieces(x)
        return Chain(
            x=np.concatenate(self._kept.rows),
            cost=np.concatenate(self._kept.costs),
            warm_up_cost=warm_up_cost,
            thin=self._kept.thin,
            sampler_seconds=self._spent.seconds - self._spent.target_seconds,
            target_seconds=self._spent.target_seconds,
        )

    @property
    def _left(self) -> float:
        return self._budget - self._spent.cost

    def _seed(self) -> int:
        return int(self._rng.integers(2**31))

    def _bill(self, spent: Spent) -> None:
        self._tell(min(spent.cost, self._left))
        self._spent = Spent(*np.add(self._spent, spent).tolist())

    def _warmed(self, x: Array) -> Array:
        try:
            warmed = self._port.warm_up(x, self._seed(), most_evaluations=_COARSEST * self._budget)
        except OutOfSolvesError:
            raise UsageError("warm_up alone costs more than the budget. Raise --budget.") from None
        if not warmed:
            return x
        if warmed.spent.cost >= self._budget:
            raise UsageError(
                f"warm_up alone costs {warmed.spent.cost:,.0f}, and leaves nothing of the budget. "
                "Raise --budget."
            )
        self._bill(warmed.spent)
        return warmed.state

    def _call(self, x: Array, n_steps: int, seed: int, thin: int = 1) -> Piece:
        piece = self._port.scored(
            x,
            n_steps=n_steps,
            seed=seed,
            thin=thin,
            most_cost=self._left,
            most_evaluations=_OVERRUN * _COARSEST * self._budget,
        )
        if not piece.spent.cost:
            raise PortError("sample_from did not evaluate the target that it was handed")
        return piece

    def _in_pieces(self, x: Array) -> None:
        """A Markov chain goes on from its last state. Calls have few lengths, for JAX compiles."""
        n_steps, steps, first = _FIRST_STEPS, 0, self._spent.cost
        while self._left > 0:
            piece = self._call(x, n_steps, self._seed())
            evenly = piece.spent.cost * np.arange(1, n_steps + 1) / n_steps
            costs = evenly if piece.costs is None else piece.costs
            self._kept.add(piece.rows, self._spent.cost + costs)
            self._bill(piece.spent)
            x, steps = piece.rows[-1], steps + n_steps
            affordable = self._budget / _CALLS * steps / (self._spent.cost - first)
            most = min(affordable, _MOST_IN_A_CALL / self._walkers)
            n_steps = max(_power_of_two(most), _FIRST_STEPS)

    def _in_one_call(self, x: Array) -> None:
        """An adaptive chain cannot be cut. Trial calls find its length, and are not billed."""
        seed, n_steps, thin = self._seed(), _FIRST_STEPS, 1
        piece = self._call(x, n_steps, seed)
        for _ in range(_ATTEMPTS):
            share = piece.spent.cost / self._left
            has_ended_there = piece.costs is not None and share >= 1
            if has_ended_there or _FILLED[0] <= share <= _FILLED[1]:
                break
            wanted = max(1, round(n_steps / share))
            thin = _power_of_two(max(1, 2 * wanted / self._kept.most))
            n_steps = -(-wanted // thin) * thin
            piece = self._call(x, n_steps, seed, thin)
        costs = piece.costs
        if costs is None:
            costs = self._costs_by_shorter_calls(x, seed, thin, piece)
        self._kept.add(piece.rows, self._spent.cost + costs, thin)
        self._bill(piece.spent)

    def _costs_by_shorter_calls(self, x: Array, seed: int, thin: int, whole: Piece) -> Array:
        """With the same seed, a shorter call mostly repeats the start, and shows what that cost."""
        known = {0: 0.0, len(whole.rows): whole.spent.cost}
        for halving in range(_HALVINGS, 0, -1):
            if count := len(whole.rows) >> halving:
                start = self._call(x, count * thin, seed, thin)
                if not np.array_equal(start.rows, whole.rows[:count]):
                    break
                known[count] = start.spent.cost
        counts = sorted(known)
        return np.interp(np.arange(1, len(whole.rows) + 1), counts, [known[n] for n in counts])


def _power_of_two(most: float) -> int:
    return int(2 ** np.floor(np.log2(most)))


def run_chain(
    port: Port, budget: float, rng: np.random.Generator, tell: Callable[[float], None]
) -> Chain:
    """`tell` hears of each further cost. A sampler that breaks raises as `Port` does."""
    return _Run(port, budget, rng, tell).chain()
