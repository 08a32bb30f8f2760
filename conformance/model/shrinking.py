"""From an input at which a port fails to the simplest such input, by Hypothesis's shrinker."""

import contextlib
from collections.abc import Callable
from functools import cache
from typing import Any
from unittest import SkipTest, mock

import numpy as np
from hypothesis import Phase, given, seed
from hypothesis import strategies as st
from hypothesis.database import InMemoryExampleDatabase

from poisson64.fixtures import Array

from .inputs import STEPS, on_the_way, quiet, without_files

# The calls of the port that shrinking one input may take. One cell takes about 40. With fewer, a
# fault of several cells keeps some that do not matter; with more, a slow port's failure comes late.
MOST_CALLS = 200
# The values that are shrunk, and named, one by one. More would not fit into a sentence.
_FEW = 6


class _StillFailsError(Exception):
    """Tells Hypothesis that an example is one to shrink."""


def shrunk(theta: Array, fails: Callable[[Array], bool]) -> Array:
    """Set as many cells of a failing θ to 1 as possible, and move the others towards 1.

    `fails` is asked at most MOST_CALLS times, and is true of the result.
    """
    known = {theta.tobytes(): True}

    def still_fails(trial: Array) -> bool:
        if (key := trial.tobytes()) not in known and len(known) <= MOST_CALLS:
            known[key] = fails(trial)
        return known.get(key, False)

    cells = _fewest(len(theta), lambda kept: still_fails(np.where(kept, theta, 1.0)))
    simplest = np.where(cells, theta, 1.0)
    values = np.unique(simplest[simplest != 1])
    for value in values if len(values) <= _FEW else ():
        simplest = _nearer_to_one(simplest, float(value), still_fails)
    return simplest


def _nearer_to_one(theta: Array, value: float, fails: Callable[[Array], bool]) -> Array:
    simplest = theta

    @seed(0)
    @quiet(max_examples=100, phases=[Phase.generate, Phase.shrink])
    @given(STEPS)
    def holds(steps: int) -> None:
        nonlocal simplest
        if fails(trial := np.where(theta == value, on_the_way(value, steps), theta)):
            simplest = trial  # Hypothesis ends with the simplest.
            raise _StillFailsError

    with without_files(), contextlib.suppress(_StillFailsError):
        holds()
    return simplest


def _fewest(count: int, fails: Callable[[list[bool]], bool]) -> list[bool]:
    """Shrink so many booleans from all true, where `fails` holds, towards all false.

    Hypothesis shrinks only what it has found itself. `fuzz_one_input` lets it find our example, and
    store it in the database from which the run proper starts.
    """
    simplest, is_stored = [True] * count, False

    @quiet(database=InMemoryExampleDatabase(), phases=[Phase.reuse, Phase.shrink])
    @seed(0)  # Inside the settings, or it would take their database away.
    @given(st.data())
    def holds(data: st.DataObject) -> None:
        nonlocal simplest
        booleans = _flat(data.draw(_halves(count)))
        if is_stored:  # An example that replays exactly is taken as shrunk already.
            data.draw(st.booleans())
        if fails(booleans):
            simplest = booleans
            raise _StillFailsError

    test: Any = holds
    # pytest's --hypothesis-seed would switch the database off.
    with without_files(), mock.patch("hypothesis.core.global_force_seed", None, create=True):
        with contextlib.suppress(_StillFailsError):
            test.hypothesis.fuzz_one_input(b"\xff" * count)
        is_stored = True
        with contextlib.suppress(_StillFailsError, SkipTest):  # It skips if nothing was stored.
            test()
    return simplest


@cache
def _halves(count: int) -> st.SearchStrategy[Any]:
    """Nest booleans in pairs, since the shrinker tries to clear each nest in one call."""
    if count == 1:
        return st.booleans()
    return st.tuples(_halves(count // 2), _halves(count - count // 2))


def _flat(nested: Any) -> list[bool]:
    return [nested] if isinstance(nested, bool) else _flat(nested[0]) + _flat(nested[1])


def in_words(theta: Array) -> str:
    """Describe an input, as in "θ is 1 everywhere but θ[20] = 31"."""
    usual = 1.0
    values, counts = np.unique(theta, return_counts=True)
    if counts.max() > len(theta) / 2:
        usual = float(values[counts.argmax()])
    cells = np.flatnonzero(theta != usual)
    if len(cells) == 0:
        return f"θ is {usual:.6g} everywhere"
    if len(cells) <= _FEW:
        listed = ", ".join(f"θ[{k}] = {theta[k]:.6g}" for k in cells)
        return f"θ is {usual:.6g} everywhere but {listed}"
    others = theta[cells]
    span = f"from {others.min():.3g} to {others.max():.3g}"
    if len(cells) == len(theta):
        return f"θ runs {span}"
    return f"θ is {usual:.6g} in {len(theta) - len(cells)} cells, and {span} in the others"
