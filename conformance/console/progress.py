"""One line that says how far a long run has come, and how long it has left.

tqdm writes the line. Placing it is our own work, since tqdm would overwrite pytest's line of dots.
"""

import os
import threading
import time
from collections.abc import Callable
from typing import TextIO

from tqdm import tqdm

_QUIET_SECONDS, _LONG_SECONDS = 5.0, 120.0
_TELLING_SHARE = 0.02  # Before that much is done, the time may all have gone into compiling.
# Write on the line below the cursor and come back, so that pytest's own line stays as it is.
_BELOW, _ERASE = "\x1bD\x1b[A\x1b7\n\r\x1b[?7l{}\x1b[K\x1b[?7h\x1b8", "\x1b[J"


def progress_line(done: int, total: float, seconds: float, advice: str) -> str:
    form = "{percentage:.0f}% done, about {remaining} left"
    if not done:
        form = "waiting for the port's first answer, {elapsed} so far"
    elif done < _TELLING_SHARE * total and seconds < _LONG_SECONDS:
        form = "{percentage:.0f}% done, {elapsed} so far"
    elif advice and seconds * (total - done) / done > _LONG_SECONDS:
        form += f". To be quicker, add {advice}"
    return tqdm.format_meter(
        done, max(total, 1.01 * done), seconds, bar_format=f"poisson64: {form}"
    )


class Progress:
    """Shown while it is entered. A terminal gets one line, and a log a few, ever further apart."""

    def __init__(self, stream: TextIO, count: Callable[[], tuple[int, int]], advice: str) -> None:
        self._stream, self._count, self._advice = stream, count, advice
        self._in_place = stream.isatty() and os.name == "posix" and os.getenv("TERM") != "dumb"
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._spent, self._due, self._is_shown = 0.0, _QUIET_SECONDS, False
        self._share = 0.0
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
            done, total = self._count()
            # The plan may grow, but the share that is done must not shrink.
            self._share = max(self._share, done / max(total, done, 1))
            line = progress_line(done, done / (self._share or 1), seconds, self._advice)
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
