"""A NumPy generator that hands out numbers which were fixed beforehand.

It needs nothing but NumPy, since a port's own interpreter may import it.
"""

from __future__ import annotations

import contextlib
import copy
import random
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

_FEW_CHOICES = 4096  # An integer of a wider range is a seed, and no choice.
_FROM_THE_SYSTEM = 2**96  # A larger seed is the entropy of `PCG64()` or `SeedSequence()`.
_Generator = np.random.Generator
_RandomState = np.random.RandomState
_default_rng, _GLOBAL = np.random.default_rng, np.random.mtrand._rand
_Random = random.Random
_PYTHONS = vars(random)["_inst"]
# It is asked first, so that errors, shapes, types and `out` are NumPy's own.
_NUMPY = _default_rng(0)


class _Supply:
    """The two lists, and what has been drawn of them."""

    def __init__(self, normals: Any, uniforms: Any, seed: int) -> None:
        self.seed, self.bits, self.seeds_drawn = seed, np.random.PCG64(seed), {seed}
        self.first_state = self.bits.state
        self.lists = {"normals": np.array(normals, float), "uniforms": np.array(uniforms, float)}
        self.counts = dict.fromkeys(self.lists, 0)
        self.handed_out: dict[object, Any] = {}  # By stream and kind.

    def fresh(self, kind: str, count: int) -> Any:
        given = self.lists[kind][self.counts[kind] :][:count]
        self.counts[kind] += count
        if len(given) == count:
            return given
        rng = _Generator(self.bits)
        more = rng.standard_normal if kind == "normals" else rng.random
        return np.concatenate([given, more(count - len(given))])

    def is_meant(self, seed: Any) -> bool:
        """A generator with a seed of the port's own may make constants, and is left alone."""
        seed = getattr(seed, "entropy", seed)
        parts = seed if isinstance(seed, (list, tuple, np.ndarray)) else [seed]
        whole = [part.__index__() for part in parts if hasattr(part, "__index__")]
        return seed is None or any(
            n in self.seeds_drawn or 0 <= n - self.seed < _FEW_CHOICES or n > _FROM_THE_SYSTEM
            for n in whole
        )


