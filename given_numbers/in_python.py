"""The stand-in for Python's `random.Random`, which builds its other laws on these methods."""

from __future__ import annotations

import copy
from collections.abc import Hashable
from functools import partial
from random import Random
from typing import Any

from . import laws
from .supply import Supply


class Pythons(Random):
    """It keeps its state in a real generator, such as the one behind the functions of `random`."""

    def __init__(self, real: Random) -> None:
        self._real = real

    def _state(self) -> Hashable:
        return hash(self._real.getstate())

    def _draw(self, law: laws.Law, name: str, *arguments: Any) -> Any:
        real = partial(getattr(self._real, name), *arguments)
        if supply := Supply.active:
            return supply.draw(self._real, self._state, real, law)
        return real()

    def seed(self, a: Any = None, version: int = 2) -> None:
        if not (supply := Supply.active):
            return self._real.seed(a, version)
        seed = supply.new_seed() if a is None else a
        if hasattr(seed, "everywhere"):  # The port was handed `GivenNumbers` as its seed.
            seed = int(seed)
        with supply.restarting(self._real, self._state, seed):
            return self._real.seed(seed, version)

    def getstate(self) -> Any:
        return self._real.getstate()

    def setstate(self, state: Any) -> None:
        if not (supply := Supply.active):
            return self._real.setstate(state)
        with supply.restarting(self._real, self._state):
            return self._real.setstate(state)

    def __copy__(self) -> Pythons:
        twin = Pythons(copy.copy(self._real))
        if supply := Supply.active:
            supply.watch_offspring(twin._real, twin._state, self._real)
        return twin

    def __deepcopy__(self, memo: Any) -> Pythons:
        return self.__copy__()

    def __reduce__(self) -> Any:
        return Pythons, (self._real,)

    def random(self) -> Any:
        return self._draw(laws.standard_uniform(), "random")

    def gauss(self, mu: Any = 0.0, sigma: Any = 1.0) -> Any:
        return mu + sigma * self._draw(laws.normal(), "gauss", 0.0, 1.0)

    def normalvariate(self, mu: Any = 0.0, sigma: Any = 1.0) -> Any:
        return mu + sigma * self._draw(laws.normal(), "normalvariate", 0.0, 1.0)

    def _randbelow(self, n: int) -> Any:
        return self._draw(laws.integers(0, n), "_randbelow", n)

    def getrandbits(self, k: int, /) -> Any:
        def law(answer: int, numbers: laws.Numbers) -> Any:
            return laws.integers(0, 2 ** int(k))(answer, numbers)

        return self._draw(law, "getrandbits", k)
