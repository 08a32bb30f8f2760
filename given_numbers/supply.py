"""The two lists of one call, and the account of what was drawn."""

from __future__ import annotations

import contextlib
import hashlib
import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.random import PCG64, Generator

from .laws import FEW_CHOICES, Law
from .origins import Origins

# A larger seed is taken for the system's entropy, as in `PCG64()`, until `Origins` knows better.
_FROM_THE_SYSTEM = 2**96
# Draws whose numbers are kept for a repeat. An exact test makes far fewer in a call; the limit
# only bounds the memory of a long chain.
_REMEMBERED_DRAWS = 2**16


@dataclass
class _Watched:
    """A generator of NumPy or of Python, whose state shows whether it was used behind our back."""

    generator: object  # Held, so that its id stays its own.
    read: Callable[[], Hashable]  # Gives its state now.
    state: Hashable  # As we last saw it.
    is_own: bool
    # Draws in a row that left the state as it was: a choice among one, or a normal held back.
    idle_draws: int = 0
    is_drawing: bool = False  # The library may build one function on another.


class Supply:
    """Hands out two lists in order, and numbers from `seed` once a list is used up."""

    active: ClassVar[Supply | None] = None  # The one from which stand-ins draw.

    def __init__(
        self, normals: Any, uniforms: Any, seed: int, origins: Origins | None = None
    ) -> None:
        self.seed = seed
        self.counts = {"normals": 0, "uniforms": 0}  # Of the numbers that were handed out.
        self.obstacle: str | None = None  # Why a stand-in stepped aside, if one did.
        self._lists = {"normals": np.array(normals, float), "uniforms": np.array(uniforms, float)}
        self._origins = origins or Origins()
        self._spare = Generator(PCG64(seed))
        self._seeds_made = 0
        self._handed_out: dict[Hashable, dict[str, Any]] = {}  # By state, and then by kind.
        self._watched: dict[int, _Watched] = {}
        self._seeds: set[int] = set()  # Wide integers that descend from `seed`,
        self._loose_seeds: set[int] = set()  # and those that have not seeded a stand-in.
        self._is_past_a_list = False
        self._has_other_laws = False

    @contextlib.contextmanager
    def activated(self) -> Iterator[None]:
        """Let the stand-ins draw from this supply. At other times they are the library's own."""
        before, Supply.active = Supply.active, self
        try:
            yield
            for watched in self._watched.values():
                self._catch_up(watched)
        finally:
            Supply.active = before

    # The account.

    @property
    def has_others(self) -> bool:
        """Whether numbers were drawn that are neither from the lists nor the port's constants."""
        return self._has_other_laws or self._is_past_a_list or bool(self._loose_seeds)

    def note_others(self) -> None:
        """Note that a generator which descends from the seed gave values of its own."""
        if not self._has_other_laws:
            # That generator may be PCG64(seed) too, and its bits must not serve twice.
            self._spare = Generator(PCG64(self.new_seed()))
        self._has_other_laws = True

    def step_aside(self, reason: str) -> None:
        """Note why a stand-in gave the library's values. The reason follows a "because"."""
        self.obstacle = self.obstacle or reason

    # The numbers.

    def take(self, kind: str, count: int, state: Hashable = None) -> Any:
        """Return so many numbers. A state that comes again gets those that it had."""
        if state is None:
            return self._next(kind, count)
        by_kind = self._handed_out.get(state, {})
        past = by_kind.get(kind, np.empty(0))
        by_kind[kind] = np.concatenate([past, self._next(kind, max(0, count - len(past)))])
        if len(self._handed_out) < _REMEMBERED_DRAWS:
            self._handed_out[state] = by_kind
        return by_kind[kind][:count].copy()

    def _next(self, kind: str, count: int) -> Any:
        given = self._lists[kind][self.counts[kind] :][:count]
        self.counts[kind] += count
        if len(given) == count:
            return given.copy()
        self._is_past_a_list = True
        more = self._spare.standard_normal if kind == "normals" else self._spare.random
        return np.concatenate([given, more(count - len(given))])

    # Seeds.

    def new_seed(self) -> int:
        """Return a seed for a generator that was given none, so that a call can be repeated."""
        self._seeds_made += 1
        digest = hashlib.blake2b(f"{self.seed} {self._seeds_made}".encode(), digest_size=4)
        seed = int.from_bytes(digest.digest(), "little")
        self._seeds.add(seed)
        return seed

    def note_seeds(self, integers: Any) -> None:
        """Note wide integers. They count as other numbers, unless each goes on to be a seed."""
        drawn = {int(n) for n in np.ravel(np.array(integers, object))}
        self._loose_seeds |= drawn - self._seeds
        self._seeds |= drawn

    def is_own(self, state: Hashable, seed: Any = ()) -> bool:
        """Say whether a generator in this state, which was given this seed, makes constants."""
        parts = np.ravel(np.array(getattr(seed, "entropy", seed), object))
        whole = {part.__index__() for part in parts if hasattr(part, "__index__")}
        self._loose_seeds -= whole
        if any(n in self._seeds or 0 <= n - self.seed < FEW_CHOICES for n in whole):
            return False
        seems_fresh = seed is None or any(n > _FROM_THE_SYSTEM for n in whole)
        return self._origins.is_own(state, seems_own=not seems_fresh)

    # Generators that have a state. Each is known by the object that holds that state.

    def watch(self, generator: object, read: Callable[[], Hashable], seed: Any) -> None:
        """Follow a generator that has just been made with this seed."""
        if id(generator) not in self._watched:
            state = read()
            self._watched[id(generator)] = _Watched(
                generator=generator, read=read, state=state, is_own=self.is_own(state, seed)
            )

    def watch_offspring(self, child: object, read: Callable[[], Hashable], parent: object) -> None:
        """Follow a copy of a generator, or one that it has spawned."""
        if watched := self._watched.get(id(parent)):
            self._catch_up(watched)
            self._watched[id(child)] = _Watched(
                generator=child, read=read, state=read(), is_own=watched.is_own
            )

    @contextlib.contextmanager
    def restarting(
        self, generator: object, read: Callable[[], Hashable], seed: Any = ()
    ) -> Iterator[None]:
        """Follow a generator that is seeded meanwhile or, without a seed, is given a state."""
        if watched := self._watched.get(id(generator)):
            self._catch_up(watched)
        yield
        self._watched.pop(id(generator), None)
        self.watch(generator, read, seed)

    def draw(
        self, generator: object, read: Callable[[], Hashable], real: Callable[[], Any], law: Law
    ) -> Any:
        """Run the library's function, and return its answer with the law of our numbers in it."""
        if id(generator) not in self._watched:  # The port has kept it from an earlier call.
            self.watch(generator, read, seed=None)
        watched = self._watched[id(generator)]
        if watched.is_drawing:
            return real()
        self._catch_up(watched)
        before, watched.is_drawing = watched.state, True
        try:
            answer = real()
        finally:
            watched.state, watched.is_drawing = watched.read(), False
        state = before, watched.idle_draws
        watched.idle_draws = watched.idle_draws + 1 if watched.state == before else 0
        if watched.is_own:
            return answer
        try:
            return law(answer, Draw(self, state))
        except Exception as error:
            self.step_aside(cannot_follow(type(generator).__name__, error))
            return answer

    def _catch_up(self, watched: _Watched) -> None:
        """Account for whatever has changed a generator's state since we saw it."""
        state = watched.read()
        if state == watched.state:
            return
        was_own, watched.state, watched.idle_draws = watched.is_own, state, 0
        if (state, 0) in self._handed_out:  # It was put back.
            watched.is_own = False
            return
        watched.is_own = self._origins.is_own(state, seems_own=was_own)
        if not (was_own and watched.is_own):
            self.note_others()


class Draw:
    """The supply, as the law of one draw sees it."""

    def __init__(self, supply: Supply, state: Hashable) -> None:
        self._supply, self._state = supply, state

    def normals(self, shape: tuple[int, ...]) -> Any:
        return self._supply.take("normals", math.prod(shape), self._state).reshape(shape)

    def uniforms(self, shape: tuple[int, ...]) -> Any:
        return self._supply.take("uniforms", math.prod(shape), self._state).reshape(shape)

    def note_seeds(self, integers: Any) -> None:
        self._supply.note_seeds(integers)


def cannot_follow(name: str, error: Exception) -> str:
    """Word the reason for stepping aside after an error in a stand-in's own code."""
    words = str(error).partition("\n")[0][:100]
    return (
        f"the suite cannot supply the numbers of one of the step's draws from {name} "
        f"(its stand-in met {type(error).__name__}: {words})"
    )