class GivenNumbers(_Generator):
    """Normals and uniforms come from two lists, in order, and from `seed` once a list is used up.

    Exponentials, logistics, coins, small integers and shuffles are made of the uniforms. NumPy and
    SciPy build many other laws on these methods. The rest, such as `gamma`, come from `seed`.
    """

    def __init__(self, normals: Any = (), uniforms: Any = (), seed: int = 0) -> None:
        self._begin(_Supply(normals, uniforms, seed), None)

    def _begin(self, supply: _Supply, name: object) -> GivenNumbers:
        """Two streams of one name repeat each other's numbers, as two of one seed do."""
        _Generator.__init__(self, supply.bits)
        self._supply, self._name, self._places = supply, name, dict.fromkeys(supply.lists, 0)
        return self

    def _stream(self, name: object = None) -> GivenNumbers:
        return _Generator.__new__(GivenNumbers)._begin(self._supply, name)

    def __index__(self) -> int:
        """For `np.random.seed` and others that take only a number."""
        return self._supply.seed

    def _drawn(self) -> tuple[int, int, bool]:
        """How many normals and uniforms were taken, and whether anything came from `seed`."""
        counts, bits = self._supply.counts, self._supply.bits
        return counts["normals"], counts["uniforms"], bits.state != self._supply.first_state

    def _take(self, kind: str, like: Any) -> Any:
        count, supply = np.size(like), self._supply
        if self._name is None:
            return supply.fresh(kind, count).reshape(np.shape(like))
        past, first = supply.handed_out.get((self._name, kind), np.empty(0)), self._places[kind]
        self._places[kind] = last = first + count
        past = np.concatenate([past, supply.fresh(kind, max(0, last - len(past)))])
        supply.handed_out[self._name, kind] = past
        return past[first:last].reshape(np.shape(like))

    def _made(self, like: Any, kind: str, law: Callable[[Any], Any] = np.asarray) -> Any:
        """The law of the next numbers, in the form of NumPy's own answer."""
        values = law(self._take(kind, like))
        if not isinstance(like, np.ndarray):
            return type(like)(values)
        like[...] = values
        return like

    def standard_normal(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        return self._made(_NUMPY.standard_normal(size, dtype, out), "normals")

    def random(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        like = _NUMPY.random(size, dtype, out)
        return self._made(like, "uniforms", lambda u: np.minimum(u, 1 - np.finfo(dtype).epsneg))

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        like = _NUMPY.normal(loc, scale, size)
        return self._made(like, "normals", lambda v: loc + np.multiply(scale, v))

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        like = _NUMPY.lognormal(mean, sigma, size)
        return self._made(like, "normals", lambda v: np.exp(mean + np.multiply(sigma, v)))

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        like = _NUMPY.uniform(low, high, size)
        return self._made(like, "uniforms", lambda u: low + np.subtract(high, low) * u)

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        like = _NUMPY.exponential(scale, size)
        return self._made(like, "uniforms", lambda u: np.multiply(scale, -np.log(u)))

    def standard_exponential(
        self, size: Any = None, dtype: Any = np.float64, method: Any = "zig", out: Any = None
    ) -> Any:
        like = _NUMPY.standard_exponential(size, dtype, method, out)
        return self._made(like, "uniforms", lambda u: -np.log(u))

    def logistic(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        like = _NUMPY.logistic(loc, scale, size)
        return self._made(like, "uniforms", lambda u: loc + np.multiply(scale, np.log(u / (1 - u))))

    def gumbel(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        like = _NUMPY.gumbel(loc, scale, size)
        return self._made(like, "uniforms", lambda u: loc - np.multiply(scale, np.log(-np.log(u))))

    def binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        if not np.array_equal(n, 1):
            return super().binomial(n, p, size)
        return self._made(_NUMPY.binomial(n, p, size), "uniforms", lambda u: np.less(u, p))

    def integers(
        self,
        low: Any,
        high: Any = None,
        size: Any = None,
        dtype: Any = np.int64,
        endpoint: bool = False,
    ) -> Any:
        like = _NUMPY.integers(low, high, size, dtype, endpoint)
        first, last = (np.asarray(n, float) for n in ((0, low) if high is None else (low, high)))
        if np.all((choices := last - first + endpoint) <= _FEW_CHOICES):
            return self._made(like, "uniforms", lambda u: first + np.floor(choices * u))
        seeds = super().integers(low, high, size, dtype, endpoint)
        self._supply.seeds_drawn |= {*np.ravel(seeds).tolist()}
        return seeds

    def _order(self, length: int, count: int) -> Any:
        """The first so many of a random order, by the shuffle of Fisher and Yates."""
        order = np.arange(length)
        for n in range(count):
            other = self.integers(n, length)
            order[[n, other]] = order[[other, n]]
        return order[:count]

    def choice(
        self,
        a: Any,
        size: Any = None,
        replace: bool = True,
        p: Any = None,
        axis: int = 0,
        shuffle: bool = True,
    ) -> Any:
        if replace or p is not None or np.ndim(a) > 1:
            return super().choice(a, size, replace, p, axis, shuffle)
        like = _NUMPY.choice(a, size, replace, p, axis, shuffle)
        at = self._order(len(a) if np.ndim(a) else int(a), np.size(like)).reshape(np.shape(like))
        chosen = np.asarray(a)[at] if np.ndim(a) else at
        return type(like)(chosen) if size is None else chosen

    def permutation(self, x: Any, axis: int = 0) -> Any:
        length = _NUMPY.permutation(x, axis).shape[axis if np.ndim(x) else 0]
        order = self._order(length, length)
        return np.take(x, order, axis) if np.ndim(x) else order

    def shuffle(self, x: Any, axis: int = 0) -> None:
        _NUMPY.shuffle(copy.copy(x), axis)
        if isinstance(x, np.ndarray):
            x[...] = self.permutation(x, axis)
        else:
            x[:] = [x[n] for n in self._order(len(x), len(x))]

    def spawn(self, n_children: int) -> Any:
        return [self._stream() for _ in range(n_children)]

    @contextlib.contextmanager
    def everywhere(self) -> Iterator[None]:
        """Let `np.random`'s own functions, the generators that it makes, `scipy.stats` and Python's
        `random` hand them out too. Names that were imported from those are followed."""
        _ACTIVE.append(legacy := _Legacy(self._stream()))
        _ACTIVE_PYTHONS.append(python := _Python(self._stream()))

        def stand_in(value: Any) -> Any:
            if known := _STAND_INS.get(id(value)):
                return known
            if issubclass(type(value), _Generator):  # `isinstance` would wake a lazy object.
                return self._stream()
            if type(value) is _Random:
                return python
            return legacy if issubclass(type(value), _RandomState) else None

        try:
            with _NAMES.rebound(stand_in), _in_scipy(legacy):
                yield
        finally:
            _ACTIVE.pop()
            _ACTIVE_PYTHONS.pop()


def _name_of(seed: Any) -> object:
    """What tells the numbers of two seeds apart. None for fresh ones."""
    if isinstance(seed, np.random.SeedSequence):
        return _name_of(seed.entropy), seed.spawn_key
    return None if seed is None else tuple(n.__index__() for n in np.ravel(np.array(seed, object)))


class _Legacy(_RandomState):
    """The same numbers, by the methods of `np.random` and of `RandomState`."""

    def __init__(self, given: GivenNumbers, family: str = "legacy") -> None:
        super().__init__(given.bit_generator)
        self.given, self.family = given, family  # One seed gives other numbers in another family.
        self.source: Any = given

    def seed(self, seed: Any = None) -> None:
        if self.given._supply.is_meant(seed):
            self.source = self.given._stream(
                None if seed is None else (self.family, _name_of(seed))
            )
        else:
            self.source = _default_rng(seed)

    def random_sample(self, size: Any = None) -> Any:
        return self.source.random(size)

    def randint(self, low: Any, high: Any = None, size: Any = None, dtype: Any = int) -> Any:
        drawn = self.source.integers(low, high, size, dtype)
        return int(drawn) if dtype is int and not np.ndim(drawn) else drawn


def _passed_on(name: str) -> Callable[..., Any]:
    return lambda self, *args, **kwargs: getattr(self.source, name)(*args, **kwargs)


# RandomState builds `rand`, `randn`, `random` and `multivariate_normal` on these.
for _name in (
    *("standard_normal", "normal", "lognormal", "uniform", "exponential", "standard_exponential"),
    *("logistic", "gumbel", "binomial", "choice", "permutation", "shuffle"),
):
    setattr(_Legacy, _name, _passed_on(_name))


class _Python(_Random):
    """The same numbers, by the methods of Python's `random`. It builds its others on these."""

    def __init__(self, given: GivenNumbers) -> None:
        self.legacy, self.gauss_next = _Legacy(given, "python"), None

    def seed(self, a: Any = None, version: int = 2) -> None:
        self.legacy.seed(a)

    def random(self) -> Any:
        return self.legacy.random_sample()

    def gauss(self, mu: float = 0.0, sigma: float = 1.0) -> float:
        return mu + sigma * float(self.legacy.standard_normal())

    normalvariate = gauss

    def _randbelow(self, n: int) -> Any:
        return self.legacy.randint(n)

    def getrandbits(self, k: int, /) -> Any:
        return self._randbelow(2**k)


# A port may keep a stand-in beyond the call, so each falls back on the real one afterwards.
_ACTIVE: list[_Legacy] = []
_ACTIVE_PYTHONS: list[_Python] = []


def _function(name: str, real: object, active: list[Any]) -> Callable[..., Any]:
    method = "random_sample" if real is _GLOBAL and name in ("ranf", "sample") else name
    return lambda *args, **kwargs: getattr([real, *active][-1], method)(*args, **kwargs)


def _seed_of(source: Any) -> Any:
    return getattr(source, "_seed_seq", source)  # A bit generator has one.


def _generator(seed: Any = None) -> Any:
    if isinstance(seed, _Generator) or not (
        _ACTIVE and _ACTIVE[-1].given._supply.is_meant(_seed_of(seed))
    ):
        return _default_rng(seed)
    return _ACTIVE[-1].given._stream(_name_of(_seed_of(seed)))


def _random_state(seed: Any = None) -> Any:
    if not (_ACTIVE and _ACTIVE[-1].given._supply.is_meant(_seed_of(seed))):
        return _RandomState(seed)
    (state := _Legacy(_ACTIVE[-1].given)).seed(_seed_of(seed))
    return state


def _python(seed: Any = None) -> Any:
    if not (_ACTIVE and _ACTIVE[-1].given._supply.is_meant(seed)):
        return _Random(seed)
    (made := _Python(_ACTIVE[-1].given)).seed(seed)
    return made


def _class(real: type, make: Callable[..., Any]) -> type:
    """It is `real` to `isinstance` and to subclasses, but calling it calls `make`."""

    class StandIn(type):
        def __call__(cls, *args: Any, **kwargs: Any) -> Any:
            if cls is not made:
                return super().__call__(*args, **kwargs)
            return make(*args, *kwargs.values())

        def __instancecheck__(cls, instance: object) -> bool:
            return (
                isinstance(instance, real) if cls is made else super().__instancecheck__(instance)
            )

    made = StandIn(real.__name__, (real,), {})
    return made


_STAND_INS: dict[int, Any] = {
    id(function): _function(name, _GLOBAL, _ACTIVE)
    for name, function in vars(np.random).items()
    if getattr(function, "__self__", None) is _GLOBAL or name in ("seed", "ranf", "sample")
    if not name.endswith("_state")
} | {
    id(function): _function(name, _PYTHONS, _ACTIVE_PYTHONS)
    for name, function in vars(random).items()
    if getattr(function, "__self__", None) is _PYTHONS and not name.endswith("state")
}
_STAND_INS |= {
    id(_Random): _class(_Random, _python),
    id(_default_rng): _generator,
    id(_Generator): _class(_Generator, _generator),
    id(_RandomState): _class(_RandomState, _random_state),
}


class Names:
    """The global names, in any module, whose values are to be replaced for a while."""

    def __init__(self, spared: Callable[[str], bool]) -> None:
        self._spared, self._modules = spared, 0
        self._places: list[tuple[dict[str, Any], str]] = []
        self.namespaces: list[dict[str, Any]] = []  # Of code that is in no module.

    @contextlib.contextmanager
    def rebound(self, stand_in: Callable[[Any], Any]) -> Iterator[None]:
        """`stand_in` gives None for a value that stays."""

        def places(space: dict[str, Any]) -> list[tuple[dict[str, Any], str]]:
            return [(space, n) for n, value in [*space.items()] if stand_in(value) is not None]

        if self._modules != len(sys.modules):  # The search takes many times as long as a step.
            modules = [m for name, m in [*sys.modules.items()] if not self._spared(name)]
            spaces = [vars(module) for module in modules if type(module) is type(sys)]
            self._modules, self._places = len(sys.modules), [p for s in spaces for p in places(s)]
        changed = []
        for space, name in self._places + [p for s in self.namespaces for p in places(s)]:
            if (new := stand_in(old := space.get(name))) is not None:
                changed.append((space, name, old, new))
                space[name] = new
        try:
            yield
        finally:
            for space, name, old, new in reversed(changed):
                if space.get(name) is new:
                    space[name] = old


# The names of temporary files must stay random.
_NAMES = Names(
    lambda name: name.endswith("given_numbers") or name.startswith(("numpy.random.", "tempfile"))
)


@contextlib.contextmanager
def _in_scipy(legacy: _Legacy) -> Iterator[None]:
    """Each distribution of `scipy.stats` holds on to NumPy's global generator."""

    def get(distribution: Any) -> Any:
        own = vars(distribution)["_random_state"]
        return legacy if own is _GLOBAL else own

    homes = {"_distn_infrastructure": "rv_generic", "_multivariate": "multi_rv_generic"}
    bases = [getattr(sys.modules.get(f"scipy.stats.{m}"), c, None) for m, c in homes.items()]
    bases = [base for base in bases if base and "_random_state" not in vars(base)]
    for base in filter(None, bases):
        base._random_state = property(get, lambda self, new: vars(self).update(_random_state=new))
    try:
        yield
    finally:
        for base in filter(None, bases):
            del base._random_state
