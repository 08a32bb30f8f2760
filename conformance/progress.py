"""One line that says how far a long run has come, and how long it has left."""

import os
import threading
import time
from collections.abc import Callable
from typing import TextIO

_QUIET_SECONDS, _LONG_SECONDS = 5.0, 120.0
# Write on the line below the cursor and come back, so that pytest's own line stays as it is.
_BELOW, _ERASE = "\x1bD\x1b[A\x1b7\n\r\x1b[?7l{}\x1b[K\x1b[?7h\x1b8", "\x1b[J"


def progress_line(done: int, total: int, seconds: float, advice: str) -> str:
    if not done:
        return f"poisson64: waiting for the port's first answer, {_duration(seconds)} so far"
    total = max(total, done)
    left = seconds * (total - done) / done
    line = f"poisson64: {min(done / total, 0.99):.0%} done, about {_duration(left)} left"
    return line + (f". To be quicker, add {advice}" if advice and left > _LONG_SECONDS else "")


def _duration(seconds: float) -> str:
    return f"{max(1, seconds):.0f} s" if seconds < 90 else f"{seconds / 60:.0f} min"


class Progress:
    """Shown while it is entered. A terminal gets one line, and a log a few, ever further apart."""

    def __init__(self, stream: TextIO, count: Callable[[], tuple[int, int]], advice: str) -> None:
        self._stream, self._count, self._advice = stream, count, advice
        self._in_place = stream.isatty() and os.name == "posix" and os.getenv("TERM") != "dumb"
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._spent, self._due, self._is_shown = 0.0, _QUIET_SECONDS, False
        self._since: float | None = None
        self._thread = threading.Thread(target=self._tick, daemon=True)

    def __enter__(self) -> None:
        self._since = time.monotonic()
        if self._thread.ident is None:
            self._thread.start()

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._spent += time.monotonic() - (self._since or 0)
            self._since = None
            if self._is_shown:
                self._write(_ERASE)
                self._is_shown = False

    def _tick(self) -> None:
        while not self._closed.wait(0.5):
            with self._lock:
                if self._since is not None:
                    self._show(self._spent + time.monotonic() - self._since)

    def _show(self, seconds: float) -> None:
        if seconds >= self._due:
            line = progress_line(*self._count(), seconds, self._advice)
            self._write(_BELOW.format(line) if self._in_place else f"\n{line}\n")
            self._is_shown = self._in_place
            self._due = seconds if self._in_place else seconds + min(300, 3 * seconds)

    def _write(self, text: str) -> None:
        try:
            self._stream.write(text)
            self._stream.flush()
        except (OSError, ValueError):  # Nobody is reading any more.
            self._closed.set()

    def close(self) -> None:
        self._closed.set()
        if self._thread.ident is not None:
            self._thread.join()
