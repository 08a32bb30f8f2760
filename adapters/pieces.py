"""Chains of any length from a server whose `sample` returns a fixed number of states."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from poisson64.fixtures import Array

from .answers import checked_numbers
from .connection import PortError

# From a start, the steps wanted, a seed and the steps that the answer has room for, to a flat list.
# A Metropolis sampler also gets its lists.
Ask = Callable[..., object]


@dataclass(frozen=True)
class Pieces:
    ask: Ask
    steps: int  # In every answer.
    pads: bool  # Whether it may be asked for fewer, and fills the rest with anything.

    @classmethod
    def found(cls, ask: Ask, width: int, steps: int) -> Self | None:
        """None if the server only states a fixed size, and in truth returns what is asked for."""
        other = 1 if steps > 1 else 2
        try:
            answer = ask(np.ones((width // 64, 64)), other, 0, steps)
        except PortError:
            return cls(ask, steps, pads=False)
        is_fixed = isinstance(answer, list) and len(answer) == steps * width
        return cls(ask, steps, pads=True) if is_fixed else None

    @property
    def note(self) -> str:
        return (
            f"The server's `sample` has room for {self.steps:,} steps, so longer chains were "
            "joined from several calls. A fault that begins only later in one call is not seen."
        )

    def chain(self, theta: Array, n_steps: int, seed: int, **numbers: Array) -> Array:
        states, seeds = list[Array](), np.random.default_rng(seed)
        while (wanted := min(self.steps, n_steps - len(states))) > 0:
            # Each piece gets its own share of the lists.
            lists = {k: v[len(v) * len(states) // n_steps :] for k, v in numbers.items()}
            answer = self.ask(theta, wanted if self.pads else self.steps, seed, self.steps, **lists)
            if isinstance(answer, list):
                answer = answer[: wanted * theta.size]
            states.extend(checked_numbers("sample", answer, (wanted, *theta.shape)))
            theta, seed = states[-1], int(seeds.integers(2**31))
        return np.array(states)
