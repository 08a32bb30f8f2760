"""Asking a kernel for chains that start at exact draws of a small target."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from .. import Array
from ..reasons import BadAnswer, Crashed, DoesNotMove, NotApplicableError, Reason
from ..rows import CERTAIN_COUNT, count_frozen_after_a_move
from .laws import Law
from .records import Escape, Sample, SharedRows, SmallTargets, Trouble

# The steps of a short chain. A bold kernel forgets its start within them. With fewer, the fault of
# an ensemble's move has no time to add up.
CHAIN_STEPS = 12
# In units of the scale. A smaller change is no move: it may be a state that came back rounded.
_SMALLEST_MOVE = 1e-4
_FEWEST_STEPS = 200  # A kernel counts as frozen on a target if it stays in at least so many steps.

# What is independent: whole chains, the walkers of an ensemble at one time, or nothing but batches
# of a long chain, as for a kernel that cannot start in equilibrium.
Units = Literal["chains", "walkers", "batches"]


@dataclass(frozen=True, kw_only=True)
class Reply:
    """What came of a request for chains."""

    # By (chain, step, …). If one chain fails, all are dropped, since the rest would be biased.
    chains: Array | Reason
    steps: int  # That were taken. Each walker's counts as one.
    evaluations: int = 0  # Of the target, where those can be counted.


# From a law, the starts, the number of steps, a seed for each start, and the factor on the step
# of an unadjusted kernel.
RunChains = Callable[[Law, Array, int, list[int], float], Reply]


class BreachError(Exception):
    def __init__(self, breach: Escape | SharedRows | Trouble) -> None:
        self.breach = breach


class Runner:
    """It keeps the record of where the kernel ran and moved, and where it did not."""

    def __init__(
        self,
        run_chains: RunChains,
        rng: np.random.Generator,
        units: Units = "chains",
        walkers: int | None = None,
        tuned_scale: float | None = None,
    ) -> None:
        """A kernel that tunes itself has done so on each shape at `tuned_scale`."""
        self._run_chains = run_chains
        self.rng = rng
        self.units = units
        self.walkers = walkers
        self.tuned_scale = tuned_scale
        self.record = SmallTargets()
        self.evaluations = 0

    def starts(self, law: Law, steps: float, n_steps: int, least: int = 1) -> Array:
        """Draw the starts for chains of `n_steps`, with about so many steps in all."""
        count = max(least, round(steps / n_steps / (self.walkers or 1)))
        if self.walkers:
            return law.draws(self.rng, count, self.walkers)
        return law.draws(self.rng, count)

    def chains(
        self,
        law: Law,
        starts: Array,
        n_steps: int,
        step_factor: float = 1.0,
        seeds: list[int] | None = None,
    ) -> Array:
        """Return the state after each step, by (chain, step, …), and leave no record of it."""
        seeds = seeds or self.rng.integers(2**31, size=len(starts)).tolist()
        reply = self._run_chains(law, starts, n_steps, seeds, step_factor)
        self.record.steps += reply.steps
        self.evaluations += reply.evaluations
        if isinstance(reply.chains, Reason):
            raise NotApplicableError(reply.chains)
        return reply.chains

    def judged_states(self, law: Law, starts: Array, n_steps: int) -> Array:
        """Return the states that count, by (unit, state, dim).

        An ensemble's walkers are independent at any one time, and only then. So each is a unit,
        with its last state alone. Of a long chain, the first half is warm-up.
        """
        try:
            states = self.chains(law, starts, n_steps)
            self._check_moves(law, starts, states)
        except NotApplicableError as error:
            self.note(Trouble(law=law, reason=error.reason))
            raise
        if self.units == "walkers":
            states = states[:, -1].reshape(-1, 1, law.dim)
        elif self.units == "batches":
            states = states[:, n_steps // 2 :]
        outside = law.is_outside(states).mean(axis=1)
        if outside.any():
            rows = states.reshape(-1, law.dim)
            escape = Escape(
                sample=Sample(law=law, chains=len(starts), n_steps=n_steps, states=rows),
                share=float(outside.mean()),
                error=float(outside.std() / np.sqrt(len(outside))),
            )
            raise BreachError(escape)
        return states

    def note(self, trouble: Trouble) -> None:
        if isinstance(trouble.reason, BadAnswer | Crashed):
            raise BreachError(trouble)
        self.record.troubles.append(trouble)

    def _check_moves(self, law: Law, starts: Array, states: Array) -> None:
        moved = _moved(law, starts, states)
        if count_frozen_after_a_move(
            moved
        ):  # That may be chance, so enough chains are run to tell.
            more = self.starts(law, 0, CHAIN_STEPS, least=2 * CERTAIN_COUNT)
            count = count_frozen_after_a_move(
                _moved(law, more, self.chains(law, more, CHAIN_STEPS))
            )
            if count >= CERTAIN_COUNT:
                raise BreachError(SharedRows(law=law, chains=count))
        if moved[:, 1:].any():
            if law not in self.record.tested:
                self.record.tested.append(law)
        elif law not in self.record.tested and states.size // law.dim >= _FEWEST_STEPS:
            raise NotApplicableError(DoesNotMove())


def _moved(law: Law, starts: Array, states: Array) -> NDArray[np.bool_]:
    """Tell for each chain or ensemble, and each step, whether anything moved."""
    changes = np.diff(states, axis=1, prepend=starts[:, None])
    largest = abs(changes).reshape(*states.shape[:2], -1).max(axis=2)
    return np.asarray(largest > _SMALLEST_MOVE * law.scale)
