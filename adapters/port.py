"""One interface to every port: checked answers, in the benchmark's own conventions."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from poisson64.fixtures import Array

from .answers import checked_numbers
from .connection import Connection, LoadError, PortDownError, PortError, states_owed
from .info import read_info
from .operations import OPERATIONS

LONGEST_PIECE = 100  # Steps whose numbers fit in half of the 1 MiB that servers commonly take.


def random_numbers(rng: np.random.Generator, n_steps: int) -> tuple[Array, Array]:
    """The lists for so many steps. Nine digits halve a request."""
    normals, uniforms = rng.standard_normal(192 * n_steps + 64), rng.random(72 * n_steps + 8)
    return normals.round(9), uniforms.round(9).clip(1e-9, 1 - 1e-9)


def direction_at(theta: Array, in_logs: bool) -> Array:
    """The v that goes with θ in a Hessian-vector product: random, and of size 1 in ln θ."""
    normal = np.random.default_rng(zlib.crc32(theta.tobytes())).standard_normal(len(theta))
    return normal if in_logs else theta * normal


class Port:
    """Takes and returns θ, and z with y fastest, whatever the port declares.

    Densities and gradients stay in the port's own parameterization.
    """

    def __init__(self, connection: Connection, options: Mapping[str, object]) -> None:
        connection.greet()
        self.connection = connection
        self.operations = connection.operations
        self.info = read_info(connection.declared, options)
        self.down: str | None = None  # Why the port takes no more calls.
        self.calls = self.steps = 0
        if not self.operations:
            raise LoadError(f"the port offers none of {', '.join(OPERATIONS)}.")
        if self.info.sampler == "adaptive" and connection.longest_chain:
            raise LoadError(
                "an adaptive sampler must run whole chains, but the server's output is fixed at "
                f"{connection.longest_chain:,} steps. Take `sample` out of the server, save long "
                "chains, and judge those with `poisson64 chains`."
            )
        self.recorded = self._read_recorded() if connection.recorded is not None else None

    def _read_recorded(self) -> dict[str, tuple[Array, tuple[str, ...]]]:
        cases = {}
        for name, (given, operations) in (self.connection.recorded or {}).items():
            with np.errstate(over="ignore"):
                theta = np.exp(given) if self.info.in_logs else given
            if not np.all((theta > 0) & (theta < np.inf)):
                raise LoadError(
                    f"input.{name}.txt does not give a finite, positive θ. "
                    "Files that hold ln θ need --impl-option parameterization=log_theta."
                )
            cases[name] = theta, operations
        return cases

    def own_input(self, theta: Array) -> Array:
        """A new array with θ as the port takes it."""
        return np.log(theta) if self.info.in_logs else theta.copy()

    def evaluate(self, op: str, theta: Array, in_place: bool = False) -> Array:
        """A model operation. `in_place` hands every input over in the same array."""
        return self.checked(op, self._ask("call_in_place" if in_place else "call", op, theta))

    def checked(self, op: str, answer: object) -> Array:
        """A model operation's answer as a new array."""
        values = checked_numbers(op, answer)
        if op.endswith("forward") and self.info.z_order == "x_fastest":
            return values.reshape(13, 13, -1).swapaxes(0, 1).reshape(values.shape)
        return values

    def sample(self, theta: Array, n_steps: int, seed: int, **numbers: Array) -> Array:
        """ln θ after each step, from one θ or from a row for each walker.

        `numbers` are the `normals` and `uniforms` of a Metropolis sampler.
        """
        if self.info.sampler == "metropolis" and not numbers and not self.connection.shares_memory:
            return self._sample_in_pieces(theta, n_steps, seed)
        answer = self._ask("call", "sample", theta, n_steps=n_steps, seed=seed, **numbers)
        states = checked_numbers("sample", answer, (n_steps, *theta.shape))
        if self.info.in_logs:
            if abs(states).max() > 700:
                raise PortError(f"sample returned ln θ = {states.flat[abs(states).argmax()]:g}")
            return states
        if states.min() <= 0:
            raise PortError(
                f"sample returned θ = {states.min():g}, which is not positive", states, n_steps
            )
        return np.log(states)

    def _sample_in_pieces(self, theta: Array, n_steps: int, seed: int) -> Array:
        """A program may count on its lists, and a long chain's would not fit in a request."""
        rng, states = np.random.default_rng(seed), list[Array]()
        while steps := min(LONGEST_PIECE, n_steps - len(states)):
            normals, uniforms = random_numbers(rng, steps)
            start = np.exp(states[-1]) if states else theta
            states.extend(self.sample(start, steps, seed, normals=normals, uniforms=uniforms))
            seed = int(rng.integers(2**31))
        return np.array(states)

    def needs_a_list(self, op: str, theta: Array) -> bool:
        """Whether the call raises with θ as an array, and goes through with θ as a list."""
        raised = []
        for method in ("call", "call_with_list"):
            try:
                self._ask(
                    method, op, theta, **({"n_steps": 1, "seed": 0} if op == "sample" else {})
                )
            except PortError:
                raised.append(method)
        return raised == ["call"]

    def overwrites(self, op: str, theta: Array, **arguments: int) -> str | None:
        """Whether a call changes its "input" or an earlier "answer"."""
        changed: str | None = self._ask("overwrites", op, theta, **arguments)
        return changed

    def _ask(self, method: str, op: str, theta: Array, **arguments: Any) -> Any:
        if self.down:
            raise PortDownError(self.down)
        needs_v = "v" in OPERATIONS[op].arguments
        more = {"v": direction_at(theta, self.info.in_logs)} if needs_v else {}
        if op == "sample" and self.info.sampler == "metropolis" and "normals" not in arguments:
            more = dict.fromkeys(["normals", "uniforms"], np.empty(0))  # For a plain generator.
        try:
            return getattr(self.connection, method)(op, self.own_input(theta), **arguments, **more)
        except PortDownError as error:
            self.down = self.down or str(error)
            raise PortDownError(self.down) from None
        finally:
            self.calls += 1
            self.steps += states_owed(theta, arguments)
