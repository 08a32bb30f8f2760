"""`pipe:`, a subprocess that reads a line of 64 numbers and prints 169."""

from typing import Any

from poisson64.fixtures import Array

from .child import Child
from .connection import Connection, Deadline, Patience, PortDownError, size_limit
from .text import numbers, spaced_json

_N_Z = 169


class NumberPipe(Connection):
    operations = ("forward",)

    def __init__(self, command: str, patience: Patience) -> None:
        # There is no greeting, so a long first wait would be spent on every unflushed answer.
        self._child, self._patience = Child(command), patience
        patience.may_compile = False
        self._answers = 0  # From the process that runs now.

    def call(self, op: str, theta: Array, **arguments: Any) -> object:
        request = spaced_json(theta)[1:-1].replace(",", "")
        try:
            z = self._ask(request)
            if not z and self._answers == 1 and self._child.exit_code() == 0:
                self._child.restart()
                self._answers = 0
                z = self._ask(request)
            if len(z) < _N_Z:
                raise PortDownError(f"{self._child.why_it_ended()} after {len(z)} of 169 numbers")
        except PortDownError as error:
            raise PortDownError(f"{op}: {error}.") from None
        self._answers += 1
        return z

    def _ask(self, request: str) -> list[float]:
        with self._patience.allow("forward") as seconds:
            return self._exchange(request, seconds)

    def _exchange(self, request: str, seconds: float) -> list[float]:
        """Fewer than 169 numbers come back only if the output has ended."""
        # Numbers carry no id, so a surplus would shift every later answer.
        if self._answers and (late := self._gather(self._child.waiting_lines())):
            raise PortDownError(f"the port sent {_N_Z + len(late)} numbers, not 169")
        self._child.send(request)
        if not self._answers:
            self._child.await_start(self._patience.startup)
            seconds = max(seconds, self._patience.greeting)
        deadline = Deadline(seconds)
        z: list[float] = []
        try:
            while len(z) < _N_Z:
                if (line := self._child.read_line(deadline, size_limit())) is None:
                    return z
                z += self._gather([line])
        except TimeoutError:
            reason = self._child.why_it_is_silent(
                seconds, lambda line: bool(numbers(line)), not self._answers
            )
            partial = f"the port sent {len(z)} of 169 numbers, then " if z else ""
            raise PortDownError(partial + reason) from None
        z += self._gather(self._child.waiting_lines())
        if len(z) > _N_Z:
            raise PortDownError(f"the port sent {len(z)} numbers, not 169")
        return z

    def _gather(self, lines: list[str]) -> list[float]:
        values = []
        for line in lines:
            if (found := numbers(line)) is None:
                self._child.log(line)
            values += found or []
        return values

    def log_tail(self) -> str:
        return self._child.log_tail()

    def abort(self) -> None:
        self._child.kill()

    def close(self) -> None:
        self._child.close()
