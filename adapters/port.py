"""One interface to every port: checked answers, in the benchmark's own conventions."""

import reprlib
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from poisson64.fixtures import Array

from .connection import DENSITIES, OPERATIONS, Connection, LoadError, PortDownError, PortError
from .info import read_info

_SHAPES = {"forward": (169,), "grad_log_posterior": (64,)} | dict.fromkeys(DENSITIES, ())


class Port:
    """Takes and returns θ, and z with y fastest, whatever the port declares.

    Densities and gradients stay in the port's own parameterization.
    """

    def __init__(self, connection: Connection, options: Mapping[str, object]) -> None:
        self.connection = connection
        self.operations = connection.operations
        self.info = read_info(connection.declared, options)
        self.down: str | None = None  # Why the port takes no more calls.
        if not self.operations:
            raise LoadError(f"the port offers none of {', '.join(OPERATIONS)}.")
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

    def evaluate(self, op: str, theta: Array, buffer: Array | None = None) -> Array:
        """A model operation. With `buffer`, the input is handed over in that very array."""
        given = self.own_input(theta)
        if buffer is not None:
            buffer[:] = given
        return self.checked(op, self.call(op, given if buffer is None else buffer))

    def checked(self, op: str, answer: object) -> Array:
        """A model operation's answer as a new array."""
        values = checked_numbers(op, answer)
        if op == "forward" and self.info.z_order == "x_fastest":
            return values.reshape(13, 13).T.ravel()
        return values

    def sample(self, theta: Array, n_steps: int, seed: int) -> Array:
        """ln θ after each step."""
        answer = self.call("sample", self.own_input(theta), n_steps=n_steps, seed=seed)
        states = checked_numbers("sample", answer, n_steps)
        if self.info.in_logs:
            if abs(states).max() > 700:
                raise PortError(f"sample returned ln θ = {states.flat[abs(states).argmax()]:g}")
            return states
        if states.min() <= 0:
            raise PortError(
                f"sample returned θ = {states.min():g}, which is not positive", states, n_steps
            )
        return np.log(states)

    def call(self, op: str, given: Array, **arguments: int) -> object:
        """The port's answer as it came."""
        if self.down:
            raise PortDownError(self.down)
        try:
            return self.connection.call(op, given, **arguments)
        except PortDownError as error:
            self.down = str(error)
            raise

    def close(self) -> None:
        self.connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def checked_numbers(op: str, answer: Any, n_steps: int = 0) -> Array:
    """An answer as a new array of finite floats with the right shape, or a PortError."""
    shape = _SHAPES.get(op, (n_steps, 64))
    try:
        values = np.asarray(_detached(answer))
        if values.dtype == object and all(hasattr(v, "__float__") for v in values.flat):
            values = values.astype(np.float64)  # Decimals, fractions and the like.
    except Exception:  # Conversion runs the port's own code.
        values = np.array(None)
    if values.dtype.kind not in "fiu":
        listed = values.ndim and values.dtype == object and any(v is None for v in values.flat)
        what = "null among its values" if listed else reprlib.repr(answer)
        raise PortError(f"{op} returned {'None (null)' if answer is None else what}, not numbers")
    values = values.astype(np.float64)
    if shape == () and values.shape == (1,):
        values = values.reshape(())
    if values.shape != shape:
        wanted = f"shape {shape}" if shape else "one number"
        raise PortError(f"{op} returned shape {values.shape}, not {wanted}", values, n_steps)
    if not np.isfinite(values).all():
        index = np.argwhere(~np.isfinite(values))[0].tolist()
        value = str(values[tuple(index)]).replace("nan", "NaN")
        raise PortError(f"{op} returned {value}" + (f" at {index}" if index else ""))
    return values


def _detached(answer: Any) -> Any:
    """PyTorch will not convert a tensor that has a graph or lives on another device."""
    if hasattr(answer, "detach"):
        return answer.detach().cpu() if hasattr(answer, "cpu") else answer.detach()
    if isinstance(answer, list | tuple) and any(hasattr(v, "detach") for v in answer[:1]):
        return [np.asarray(_detached(value)) for value in answer]
    return answer
