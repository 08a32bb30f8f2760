"""End every process that descends from a port, however the suite ends, even by `kill -9`.

Run as a program, this waits until its input closes. It then ends the processes named there, and
all with its mark in their environment, which finds daemons that have left the port's group.
"""

import contextlib
import os
import signal
import subprocess
import sys
import uuid
import weakref

import psutil

_MARK = "POISSON64_PORT"
_WAITING: "weakref.WeakSet[Reaper]" = weakref.WeakSet()


class Reaper:
    def __init__(self) -> None:
        self.mark = {_MARK: uuid.uuid4().hex}  # For the port's environment.
        self._process = subprocess.Popen(
            [sys.executable, "-P", __file__, self.mark[_MARK]],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        assert self._process.stdin
        self._input = self._process.stdin
        _WAITING.add(self)

    def adopt(self, pid: int) -> None:
        """A forked process shows its parent's environment, so the mark cannot find it."""
        self._input.write(f"{pid} {psutil.Process(pid).create_time()}\n".encode())

    @property
    def closed(self) -> bool:
        return self._input.closed

    def close(self) -> None:
        self._input.close()
        self._process.wait()


def _let_go() -> None:
    """A fork that held a reaper's input open would keep it waiting."""
    for reaper in _WAITING:
        reaper._input.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go)


def end_family(process: psutil.Process) -> None:
    """End a process, its descendants, and the group that it leads."""
    with contextlib.suppress(psutil.Error):
        for relative in [*process.children(recursive=True), process]:
            with contextlib.suppress(psutil.Error):
                relative.kill()
    if hasattr(os, "killpg"):
        with contextlib.suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)


def _reap(token: str, adopted: list[str]) -> None:
    for pid, born in map(str.split, adopted):
        with contextlib.suppress(psutil.Error):
            # The number may have gone to another process since.
            if abs((process := psutil.Process(int(pid))).create_time() - float(born)) < 1:
                end_family(process)
    for _ in range(10):  # A process may fork while we look.
        marked = [
            process
            for process in psutil.process_iter(["environ"])
            if (process.info["environ"] or {}).get(_MARK) == token
        ]
        if not marked:
            return
        for process in marked:
            end_family(process)


if __name__ == "__main__":
    _reap(sys.argv[1], sys.stdin.readlines())
