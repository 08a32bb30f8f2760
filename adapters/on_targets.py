"""A sampler that takes its target, in any language: its targets, its settings and its calls.

This file also runs under a port's own interpreter, so it keeps to Python 3.9.
"""

from __future__ import annotations

import contextlib
import importlib
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from poisson64.fixtures import Array

from . import wire
from .answers import as_numbers, checked_numbers
from .connection import BadChainError, MissingMemberError, PortError, Usage
from .meter import Meter
from .operations import RUN, SAMPLE_FROM, WARM_UP
from .scored import Piece, Stopwatch, piece_of
from .tuning import TUNED_SCALE, HeldTargetError, Tuned, Warmed, holds_a, read_warm_up

Small = tuple[Any, ...]  # A small target's shape, scale and dim. Empty for the benchmark.
_STEPS_ON_TWO_TARGETS = 40  # In so many, a sampler that sees its target decides one otherwise.


class Step(NamedTuple):
    """The `step_size` of an unadjusted sampler."""

    usual: float | None  # That of INFO. One among the settings of `warm_up` replaces it.
    factor: float


def _without_its_scale(small: Small) -> Small:
    """Return a target's shape and dim. One warm-up serves it at every scale."""
    return (small[0], small[2]) if small else ()


def listed(answer: object, n_steps: int) -> object:
    """Each row is copied as it comes, since the next step may overwrite it."""
    if isinstance(answer, Iterator):
        rows = islice(answer, n_steps + 2)
        return [row.copy() if type(row) is np.ndarray else _as_a_row(row) for row in rows]
    return answer.block_until_ready() if hasattr(answer, "block_until_ready") else answer


def _as_a_row(row: object) -> Array:
    try:
        return as_numbers("sample", row)
    except PortError as error:
        raise BadChainError(str(error)) from None


def new_target(backend: str, small: Small, meter: Callable[[int], None] | None = None) -> Any:
    with wire.our_modules():
        if small:
            module = importlib.import_module("poisson64.reference_impl.small_targets")
            target = module.SmallTarget(*small, backend=backend)
        else:
            module = importlib.import_module("poisson64.reference_impl")
            target = module.LogThetaPosterior(backend=backend)
        target._meter = meter
        target.coarser().coarser()  # Whatever they import, they import now.
    return target


