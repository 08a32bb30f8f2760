"""Several copies of one port, which share the work. One job stays on one copy."""

import contextlib
import queue
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future
from functools import cache, partial
from typing import Any, Self, TypeVar

from .connection import Connection, PortDownError
from .port import Port

_Item = TypeVar("_Item")
_T = TypeVar("_T")
_Job = tuple[Future[Any], Callable[[Port], Any]]


class Copies:
    """Once one copy is down, all are. Close them after use."""

    def __init__(
        self, launch: Callable[[], Connection], options: Mapping[str, object], count: int = 1
    ) -> None:
        self._jobs: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()
        with contextlib.ExitStack() as stack:

            def launched() -> Connection:
                return stack.enter_context(contextlib.closing(launch()))

            # The first loads alone, since it may build something. The others load side by side.
            self.first = self._witness = Port(launched(), options)
            others = [launched() for _ in range(count - 1 if self.first.recorded is None else 0)]
            ports = [self.first, *(Port(connection, options) for connection in others)]
            self._undo = stack.pop_all()
        self._locks = {port: threading.Lock() for port in ports}
        # Daemons, so that a server that hangs cannot keep the suite from ending.
        self._threads = [
            threading.Thread(target=self._work, args=(port,), daemon=True)
            for port in (ports if len(ports) > 1 else ())
        ]
        for thread in self._threads:
            thread.start()

    def run(self, job: Callable[[Port], _T]) -> _T:
        """Do a job now, on the first copy."""
        return self._do(job, self.first)

    def start(self, job: Callable[[Port], _T]) -> Callable[[], _T]:
        """Hand a job to the next free copy. A single copy does it when its result is asked for."""
        if not self._threads:
            return cache(partial(self.run, job))
        self._jobs.put((future := Future[_T](), job))
        return future.result

    def map(self, job: Callable[[Port, _Item], _T], items: Iterable[_Item]) -> Iterator[_T]:
        """The results in order, each as soon as it is there."""
        dropped = threading.Event()

        def on(item: _Item) -> Callable[[Port], Any]:
            return lambda port: None if dropped.is_set() else job(port, item)

        def results(started: list[Callable[[], _T]]) -> Iterator[_T]:
            try:
                while started:
                    yield started.pop()()
            finally:
                dropped.set()

        return results([self.start(on(item)) for item in items][::-1])

    def _work(self, port: Port) -> None:
        while task := self._jobs.get():
            future, job = task
            try:
                future.set_result(self._do(job, port))
            except BaseException as error:
                future.set_exception(error)

    def _do(self, job: Callable[[Port], _T], port: Port) -> _T:
        with self._locks[port]:
            try:
                return job(port)
            except PortDownError as error:
                if all(other is port or not other.down for other in self._locks):
                    self._witness = port
                self.stop(str(error))
                raise

    def stop(self, reason: str) -> None:
        """Make no more calls, and end those that are under way."""
        for port in self._locks:
            port.down = port.down or reason
        for port, lock in self._locks.items():
            if lock.locked():
                port.connection.abort()

    @property
    def steps(self) -> int:
        return sum(port.steps for port in self._locks)

    @property
    def solves(self) -> int:
        """A measure of the work done so far."""
        return self.steps + sum(port.calls for port in self._locks)

    def log_tail(self) -> str:
        """Of the copy that broke down, or else of the first."""
        return self._witness.connection.log_tail()

    def close(self) -> None:
        self.stop("the run has ended.")
        for _ in self._threads:
            self._jobs.put(None)
        for thread in self._threads:
            thread.join(2 / len(self._threads))
        self._undo.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
