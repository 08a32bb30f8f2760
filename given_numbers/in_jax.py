"""Stand-ins for the laws of `jax.random`. Each is a callback that finds its numbers by the key."""

from __future__ import annotations

import contextlib
import inspect
import math
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial, wraps
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special  # JAX needs it too.

from .laws import FEW_CHOICES
from .names import Names, Namespace
from .supply import Supply, cannot_follow
from .versions import too_old

# The parameters that a law need not read. The library's answer shows the first two, and the last
# only chooses how many bits it spends. Any other that a law does not know makes it step aside.
_WITHOUT_EFFECT = ("shape", "dtype", "mode")
_DRAW_NOTHING = ("split", "fold_in", "key_data", "key_impl")
# JAX has no public place that all its laws pass. Each calls this one, in this namespace.
_KEY_CHECK, _JAXS_OWN = "_check_prng_key", inspect.unwrap(jax.random.normal).__globals__


class _OtherLawError(Exception):
    """With these arguments the function has a law that is not made of our numbers."""


class _Draw:
    """One call of a random function, while it is traced."""

    def __init__(self, host: _Host, key: Any, answer: Any) -> None:
        self.answer = answer  # The library's.
        self.is_supplied: Any = False  # A traced value: whether our numbers replace that.
        self._host, self._key = host, key

    def normals(self) -> Any:
        return self._numbers("normals", self.answer.shape, self.answer.dtype, True)

    def uniforms(self) -> Any:
        return self._numbers("uniforms", self.answer.shape, self.answer.dtype, True)

    def uniforms_to_choose(self, shape: Sequence[int] | None = None, wanted: Any = True) -> Any:
        """Where `wanted` turns out false, the library's answer stands, as another law's does."""
        shape = self.answer.shape if shape is None else shape
        return self._numbers("uniforms", shape, jnp.zeros(()).dtype, wanted)

    def _numbers(self, kind: str, shape: Sequence[int], dtype: Any, wanted: Any) -> Any:
        if not jnp.issubdtype(dtype, jnp.floating):
            raise _OtherLawError
        below_one = 1 - float(jnp.finfo(dtype).epsneg)

        def numbers(words: Any, is_wanted: Any) -> Any:
            values = self._host.numbers(kind, words, math.prod(shape), bool(is_wanted))
            if values is None:
                return np.full(shape, 0.5, dtype), np.False_
            if kind == "uniforms":
                values = np.minimum(values, below_one)
            return values.reshape(shape).astype(dtype), np.True_

        forms = jax.ShapeDtypeStruct(tuple(shape), dtype), jax.ShapeDtypeStruct((), bool)
        values, self.is_supplied = jax.pure_callback(
            numbers, forms, jax.random.key_data(self._key), wanted, vmap_method="sequential"
        )
        return values


def _normal(draw: _Draw) -> Any:
    return draw.normals()


def _multivariate_normal(draw: _Draw, mean: Any, cov: Any, method: str) -> Any:
    cov = jnp.asarray(cov, draw.answer.dtype)
    if method == "svd":
        vectors, values, _ = jnp.linalg.svd(cov)
    elif method == "eigh":
        values, vectors = jnp.linalg.eigh(cov)
    elif method == "cholesky":
        values, vectors = jnp.ones(cov.shape[-1], cov.dtype), jnp.linalg.cholesky(cov)
    else:
        raise _OtherLawError
    factor = vectors * jnp.sqrt(values)[..., None, :]
    return jnp.asarray(mean) + jnp.einsum("...ij,...j->...i", factor, draw.normals())


def _uniform(draw: _Draw, minval: Any, maxval: Any) -> Any:
    low, high = (jnp.asarray(bound).astype(draw.answer.dtype) for bound in (minval, maxval))
    return jnp.maximum(low, low + (high - low) * draw.uniforms())


def _exponential(draw: _Draw) -> Any:
    return -jnp.log(draw.uniforms())


def _logistic(draw: _Draw) -> Any:
    u = draw.uniforms()
    return jnp.log(u / (1 - u))


def _gumbel(draw: _Draw) -> Any:
    return -jnp.log(-jnp.log(draw.uniforms()))


