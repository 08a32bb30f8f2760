"""The suite's numbers, for a port that draws from `jax.random` or from PyTorch."""

from __future__ import annotations

import contextlib
import inspect
import sys
from collections.abc import Callable, Iterator
from functools import cache, wraps
from typing import Any

import numpy as np

from poisson64.fixtures.given_numbers import GivenNumbers, Names


@contextlib.contextmanager
def in_other_libraries(given: GivenNumbers | None, namespace: dict[str, Any]) -> Iterator[None]:
    """With None, each library has its own generator. `namespace` is that of the port's code."""
    with contextlib.ExitStack() as stack:
        if "jax" in sys.modules:
            stack.enter_context(_jax().drawing_from(given, namespace))
        if given is not None and "torch" in sys.modules:
            stack.enter_context(_torch_mode()(given))
        yield


class _Jax:
    """Each law of `jax.random` becomes a callback, which finds its numbers by the key."""

    def __init__(self) -> None:
        import jax

        self._jax, self._is_traced, self._had_ours = jax, False, False
        self._given: GivenNumbers | None = None
        self._by_key: dict[bytes, tuple[str, Any]] = {}
        self._names = Names(lambda name: name.startswith("jax._src"))
        xp, random = jax.numpy, jax.random

        def of(kind: str, law: Callable[..., Any]) -> Callable[..., Any]:
            return lambda key, like, **arguments: law(self._draw(kind, key, like), **arguments)

        def choice(u: Any, a: Any, p: Any = None, **_: Any) -> Any:
            values = xp.arange(a) if xp.ndim(a) == 0 else xp.asarray(a)
            return values[category(u, xp.ones(len(values)) if p is None else xp.asarray(p))]

        def category(u: Any, weights: Any) -> Any:
            return xp.sum(xp.cumsum(weights, -1) < (u * weights.sum(-1))[..., None], -1)

        laws: dict[str, Callable[..., Any]] = {
            "normal": of("normals", lambda v, **_: v),
            "multivariate_normal": of(
                "normals", lambda v, mean, cov, **_: mean + v @ xp.linalg.cholesky(cov).T
            ),
            "uniform": of(
                "uniforms", lambda u, minval, maxval, **_: minval + (maxval - minval) * u
            ),
            "exponential": of("uniforms", lambda u, **_: -xp.log(u)),
            "logistic": of("uniforms", lambda u, **_: xp.log(u / (1 - u))),
            "gumbel": of("uniforms", lambda u, **_: -xp.log(-xp.log(u))),
            "bernoulli": of("uniforms", lambda u, p, **_: u < p),
            "rademacher": of("uniforms", lambda u, **_: xp.where(u < 0.5, 1, -1)),
            "randint": of(
                "uniforms", lambda u, minval, maxval, **_: minval + xp.floor((maxval - minval) * u)
            ),
            "choice": of("uniforms", choice),
            "categorical": of(
                "uniforms", lambda u, logits, **_: category(u, jax.nn.softmax(logits))
            ),
        }
        self._stand_ins = {
            id(real := getattr(random, name)): self._stand_in(real, law)
            for name, law in laws.items()
        }

    def _stand_in(self, real: Callable[..., Any], law: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(real)
        def stand_in(*args: Any, **kwargs: Any) -> Any:
            like = real(*args, **kwargs)  # For its shape, its type and its errors.
            (bound := inspect.signature(real).bind(*args, **kwargs)).apply_defaults()
            given = bound.arguments
            if self._given is None or not given.get("replace", True) or given.get("axis", 0) > 0:
                return like
            self._is_traced = True
            return law(like=like, **given).astype(like.dtype).reshape(like.shape)

        return stand_in

    def _draw(self, kind: str, key: Any, like: Any) -> Any:
        jax = self._jax
        dtype = like.dtype if like.dtype.kind == "f" else jax.numpy.zeros(()).dtype

        def numbers(words: Any) -> Any:
            values = self._numbers(kind, np.asarray(words).tobytes(), like.size)
            values = values if kind == "normals" else np.minimum(values, 1 - np.finfo(dtype).epsneg)
            return values.reshape(like.shape).astype(dtype)

        answer = jax.ShapeDtypeStruct(like.shape, dtype)
        return jax.pure_callback(
            numbers, answer, jax.random.key_data(key), vmap_method="sequential"
        )

    def _numbers(self, kind: str, key: bytes, count: int) -> Any:
        """A key that is used again repeats its numbers. A normal v and Φ(v) are the same."""
        from scipy import special  # JAX needs it too.

        assert self._given is not None
        first, past = self._by_key.get(key, (kind, np.empty(0)))
        more = self._given._take(first, np.empty(max(0, count - len(past))))
        self._by_key[key] = first, (past := np.r_[past, more])
        if kind == first:
            return past[:count]
        return (special.ndtri if kind == "normals" else special.ndtr)(past[:count])

    @contextlib.contextmanager
    def drawing_from(self, given: GivenNumbers | None, namespace: dict[str, Any]) -> Iterator[None]:
        """`jit` keeps the functions that it has traced, so a change clears its caches."""
        if self._is_traced if given is None else not self._had_ours:
            self._jax.clear_caches()
        self._had_ours = given is not None
        self._is_traced &= self._had_ours
        if given is None:
            yield
            return
        self._given, self._by_key, self._names.namespaces = given, {}, [namespace]
        try:
            with self._names.rebound(lambda value: self._stand_ins.get(id(value))):
                yield
        finally:
            self._given = None


_jax = cache(_Jax)


@cache
def _torch_mode() -> Any:
    import torch
    from torch.utils._python_dispatch import TorchDispatchMode

    def array(value: Any) -> Any:
        return value.detach().cpu().numpy() if isinstance(value, torch.Tensor) else value

    def law(name: str, rng: Any, shape: Any, args: list[Any]) -> Any:
        """What the operation of that name draws, or None if it is left to PyTorch."""
        if name in ("randn", "randn_like"):
            return rng.standard_normal(shape)
        if name in ("rand", "rand_like"):
            return rng.random(shape)
        if name == "normal":
            return rng.normal(*args[:2], size=shape)
        if name in ("normal_", "uniform_"):
            return getattr(rng, name[:-1])(*args[1:3], size=shape)
        if name == "exponential_":
            return rng.standard_exponential(shape) / [*args[1:], 1][0]
        if name in ("bernoulli", "bernoulli_"):
            return rng.random(shape) < [*args[1:], 0.5 if name.endswith("_") else args[0]][0]
        if name == "randint":
            return rng.integers(*args[:-1], size=shape)
        return rng.permutation(args[0]) if name == "randperm" else None

    class Mode(TorchDispatchMode):  # type: ignore[misc]
        """Each random operation runs as usual, and its result is then filled anew."""

        def __init__(self, given: GivenNumbers) -> None:
            super().__init__()
            self.given = given

        def __torch_dispatch__(self, op: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
            result = op(*args, **(kwargs or {}))
            if torch.Tag.nondeterministic_seeded in op.tags and isinstance(result, torch.Tensor):
                name, shape = op.overloadpacket.__name__, tuple(result.shape)
                values = law(name, self.given, shape, [*map(array, args)])
                if values is not None:
                    result.copy_(torch.as_tensor(values))
            return result

    return Mode
