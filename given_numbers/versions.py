"""The oldest JAX and PyTorch that the stand-ins and the targets work with."""

from __future__ import annotations

import re
import sys

# By module: the library's name, and the oldest release that was tried and works.
OLDEST = {"jax": ("JAX", (0, 4, 35)), "torch": ("PyTorch", (2, 0, 1))}


def too_old(module: str) -> str | None:
    """Say, as a clause, that the library which is imported under this name is too old, if it is."""
    if module not in OLDEST or module not in sys.modules:
        return None
    name, oldest = OLDEST[module]
    version = str(sys.modules[module].__version__)
    if tuple(map(int, re.findall(r"\d+", version)[:3])) >= oldest:
        return None
    return f"poisson64 needs {name} {'.'.join(map(str, oldest))} or later, and this is {version}"
