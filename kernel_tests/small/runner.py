"""Asking a kernel for chains that start at exact draws of a small target."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .. import Array
from ..reasons import NotApplicableError, Reason
from .laws import Law
from .records import Escape, Sample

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


# From a law, the starts, the number of steps and a seed for each start.
RunChains = Callable[[Law, Array, int, list[int]], Reply]


class EscapedError(Exception):
    def __init__(self, escape: Escape) -> None:
        self.escape = escape


class Runner:
    def __init__(
        self,
        run_chains: RunChains,
        rng: np.random.Generator,
        units: Units = "chains",
        walkers: int | None = None,
    ) -> None:
        self._run_chains = run_chains
        self.rng = rng
        self.units = units
        self.walkers = walkers
        self.steps = 0  # Taken so far.
        self.evaluations = 0

    def starts(self, law: Law, steps: float, n_steps: int, least: int = 1) -> Array:
        """Draw the starts for chains of `n_steps`, with about so many steps in all."""
        count = max(least, round(steps / n_steps / (self.walkers or 1)))
        if self.walkers:
            return law.draws(self.rng, count, self.walkers)
        return law.draws(self.rng, count)

    def chains(self, law: Law, starts: Array, n_steps: int) -> Array:
        """Return the state after each step, by (chain, step, …)."""
        seeds = self.rng.integers(2**31, size=len(starts)).tolist()
        reply = self._run_chains(law, starts, n_steps, seeds)
        self.steps += reply.steps
        self.evaluations += reply.evaluations
        if isinstance(reply.chains, Reason):
            raise NotApplicableError(reply.chains)
        return reply.chains

    def judged_states(self, law: Law, starts: Array, n_steps: int) -> Array:
        """Return the states that count, by (unit, state, dim).

        An ensemble's walkers are independent at any one time, and only then. So each is a unit,
        with its last state alone. Of a long chain, the first half is warm-up.
        """
        states = self.chains(law, starts, n_steps)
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
            raise EscapedError(escape)
        return states
