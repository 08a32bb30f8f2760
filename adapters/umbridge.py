"""`http://` and `https://`, a UM-Bridge 1.0 server."""

import time
from typing import Any

import numpy as np

from poisson64.fixtures import Array

from .answers import checked_numbers
from .connection import (
    Connection,
    Deadline,
    LoadError,
    Patience,
    PortDownError,
    PortError,
    size_limit,
    states_owed,
)
from .http_client import HttpClient, NotReadyError
from .operations import OPERATIONS
from .pieces import Pieces

_START_UP_SECONDS = 10.0


def requests_for(op: str, theta: Array, **arguments: Any) -> list[tuple[str, dict[str, Any]]]:
    """Give the route and the body of each request that a call takes."""
    return [_request(op, theta, more) for more in _details(op, arguments)]


def _request(op: str, theta: Array, more: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    body = {"name": OPERATIONS[op].model, "input": [theta.ravel().tolist()], "config": {}}
    return f"/{OPERATIONS[op].feature}", body | more


def _details(op: str, arguments: dict[str, Any]) -> list[dict[str, Any]]:
    feature, by_input = OPERATIONS[op].feature, {"inWrt": 0, "outWrt": 0}
    if feature == "ApplyJacobian":  # The protocol gives it a column at a time.
        return [by_input | {"vec": v} for v in np.eye(64).tolist()]
    if feature == "ApplyHessian":
        twice = {"inWrt1": 0, "inWrt2": 0, "outWrt": 0, "sens": [1.0]}
        return [twice | {"vec": np.asarray(arguments["v"]).tolist()}]
    if feature == "Gradient":
        return [by_input | {"sens": [1.0]}]
    return [{"config": {key: np.asarray(value).tolist() for key, value in arguments.items()}}]


def output_of(reply: dict[str, Any]) -> object:
    output: Any = reply.get("output")
    is_one_list = isinstance(output, list) and len(output) == 1 and isinstance(output[0], list)
    return output[0] if is_one_list else output


def answer_from(op: str, outputs: list[object]) -> object:
    """Join the outputs of a call's requests."""
    if OPERATIONS[op].feature == "ApplyJacobian":
        return np.transpose([checked_numbers(op, column, (169,)) for column in outputs])
    return outputs[0]


class UmBridge(Connection):
    def __init__(self, url: str, timeout: float | None, patience: Patience) -> None:
        self._client, self._patience = HttpClient(url), patience
        # Nothing shows that a server is on its way, so a wrong URL must not be waited for long.
        self._startup = patience.given_startup or timeout or _START_UP_SECONDS

    def greet(self) -> None:
        try:
            self.operations = self._discover()
            self._pieces = self._in_pieces() if "sample" in self.operations else None
        except (PortError, PortDownError) as error:
            raise LoadError(str(error)) from None

    def _discover(self) -> tuple[str, ...]:
        info = self._await_start()
        models = info.get("models")
        if info.get("protocolVersion") != 1 or not isinstance(models, list):
            raise PortError(f"/Info does not describe a UM-Bridge 1.0 server: {str(info)[:200]}")
        offered = []
        for name, op in OPERATIONS.items():
            if op.model in models:
                support = self._request("/ModelInfo", {"name": op.model}).get("support")
                if isinstance(support, dict) and support.get(op.feature):
                    offered.append(name)
        if not offered:
            raise PortError(
                f"the server has the models {str(models)[:200]}, but can evaluate none of "
                f"{', '.join(dict.fromkeys(op.model for op in OPERATIONS.values()))}."
            )
        return tuple(offered)

    def _in_pieces(self) -> Pieces | None:
        """UMBridge.jl, for one, cannot let the size of an output depend on `config`."""

        def size(kind: str, n_steps: int) -> int:
            body = {"name": "sample", "config": {"n_steps": n_steps, "seed": 0}}
            match self._request(f"/{kind.title()}Sizes", body).get(f"{kind}Sizes"):
                case [int(count)] if count > 0:
                    return count
            raise PortError("no size")

        try:
            width, room = size("input", 1), size("output", 1)
            if room != size("output", 2) or room % width or width % 64:
                return None
        except PortError:  # The sizes are not needed for anything else.
            return None
        if pieces := Pieces.found(self._chain, width, room // width):
            self.longest_chain, self.notes = pieces.steps, (pieces.note,)
        return pieces

    def _chain(
        self, theta: Array, n_steps: int, seed: int, room: int = 0, **numbers: Array
    ) -> object:
        (more,) = _details("sample", {"n_steps": n_steps, "seed": seed} | numbers)
        states = states_owed(theta, {"n_steps": max(n_steps, room)})
        return self._ask("sample", theta, more, states)

    def _await_start(self) -> dict[str, Any]:
        deadline = Deadline(self._startup)
        while True:
            try:
                return self._request("/Info", None)
            except NotReadyError:
                if deadline.has_passed:
                    raise
                time.sleep(0.1)

    def _request(self, route: str, body: object) -> dict[str, Any]:
        return self._client.request(route, body, self._patience.greeting, size_limit())

    def call(self, op: str, theta: Array, **arguments: Any) -> object:
        if op != "sample":
            outputs = [self._ask(op, theta, more) for more in _details(op, arguments)]
            return answer_from(op, outputs)
        if self._pieces:
            return self._pieces.chain(theta, **arguments)
        flat = self._chain(theta, **arguments)
        if not isinstance(flat, list) or len(flat) == theta.size * arguments["n_steps"]:
            return flat
        return [flat[n : n + 64] for n in range(0, len(flat), 64)]  # So that rows can be counted.

    def _ask(self, op: str, theta: Array, more: dict[str, Any], states: int = 0) -> object:
        route, body = _request(op, theta, more)
        try:
            with self._patience.allow(op, states) as seconds:
                reply = self._client.request(route, body, seconds, size_limit(states))
        except (PortError, PortDownError) as error:
            raise type(error)(f"{op}: {error}") from None
        return output_of(reply)

    def close(self) -> None:
        self._client.close()
