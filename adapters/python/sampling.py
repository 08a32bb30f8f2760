"""Calling a Python port's sampler: with which seed, with whose numbers, and on which target."""

from __future__ import annotations

import contextlib
import copy
import importlib
import re
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from poisson64.fixtures import Array
from poisson64.given_numbers import GivenNumbers, Origins, Supply, UnsettledError, libraries

from ..answers import as_numbers, checked_numbers
from ..connection import (
    BadChainError,
    Drawn,
    MissingMemberError,
    OutOfSolvesError,
    PortError,
    SteppedAsideError,
    Usage,
)
from . import wire


class _Meter:
    """Counts a target's evaluations, and stops a sampler that will not end."""

    class Stop(BaseException):
        """No `except Exception` of the port's can catch it."""

    def __init__(self) -> None:
        self.count, self.limit = 0, np.inf

    def __call__(self, count: int) -> None:
        if self.count + count > self.limit:
            self.limit = -1
            raise self.Stop
        self.count += count

    @contextlib.contextmanager
    def limited_to(self, limit: float) -> Iterator[None]:
        self.count, self.limit = 0, limit
        try:
            yield
        except (self.Stop, Exception):  # JAX wraps it in an error of its own.
            if self.limit >= 0:
                raise
        finally:
            is_spent, self.limit = self.limit < 0, np.inf
        if is_spent:
            raise OutOfSolvesError(f"it took more than {limit:,.0f} evaluations", self.count)


def _listed(answer: object, n_steps: int) -> object:
    """Each row is copied as it comes, since the next step may overwrite it."""
    if isinstance(answer, Iterator):
        rows = islice(answer, n_steps + 2)
        return [
            row.copy() if type(row) is np.ndarray else as_numbers("sample", row) for row in rows
        ]
    return answer.block_until_ready() if hasattr(answer, "block_until_ready") else answer


class Sampling:
    def __init__(self, sample: Any, sample_from: Any) -> None:
        self._sample, self._sample_from, self._meter = sample, sample_from, _Meter()
        self._targets: dict[object, Any] = {}
        self._takes: dict[bool, type] = {}  # As its seed: with the suite's numbers, and without.
        self._origins = Origins()
        self._libraries: tuple[str, ...] = ()  # Those whose stand-ins are imported.
        self.usage = Usage()

    @cached_property
    def _namespace(self) -> dict[str, Any]:
        function = self._sample or self._sample_from
        namespace: dict[str, Any] = getattr(getattr(function, "func", function), "__globals__", {})
        return namespace

    def _target(self, backend: str, small: tuple[Any, ...] = ()) -> Any:
        if (backend, small) not in self._targets:
            with wire.our_modules():
                if small:
                    module = importlib.import_module("poisson64.reference_impl.small_targets")
                    target = module.SmallTarget(*small, backend=backend)
                else:
                    module = importlib.import_module("poisson64.reference_impl")
                    target = module.LogThetaPosterior(backend=backend)
                target._meter = self._meter
                target.coarser().coarser()  # Whatever they import, they import now.
            self._targets[backend, small] = target
        return self._targets[backend, small]

    def sample(
        self,
        x: Array,
        n_steps: int,
        seed: int,
        normals: Array | None = None,
        uniforms: Array | None = None,
        backend: str = "numpy",
        most_solves: float = np.inf,
    ) -> object:
        """On the benchmark. With lists, even empty ones, the port may need a Generator as seed."""
        target = None if self._sample else self._target(backend)
        has_numbers = normals is not None and len(normals) > 0

        def chain(x: Array, seed: object) -> object:
            arguments = x, n_steps, seed
            answer = self._sample_from(target, *arguments) if target else self._sample(*arguments)
            return _listed(answer, n_steps)

        def attempt(kind: type, x: Array) -> object:
            if has_numbers:
                return self._with_numbers(chain, x, seed, kind, normals, uniforms)
            with self._drawing_from(None):
                answer = chain(x, seed if kind is int else GivenNumbers(seed=seed))
            self.usage = Usage(solves=self._meter.count)
            return answer

        with self._meter.limited_to(most_solves):
            if normals is None or has_numbers in self._takes:
                return attempt(self._takes[has_numbers] if normals is not None else int, x)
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
        self.usage = Usage(solves=self._meter.count, drawn=drawn)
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
        self._takes[has_numbers], usage = int, self.usage
        if failure or (usage.drawn and not usage.drawn.normals):
            with contextlib.suppress(Exception):
                answer, failure = attempt(GivenNumbers, start), None
                self._takes[has_numbers] = GivenNumbers
        if failure:
            del self._takes[has_numbers]
            raise failure
        return answer

    def small_chains(
        self,
        starts: Array,
        n_steps: int,
        seeds: list[int],
        target: tuple[Any, ...],
        backend: str,
        most_evaluations: float,
    ) -> Array:
        """A chain from each start, with shape (chain, step, …). The limit is on each chain."""
        density, chains, count = self._target(backend, target), [], 0
        with self._drawing_from(None):
            for x, seed in zip(starts, seeds):
                given = seed if self._takes.get(False, int) is int else GivenNumbers(seed=seed)
                with self._meter.limited_to(most_evaluations):
                    chains.append(self._small_chain(density, x, n_steps, given))
                count += self._meter.count
        self.usage = Usage(count)
        return np.array(chains)

    def _small_chain(self, target: Any, x: Array, n_steps: int, seed: object) -> Array:
        try:
            answer = _listed(self._sample_from(target, x.copy(), n_steps, seed), n_steps)
            return checked_numbers("sample", answer, (n_steps, *x.shape))
        except PortError as error:
            raise BadChainError(str(error).replace("sample", "sample_from", 1)) from None
        except AttributeError as error:
            member = re.match(r"'SmallTarget' object has no attribute '(\w+)'", str(error))
            if member and hasattr(self._target(target.backend), member[1]):
                words = f"it uses target.{member[1]}, which only the benchmark has"
                raise MissingMemberError(words) from None
            raise

    def close(self) -> None:
        """Leave nothing of ours in the caches of a process that goes on, such as a notebook's."""
        with self._drawing_from(None):
            pass
