"""Putting the stand-ins in the place of NumPy's, SciPy's and Python's random functions."""

from __future__ import annotations

import contextlib
import random
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from random import Random
from typing import Any

import numpy as np
from numpy.random import MT19937, PCG64, Generator, RandomState, default_rng

from .in_numpy import Legacy, state_kept
from .in_python import Pythons
from .names import Names, Namespace
from .supply import Supply

# The generators behind the functions of `np.random` and of `random`.
_NUMPYS, _PYTHONS = np.random.mtrand._rand, vars(random)["_inst"]


@dataclass(frozen=True)
class _Call:
    """What the stand-ins for functions need, while a supply is active."""

    supply: Supply
    numpys: Legacy  # Stands in for `_NUMPYS`.
    around: Callable[[Any], Generator]  # From a bit generator to the stand-in for its `Generator`.


# A port may keep a stand-in beyond the call, so each is the real function while this is empty.
_CALLS: list[_Call] = []


@contextlib.contextmanager
def replaced(
    supply: Supply, around: Callable[[Any], Generator], namespaces: Sequence[Namespace] = ()
) -> Iterator[None]:
    """Let all these functions draw from the supply. `namespaces` are of code in no module."""
    made: dict[int, Any] = {}

    def stand_in(value: Any) -> Any:
        if id(value) in _STAND_INS:
            return _STAND_INS[id(value)]
        if id(value) not in made:
            made[id(value)] = _for_a_global_generator(value)
        return made[id(value)]

    with _global_states_kept(), supply.activated():
        # These share their states with the real ones. So the supply also sees draws through
        # references that it cannot replace, such as `partial(np.random.normal, 0)`.
        bits = _NUMPYS._bit_generator
        numpys = Legacy(bits if isinstance(bits, MT19937) else MT19937(0))
        numpys.seed()
        _FOR_PYTHONS.seed()
        _CALLS.append(_Call(supply=supply, numpys=numpys, around=around))
        try:
            with _NAMES.rebound(stand_in, namespaces), _in_scipy(numpys):
                yield
        finally:
            _CALLS.pop()


@contextlib.contextmanager
def _global_states_kept() -> Iterator[None]:
    pythons = _PYTHONS.getstate()
    try:
        with state_kept(_NUMPYS):
            if isinstance(_NUMPYS._bit_generator, MT19937):
                _NUMPYS.seed(0)  # Or a normal that it holds back would come unseen.
            yield
    finally:
        _PYTHONS.setstate(pythons)


def _for_a_global_generator(generator: Any) -> Any:
    """One that outlives a call gives new numbers in each, whatever its seed: it is no constant."""
    if generator is _NUMPYS:
        return _CALLS[-1].numpys
    if generator is _PYTHONS:
        return _FOR_PYTHONS
    if isinstance(generator, Generator):
        return _default_rng()
    return _random_state() if isinstance(generator, RandomState) else _random()


def _default_rng(seed: Any = None) -> Any:
    if not _CALLS or isinstance(seed, Generator):
        return default_rng(seed)
    if seed is None:
        return _CALLS[-1].around(PCG64(_CALLS[-1].supply.new_seed()))
    return _CALLS[-1].around(default_rng(seed).bit_generator)


def _generator(bit_generator: Any) -> Any:
    return _CALLS[-1].around(bit_generator) if _CALLS else Generator(bit_generator)


def _random_state(seed: Any = None) -> Any:
    if not _CALLS:
        return RandomState(seed)
    seed = _CALLS[-1].supply.new_seed() if seed is None else seed
    return Legacy(RandomState(seed)._bit_generator).followed(getattr(seed, "_seed_seq", seed))


def _random(x: Any = None) -> Any:
    if not _CALLS:
        return Random(x)
    made = Pythons(Random(0))
    made.seed(x)
    return made


def _function_of_numpy(name: str, real: Callable[..., Any]) -> Callable[..., Any]:
    method = "random_sample" if name in ("ranf", "sample") else name

    def stand_in(*args: Any, **kwargs: Any) -> Any:
        return (getattr(_CALLS[-1].numpys, method) if _CALLS else real)(*args, **kwargs)

    return stand_in


def _class(real: type, make: Callable[..., Any]) -> type:
    """It is `real` to `isinstance` and to subclasses, but calling it calls `make`."""

    class StandIn(type):
        def __call__(cls, *args: Any, **kwargs: Any) -> Any:
            if cls is made:
                return make(*args, **kwargs)
            if supply := Supply.active:
                supply.note_others()  # The port's own subclass draws unseen.
            return super().__call__(*args, **kwargs)

        def __instancecheck__(cls, instance: object) -> bool:
            if cls is made:
                return isinstance(instance, real)
            return super().__instancecheck__(instance)

        def __subclasscheck__(cls, other: type) -> bool:
            return issubclass(other, real) if cls is made else super().__subclasscheck__(other)

    made = StandIn(real.__name__, (real,), {})
    return made


_FOR_PYTHONS = Pythons(_PYTHONS)
_STAND_INS: dict[int, Any] = {  # By the id of what each replaces.
    id(default_rng): _default_rng,
    id(Generator): _class(Generator, _generator),
    id(RandomState): _class(RandomState, _random_state),
    id(Random): _class(Random, _random),
}
for _name, _real in vars(np.random).items():
    if getattr(_real, "__self__", None) is _NUMPYS or _name in ("seed", "ranf", "sample"):
        _STAND_INS[id(_real)] = _function_of_numpy(_name, _real)
for _name, _real in vars(random).items():
    if getattr(_real, "__self__", None) is _PYTHONS:
        _STAND_INS[id(_real)] = getattr(_FOR_PYTHONS, _name)


def _is_replaced(value: Any) -> bool:
    kind = type(value)  # `isinstance` would wake a lazy object.
    is_a_generator = issubclass(kind, (Generator, RandomState)) or kind in (Random, Pythons)
    return is_a_generator or id(value) in _STAND_INS


# The names of temporary files must stay random.
_NAMES = Names(_is_replaced, spared=("numpy.random.", "tempfile"))


@contextlib.contextmanager
def _in_scipy(numpys: Legacy) -> Iterator[None]:
    """Each distribution of `scipy.stats` holds on to NumPy's global generator."""

    def get(distribution: Any) -> Any:
        own = vars(distribution)["_random_state"]
        return numpys if own is _NUMPYS else own

    def put(distribution: Any, generator: Any) -> None:
        vars(distribution)["_random_state"] = generator

    homes = {"_distn_infrastructure": "rv_generic", "_multivariate": "multi_rv_generic"}
    found = [getattr(sys.modules.get(f"scipy.stats.{m}"), c, None) for m, c in homes.items()]
    bases: list[Any] = [base for base in found if base and "_random_state" not in vars(base)]
    for base in bases:
        base._random_state = property(get, put)
    try:
        yield
    finally:
        for base in bases:
            del base._random_state
