"""Stand-ins for NumPy's two kinds of generator.

NumPy and SciPy build many other laws on these methods, such as `multivariate_normal`,
`permutation` and `choice` with replacement.
"""

from __future__ import annotations

import contextlib
import copy
import ctypes
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.random import MT19937, PCG64, RandomState

from . import laws
from .supply import Supply

_MT19937_BYTES = 4 * 625  # Its state in C is 624 words and a position.


def _hashable(state: Any) -> Hashable:
    if isinstance(state, dict):
        return tuple(map(_hashable, state.values()))
    return hash(state.tobytes()) if isinstance(state, np.ndarray) else state


def state_of(bits: Any) -> Hashable:
    """Return what tells the states of a bit generator apart."""
    if type(bits) is MT19937:  # Its `state` is copied word by word, and takes as long as a solve.
        return hash(ctypes.string_at(bits.ctypes.state_address, _MT19937_BYTES))
    state = bits.state
    if type(bits) is PCG64:  # The usual one, by a shorter way.
        return state["state"]["state"], state["state"]["inc"], state["has_uint32"]
    return _hashable(state)


@contextlib.contextmanager
def state_kept(generator: RandomState) -> Iterator[None]:
    """Put a generator's state back afterwards."""
    state = generator.get_state(legacy=False)
    state["state"] = {  # NumPy reads a list ten times as fast as an array.
        name: part.tolist() if isinstance(part, np.ndarray) else part
        for name, part in state["state"].items()
    }
    try:
        yield
    finally:
        generator.set_state(state)


class CommonLaws:
    """The methods that `Generator` and `RandomState` share. It precedes either as a base class."""

    _real: Any  # Which of the two that is.
    _bit_generator: Any

    def _supply(self) -> Supply | None:
        return Supply.active

    def _state(self) -> Hashable:
        return state_of(self._bit_generator)

    def _draw(self, law: laws.Law, name: str, *arguments: Any) -> Any:
        real: Callable[[], Any] = partial(getattr(self._real, name), self, *arguments)
        if supply := self._supply():
            return supply.draw(self._bit_generator, self._state, real, law)
        return real()

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return self._draw(laws.normal(loc, scale), "normal", loc, scale, size)

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return self._draw(laws.lognormal(mean, sigma), "lognormal", mean, sigma, size)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        return self._draw(laws.uniform(low, high), "uniform", low, high, size)

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        return self._draw(laws.exponential(scale), "exponential", scale, size)

    def logistic(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return self._draw(laws.logistic(loc, scale), "logistic", loc, scale, size)

    def gumbel(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return self._draw(laws.gumbel(loc, scale), "gumbel", loc, scale, size)

    def binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        if not np.array_equal(n, 1):
            return self._real.binomial(self, n, p, size)
        return self._draw(laws.coin(p), "binomial", n, p, size)

    def _choice(self, a: Any, size: Any, replace: bool, p: Any, *more: Any) -> Any:
        if replace or p is not None or np.ndim(a) > 1:
            return self._real.choice(self, a, size, replace, p, *more)
        return self._draw(laws.without_replacement(a), "choice", a, size, replace, p, *more)

    def _shuffle(self, x: Any, *axis: int) -> None:
        before = copy.copy(x)

        def law(_: None, numbers: laws.Numbers) -> None:
            if isinstance(x, np.ndarray):
                along = axis[0] if axis else 0
                order = laws.order(x.shape[along], x.shape[along], numbers)
                x[...] = before.take(order, along)
            else:
                for place, other in enumerate(laws.order(len(x), len(x), numbers)):
                    x[place] = before[int(other)]

        self._draw(law, "shuffle", x, *axis)


class Legacy(CommonLaws, RandomState):
    """Stands in for a `RandomState`, and so for the functions of `np.random`."""

    _real = RandomState

    def followed(self, seed: Any) -> Legacy:
        """Have the active supply follow this generator, which was just made with that seed."""
        if supply := self._supply():
            supply.watch(self._bit_generator, self._state, seed)
        return self

    def seed(self, seed: Any = None) -> None:
        if not (supply := self._supply()):
            return super().seed(seed)
        seed = supply.new_seed() if seed is None else seed
        with supply.restarting(self._bit_generator, self._state, seed):
            return super().seed(seed)

    def set_state(self, state: Any) -> None:
        if not (supply := self._supply()):
            return super().set_state(state)
        with supply.restarting(self._bit_generator, self._state):
            return super().set_state(state)

    def __deepcopy__(self, memo: Any) -> Legacy:
        twin = Legacy(copy.deepcopy(self._bit_generator, memo))
        RandomState.set_state(twin, self.get_state(legacy=False))
        if supply := self._supply():
            supply.watch_offspring(twin._bit_generator, twin._state, self._bit_generator)
        return twin

    def __reduce__(self) -> Any:
        if supply := self._supply():
            supply.note_others()  # What is unpickled is NumPy's own, and draws unseen.
        return super().__reduce__()

    def standard_normal(self, size: Any = None) -> Any:
        return self._draw(laws.normal(), "standard_normal", size)

    def random_sample(self, size: Any = None) -> Any:
        return self._draw(laws.standard_uniform(), "random_sample", size)

    def standard_exponential(self, size: Any = None) -> Any:
        return self._draw(laws.exponential(), "standard_exponential", size)

    def randint(self, low: Any, high: Any = None, size: Any = None, dtype: Any = int) -> Any:
        return self._draw(laws.integers(low, high), "randint", low, high, size, dtype)

    def choice(self, a: Any, size: Any = None, replace: bool = True, p: Any = None) -> Any:
        return self._choice(a, size, replace, p)

    def shuffle(self, x: Any) -> None:
        self._shuffle(x)
