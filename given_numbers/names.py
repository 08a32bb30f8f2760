"""Replacing the values of global names for a while, wherever they were imported."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

Namespace = dict[str, Any]


class Names:
    """The global names, in any module, whose values `is_replaced` picks."""

    def __init__(self, is_replaced: Callable[[Any], bool], spared: tuple[str, ...]) -> None:
        """`spared` has the beginnings of the names of modules that are left as they are."""
        self._is_replaced = is_replaced
        self._spared = (*spared, f"{__package__}.")
        self._modules_searched = 0
        self._places: list[tuple[Namespace, str]] = []

    @contextlib.contextmanager
    def rebound(
        self, stand_in: Callable[[Any], Any], namespaces: Sequence[Namespace] = ()
    ) -> Iterator[None]:
        """Replace each value by its stand-in. `namespaces` are of code that is in no module."""
        if self._modules_searched != len(sys.modules):  # A search takes as long as many steps.
            modules = [m for name, m in [*sys.modules.items()] if not name.startswith(self._spared)]
            self._modules_searched = len(sys.modules)
            self._places = self._places_in([vars(m) for m in modules if type(m) is type(sys)])
        changed = []
        for space, name in self._places + self._places_in(namespaces):
            if self._is_replaced(old := space.get(name)):
                space[name] = new = stand_in(old)
                changed.append((space, name, old, new))
        try:
            yield
        finally:
            for space, name, old, new in reversed(changed):
                if space.get(name) is new:
                    space[name] = old

    def _places_in(self, namespaces: Sequence[Namespace]) -> list[tuple[Namespace, str]]:
        return [
            (space, name)
            for space in namespaces
            for name, value in [*space.items()]
            if self._is_replaced(value)
        ]
