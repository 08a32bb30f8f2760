"""A subprocess that is read line by line, against a deadline, and leaves nothing behind."""

import contextlib
import os
import selectors
import shlex
import signal
import subprocess
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

from .connection import Deadline, LoadError, PortDownError, exit_in_words, too_slow_to_start
from .reaper import Reaper
from .text import LOG_BYTES, last_lines

_EAGER = 2e-4  # Seconds of polling before sleeping: to be woken costs more than a quick answer.
_CHUNK = 1 << 16  # What a pipe holds.
_BANNER_LINES = 10_000
_GRACE = 2.0  # Seconds for a program to finish once its input is closed.


class Child:
    def __init__(self, command: str) -> None:
        if os.name != "posix":
            raise LoadError(
                "cmd: and pipe: need Linux, macOS or WSL. A UM-Bridge server works here."
            )
        try:
            self._argv = [os.path.expanduser(word) for word in shlex.split(command)]  # noqa: PTH111
        except ValueError as error:
            raise LoadError(f"the command cannot be split into words: {error}.") from None
        if not self._argv:
            raise LoadError("the command is empty.")
        self._log = b""
        self._reaper, self._folder = Reaper(), Path.cwd()
        try:
            self._start()
        except PortDownError as error:
            self._reaper.close()
            raise LoadError(str(error)) from None

    def _start(self) -> None:
        pipe = subprocess.PIPE
        try:
            self._process = subprocess.Popen(
                self._argv,
                bufsize=0,
                stdin=pipe,
                stdout=pipe,
                stderr=pipe,
                cwd=self._folder,
                env=os.environ | self._reaper.mark,
                start_new_session=True,
            )
        except OSError as error:
            raise PortDownError(
                f"{self._argv[0]} cannot be run: {error.strerror}. Commands run without a shell; "
                "a program in this folder needs ./ in front."
            ) from None
        assert self._process.stdin and self._process.stdout and self._process.stderr
        self._input, self._output = self._process.stdin, self._process.stdout
        self._errors = self._process.stderr
        for stream in (self._input, self._output, self._errors):
            os.set_blocking(stream.fileno(), False)
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._output, selectors.EVENT_READ)
        self._selector.register(self._errors, selectors.EVENT_READ)
        self._lines: deque[bytearray] = deque()
        self._unfinished = bytearray()
        self._unsent = bytearray()
        self._ended = False

    def restart(self) -> None:
        self._stop()
        self._start()

    def send(self, line: str) -> None:
        self._unsent += f"{line}\n".encode("utf-8", "backslashreplace")
        self._feed()

    def _feed(self) -> None:
        """An ensemble's starts overfill the pipe, so the rest goes out while we wait."""
        try:
            del self._unsent[: self._input.write(self._unsent) or 0]  # None if the pipe is full.
        except (OSError, ValueError):  # A program that does not read shows when its answer is due.
            self._unsent.clear()

    def await_start(self, seconds: float) -> None:
        """A program has started once it reads its input. Where that cannot be seen, it has."""
        import fcntl
        import termios

        deadline = Deadline(seconds)
        while not self._ended and any(fcntl.ioctl(self._input, termios.FIONREAD, bytes(4))):
            if deadline.has_passed:
                raise PortDownError(too_slow_to_start(seconds))
            if len(self._lines) > _BANNER_LINES or len(self._unfinished) > LOG_BYTES:
                return  # It floods its output, and `read_line` has the limits for that.
            self._pump(0.005)

    def read_line(self, deadline: Deadline, limit: int) -> str | None:
        """The next line of output, or None at its end. Raises TimeoutError at the deadline."""
        if not (self._lines or self._unsent or deadline.has_passed):
            output = self._quick_output()
            line, end, rest = output.partition(b"\n")
            if end and not (rest or self._unfinished):  # One whole line, as it mostly is.
                return line.decode("utf-8", "replace")
            self._take(output)
        while not self._lines:
            if self._ended:
                return None
            if len(self._unfinished) > limit:
                raise PortDownError(f"the port sent a line past the size limit of {limit:,} bytes")
            if deadline.has_passed:
                raise TimeoutError
            self._pump(0.1)
        return self._lines.popleft().decode(errors="replace")

    def _quick_output(self) -> bytes:
        """Poll stdout alone. A program that is held up by its log, or has ended, is `_pump`'s."""
        if (output := self._output.read(_CHUNK)) is None:
            until = time.monotonic() + _EAGER
            while output is None and time.monotonic() < until:
                os.sched_yield()  # The program may be waiting for this very core.
                output = self._output.read(_CHUNK)
        return output or b""

    def _take(self, output: bytes) -> None:
        self._unfinished += output
        if b"\n" in output:
            *lines, self._unfinished = self._unfinished.split(b"\n")
            self._lines += lines

    def waiting_lines(self) -> list[str]:
        """Lines that have arrived already."""
        self._pump(0)
        lines = [line.decode(errors="replace") for line in self._lines]
        self._lines.clear()
        return lines

    def _pump(self, seconds: float) -> None:
        # A grandchild may hold the pipes open, so their end is not the only sign of an exit.
        exited = self._process.poll() is not None
        heard = False
        if self._unsent:
            self._feed()
            seconds = min(seconds, 1e-3)
        for key, _ in self._selector.select(0 if exited else seconds):
            data = os.read(key.fd, _CHUNK)
            if not data:
                self._selector.unregister(key.fileobj)
            if key.fileobj is not self._output:
                self._log = (self._log + data)[-LOG_BYTES:]
                continue
            heard = True
            self._take(data)
            self._ended = not data
        if self._ended or (exited and not heard):
            self._ended = True
            if self._unfinished:
                self._lines.append(self._unfinished.copy())
                self._unfinished.clear()

    def log(self, line: str) -> None:
        if line.strip():  # A starter sends an empty line before each reply.
            self._log = (self._log + line[-LOG_BYTES:].encode() + b"\n")[-LOG_BYTES:]

    def gather_log(self) -> None:
        """Take what waits on stderr, which a quick line has overtaken."""
        if not self._errors.closed and (data := self._errors.read(_CHUNK)):
            self._log = (self._log + data)[-LOG_BYTES:]

    def log_tail(self) -> str:
        return last_lines(self._log)

    def exit_code(self) -> int | None:
        """Wait briefly for the exit, and gather the last words."""
        deadline = time.monotonic() + _GRACE
        while self._process.poll() is None and time.monotonic() < deadline:
            self._drain(0.002)
        for _ in range(4):
            self._drain(0)
        return self._process.poll()

    def _drain(self, seconds: float) -> None:
        self._pump(seconds)
        while self._lines:
            self.log(self._lines.popleft().decode(errors="replace"))
        del self._unfinished[:-LOG_BYTES]

    def why_it_ended(self) -> str:
        code = self.exit_code()
        return "the port closed its output" if code is None else exit_in_words(code)

    def why_it_is_silent(
        self, seconds: float, is_answer: Callable[[str], bool], is_first: bool
    ) -> str:
        """Closing its input tells a program that hangs from one that holds its answer back."""
        silence = f"timed out: no answer in {seconds:g} s"
        if is_answer(self._unfinished.decode(errors="replace")):
            return f"{silence}. It began one, but never ended the line: add a newline, and flush"
        self._input.close()
        deadline = Deadline(_GRACE)
        with contextlib.suppress(TimeoutError, PortDownError):
            while (line := self.read_line(deadline, 1 << 30)) is not None:
                if is_answer(line):
                    return (
                        f"{silence}, but one came once its input was closed. Most likely it does "
                        "not flush: answer each line as it comes, and then flush stdout"
                    )
                self.log(line)
        flag = "--impl-startup-timeout" if is_first else "--impl-timeout"
        return f"{silence}. It hangs, does not flush stdout, or needs a longer {flag}"

    def kill(self) -> None:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)

    def _stop(self) -> None:
        self.kill()
        self._selector.close()
        with self._process:  # Closes the pipes and waits.
            pass

    def close(self) -> None:
        if self._reaper.closed:
            return
        try:
            if not self._input.closed:
                self._input.close()
                self.exit_code()
        finally:
            self._stop()
            self._reaper.close()
