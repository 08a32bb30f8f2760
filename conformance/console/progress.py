"""Shows one line that says how far a long run has come, and how long it has left.

Placing the line is our own work, since tqdm would overwrite pytest's line of dots.
"""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import TextIO

from tqdm import tqdm

_QUIET_SECONDS = 5.0  # A shorter run shows no line.
_TICK_SECONDS = 0.5  # A terminal's line is written anew after so long.
_LONGEST_GAP_SECONDS = 300  # A log gets a line at least this often.
_LONG_SECONDS = 120.0  # A wait of so long is worth a forecast, and advice on how to shorten it.
# The time left is told only from this share of the work on. The checks that come first can take 50
# times longer for a step than the later ones, so an earlier forecast would be far too long.
_TELLING_SHARE = 0.5
_RECENT_SHARE = 0.25  # The pace is that of this last share of the time, and so without compiling.
# Write on the line below the cursor and come back, so that pytest's own line stays as it is.
_BELOW = "\x1bD\x1b[A\x1b7\n\r\x1b[?7l{}\x1b[K\x1b[?7h\x1b8"
_ERASE = "\x1b[J"


def progress_line(history: Sequence[tuple[float, float]], advice: str) -> str:
    """Return the line for a run's history: pairs of the seconds so far and the share done."""
    seconds, share = history[-1]
    recent = (1 - _RECENT_SHARE) * seconds
    then, share_then = next((pair for pair in history[::-1] if pair[0] <= recent), (0.0, 0.0))
    pace = (share - share_then) / (seconds - then) if seconds > then else 0
    so_far, percent = tqdm.format_interval(seconds), min(99, int(100 * share))
    if not percent:
        state = "working" if pace else "waiting for the port or the solver, which may be compiling"
        return f"poisson64: {state}, {so_far} so far"
    line = f"poisson64: {percent}% done in {so_far}"
    if not pace or share >= 1:
        return line
    left = (1 - share) / pace
    if share >= _TELLING_SHARE:
        line += f", about {tqdm.format_interval(left)} left"
    elif seconds >= _LONG_SECONDS:
        line += f". The rest takes {tqdm.format_interval(left)} at this pace, but is often quicker"
    else:
        return line
    return f"{line}. To save time, add {advice}" if advice and left > _LONG_SECONDS else line


class Progress:
    """Shows the line while it is entered. A log gets a few lines, ever further apart."""

    def __init__(self, stream: TextIO, count: Callable[[], tuple[int, int]], advice: str) -> None:
        self._stream = stream
        self._count = count  # It returns the work that is done, and all that is planned.
        self._advice = advice
        self._in_place = stream.isatty() and os.name == "posix" and os.getenv("TERM") != "dumb"
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._spent = 0.0  # The seconds for which it was entered before.
        self._since: float | None = None  # When it was entered, if it is now.
        self._due = _QUIET_SECONDS
        self._is_shown = False
        self._history: deque[tuple[float, float]] = deque([(0.0, 0.0)])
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
        while not self._closed.wait(_TICK_SECONDS):
            with self._lock:
                if self._since is not None:
                    self._show(self._spent + time.monotonic() - self._since)

    def _show(self, seconds: float) -> None:
        done, total = self._count()
        # The plan may grow, but the share that is done must not shrink.
        self._history.append((seconds, max(self._history[-1][1], done / max(total, done, 1))))
        while self._history[1][0] < (1 - _RECENT_SHARE) * seconds:
            self._history.popleft()
        if seconds >= self._due:
            line = progress_line([*self._history], self._advice)
            self._write(_BELOW.format(line) if self._in_place else f"\n{line}\n")
            self._is_shown = self._in_place
            self._due = (
                seconds if self._in_place else seconds + min(_LONGEST_GAP_SECONDS, 3 * seconds)
            )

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
