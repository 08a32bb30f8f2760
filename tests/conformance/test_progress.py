import io

import pytest

from poisson64.conformance.console import progress
from tests.helpers import wait_for


def test_the_line_has_the_time_left_and_advice_only_if_that_is_minutes():
    assert progress.progress_line(100, 400, 10, "X") == "poisson64: 25% done, about 00:30 left"
    assert progress.progress_line(10, 310, 20, "X").endswith("10:00 left. To be quicker, add X")
    assert "left" not in progress.progress_line(3, 50_000, 10, "X")  # It may have been compiling.
    assert "waiting for the port's first answer" in progress.progress_line(0, 400, 10, "X")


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
