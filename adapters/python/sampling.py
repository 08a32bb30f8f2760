"""Calling a Python port's sampler: with which seed, with whose numbers, and on which target."""

from __future__ import annotations

import contextlib
import copy
import importlib
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from poisson64.fixtures import Array, GivenNumbers, given_numbers

from ..answers import as_numbers, checked_numbers
from ..connection import Drawn, OutOfSolvesError, Usage
from . import wire
from .other_generators import in_other_libraries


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
        lists: tuple[Any, Any] = (normals, uniforms) if has_numbers else ((), ())

        def attempt(kind: type, x: Array) -> object:
            given = GivenNumbers(*lists, seed)
            arguments = x, n_steps, seed if kind is int else given
            given_numbers._NAMES.namespaces = [self._namespace]
            with contextlib.ExitStack() as stack:
                stack.enter_context(
                    in_other_libraries(given if has_numbers else None, self._namespace)
                )
                stack.enter_context(given.everywhere() if has_numbers else contextlib.nullcontext())
                answer = (
                    self._sample_from(target, *arguments) if target else self._sample(*arguments)
                )
                answer = _listed(answer, n_steps)
            drawn = Drawn(*given._drawn()) if has_numbers else None
            self.usage = Usage(self._meter.count, drawn)
            return answer

        with self._meter.limited_to(most_solves):
            if normals is None or has_numbers in self._takes:
                return attempt(self._takes[has_numbers] if normals is not None else int, x)
            return self._first(attempt, x, has_numbers)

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
        with in_other_libraries(None, self._namespace):
            for x, seed in zip(starts, seeds):
                given = seed if self._takes.get(False, int) is int else GivenNumbers(seed=seed)
                with self._meter.limited_to(most_evaluations):
                    answer = _listed(self._sample_from(density, x.copy(), n_steps, given), n_steps)
                chains.append(checked_numbers("sample", answer, (n_steps, *x.shape)))
                count += self._meter.count
        self.usage = Usage(count)
        return np.array(chains)

    def close(self) -> None:
        """Leave nothing of ours in the caches of a process that goes on, such as a notebook's."""
        with in_other_libraries(None, {}):
            given_numbers._NAMES.namespaces = []
