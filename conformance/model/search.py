"""Hypothesis, set up for someone else's slow code: no deadline, little shrinking, no files."""

import tempfile
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from hypothesis import HealthCheck, Phase, Verbosity, given, seed, settings
from hypothesis import strategies as st
from hypothesis.configuration import set_hypothesis_home_dir, storage_directory
from hypothesis.errors import HypothesisException

from poisson64.adapters import PortDownError
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ..results import Result
from ..trial import Trial

_SHRINKS = 30
_T = TypeVar("_T")


class _StopError(BaseException):
    """Hypothesis lets this through, where it would shrink an Exception."""


class _CounterexampleError(Exception):
    pass


def thetas(bank: Array) -> st.SearchStrategy[Array]:
    """Inputs that samplers visit. They shrink towards all ones."""

    def build(kind: int, number: int, cells: dict[int, float]) -> Array:
        rng = np.random.default_rng(number)
        if kind == 0:  # Uniform, as at the start of a chain.
            return np.full(N_THETA, np.exp(np.sin(number)))
        if kind == 1:  # As in the authors' vectors.
            return 10 ** rng.uniform(-1, 1, N_THETA)
        x = np.log(bank[number % len(bank)]) + 0.1 * rng.standard_normal(N_THETA)
        x += (kind == 4) * rng.uniform(-2, 2)  # A proposal that will be rejected.
        x[list(cells)] = list(cells.values())
        return np.asarray(np.exp(x))

    excursions = st.dictionaries(st.integers(0, N_THETA - 1), st.floats(-6, 12), max_size=3)
    return st.builds(build, st.integers(0, 4), st.integers(0, 2**31), excursions)


def search(
    trial: Trial,
    purpose: str,
    inputs: st.SearchStrategy[_T],
    judge: Callable[[_T], Result],
    examples: int,
) -> Result:
    """The simplest failure found, or else the pass that came closest to its limit."""
    passes: list[Result] = []
    failures: list[Result] = []
    stop: list[PortDownError] = []
    shrinks = 0

    @seed(int(trial.rng(purpose).integers(2**31)))
    @settings(
        max_examples=examples,
        deadline=None,
        database=None,
        derandomize=False,
        suppress_health_check=list(HealthCheck),
        phases=[Phase.generate, Phase.shrink],
        report_multiple_bugs=False,
        verbosity=Verbosity.quiet,
        backend="hypothesis",
    )
    @given(inputs)
    def holds(example: _T) -> None:
        nonlocal shrinks
        shrinks += bool(failures)
        if shrinks > _SHRINKS:
            raise _StopError
        trial.progress(purpose, len(passes), examples)
        try:
            result = judge(example)
        except PortDownError as error:
            stop.append(error)
            raise _StopError from None
        (passes if result.status == "pass" else failures).append(result)
        if result.status != "pass":
            raise _CounterexampleError

    home: Any = storage_directory(intent_to_write=False)
    with tempfile.TemporaryDirectory() as scratch:
        set_hypothesis_home_dir(scratch)
        try:
            holds()
        except (_StopError, _CounterexampleError):
            pass
        except HypothesisException:  # A port with a memory looks flaky.
            if not failures:
                raise
        finally:
            set_hypothesis_home_dir(getattr(home, "path", home))  # A plain path in older releases.
    if failures:
        return failures[-1]
    if stop:
        raise stop[0]
    return max(passes, key=closeness)


def closeness(result: Result) -> float:
    """How much of its limits a result used."""
    return max((m.value / m.limit for m in result.measurements if m.limit), default=0)
