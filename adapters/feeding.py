"""Calls as a file that a shell command feeds to a program or a server, without poisson64."""

import contextlib
import json
import os
import shlex
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from poisson64.fixtures import Array

from .connection import PortError
from .json_lines import PROTOCOL, parse_reply
from .text import lenient_json, numbers, spaced_json, without_credentials
from .umbridge import answer_from, output_of, requests_for


@dataclass(frozen=True)
class Request:
    op: str
    x: Array  # As the port takes it: θ or ln θ.
    arguments: dict[str, Any] = field(default_factory=dict)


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
        messages: list[dict[str, Any]] = [{"op": "info", "protocol": PROTOCOL}]
        messages += [{"op": r.op, "theta": r.x, **r.arguments} for r in self._requests]
        return "".join(f"{spaced_json({'id': n} | each)}\n" for n, each in enumerate(messages))

    def answers(self, lines: Iterator[str]) -> Iterator[object]:
        for reply in filter(None, map(parse_reply, lines)):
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
