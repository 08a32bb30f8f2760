"""A run that is stopped from outside still writes its report."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import NoReturn

OUR_TROUBLES = MemoryError, OSError  # Those of a port arrive as a PortError.


class Terminated(KeyboardInterrupt):
    """SIGTERM, which is how a CI service cancels a job."""


@contextlib.contextmanager
def sigterm_raises() -> Iterator[None]:
    """Raise Terminated on SIGTERM, unless the program has a use of its own for that signal."""

    def terminate(*_: object) -> NoReturn:
        raise Terminated("the run got SIGTERM")

    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def stopped_by(error: BaseException) -> str:
    """Return why a run was stopped, in words that do not blame the port."""
    if isinstance(error, KeyboardInterrupt):
        return f"The run was stopped by {'SIGTERM' if isinstance(error, Terminated) else 'Ctrl-C'}."
    if isinstance(error, MemoryError):
        return "The run was stopped: poisson64 ran out of memory."
    if isinstance(error, OSError):
        return f"The run was stopped by a trouble of this machine: {error}."
    cause = str(error).partition("\n")[0].rstrip(".") or type(error).__name__
    message = f"The run was stopped from outside the port: {cause}."
    if "timeout" in cause.lower():
        message += " One check may do the work of many: allow it longer, or use `poisson64 check`."
    return message
