"""A program's `sample_from` and `warm_up`, as the Python functions that `OnTargets` calls."""

import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from poisson64.fixtures import Array

from .connection import BadChainError, Drawn, Patience, PortError, Usage, size_limit, states_owed
from .exchange import Exchange, Message
from .on_targets import OnTargets
from .operations import RUN, SAMPLE_FROM, WARM_UP
from .tuning import WARM_UP_STEPS


class AskingSampler(OnTargets):
    def __init__(self, exchange: Exchange, patience: Patience, has_warm_up: bool) -> None:
        super().__init__(self._request_a_chain, self._request_a_warm_up if has_warm_up else None)
        self._exchange, self._patience = exchange, patience
        self._op = ""  # What `Port` has asked for.
        self._lists: dict[str, Array] = {}  # For the next request.
        self._drawn: Drawn | None = None  # By the last one.

    def answer(self, op: str, x: Array, **arguments: Any) -> tuple[object, Usage]:
        self._op = op
        if "backend" in arguments:  # Numbers in JSON belong to no library.
            arguments["backend"] = "numpy"
        return super().answer(op, x, **arguments)

    def _chain_with_numbers(
        self,
        chain: Callable[..., object],
        x: Array,
        seed: int,
        normals: Array | None,
        uniforms: Array | None,
    ) -> object:
        if normals is not None and uniforms is not None and len(normals):
            self._lists = {"normals": normals, "uniforms": uniforms}
        try:
            answer = chain(x, seed)
        finally:
            self._lists = {}
        self._usage = Usage(solves=self._meter.count, drawn=self._drawn)
        return answer

    def _request_a_chain(
        self, target: Any, x: Array, n_steps: int, seed: int, /, **settings: Any
    ) -> object:
        request = {"op": SAMPLE_FROM, "x": x, "n_steps": n_steps, "seed": seed}
        request |= {"target": _described(target), **self._lists}
        if settings:
            request["settings"] = settings  # Last, as the protocol promises.
        reply = self._reply_to(request, target, states_owed(x, request))
        self._drawn = drawn_in(reply, request)
        return _with_texts_read(reply.get("result"))

    def _request_a_warm_up(self, target: Any, x: Array, seed: int) -> object:
        request = {"op": WARM_UP, "x": x, "seed": seed, "target": _described(target)}
        match result := self._reply_to(request, target, WARM_UP_STEPS).get("result"):
            case [state, dict(settings)]:
                if "step_size" in settings:
                    settings["step_size"] = _step_size(settings["step_size"])
                return _with_texts_read(state), settings
        raise BadChainError(
            f"{WARM_UP} returned {reprlib.repr(result)}, and not [x, settings], a list of a state "
            "and an object"
        )

    def _reply_to(self, request: Message, target: Any, states: int) -> Message:
        # A run for a score is as long as its budget, so only silence can show that it hangs.
        is_open_ended = self._op == RUN
        timed = 0 if is_open_ended else states
        with self._patience.allow(self._op, timed, request.get("n_steps")) as seconds:
            return self._exchange.reply_to(
                request, seconds, size_limit(states), target, is_open_ended
            )


def drawn_in(reply: Message, request: Message) -> Drawn | None:
    """Read how many of the request's numbers the program says that it took, if it does."""
    if reply.get("drawn") is None or not len(request.get("normals", ())):
        return None
    given = len(request["normals"]), len(request["uniforms"])
    match reply["drawn"]:
        case {"normals": normals, "uniforms": uniforms, "others": bool(others)} if all(
            isinstance(n, int | float) and n >= 0 and n % 1 == 0 for n in (normals, uniforms)
        ):
            has_run_out = normals > given[0] or uniforms > given[1]
            return Drawn(
                normals=min(int(normals), given[0]),
                uniforms=min(int(uniforms), given[1]),
                others=others or has_run_out,
            )
    raise PortError(
        f'{request["op"]} replied with "drawn": {reprlib.repr(reply["drawn"])}, which needs the '
        'counts "normals" and "uniforms", and "others" as true or false'
    )


def _described(target: Any) -> Message:
    return {
        "dim": target.dim,
        "prior_mean": float(target.prior_mean),
        "prior_sd": float(target.prior_sd),
    }


def _with_texts_read(result: object) -> object:
    """Read "nan" and "-inf" as numbers. Whatever else is wrong is left for the checks to name."""
    try:
        values = np.array(result)
        return values.astype(np.float64) if values.dtype.kind in "fU" else result
    except ValueError:
        return result


def _step_size(setting: object) -> float:
    """The suite reads this one setting. Many languages write any number as a list of one."""
    match setting:
        case [int() | float() as size] | (int() | float() as size) if 0 < size < np.inf:
            return float(size)
    raise BadChainError(
        f"{WARM_UP} returned the step_size {reprlib.repr(setting)}, and not one positive number"
    )
