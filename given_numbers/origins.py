"""Which generators descend from the seed of a call, and which make constants of the port's own."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Hashable
from typing import TypeVar

_T = TypeVar("_T")

# The distance to the second seed. It is prime, so that the two differ modulo anything smaller.
_SEED_GAP = 1_000_000_007
# Runs with one seed before giving up. A port with constants takes three, and one more for each
# constant that only another constant leads to.
_MOST_RUNS = 6


class UnsettledError(Exception):
    """No run took every generator for what it is. The message follows a "because"."""


class Origins:
    """What is known of the generators of one port, each by its state or its key.

    A state is the port's own if the same call reaches it with another seed too. No list of the
    ways to derive one seed from another is needed for that.
    """

    def __init__(self) -> None:
        self._own: set[Hashable] = set()
        self._descended: set[Hashable] = set()  # From `_seed`.
        self._seed: int | None = None
        self._presumed_own: dict[Hashable, bool] = {}  # The states of this run that were in doubt.
        # Until a doubtful state has proved to descend, constants are presumed, since a port may
        # cache them. Afterwards descent is, since a wrong presumption costs a further run.
        self._presumes_descent = False

    def is_own(self, state: Hashable, seems_own: bool) -> bool:
        """Say whether a state is the port's own. A doubtful answer is checked by `settled`."""
        if state in self._own:
            return True
        if state in self._descended:
            return False
        return self._presumed_own.setdefault(state, seems_own and not self._presumes_descent)

    def settled(self, run: Callable[[int], _T], seed: int) -> _T:
        """Return `run(seed)` from a run that took every generator for what it is."""
        if seed != self._seed:
            self._seed, self._descended = seed, set()
        for _ in range(_MOST_RUNS):
            self._presumed_own = {}
            result = run(seed)
            presumed_own = self._presumed_own
            if not presumed_own:
                return result
            own = presumed_own.keys() & self._states_with_another_seed(run, seed)
            others = presumed_own.keys() - own
            self._own |= own
            if any(presumed_own[state] for state in others):
                self._presumes_descent = True  # The two runs had different numbers, so start over.
            elif all(presumed_own[state] for state in own):
                self._descended |= others
                return result
        raise UnsettledError(
            "the suite cannot tell which of the step's generators descend from its seed, and "
            "which make constants"
        )

    def _states_with_another_seed(self, run: Callable[[int], object], seed: int) -> set[Hashable]:
        self._presumed_own = {}
        with contextlib.suppress(Exception):  # The port was not asked for this run.
            run(seed - _SEED_GAP if seed >= _SEED_GAP else seed + _SEED_GAP)
        return set(self._presumed_own)
