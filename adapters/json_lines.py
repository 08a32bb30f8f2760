"""`cmd:`, a subprocess that speaks JSON lines. `docs/protocols.md` is the specification."""

import re
import time
from typing import Any

from poisson64.fixtures import Array

from .child import Child
from .connection import (
    OPERATIONS,
    Connection,
    LoadError,
    PortDownError,
    PortError,
    size_limit,
    time_limit,
)
from .text import joined, lenient_json

PROTOCOL = 1
_REPLY = re.compile(r"""\{\s*["']?(?:id|result|error)["']?\s*:""")


def parse_reply(line: str) -> dict[str, Any] | None:
    """The reply in a line, or None for a line of log. Raises ValueError for a garbled reply."""
    start = line.find("{")  # A banner may lack its newline.
    if start < 0:
        return None
    try:
        message = lenient_json(line[start:])
    except ValueError:
        if _REPLY.match(line.lstrip()) and re.search(r"result|error", line):
            raise
        return None
    is_reply = "result" in message or ("id" in message and message.keys() <= {"id", "error"})
    return message if is_reply or message.keys() >= {"id", "error"} else None


class JsonLines(Connection):
    def __init__(self, command: str, timeout: float | None) -> None:
        self._child, self._timeout, self._next_id = Child(command), timeout, 0
        try:
            self._greet()
        except (LoadError, PortError, PortDownError) as error:
            self.close()
            log = "".join(f"\n  | {line}" for line in self.log_tail().splitlines())
            raise LoadError(f"{error}{log}") from None
        except BaseException:
            self.close()
            raise

    def _greet(self) -> None:
        info = self._ask("info", None, {"protocol": PROTOCOL})
        if not isinstance(info, dict) or not isinstance(info.get("ops"), list):
            raise LoadError('the result of "info" must be an object with a list "ops".')
        if info.get("protocol") != PROTOCOL:
            raise LoadError(f"the port speaks protocol {info.get('protocol')!r}, not {PROTOCOL}.")
        if unknown := [op for op in info["ops"] if op not in (*OPERATIONS, "info")]:
            raise LoadError(f'"ops" has {unknown[0]!r}; the names are {", ".join(OPERATIONS)}.')
        self.operations = tuple(op for op in OPERATIONS if op in info["ops"])
        self.declared = {key: info[key] for key in info.keys() - {"protocol", "ops"}}

    def call(self, op: str, theta: Array, **arguments: int) -> object:
        return self._ask(op, theta, arguments)

    def _ask(self, op: str, theta: Array | None, arguments: dict[str, int]) -> object:
        n_steps, expected = arguments.get("n_steps", 0), self._next_id
        self._next_id += 1
        rest = "" if theta is None else f', "theta": [{joined(theta, ", ")}]'
        rest += "".join(f', "{key}": {value}' for key, value in arguments.items())
        self._child.send(f'{{"id": {expected}, "op": "{op}"{rest}}}')
        try:
            reply = self._receive(time_limit(self._timeout, n_steps), size_limit(n_steps))
        except PortDownError as error:
            raise PortDownError(f"{op}: {error}.") from None
        if reply.get("id") != expected:
            raise PortDownError(
                f"{op}: request {expected} got a reply with id {reply.get('id')!r}."
            )
        if reply.get("error") is not None:
            raise PortError(f"{op} answered with an error: {str(reply['error'])[:1000]}")
        return reply.get("result")

    def _receive(self, seconds: float, limit: int) -> dict[str, Any]:
        deadline = time.monotonic() + seconds
        try:
            while (line := self._child.read_line(deadline, limit)) is not None:
                try:
                    if reply := parse_reply(line):
                        return reply
                except ValueError as error:
                    raise PortDownError(
                        f"the reply is not valid JSON on one line ({error}): {line[:80]}"
                    ) from None
                self._child.log(line)
        except TimeoutError:
            reason = self._child.why_it_is_silent(seconds, lambda line: bool(_REPLY.search(line)))
            raise PortDownError(reason) from None
        raise PortDownError(f"{self._child.why_it_ended()} before it answered")

    def log_tail(self) -> str:
        return self._child.log_tail()

    def close(self) -> None:
        self._child.close()