def _bernoulli(draw: _Draw, p: Any) -> Any:
    return draw.uniforms_to_choose() < jnp.asarray(p)


def _rademacher(draw: _Draw) -> Any:
    return jnp.where(draw.uniforms_to_choose() < 0.5, 1, -1)


def _randint(draw: _Draw, minval: Any, maxval: Any) -> Any:
    """JAX clips a range to the type, and an empty one gives its lower end."""
    low, high = (jnp.trunc(jnp.asarray(bound, float)) for bound in (minval, maxval))
    limits, exact = jnp.iinfo(draw.answer.dtype), 1 / float(jnp.finfo(low.dtype).eps)
    low = jnp.clip(low, float(limits.min), float(limits.max))
    choices = jnp.maximum(jnp.minimum(high, limits.max + 1.0) - low, 1)
    u = draw.uniforms_to_choose(wanted=jnp.all((choices <= FEW_CHOICES) & (abs(low) < exact)))
    return low + jnp.minimum(jnp.floor(choices * u), choices - 1)


def _category(u: Any, weights: Any) -> Any:
    """Invert the distribution function of weights that lie along the last axis."""
    sums = jnp.cumsum(weights, -1)
    return jnp.sum(sums < (u * sums[..., -1])[..., None], -1)


def _choice(draw: _Draw, a: Any, replace: bool, p: Any, axis: int) -> Any:
    if not replace:
        raise _OtherLawError
    members, axis = (np.arange(a), 0) if jnp.ndim(a) == 0 else (jnp.asarray(a), axis % jnp.ndim(a))
    shape = draw.answer.shape[axis : draw.answer.ndim - (members.ndim - 1 - axis)]
    weights = jnp.ones(members.shape[axis]) if p is None else jnp.asarray(p, float)
    return jnp.take(members, _category(draw.uniforms_to_choose(shape), weights), axis)


def _categorical(draw: _Draw, logits: Any, axis: int, replace: bool = True) -> Any:
    if not replace:
        raise _OtherLawError
    logits = jnp.moveaxis(jnp.asarray(logits, float), axis, -1)
    index = _category(draw.uniforms_to_choose(), jax.nn.softmax(logits))
    return jnp.where(jnp.isfinite(logits.max(-1)), index, logits.argmax(-1))


_LAWS: dict[str, Callable[..., Any]] = {
    "normal": _normal,
    "multivariate_normal": _multivariate_normal,
    "uniform": _uniform,
    "exponential": _exponential,
    "logistic": _logistic,
    "gumbel": _gumbel,
    "bernoulli": _bernoulli,
    "rademacher": _rademacher,
    "randint": _randint,
    "choice": _choice,
    "categorical": _categorical,
}


