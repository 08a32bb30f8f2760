import io
import re

import numpy as np
import pytest

from poisson64.conformance.console import progress
from tests.helpers import wait_for


def lines_of(phases):
    """Yield the true time left and the line, for phases of so many seconds and steps."""
    seconds, steps = (np.r_[0, np.cumsum(column)] for column in zip(*phases, strict=True))
    history = [(t, np.interp(t, seconds, steps) / steps[-1]) for t in range(seconds[-1])]
    for t in range(5, len(history)):
        yield seconds[-1] - t, progress.progress_line(history[: t + 1], "X")


def test_no_forecast_rests_on_compiling_or_on_the_slow_first_checks():
    for left, line in lines_of([(1, 3), (20, 0), (66, 3600), (20, 40_000)]):
        assert " 0%" not in line and "add X" not in line
        if told := re.search(r"(\d+):(\d+) left", line):
            assert 60 * int(told[1]) + int(told[2]) <= 4 * left + 5
    assert "compiling" in next(lines_of([(1, 3), (20, 0), (60, 40_000)]))[1]


def test_a_long_and_even_run_is_told_its_time_and_how_to_save_some():
    lines = dict(lines_of([(30, 0), (600, 9000)]))
    assert re.search("0(8:00|7:59) at this pace.*add X", lines[480])
    assert re.search("about 0(1:00|0:59) left$", lines[60])


@pytest.mark.parametrize("is_terminal", [False, True])
def test_a_terminal_gets_its_line_erased(monkeypatch, is_terminal):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setenv("TERM", "xterm")
    stream = type("Stream", (io.StringIO,), {"isatty": lambda _: is_terminal})()
    shown = progress.Progress(stream, lambda: (1, 2), "")
    with shown:
        wait_for(stream.getvalue)
    shown.close()
    assert "50% done" in stream.getvalue() and stream.getvalue().endswith("\x1b[J") == is_terminal
