"""Where a Python port runs: in a fork of this process, in a new interpreter, or right here."""

import os
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import psutil


@dataclass(frozen=True)
class Hosting:
    in_process: bool = False
    conftests: Sequence[tuple[str, str]] = ()  # Names and files, for a new interpreter to import.
    echo: Callable[[str], object] | None = None  # Is shown what the port prints.
    python: str | None = None  # Another interpreter than this one,
    path: Sequence[str] = ()  # and the folders that it is to import from too.

    def stays_here(self, spec: object) -> bool:
        if self.python:
            return False
        if self.in_process or _is_debugged():
            return True
        if not isinstance(spec, str):
            return not can_fork()
        # A module that was made in memory cannot be imported anywhere else.
        module = sys.modules.get(spec.partition(":")[0])
        return module is not None and not getattr(module, "__spec__", None) and not can_fork()


def _is_debugged() -> bool:
    tracer = getattr(sys.gettrace(), "__self__", None)
    if any(kind.__name__ == "Bdb" for kind in type(tracer).__mro__):
        return True
    # From Python 3.14 pdb uses sys.monitoring. The debuggers of editors are built on pydevd.
    if (monitoring := getattr(sys, "monitoring", None)) and monitoring.get_tool(0):
        return True
    pydevd = sys.modules.get("pydevd")
    return bool(pydevd and getattr(pydevd, "get_global_debugger", bool)())


def can_fork() -> bool:
    """A fork keeps all that a conftest has patched, but no thread: JAX or OpenMP would hang."""
    if sys.platform != "linux" or threading.active_count() > 1:
        return False
    # OpenBLAS ends its threads at a fork and starts them again, so count after a trial one.
    with warnings.catch_warnings(action="ignore"):
        if not (pid := os.fork()):
            os._exit(0)
    os.waitpid(pid, 0)
    return psutil.Process().num_threads() == 1
