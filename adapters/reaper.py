"""End every process that descends from a port, found by a mark in its environment.

Run as a program, this waits until its input closes, which happens however the suite ends, even
by `kill -9`. The mark also finds daemons that have left the port's process group.
"""

import contextlib
import sys

import psutil

MARK = "POISSON64_PORT"


def end_marked(token: str) -> None:
    for _ in range(10):  # A process may fork while we look.
        marked = [
            process
            for process in psutil.process_iter(["environ"])
            if (process.info["environ"] or {}).get(MARK) == token
        ]
        if not marked:
            return
        for process in marked:
            with contextlib.suppress(psutil.Error):
                for relative in [*process.children(recursive=True), process]:
                    relative.kill()


if __name__ == "__main__":
    sys.stdin.buffer.read()
    end_marked(sys.argv[1])
