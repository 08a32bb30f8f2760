"""The stand-in for NumPy's `Generator`."""

from __future__ import annotations

import contextlib
import copy
from typing import Any

import numpy as np
from numpy.random import PCG64, Generator

from . import laws
from .everywhere import replaced
from .in_numpy import CommonLaws
from .supply import Supply


class GivenNumbers(CommonLaws, Generator):
    """Normals and uniforms come from two lists, in order, and from `seed` once a list is used up.

    Exponentials, logistics, coins, small integers and shuffles are made of the uniforms. NumPy and
    SciPy build many other laws on these methods. The rest, such as `gamma`, come from `seed`.
    """

    _real = Generator
    _own_supply: Supply | None = None  # Without one, it draws from whichever is active.

    def __init__(self, normals: Any = (), uniforms: Any = (), seed: int = 0) -> None:
        self._begin_with(Supply(normals, uniforms, seed))

    def _begin_with(self, supply: Supply) -> None:
        Generator.__init__(self, PCG64(seed := supply.new_seed()))
        self._own_supply = supply
        supply.watch(self.bit_generator, self._state, seed)

    @classmethod
    def of(cls, supply: Supply) -> GivenNumbers:
        """Make one that draws from this supply."""
        made = cls.__new__(cls)
        made._begin_with(supply)
        return made

    @classmethod
    def around(cls, bits: Any) -> GivenNumbers:
        """Make the stand-in for `Generator(bits)`."""
        made = cls.__new__(cls)
        Generator.__init__(made, bits)
        if supply := made._supply():
            supply.watch(bits, made._state, getattr(bits, "_seed_seq", None))
        return made

    def everywhere(self) -> contextlib.AbstractContextManager[None]:
        """Let `np.random`'s own functions, the generators that it makes, `scipy.stats` and Python's
        `random` hand them out too. Names that were imported from those are followed."""
        supply = self._supply()
        return replaced(supply, GivenNumbers.around) if supply else contextlib.nullcontext()

    def _supply(self) -> Supply | None:
        return self._own_supply or Supply.active

    def _offspring(self, bits: Any) -> GivenNumbers:
        child = GivenNumbers.__new__(GivenNumbers)
        Generator.__init__(child, bits)
        child._own_supply = self._own_supply
        if supply := self._supply():
            supply.watch_offspring(bits, child._state, self.bit_generator)
        return child

    def __index__(self) -> int:
        """For `np.random.seed` and others that take only a number."""
        if not self._own_supply:
            raise TypeError("a Generator cannot be interpreted as an integer")
        return self._own_supply.seed

    def __copy__(self) -> GivenNumbers:
        """NumPy's own says whether a shallow copy shares the bit generator."""
        bits = copy.copy(Generator(self.bit_generator)).bit_generator
        return self if bits is self.bit_generator else self._offspring(bits)

    def __deepcopy__(self, memo: Any) -> GivenNumbers:
        return self._offspring(copy.deepcopy(self.bit_generator, memo))

    def __reduce__(self) -> Any:
        if supply := self._supply():
            supply.note_others()  # What is unpickled is NumPy's own, and draws unseen.
        return super().__reduce__()

    def spawn(self, n_children: int) -> Any:
        return [self._offspring(bits) for bits in self.bit_generator.spawn(n_children)]

    def standard_normal(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        return self._draw(laws.normal(), "standard_normal", size, dtype, out)

    def random(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        return self._draw(laws.standard_uniform(dtype), "random", size, dtype, out)

    def standard_exponential(
        self, size: Any = None, dtype: Any = np.float64, method: Any = "zig", out: Any = None
    ) -> Any:
        return self._draw(laws.exponential(), "standard_exponential", size, dtype, method, out)

    def integers(
        self,
        low: Any,
        high: Any = None,
        size: Any = None,
        dtype: Any = np.int64,
        endpoint: bool = False,
    ) -> Any:
        law = laws.integers(low, high, endpoint)
        return self._draw(law, "integers", low, high, size, dtype, endpoint)

    def choice(
        self,
        a: Any,
        size: Any = None,
        replace: bool = True,
        p: Any = None,
        axis: int = 0,
        shuffle: bool = True,
    ) -> Any:
        return self._choice(a, size, replace, p, axis, shuffle)

    def shuffle(self, x: Any, axis: int = 0) -> None:
        self._shuffle(x, axis)
