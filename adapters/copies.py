"""Several copies of one port, which share the work. One job stays on one copy.

The pool is our own. A ThreadPoolExecutor cannot pin a job to one copy or let jobs wait for idle
ones, and its threads would keep the suite from ending while a server hangs.
"""

import contextlib
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial
from typing import Any, Self, TypeVar

from .connection import Connection, PortDownError
from .port import Port

_Item = TypeVar("_Item")
_T = TypeVar("_T")
_BEYOND_THE_LIMIT = 10  # Chains that settle a rejection may take so many times the limit on solves.
_Job = tuple[Future[Any], Callable[[Port], Any]]


class Copies:
    """Once one copy is down, all are. Close them after use."""

    def __init__(
        self, launch: Callable[[], Connection], options: Mapping[str, object], count: int = 1
    ) -> None:
        self._launch, self._options = launch, options
        self._pinned, self._shared, self._spare = deque[_Job](), deque[_Job](), deque[_Job]()
        self._news, self._is_closed = threading.Condition(), False
        with contextlib.ExitStack() as stack:

            def launched() -> Connection:
                self._connections.append(launch())
                return self._connections[-1]

            self._connections: list[Connection] = []
            stack.callback(self._close_connections)

            # The first loads alone, since it may build something. The others load side by side.
            self.first = self._logging_copy = Port(launched(), options, launched)
            others = [launched() for _ in range(count - 1 if self.first.recorded is None else 0)]
            ports = [self.first, *(Port(connection, options, launched) for connection in others)]
            self._undo = stack.pop_all()
        self._ports, self._busy = ports, set[Port]()
        self._most_solves = float("inf")
        self.shares_work = True  # If not, every job goes to the first copy.
        # Daemons, so that a server that hangs cannot keep the suite from ending.
        self._threads = [
            threading.Thread(target=self._work, args=(port,), daemon=True)
            for port in (ports if len(ports) > 1 else ())
        ]
        if self._threads:  # Or an answer would wait 5 ms whenever the suite is computing.
            self._undo.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(2e-4)
        for thread in self._threads:
            thread.start()

    def _close_connections(self) -> None:
        with contextlib.ExitStack() as stack:
            for connection in self._connections:
                stack.callback(connection.close)

    def __len__(self) -> int:
        return len(self._ports)

    def fresh(self) -> "Copies":
        """Start one more copy, which has answered no call. Close it after use."""
        copies = Copies(self._launch, self._options)
        copies.seed_warm_ups(self.first.warm_up_seed)
        return copies

    def run(self, job: Callable[[Port], _T]) -> _T:
        """Do a job now, on the first copy."""
        return self._submit(job, self._pinned)() if self._threads else self._do(job, self.first)

    def start(self, job: Callable[[Port], _T], can_wait: bool = False) -> Callable[[], _T]:
        """Hand a job to the next free copy. A single copy does it when its result is asked for.

        A job that `can_wait` is taken only by a copy that has nothing else to do.
        """
        if not self._threads:
            return cache(partial(self.run, job))
        if not self.shares_work:
            return self._submit(job, self._pinned)
        return self._submit(job, self._spare if can_wait else self._shared)

    def on_two(self, job: Callable[[Port], _T]) -> tuple[_T, _T]:
        """Do a job on two different copies."""
        both = threading.Barrier(2)

        def together(port: Port) -> _T:
            both.wait()
            return job(port)

        one, other = self.start(together), self.start(together)
        return one(), other()

    def _submit(self, job: Callable[[Port], _T], line: deque[_Job]) -> Callable[[], _T]:
        with self._news:
            if self._is_closed:
                raise PortDownError(self.first.down)
            line.append((future := Future[_T](), job))
            self._news.notify_all()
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
        lines = [*([self._pinned] if port is self.first else []), self._shared, self._spare]
        while True:
            with self._news:
                self._news.wait_for(lambda: self._is_closed or any(lines))
                if not any(lines):
                    return
                future, job = next(filter(None, lines)).popleft()
            try:
                future.set_result(self._do(job, port))
            except BaseException as error:
                future.set_exception(error)

    def _do(self, job: Callable[[Port], _T], port: Port) -> _T:
        self._busy.add(port)
        try:
            return job(port)
        except PortDownError as error:
            self._busy.discard(port)
            if all(other is port or not other.down for other in self._ports):
                self._logging_copy = port
            self.stop(str(error))
            raise
        finally:
            self._busy.discard(port)

    def stop(self, reason: str) -> None:
        """Make no more calls, and end those that are under way."""
        for port in self._ports:
            port.down, port.is_stopped = port.down or reason, True
        for port in [*self._busy]:
            port.connection.abort()

    @property
    def steps(self) -> int:
        return sum(port.steps for port in self._ports)

    @property
    def small_steps(self) -> int:
        return sum(port.small_steps for port in self._ports)

    @property
    def solves(self) -> int:
        """Those of the benchmark's targets that were handed to `sample_from`."""
        return sum(port.solves for port in self._ports)

    def seed_warm_ups(self, seed: int) -> None:
        for port in self._ports:
            port.warm_up_seed = seed

    def scale_the_step(self, factor: float) -> None:
        """Give an unadjusted sampler this share of its usual step on the benchmark."""
        for port in self._ports:
            port.step_factor = factor

    def limit_solves(self, most: float) -> None:
        self._most_solves = most
        for port in self._ports:
            port.solves_left = lambda: self._most_solves - self.solves

    @contextlib.contextmanager
    def beyond_the_limit(self) -> Iterator[None]:
        """Allow ten times the limit meanwhile. What is spent does not count against later calls."""
        most, before = self._most_solves, self.solves
        self._most_solves = before + _BEYOND_THE_LIMIT * most
        try:
            yield
        finally:
            self._most_solves = most + self.solves - before

    @property
    def work(self) -> int:
        """A measure of what has been done so far."""
        return self.steps + self.small_steps + sum(port.calls for port in self._ports)

    def log_tail(self) -> str:
        """Of the copy that broke down, or else of the first."""
        return self._logging_copy.connection.log_tail()

    def close(self) -> None:
        if self._is_closed:
            return
        self.stop("the run has ended.")
        with self._news:
            self._is_closed = True
            self._news.notify_all()
        for thread in self._threads:
            thread.join(2 / len(self._threads))
        if self._threads:
            with ThreadPoolExecutor(len(self._ports)) as pool:
                list(pool.map(lambda port: port.connection.close(), self._ports))
        self._undo.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