class _Host:
    """What compiled code calls back, and the stand-ins that put those calls into it."""

    def __init__(self) -> None:
        self._stand_ins = {
            id(getattr(jax.random, name)): self._stand_in(name, law) for name, law in _LAWS.items()
        }
        self._names = Names(lambda value: id(value) in self._stand_ins, spared=("jax._src",))
        self._first_kinds: dict[bytes, str] = {}  # What each key of this call first drew.
        self._lock = threading.Lock()  # XLA may call back from several threads.
        self._is_traced = False  # Whether JAX's caches hold callbacks of ours.
        self._had_a_supply = False  # In the last call.
        self._refusal: str | None = None  # Why nothing that this port traces can be supplied.

    @contextlib.contextmanager
    def drawing_from(
        self, supply: Supply | None, namespaces: Sequence[Namespace]
    ) -> Iterator[None]:
        """`jit` keeps the functions that it has traced, so a change clears its caches."""
        if supply is None:
            if self._is_traced:
                jax.clear_caches()
            self._is_traced = self._had_a_supply = False
            yield
            return
        if not self._had_a_supply:
            jax.clear_caches()
            self._refusal = None
        self._had_a_supply, self._first_kinds = True, {}
        rebound = self._names.rebound(lambda real: self._stand_ins[id(real)], namespaces)
        with rebound, self._other_laws_noted():
            yield
        if self._refusal:
            supply.step_aside(self._refusal)

    # While a function is traced.

    def _can_call_back(self) -> bool:
        if not Supply.active:
            return False
        self._is_traced = True
        self._refusal = too_old("jax")
        if _KEY_CHECK not in _JAXS_OWN:
            self._refusal = f"the suite cannot count the draws of JAX {jax.__version__}"
        return not self._refusal

    def _stand_in(self, name: str, law: Callable[..., Any]) -> Callable[..., Any]:
        real = getattr(jax.random, name)
        signature, known = inspect.signature(real), inspect.signature(law).parameters

        def supplied(answer: Any, key: Any, **arguments: Any) -> Any:
            for parameter, value in arguments.items():
                is_default = value is signature.parameters[parameter].default
                if not (parameter in known or parameter in _WITHOUT_EFFECT or is_default):
                    raise NotImplementedError(f"it does not know the argument {parameter}")
            draw = _Draw(self, key, answer)
            with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
                values = law(draw, **{p: value for p, value in arguments.items() if p in known})
                values = jnp.broadcast_to(values.astype(answer.dtype), answer.shape)
            return jnp.where(draw.is_supplied, values, answer)

        @wraps(real)
        def stand_in(*args: Any, **kwargs: Any) -> Any:
            answer = real(*args, **kwargs)
            if not (answer.size and self._can_call_back()):
                return answer
            bound = signature.bind(*args, **kwargs)
            bound.apply_defaults()
            try:
                return supplied(answer, **bound.arguments)
            except _OtherLawError:
                reason = None
            except Exception as error:
                reason = cannot_follow(f"jax.random.{name}", error)
            bound.arguments["key"] = self._noted(bound.arguments["key"], reason)
            return real(*bound.args, **bound.kwargs)

        return stand_in

    def _noted(self, key: Any, reason: str | None = None) -> Any:
        """Return the same key, by way of a callback which notes that the library draws with it."""
        words = jax.random.key_data(key)
        form = jax.ShapeDtypeStruct(words.shape, words.dtype)
        same = jax.pure_callback(partial(self._note, reason), form, words, vmap_method="sequential")
        same = same | words  # Under `shard_map`, a callback's result forgets how it varies.
        if not jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
            return same
        return jax.random.wrap_key_data(same, impl=jax.random.key_impl(key))

    @contextlib.contextmanager
    def _other_laws_noted(self) -> Iterator[None]:
        """Note every draw that passes no stand-in: other laws, and references that we missed."""
        if not (real := _JAXS_OWN.get(_KEY_CHECK)):
            yield
            return

        def check(name: str, key: Any, **options: Any) -> Any:
            key, was_raw = real(name, key, **options)
            caller = sys._getframe(2).f_globals  # Of the law that is checking its key.
            is_nested = caller is _JAXS_OWN or caller is globals()
            if name in _DRAW_NOTHING or is_nested or not self._can_call_back():
                return key, was_raw
            return self._noted(key), was_raw

        _JAXS_OWN[_KEY_CHECK] = check
        try:
            yield
        finally:
            _JAXS_OWN[_KEY_CHECK] = real

    # While it runs. Compiled code may outlive the supply, and then gets the library's numbers.

    def numbers(self, kind: str, words: Any, count: int, is_wanted: bool) -> Any:
        """Return a key's numbers, or None. As in JAX, its uniforms are Φ of its normals."""
        if not is_wanted:
            self._note(None, words)
            return None
        key = np.asarray(words).tobytes()
        with self._lock:
            if not (supply := Supply.active) or supply.is_own(key):
                return None
            first = self._first_kinds.setdefault(key, kind)
            values = supply.take(first, count, key)
        if kind == first:
            return values
        return special.ndtri(values) if kind == "normals" else special.ndtr(values)

    def _note(self, reason: str | None, words: Any) -> Any:
        words = np.asarray(words)
        with self._lock:
            if (supply := Supply.active) and not supply.is_own(words.tobytes()):
                supply.note_others()
                if reason:
                    supply.step_aside(reason)
        return words


drawing_from = _Host().drawing_from
