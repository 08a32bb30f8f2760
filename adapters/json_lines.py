"""`cmd:`, a subprocess that speaks JSON lines. `docs/protocols.md` is the specification."""

from typing import Any

from poisson64.fixtures import Array

from .asking import AskingSampler, drawn_in
from .child import Child
from .connection import (
    Connection,
    LoadError,
    Patience,
    PortDownError,
    PortError,
    Usage,
    size_limit,
    states_owed,
    with_log,
)
from .exchange import PROTOCOL, Exchange
from .operations import OPERATIONS, SAMPLE_FROM, WARM_UP

_NAMES = *OPERATIONS, SAMPLE_FROM, WARM_UP


class JsonLines(Connection):
    def __init__(self, command: str, patience: Patience) -> None:
        self._child, self._patience = Child(command), patience
        self.exchange = Exchange(self._child, patience)

    def greet(self) -> None:
        try:
            self._greet()
        except (LoadError, PortError, PortDownError) as error:
            self.close()  # Its last words arrive as it ends.
            raise with_log(error, self.log_tail()) from None

    def _greet(self) -> None:
        info = self.exchange.greet()
        if not isinstance(info, dict) or not isinstance(info.get("ops"), list):
            raise LoadError('the result of "info" must be an object with a list "ops".')
        if info.get("protocol") != PROTOCOL:
            raise LoadError(f"the port speaks protocol {info.get('protocol')!r}, not {PROTOCOL}.")
        if unknown := [op for op in info["ops"] if op not in (*_NAMES, "info")]:
            raise LoadError(f'"ops" has {unknown[0]!r}; the names are {", ".join(_NAMES)}.')
        offered = [op for op in _NAMES if op in info["ops"]]
        if WARM_UP in offered and SAMPLE_FROM not in offered:
            raise LoadError(f'"ops" has {WARM_UP}, but no {SAMPLE_FROM} to take its settings.')
        self.exchange.may_ask = SAMPLE_FROM in offered
        self.makes_sample = SAMPLE_FROM in offered and "sample" not in offered
        self.operations = (*offered, *["sample"] * self.makes_sample)
        self.declared = {key: info[key] for key in info.keys() - {"protocol", "ops"}}
        self._sampler = AskingSampler(self.exchange, self._patience, WARM_UP in offered)

    def call(self, op: str, theta: Array, **arguments: Any) -> object:
        return self.observe(op, theta, **arguments)[0]

    def observe(self, op: str, theta: Array, **arguments: Any) -> tuple[object, Usage]:
        if op not in OPERATIONS or (op == "sample" and self.makes_sample):
            return self._sampler.answer(op, theta, **arguments)
        request, states = {"op": op, "theta": theta, **arguments}, states_owed(theta, arguments)
        with self._patience.allow(op, states) as seconds:
            reply = self.exchange.reply_to(request, seconds, size_limit(states))
        return reply.get("result"), Usage(drawn=drawn_in(reply, request))

    def log_tail(self) -> str:
        return self._child.log_tail()

    def abort(self) -> None:
        self.exchange.abort()

    def close(self) -> None:
        self._child.close()
