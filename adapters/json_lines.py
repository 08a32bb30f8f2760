"""`cmd:`, a subprocess that speaks JSON lines. `docs/protocols.md` is the specification."""

import re
from typing import Any

from poisson64.fixtures import Array

from .child import Child
from .connection import (
    Connection,
    Deadline,
    LoadError,
    Patience,
    PortDownError,
    PortError,
    size_limit,
    states_owed,
    with_log,
)
from .operations import OPERATIONS
from .text import lenient_json, spaced_json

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
    def __init__(self, command: str, patience: Patience) -> None:
        self._child, self._patience, self._next_id = Child(command), patience, 0

    def greet(self) -> None:
        try:
            self._greet()
        except (LoadError, PortError, PortDownError) as error:
            self.close()  # Its last words arrive as it ends.
            raise with_log(error, self.log_tail()) from None

    def _greet(self) -> None:
        info = self._ask("info", {"protocol": PROTOCOL}, self._patience.greeting)
        if not isinstance(info, dict) or not isinstance(info.get("ops"), list):
            raise LoadError('the result of "info" must be an object with a list "ops".')
        if info.get("protocol") != PROTOCOL:
            raise LoadError(f"the port speaks protocol {info.get('protocol')!r}, not {PROTOCOL}.")
        if unknown := [op for op in info["ops"] if op not in (*OPERATIONS, "info")]:
            raise LoadError(f'"ops" has {unknown[0]!r}; the names are {", ".join(OPERATIONS)}.')
        self.operations = tuple(op for op in OPERATIONS if op in info["ops"])
        self.declared = {key: info[key] for key in info.keys() - {"protocol", "ops"}}

    def call(self, op: str, theta: Array, **arguments: Any) -> object:
        states = states_owed(theta, arguments)
        with self._patience.allow(op, states) as seconds:
            return self._ask(op, {"theta": theta, **arguments}, seconds, states)

    def _ask(self, op: str, arguments: dict[str, Any], seconds: float, states: int = 0) -> object:
        expected, self._next_id = self._next_id, self._next_id + 1
        self._child.send(spaced_json({"id": expected, "op": op, **arguments}))
        try:
            if op == "info":
                self._child.await_start(self._patience.startup)
            reply = self._receive(seconds, size_limit(states))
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
        deadline = Deadline(seconds)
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
            reason = self._child.why_it_is_silent(
                seconds, lambda line: bool(_REPLY.search(line)), self._next_id == 1
            )
            raise PortDownError(reason) from None
        raise PortDownError(f"{self._child.why_it_ended()} before it answered")

    def log_tail(self) -> str:
        return self._child.log_tail()

    def abort(self) -> None:
        self._child.kill()

    def close(self) -> None:
        self._child.close()
