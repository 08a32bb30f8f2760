"""Calls as a file that a shell command feeds to a program or a server, without poisson64."""

import contextlib
import json
import os
import shlex
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from poisson64.fixtures import Array

from .connection import PortError
from .exchange import GREETING, Sent, parse_message
from .json_lines import JsonLines
from .operations import SAMPLE_FROM
from .port import Port
from .text import json_line, lenient_json, numbers, without_credentials
from .umbridge import answer_from, output_of, requests_for


@dataclass(frozen=True)
class Request:
    op: str
    x: Array  # As the port takes it: θ or ln θ.
    arguments: dict[str, Any] = field(default_factory=dict)
    sent: Sent | None = None  # In its place, to a program that asks for the density.


def with_answers(port: Port, requests: Sequence[Request]) -> list[Request]:
    """Make the calls of a program that asks for the density, and keep what it is told."""
    connection = port.connection
    if not (isinstance(connection, JsonLines) and connection.makes_sample):
        return [*requests]
    answered = []
    for request in requests:
        arguments = request.arguments
        call = np.exp(request.x), arguments["n_steps"], arguments["seed"]
        with connection.exchange.recording() as record:
            if "normals" in arguments:
                port.sample_with(*call, *(np.array(arguments[k]) for k in ("normals", "uniforms")))
            else:
                port.sample(*call)
        sent = next(each for each in record if each.request["op"] == SAMPLE_FROM)
        answered.append(replace(request, sent=sent))
    return answered


class Feed(ABC):
    """The requests of one transport, and the reading of what the command then prints."""

    suffix: str  # Of the file.

    def __init__(self, address: str, requests: Sequence[Request]) -> None:
        self._address, self._requests = address, requests

    @abstractmethod
    def text(self) -> str:
        """Give the content of the file."""

    def command(self, file: str) -> str:
        """Give the line for a shell."""
        words = [os.path.expanduser(word) for word in shlex.split(self._address)]  # noqa: PTH111
        return f"{shlex.join(words)} < {shlex.quote(file)}"

    @abstractmethod
    def answers(self, lines: Iterator[str]) -> Iterator[object]:
        """Yield the answer to each request, or a PortError. Raises ValueError if it is garbled."""


class JsonFeed(Feed):
    suffix = ".jsonl"

    def text(self) -> str:
        lines = [GREETING]
        for n, request in enumerate(self._requests, 1):
            sent = request.sent or Sent({"op": request.op, "theta": request.x, **request.arguments})
            lines.append(json_line({"id": n, **sent.request}))
            lines += [json_line({"id": n, "result": result}) for result in sent.results]
        return "".join(f"{line}\n" for line in lines)

    def answers(self, lines: Iterator[str]) -> Iterator[object]:
        for reply in filter(None, map(parse_message, lines)):
            if reply.get("error") is not None:
                yield PortError(str(reply["error"]))
            elif reply.get("id") != 0:
                yield reply.get("result")


class NumberFeed(Feed):
    suffix = ".txt"

    def text(self) -> str:
        return "".join(" ".join(map(repr, r.x.tolist())) + "\n" for r in self._requests)

    def answers(self, lines: Iterator[str]) -> Iterator[object]:
        z: list[float] = []
        for line in lines:
            z += numbers(line) or []
            if len(z) >= 169:
                yield z
                z = []


class CurlFeed(Feed):
    suffix = ".curl"

    def text(self) -> str:
        base = without_credentials(self._address).rstrip("/")
        return "next\n".join(
            f"url = {json.dumps(base + route)}\n"
            'noproxy = "localhost,127.0.0.1,::1"\n'
            'header = "Content-Type: application/json"\n'
            'write-out = "\\n"\n'
            f"data = {json.dumps(json.dumps(body))}\n"
            for request in self._requests
            for route, body in requests_for(request.op, request.x, **request.arguments)
        )

    def command(self, file: str) -> str:
        return f"curl --silent --config {shlex.quote(file)}"

    def answers(self, lines: Iterator[str]) -> Iterator[object]:
        replies = (lenient_json(line) for line in lines if line.strip())
        with contextlib.suppress(StopIteration):
            for request in self._requests:
                own = [
                    next(replies) for _ in requests_for(request.op, request.x, **request.arguments)
                ]
                if all(isinstance(reply, dict) and "output" in reply for reply in own):
                    yield answer_from(request.op, [output_of(reply) for reply in own])
                else:
                    yield PortError(str(own[-1]))


def feed_for(impl: str, requests: Sequence[Request]) -> Feed:
    """Choose the feed for a live port that is not in Python."""
    scheme, _, rest = impl.partition(":")
    if scheme.lower() == "cmd":
        return JsonFeed(rest, requests)
    if scheme.lower() == "pipe":
        return NumberFeed(rest, requests)
    return CurlFeed(impl, requests)
