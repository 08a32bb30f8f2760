"""The stand-ins of every library that a port has imported, put in place together."""

from __future__ import annotations

import contextlib
import importlib
import sys
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

from .everywhere import replaced
from .generator import GivenNumbers
from .names import Namespace
from .supply import Supply
from .versions import too_old


def imported() -> tuple[str, ...]:
    """Return those of JAX and PyTorch that are imported. We import neither for a port."""
    return tuple(name for name in ("jax", "torch") if name in sys.modules)


@cache
def stand_ins(library: str) -> Any:
    """Return the module that has the stand-ins of a library, or None if that is too old."""
    if library == "torch" and too_old(library):  # It may lack what the module imports.
        return None
    return importlib.import_module(f"{__package__}.in_{library}")


@contextlib.contextmanager
def drawing_from(supply: Supply | None, namespaces: Sequence[Namespace] = ()) -> Iterator[None]:
    """With None, each library has its own generator. `namespaces` are of code in no module."""
    modules = {library: stand_ins(library) for library in imported()}
    with contextlib.ExitStack() as stack:
        if supply:
            stack.enter_context(replaced(supply, GivenNumbers.around, namespaces))
        if "jax" in modules:
            stack.enter_context(modules["jax"].drawing_from(supply, namespaces))
        if supply and "torch" in modules:
            in_torch = modules["torch"].drawing_from if modules["torch"] else _refusing_old_torch
            stack.enter_context(in_torch(supply))
        yield


@contextlib.contextmanager
def _refusing_old_torch(supply: Supply) -> Iterator[None]:
    """Step aside if the call seeds PyTorch or draws from it."""
    torch = sys.modules["torch"]
    before = torch.get_rng_state()
    torch.default_generator.manual_seed(supply.new_seed())
    untouched = torch.get_rng_state()
    try:
        yield
        if not torch.equal(untouched, torch.get_rng_state()):
            supply.step_aside(str(too_old("torch")))
    finally:
        torch.set_rng_state(before)
