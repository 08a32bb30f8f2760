"""Calling a Python port's sampler: with which seed, and with whose random numbers."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any

from poisson64.fixtures import Array
from poisson64.given_numbers import GivenNumbers, Origins, Supply, UnsettledError, libraries

from .. import wire
from ..answers import as_numbers
from ..connection import Drawn, SteppedAsideError, Usage
from ..on_targets import OnTargets, listed


class Sampling(OnTargets):
    """If the port has a `sample` of its own, that serves the benchmark."""

    def __init__(self, sample: Any, sample_from: Any, warm_up: Any = None) -> None:
        super().__init__(sample_from, warm_up)
        self._sample = sample
        self._takes: dict[bool, type] = {}  # As its seed: with the suite's numbers, and without.
        self._origins = Origins()
        self._libraries: tuple[str, ...] = ()  # Those whose stand-ins are imported.

    @cached_property
    def _namespace(self) -> dict[str, Any]:
        function = self._sample or self._sample_from
        namespace: dict[str, Any] = getattr(getattr(function, "func", function), "__globals__", {})
        return namespace

    def answer(self, op: str, x: Array, **arguments: Any) -> tuple[object, Usage]:
        if op == "sample" and self._sample:
            return self._own_chain(x, **arguments), self._usage
        return super().answer(op, x, **arguments)

    def _own_chain(
        self,
        x: Array,
        n_steps: int,
        seed: int,
        normals: Array | None = None,
        uniforms: Array | None = None,
    ) -> object:
        def chain(x: Array, seed: object) -> object:
            return listed(self._sample(x, n_steps, seed), n_steps)

        self._meter.count = 0
        return self._chain_with_numbers(chain, x, seed, normals, uniforms)

    def _with_its_own_numbers(self) -> contextlib.AbstractContextManager[None]:
        return self._drawing_from(None)

    def _as_its_seed(self, seed: int) -> object:
        return seed if self._takes.get(False, int) is int else GivenNumbers(seed=seed)

    def _chain_with_numbers(
        self,
        chain: Callable[..., object],
        x: Array,
        seed: int,
        normals: Array | None,
        uniforms: Array | None,
    ) -> object:
        """With lists, even empty ones, the port may need a Generator as its seed."""
        has_numbers = normals is not None and len(normals) > 0

        def attempt(kind: type, x: Array) -> object:
            if has_numbers:
                return self._with_numbers(chain, x, seed, kind, normals, uniforms)
            with self._drawing_from(None):
                answer = chain(x, seed if kind is int else GivenNumbers(seed=seed))
            self._usage = Usage(solves=self._meter.count)
            return answer

        if normals is None:
            return attempt(int, x)
        if has_numbers in self._takes:
            return attempt(self._takes[has_numbers], x)
        return self._first(attempt, x, has_numbers)

    def _with_numbers(
        self,
        chain: Callable[[Array, object], object],
        x: Array,
        seed: int,
        kind: type,
        normals: Any,
        uniforms: Any,
    ) -> object:
        """Run a chain on the suite's numbers. Runs that only sort its generators are not billed."""
        spent = self._meter.count

        def run(with_seed: int) -> tuple[object, Supply, int]:
            supply, before = (
                Supply(normals, uniforms, with_seed, self._origins),
                libraries.imported(),
            )
            self._meter.count = spent
            with self._drawing_from(supply):
                given = with_seed if kind is int else GivenNumbers.of(supply)
                # JAX computes in the background, so the numbers are read while the supply lasts.
                answer = as_numbers("sample", chain(copy.copy(x), given))
            if libraries.imported() != before:  # The call imported one, which had no stand-ins.
                return run(with_seed)
            return answer, supply, self._meter.count

        try:
            answer, supply, self._meter.count = self._origins.settled(run, seed)
        except UnsettledError as error:
            raise SteppedAsideError(str(error)) from None
        if supply.obstacle:
            raise SteppedAsideError(supply.obstacle)
        drawn = Drawn(others=supply.has_others, **supply.counts)
        self._usage = Usage(solves=self._meter.count, drawn=drawn)
        return answer

    def _drawing_from(self, supply: Supply | None) -> contextlib.AbstractContextManager[None]:
        if self._libraries != libraries.imported():
            self._libraries = libraries.imported()
            with wire.our_modules():
                for library in self._libraries:
                    libraries.stand_ins(library)
        return libraries.drawing_from(supply, [self._namespace])

    def _first(
        self, attempt: Callable[[type, Array], object], x: Array, has_numbers: bool
    ) -> object:
        """A user passes an integer. A Generator goes only to a port that fails with that, or that
        will not take the suite's numbers in another way."""
        start, failure, answer = copy.copy(x), None, None
        try:
            answer = attempt(int, x)
        except Exception as error:
            failure = error
        self._takes[has_numbers], usage = int, self._usage
        if failure or (usage.drawn and not usage.drawn.normals):
            with contextlib.suppress(Exception):
                answer, failure = attempt(GivenNumbers, start), None
                self._takes[has_numbers] = GivenNumbers
        if failure:
            del self._takes[has_numbers]
            raise failure
        return answer

    def close(self) -> None:
        """Leave nothing of ours in the caches of a process that goes on, such as a notebook's."""
        with self._drawing_from(None):
            pass
