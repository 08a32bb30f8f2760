"""The child's side of a Python port: load it, and answer until the suite says to stop."""

from __future__ import annotations

import contextlib
import faulthandler
import importlib
import io
import logging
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
from ..wire import receive, send
from . import covering, ending
from .in_process import InProcess
from .loading import caches_in, import_as

LOG, STACK = "log", "stack"  # Files in the scratch folder.


class BreakpointReached(BaseException):
    """The suite's process has the terminal, so the call is made again there."""


@dataclass(frozen=True)
class Ended:
    coverage: bytes | None


@dataclass(frozen=True)
class Orders:
    spec: object
    scratch: str
    environment: Mapping[str, str]
    conftests: Sequence[tuple[str, str]]
    coverage: Any
    is_fork: bool


def serve(pipe: Any, orders: Orders) -> None:
    """Each reply is a value, or an exception for the suite to raise."""
    _move_in(orders)
    inherited, measurement = {*sys.modules}, orders.coverage and covering.start(orders.coverage)
    send(pipe, "started")
    # The suite interrupts a call that it no longer waits for.
    with contextlib.suppress(EOFError, ConnectionError, KeyboardInterrupt):
        _answer(pipe, orders)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    ending.wind_up(inherited)
    with contextlib.suppress(OSError):
        send(pipe, Ended(measurement and covering.finish(measurement)))
    if orders.is_fork:
        ending.leave_a_fork()


def _answer(pipe: Any, orders: Orders) -> None:
    try:
        with caches_in(orders.scratch):
            notes = _import_conftests(orders.conftests)
        _catch_breakpoints()
        port = InProcess(orders.spec, orders.scratch)
    except (LoadError, BreakpointReached) as error:
        send(pipe, error)
        return
    declared = {str(key): _simple(value) for key, value in port.declared.items()}
    send(pipe, (port.operations, declared, port.makes_sample, (*notes, *port.notes)))
    while request := receive(pipe):
        method, op, theta, arguments = request
        try:
            reply = getattr(port, method)(op, theta, **arguments)
        except (PortError, PortDownError, BreakpointReached) as error:
            reply = error
        ending.flush_c_streams()
        send(pipe, reply)


class _Log(io.FileIO):
    def write(self, data: Any) -> int:
        """If our log cannot be written, that is no error of the port."""
        with contextlib.suppress(OSError):
            super().write(data)
        return len(data)


def _move_in(orders: Orders) -> None:
    """Become a plain Python process, whatever pytest had set up in the parent."""
    if hasattr(os, "setsid"):
        os.setsid()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.environ.update(orders.environment, GFORTRAN_UNBUFFERED_PRECONNECTED="y")
    multiprocessing.set_start_method(None, force=True)
    if orders.is_fork:
        ending.disown_the_parent()
    _print_into(Path(orders.scratch, LOG))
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


def _print_into(file: Path) -> None:
    """Whatever is printed or logged, from Python or from C."""
    log = os.open(file, os.O_WRONLY | os.O_APPEND)
    os.dup2(log, 1)
    os.dup2(log, 2)
    ending.unbuffer_c_stdout()
    raw: Any = _Log(2, "w", closefd=False)
    sys.stdout = sys.stderr = io.TextIOWrapper(raw, "utf-8", "backslashreplace", write_through=True)
    for logger in (logging.root, *logging.root.manager.loggerDict.values()):
        for handler in [*getattr(logger, "handlers", ())]:
            if type(handler).__module__.startswith("_pytest"):  # It would swallow the records.
                vars(logger)["handlers"].remove(handler)
            elif type(handler) is logging.StreamHandler and not _is_named(handler.stream):
                handler.stream = sys.stderr


def _is_named(stream: object) -> bool:
    name = getattr(stream, "name", None)
    return isinstance(name, str) and Path(name).is_file()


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
