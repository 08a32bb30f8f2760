"""The suite's side of a Python port that runs in a child process."""

import contextlib
import io
import multiprocessing
import os
import re
import signal
import sys
import tempfile
import time
import warnings
from pathlib import Path
from types import ModuleType
from typing import Any

import psutil

from poisson64.fixtures import Array

from .. import wire
from ..connection import (
    Connection,
    Deadline,
    LoadError,
    Patience,
    PortDownError,
    TimedOutError,
    Usage,
    exit_in_words,
    states_owed,
    too_slow_to_start,
    with_log,
)
from ..operations import WARM_UP
from ..reaper import Reaper, end_family
from ..text import LOG_BYTES, last_lines
from ..tuning import WARM_UP_STEPS
from . import covering, ending, worker
from .foreign import Foreign
from .hosting import Hosting, can_fork
from .in_process import OUR_FILES, InProcess

_START_SECONDS = 300.0  # For the interpreter itself.
_EXIT_SECONDS, _GRACE = 60.0, 2.0  # For exit handlers, and for a call that is interrupted.
_LARGEST_LOG = 2**24


class InChild(Connection):
    shares_memory = True

    def __init__(self, spec: object, patience: Patience, hosting: Hosting) -> None:
        self._spec, self._patience, self._hosting = spec, patience, hosting
        self._debugged: InProcess | None = None
        self._warm_ups: dict[object, tuple[Array, dict[str, Any]]] = {}  # The last on each target.
        self._log, self._is_busy = b"", True
        self._undo = contextlib.ExitStack()
        try:
            self._start(hosting)
        except BaseException:
            self.close()
            raise

    def greet(self) -> None:
        try:
            self._receive(_START_SECONDS)
            offers = self._receive(self._patience.startup)
            self.operations, self.declared, self.makes_sample, self.notes = offers
        except worker.BreakpointReached:
            self._debugged = here = self._move_here()
            self.operations, self.declared = here.operations, here.declared
            self.makes_sample = here.makes_sample
        except (LoadError, PortDownError) as error:
            cause = error if isinstance(error, LoadError) else LoadError(f"on import: {error}")
            raise with_log(cause, self.log_tail()) from None

    def _start(self, hosting: Hosting) -> None:
        scratch = self._undo.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        self._output, self._stack = (
            self._undo.enter_context(io.FileIO(Path(scratch, name), "w+"))
            for name in (worker.LOG, worker.STACK)
        )
        reaper = self._undo.enter_context(contextlib.closing(Reaper()))
        # An object reaches a child only by a fork. If it is started again, the threads are ours.
        forks = not hosting.python and (not isinstance(self._spec, str) or can_fork())
        self._coverage = None if hosting.python else covering.running()
        conftests = () if forks or hosting.python else hosting.conftests
        settings = self._coverage and self._coverage.config
        orders = worker.Orders(self._spec, scratch, reaper.mark, conftests, settings, forks)

        context: Any = multiprocessing.get_context("fork" if forks else "spawn")
        self._pipe, theirs = context.Pipe()
        self._undo.callback(self._pipe.close)
        main = sys.modules["__main__"]
        try:
            if not forks:  # Or the new interpreter would run the user's script again.
                sys.modules["__main__"] = ModuleType("__main__")
            ending.flush_c_streams()  # Or a fork would write what they hold once more.
            with warnings.catch_warnings(action="ignore"), theirs:
                if hosting.python:
                    log = Path(scratch, worker.LOG)
                    self._process: Any = Foreign(hosting.python, hosting.path, theirs.fileno(), log)
                    self._send(orders)
                else:
                    self._process = context.Process(target=worker.serve, args=(theirs, orders))
                    self._process.start()
        finally:
            sys.modules["__main__"] = main
        self._handle = psutil.Process(self._process.pid)
        self._undo.callback(self._stop)
        reaper.adopt(self._process.pid)

    def call(self, op: str, theta: Array, **arguments: Any) -> object:
        return self._ask("call", op, theta, arguments)

    def observe(self, op: str, theta: Array, **arguments: Any) -> tuple[object, Usage]:
        answer, usage = self._ask("observe", op, theta, arguments)
        return answer, usage

    def call_in_place(self, op: str, theta: Array, **arguments: Any) -> object:
        return self._ask("call_in_place", op, theta, arguments)

    def call_with_list(self, op: str, theta: Array, **arguments: Any) -> object:
        return self._ask("call_with_list", op, theta, arguments)

    def overwrites(self, op: str, theta: Array, **arguments: Any) -> str | None:
        changed: str | None = self._ask("overwrites", op, theta, arguments)
        return changed

    def _ask(self, method: str, op: str, theta: Array, arguments: dict[str, Any]) -> Any:
        if not self._debugged:
            states = WARM_UP_STEPS if op == WARM_UP else states_owed(theta, arguments)
            try:
                with self._patience.allow(op, states, arguments.get("n_steps")) as seconds:
                    self._send((method, op, theta, arguments))
                    answer = self._receive(seconds, f"{op}: ")
                if op == WARM_UP:
                    self._warm_ups[arguments["target"]] = theta, arguments
                return answer
            except worker.BreakpointReached:
                self._debugged = self._move_here()
                for x, given in self._warm_ups.values():  # Their settings stayed with the child.
                    self._debugged.observe(WARM_UP, x, **given)
        return getattr(self._debugged, method)(op, theta, **arguments)

    def _move_here(self) -> InProcess:
        if self._hosting.python:
            raise PortDownError("it reached a breakpoint, but --impl-python has no debugger.")
        self._undo.close()
        return self._undo.enter_context(contextlib.closing(InProcess(self._spec)))

    def _send(self, request: object) -> None:
        self._is_busy = True
        with contextlib.suppress(OSError):  # A dead port shows when its answer is due.
            wire.send(self._pipe, request)

    def _receive(self, seconds: float, lead: str = "") -> Any:
        deadline = Deadline(seconds)
        try:
            # The port's own children may hold the pipe open, so its end is not the only sign.
            while not self._pipe.poll(0.1):
                self._read_log()
                if not self._process.is_alive() and not self._pipe.poll():
                    raise EOFError
                if deadline.has_passed:
                    raise TimedOutError(lead + self._why_it_is_silent(seconds, is_call=bool(lead)))
            reply = wire.receive(self._pipe)
        except (EOFError, OSError):
            raise PortDownError(lead + self._why_it_ended()) from None
        finally:
            self._read_log()
        self._is_busy = False
        if isinstance(reply, BaseException):
            raise reply
        if isinstance(reply, worker.Ended):
            raise PortDownError(f"{lead}the call was interrupted.")
        return reply

    def _why_it_ended(self) -> str:
        self._process.join(2)
        code = self._process.exitcode
        how = "the port closed its connection" if code is None else exit_in_words(code)
        return f"{how} before it answered.{self._whereabouts()}"

    def _why_it_is_silent(self, seconds: float, is_call: bool) -> str:
        if hasattr(signal, "SIGUSR2"):
            os.kill(self._process.pid, signal.SIGUSR2)
            self._process.join(0.3)
        self.abort()
        words = f"timed out: no answer in {seconds:g} s. It hangs, or needs a longer --impl-timeout"
        return f"{words if is_call else too_slow_to_start(seconds)}.{self._whereabouts()}"

    def _whereabouts(self) -> str:
        """The port's innermost lines, as faulthandler saw them."""
        stack, places = self._stack.read().decode(errors="replace"), []
        for file, line, function in re.findall(r'File "(.*)", line (\d+) in (.*)', stack)[:4]:
            if file.startswith(OUR_FILES):
                break
            places.append(f"\n  at {file}:{line} in {function}")
        return "".join(reversed(places))

    def _read_log(self) -> None:
        if self._output.closed or not (news := self._output.read()):
            return
        self._log = (self._log + news)[-LOG_BYTES:]
        if self._hosting.echo:
            self._hosting.echo(news.decode(errors="replace"))
        if self._output.tell() > _LARGEST_LOG:
            self._output.truncate(self._output.seek(0))

    def log_tail(self) -> str:
        return last_lines(self._log)

    def abort(self) -> None:
        """As Ctrl-C would, so that the port can close its files. Failing that, it is killed."""
        if self._debugged:
            return
        if os.name == "posix":
            with contextlib.suppress(psutil.Error):
                self._handle.send_signal(signal.SIGINT)
                self._await_exit(_GRACE)
        end_family(self._handle)

    def _await_exit(self, seconds: float) -> None:
        deadline = Deadline(seconds)
        with contextlib.suppress(psutil.Error):
            while self._handle.status() != psutil.STATUS_ZOMBIE and not deadline.has_passed:
                time.sleep(0.005)

    def _stop(self) -> None:
        try:
            if self._is_busy:
                self.abort()
            else:
                self._send(None)
            with contextlib.suppress(EOFError, OSError):
                if self._pipe.poll(_EXIT_SECONDS if self._process.is_alive() else 0):
                    ended = wire.receive(self._pipe)
                    if self._coverage and isinstance(ended, worker.Ended) and ended.coverage:
                        covering.merge(self._coverage, ended.coverage)
                self._await_exit(_GRACE)
        finally:
            end_family(self._handle)
            self._process.join()
            self._read_log()

    def close(self) -> None:
        self._undo.close()
