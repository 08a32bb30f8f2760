"""The child's side of a Python port: load it, and answer until the suite says to stop."""

import atexit
import contextlib
import faulthandler
import gc
import importlib
import io
import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from ..connection import LoadError, PortDownError, PortError
from . import covering
from .in_process import InProcess
from .loading import caches_in, import_as

LOG, STACK = "log", "stack"  # Files in the scratch folder.


class BreakpointReached(BaseException):
    """The suite's process has the terminal, so the call is made again there."""


@dataclass(frozen=True)
class Orders:
    spec: str
    scratch: str
    environment: Mapping[str, str]
    conftests: Sequence[tuple[str, str]]
    coverage: Any


def serve(pipe: Any, orders: Orders) -> None:
    """Each reply is a value, or an exception for the suite to raise."""
    _move_in(orders)
    measurement = orders.coverage and covering.start(orders.coverage)
    pipe.send("started")
    with contextlib.suppress(EOFError, ConnectionError):
        try:
            with caches_in(orders.scratch):
                notes = _import_conftests(orders.conftests)
            _catch_breakpoints()
            port = InProcess(orders.spec, orders.scratch)
        except (LoadError, BreakpointReached) as error:
            pipe.send(error)
            return
        declared = {str(key): _simple(value) for key, value in port.declared.items()}
        pipe.send((port.operations, declared, notes))
        while request := pipe.recv():
            method, op, theta, arguments = request
            try:
                reply = getattr(port, method)(op, theta, **arguments)
            except (PortError, PortDownError, BreakpointReached) as error:
                reply = error
            pipe.send(reply)
        _move_out()
        pipe.send(measurement and covering.finish(measurement))


def _move_in(orders: Orders) -> None:
    """Become a plain Python process, whatever pytest had set up in the parent."""
    if hasattr(os, "setsid"):
        os.setsid()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    os.environ.update(orders.environment)
    multiprocessing.set_start_method(None, force=True)
    atexit._clear()
    gc.freeze()  # The parent's objects are not ours to collect or to flush.

    log = os.open(Path(orders.scratch, LOG), os.O_WRONLY | os.O_APPEND)
    os.dup2(log, 1)
    os.dup2(log, 2)
    sys.stdout = sys.stderr = open(log, "w", 1, "utf-8", "backslashreplace")  # noqa: PTH123, SIM115
    stack = os.open(Path(orders.scratch, STACK), os.O_WRONLY | os.O_APPEND)
    faulthandler.enable(stack, all_threads=False)
    if hasattr(faulthandler, "register"):
        faulthandler.register(signal.SIGUSR2, stack, all_threads=False)

    # A warning is no wrong answer, even under `-W error`.
    warnings.resetwarnings()
    for category in (DeprecationWarning, ImportWarning, ResourceWarning):
        warnings.simplefilter("ignore", category)
    warnings.showwarning = _show_warning
    sys.unraisablehook = sys.__unraisablehook__
    if np.geterr()["invalid"] == "ignore":  # The suite's own setting, not a conftest's.
        np.seterr(all="warn", under="ignore")


def _move_out() -> None:
    """What Python does at its exit, and a fork would skip."""
    atexit._run_exitfuncs()
    for item in gc.get_objects():
        if issubclass(type(item), io.IOBase):
            with contextlib.suppress(Exception):
                item.flush()


def _show_warning(
    message: Any, category: Any, filename: str, lineno: int, *_: Any, **__: Any
) -> None:
    sys.stderr.write(warnings.formatwarning(message, category, filename, lineno))


def _catch_breakpoints() -> None:
    def reached(*_: Any, **__: Any) -> NoReturn:
        raise BreakpointReached

    sys.breakpointhook = sys.__breakpointhook__  # Which honours PYTHONBREAKPOINT=0.
    vars(importlib.import_module("pdb"))["set_trace"] = reached


def _import_conftests(conftests: Sequence[tuple[str, str]]) -> tuple[str, ...]:
    if not conftests:
        return ()
    notes = [
        "The port ran in a new interpreter, which imported each conftest.py again. If a pytest "
        "hook patches the port, add --impl-in-process."
    ]
    for name, file in conftests:
        try:
            import_as(name, Path(file))
        except Exception as error:
            notes.append(f"{file} could not be imported there: {error}")
    return tuple(notes)


def _simple(value: Any) -> object:
    """INFO may hold anything, and the suite should import none of it."""
    if type(value) in (type(None), str, int, float):
        return value
    with contextlib.suppress(Exception):
        return float(value)
    return str(value)
