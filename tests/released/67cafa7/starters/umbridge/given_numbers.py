"""A NumPy generator that hands out numbers which were fixed beforehand.

It needs nothing but NumPy, since a port's own interpreter may import it.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

_FEW_CHOICES = 4096  # An integer of a wider range is a seed, and no choice.


class GivenNumbers(np.random.Generator):
    """Normals and uniforms come from two lists, in order, and from `seed` once a list is used up.

    Exponentials, logistics, coins, small integers and choices of cells are made of the uniforms.
    NumPy and SciPy build many other laws on these methods. The rest, such as `gamma`, come from
    `seed`.
    """

    def __init__(self, normals: Any = (), uniforms: Any = (), seed: int = 0) -> None:
        super().__init__(np.random.PCG64(seed))
        self._seed = seed
        self._lists = {"normals": np.array(normals, float), "uniforms": np.array(uniforms, float)}

    def __index__(self) -> int:
        """For `np.random.seed` and others that take only a number."""
        return self._seed

    def _take(self, kind: str, size: Any, *parameters: Any) -> Any:
        shape = np.broadcast(*parameters, 0).shape if size is None else size
        count, given = int(np.prod(shape)), self._lists[kind]
        more = super().standard_normal if kind == "normals" else super().random
        values = np.concatenate([given[:count], more(max(0, count - len(given)))])
        self._lists[kind] = given[count:]
        return float(values[0]) if size is None and shape == () else values.reshape(shape)

    def _into(self, kind: str, size: Any, dtype: Any, out: Any) -> Any:
        if out is not None:
            out[...] = self._take(kind, out.shape)
            return out
        values = self._take(kind, size)
        return values if np.dtype(dtype) == np.float64 else np.asarray(values, dtype)[()]

    def standard_normal(self, size: Any = None, dtype: Any = float, out: Any = None) -> Any:
        return self._into("normals", size, dtype, out)

    def random(self, size: Any = None, dtype: Any = float, out: Any = None) -> Any:
        return self._into("uniforms", size, dtype, out)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return loc + np.multiply(scale, self._take("normals", size, loc, scale))

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return np.exp(self.normal(mean, sigma, size))

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        return low + np.subtract(high, low) * self._take("uniforms", size, low, high)

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        return np.multiply(scale, -np.log(self._take("uniforms", size, scale)))

    def standard_exponential(self, size: Any = None, *_: Any, **__: Any) -> Any:
        return self.exponential(size=size)

    def logistic(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        u = self._take("uniforms", size, loc, scale)
        return loc + np.multiply(scale, np.log(u) - np.log1p(-u))

    def binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        if not np.array_equal(n, 1):
            return super().binomial(n, p, size)
        return np.less(self._take("uniforms", size, p), p).astype(np.int64)

    def integers(
        self,
        low: Any,
        high: Any = None,
        size: Any = None,
        dtype: Any = np.int64,
        endpoint: bool = False,
    ) -> Any:
        first, last = (0, low) if high is None else (low, high)
        if np.ndim(first) or np.ndim(last) or not 0 < last - first + endpoint <= _FEW_CHOICES:
            return super().integers(low, high, size, dtype, endpoint)
        return np.floor(self.uniform(first, last + endpoint, size)).astype(dtype)

    def choice(
        self, a: Any, size: Any = None, replace: bool = True, p: Any = None, *more: Any, **rest: Any
    ) -> Any:
        pool = np.arange(a) if np.ndim(a) == 0 else np.array(a)
        count = 1 if size is None else int(np.prod(size))
        if (
            replace
            or p is not None
            or more
            or rest
            or pool.ndim > 1
            or not count <= len(pool) <= 64
        ):
            return super().choice(a, size, replace, p, *more, **rest)
        for n in range(count):  # The shuffle of Fisher and Yates.
            other = self.integers(n, len(pool))
            pool[[n, other]] = pool[[other, n]]
        return pool[0] if size is None else pool[:count].reshape(size)

    def permutation(self, x: Any, axis: int = 0) -> Any:
        if np.ndim(x) > 1:
            return super().permutation(x, axis)
        return self.choice(x, len(x) if np.ndim(x) else x, replace=False)

    def spawn(self, n_children: int) -> Any:
        return [self] * n_children

    def _is_meant(self, seed: Any) -> bool:
        """A generator with a seed of the port's own may make constants, and is left alone."""
        seed = getattr(seed, "entropy", seed)
        parts = seed if isinstance(seed, (list, tuple)) else [seed]
        return seed is None or any(
            part is self
            or (isinstance(part, (int, np.integer)) and 0 <= int(part) - self._seed < _FEW_CHOICES)
            for part in parts
        )

    @contextlib.contextmanager
    def everywhere(self) -> Iterator[None]:
        """Let `np.random`'s own functions, and the generators that it makes, hand them out too."""
        legacy: dict[str, Callable[..., Any]] = {name: getattr(self, name) for name in _SHARED}
        legacy |= dict.fromkeys(["random_sample", "ranf", "sample"], self.random)
        legacy["rand"] = lambda *shape: self.random(shape or None)
        legacy["randn"] = lambda *shape: self.standard_normal(shape or None)
        legacy["randint"] = self.integers
        methods = {name: staticmethod(function) for name, function in legacy.items()}
        given = type("RandomState", (_RandomState,), methods)

        def state(_: type, seed: Any = None) -> Any:
            return given(self._seed) if self._is_meant(seed) else _RandomState(seed)

        patches = legacy | {
            "RandomState": _AnyRandomState("RandomState", (_RandomState,), {"__new__": state}),
            "default_rng": lambda seed=None: self if self._is_meant(seed) else _default_rng(seed),
        }
        before = {name: getattr(np.random, name) for name in patches}
        vars(np.random).update(patches)
        try:
            yield
        finally:
            vars(np.random).update(before)


_RandomState, _default_rng = np.random.RandomState, np.random.default_rng
_SHARED = (
    *("standard_normal", "normal", "lognormal", "multivariate_normal"),
    *("random", "uniform", "exponential", "standard_exponential", "logistic", "binomial"),
    *("choice", "permutation"),
)


class _AnyRandomState(type):
    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, _RandomState)
