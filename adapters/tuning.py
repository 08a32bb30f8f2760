"""What `warm_up` returns. This file keeps to Python 3.9."""

from __future__ import annotations

import gc
import reprlib
from collections.abc import Mapping
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

from poisson64.fixtures import Array

from .answers import checked_numbers
from .connection import BadChainError, PortError
from .operations import WARM_UP
from .scored import Spent

# The scale at which a small target is tuned on. At 1, a mass matrix would be its own inverse.
TUNED_SCALE = 0.5
WARM_UP_STEPS = 3000  # A warm-up may take as long as so many steps before it times out.
_MOST_OBJECTS = 100_000  # Settings that lead to more are taken to hold anything.


class HeldTargetError(PortError):
    """Settings that hold one target, as a step that was compiled for it does, serve no other."""


class Tuned(NamedTuple):
    settings: dict[str, Any]
    holds_its_target: bool


class Warmed(NamedTuple):
    """What the suite learns of a warm-up. Its settings stay with the port."""

    state: Array
    step_size: float | None  # If that is among the settings.
    spent: Spent


def read_warm_up(answer: Any, shape: tuple[int, ...]) -> tuple[Array, dict[str, Any]]:
    """Return the state and the settings, or raise an error that says what is wrong with them."""
    is_a_pair = isinstance(answer, (tuple, list)) and len(answer) == 2
    if not (is_a_pair and isinstance(answer[1], Mapping)):
        raise BadChainError(
            f"{WARM_UP} returned {reprlib.repr(answer)}, and not a state and a dict of settings"
        )
    if names := [name for name in answer[1] if not isinstance(name, str)]:
        raise BadChainError(f"{WARM_UP} returned a setting whose name is not text: {names[0]!r}")
    try:
        return checked_numbers(WARM_UP, answer[0], shape), dict(answer[1])
    except PortError as error:
        raise BadChainError(f"as its state, {error}") from None


def holds_a(kind: type, settings: object) -> bool:
    """Tell whether an object of that type can be reached from the settings, but for globals."""
    seen, waiting = {id(settings): settings}, [settings]
    while waiting:
        each = waiting.pop()
        if isinstance(each, kind) or len(seen) > _MOST_OBJECTS:
            return True
        parts = gc.get_referents(each)
        if isinstance(each, FunctionType):
            parts = [each.__closure__, each.__defaults__, each.__kwdefaults__, each.__dict__]
        for part in parts:
            if id(part) not in seen and not isinstance(part, (type, ModuleType)):
                seen[id(part)] = part
                waiting.append(part)
    return False