class OnTargets:
    """It calls `sample_from` and `warm_up` as Python functions, whatever stands behind them."""

    def __init__(self, sample_from: Any, warm_up: Any = None) -> None:
        self._sample_from, self._warm_up = sample_from, warm_up
        self._meter = Meter()
        self._targets: dict[tuple[str, Small], Any] = {}
        self._tuned: dict[Small, Tuned] = {}  # Settings stay here, since they may hold anything.
        self._usage = Usage()

    def answer(self, op: str, x: Array, **arguments: Any) -> tuple[object, Usage]:
        """Do what `Port` asks for, and tell what it took."""
        calls: dict[str, Callable[..., object]] = {
            "sample": self._on_the_benchmark,
            SAMPLE_FROM: self._small_chains,
            WARM_UP: self._tune,
            RUN: self._scored,
        }
        self._usage = Usage()
        return calls[op](x, **arguments), self._usage

    def _target(self, backend: str, small: Small = ()) -> Any:
        if (backend, small) not in self._targets:
            self._targets[backend, small] = new_target(backend, small, self._meter)
        return self._targets[backend, small]

    def _settings(self, small: Small, step: Step | None) -> dict[str, Any]:
        """Return the keywords of `sample_from` on a target."""
        settings = {}
        if self._warm_up:
            tuned = self._tuned[_without_its_scale(small)]
            if small and small[1] != TUNED_SCALE and tuned.holds_its_target:
                raise HeldTargetError("its settings hold the target that they were tuned on")
            settings.update(tuned.settings)
        if step:
            usual = settings.get("step_size", step.usual)
            if usual is None:
                raise PortError("neither INFO nor the settings of warm_up give a step_size")
            settings["step_size"] = step.factor * usual
        return settings

    # A transport changes these three, to say how a sampler gets its random numbers.

    def _with_its_own_numbers(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    def _as_its_seed(self, seed: int) -> object:
        return seed

    def _chain_with_numbers(
        self,
        chain: Callable[..., object],
        x: Array,
        seed: int,
        normals: Array | None,
        uniforms: Array | None,
    ) -> object:
        """Return `chain(x, seed)` with these numbers, if there are any, and set `_usage`."""
        answer = chain(x, seed)
        self._usage = Usage(solves=self._meter.count)
        return answer

    # What can be asked for.

    def _on_the_benchmark(
        self,
        x: Array,
        n_steps: int,
        seed: int,
        normals: Array | None = None,
        uniforms: Array | None = None,
        backend: str = "numpy",
        most_solves: float = np.inf,
        step: Step | None = None,
    ) -> object:
        target, settings = self._target(backend), self._settings((), step)

        def chain(x: Array, seed: object) -> object:
            return listed(self._sample_from(target, x, n_steps, seed, **settings), n_steps)

        with self._meter.limited_to(most_solves):
            return self._chain_with_numbers(chain, x, seed, normals, uniforms)

    def _small_chains(
        self,
        starts: Array,
        n_steps: int,
        seeds: list[int],
        target: Small,
        backend: str,
        most_evaluations: float,
        step: Step | None = None,
    ) -> Array:
        """Return a chain from each start, by (chain, step, …). The limit is on each chain."""
        density, settings = self._target(backend, target), self._settings(target, step)
        chains, count = [], 0
        with self._with_its_own_numbers():
            for x, seed in zip(starts, seeds):
                with self._meter.limited_to(most_evaluations):
                    chains.append(self._small_chain(density, x, n_steps, seed, settings))
                count += self._meter.count
        self._usage = Usage(solves=count)
        return np.array(chains)

    def _small_chain(
        self, target: Any, x: Array, n_steps: int, seed: int, settings: dict[str, Any]
    ) -> Array:
        with self._on_a_small_target(target):
            given = self._as_its_seed(seed)
            answer = self._sample_from(target, x.copy(), n_steps, given, **settings)
            rows = listed(answer, n_steps)
        try:
            return checked_numbers("sample", rows, (n_steps, *x.shape))
        except PortError as error:
            raise BadChainError(str(error).replace("sample", SAMPLE_FROM, 1)) from None

    @contextlib.contextmanager
    def _on_a_small_target(self, target: Any) -> Iterator[None]:
        try:
            yield
        except AttributeError as error:
            member = re.match(r"'SmallTarget' object has no attribute '(\w+)'", str(error))
            if member and hasattr(self._target(target.backend), member[1]):
                words = f"it uses target.{member[1]}, which the benchmark has and this target lacks"
                raise MissingMemberError(words) from None
            raise

    def _scored(
        self,
        x: Array,
        n_steps: int,
        seed: int,
        thin: int,
        most_cost: float,
        most_evaluations: float,
        backend: str,
        step: Step | None,
    ) -> object:
        target, settings = self._target(backend), self._settings((), step)

        def chain(x: Array, seed: object) -> Piece:
            call = partial(self._sample_from, target, x, n_steps, seed, **settings)
            return piece_of(call, target, (n_steps, *x.shape), thin, most_cost)

        # Empty lists let a port have its seed in the form that the check gave it.
        with self._meter.limited_to(most_evaluations):
            return self._chain_with_numbers(chain, x.copy(), seed, np.empty(0), np.empty(0))

    def _tune(
        self, x: Array, seed: int, target: Small, backend: str, most_evaluations: float
    ) -> Warmed:
        """Run `warm_up`, and keep its settings."""
        density = self._target(backend, target)
        watch = Stopwatch(density)
        with self._with_its_own_numbers(), self._meter.limited_to(most_evaluations):
            with self._on_a_small_target(density):
                state, settings = read_warm_up(self._warm_up(density, x.copy(), seed), x.shape)
            spent = watch.spent()
            holds = bool(target) and (
                holds_a(type(density), settings) or self._ignores(backend, target, state, settings)
            )
        self._tuned[_without_its_scale(target)] = Tuned(settings=settings, holds_its_target=holds)
        step_size: Any = settings.get("step_size")
        is_a_number = np.shape(step_size) == () and step_size
        return Warmed(state, float(step_size) if is_a_number else None, spent)

    def _ignores(self, backend: str, small: Small, x: Array, settings: dict[str, Any]) -> bool:
        """Tell whether these settings give the same chain on a narrower target as on their own."""
        shape, scale, dim = small
        targets = self._target(backend, small), self._target(backend, (shape, scale / 2, dim))
        try:
            own, other = (
                self._small_chain(target, x, _STEPS_ON_TWO_TARGETS, 0, settings)
                for target in targets
            )
        except Exception:  # The tests meet the same, and report it.
            return False
        return bool(np.array_equal(own, other) and np.ptp(own, axis=0).any())
