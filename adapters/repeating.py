"""A port for the scripts that repeat a failure. Everything is in the port's own coordinates."""

import atexit
import contextlib
import sys
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from poisson64.fixtures import Array

from . import Hosting, connect
from .answers import checked_numbers


class Reopened:
    """A port, loaded as the suite loads it, whose operations you can call.

    A Python port runs in this process, so that a debugger can step into it. `options` override its
    INFO, `folder` is where it is looked for, and `path` has further folders to import from.
    `seed` is that of the run, from which any `warm_up` takes its own.
    """

    def __init__(
        self,
        impl: object,
        options: Mapping[str, object] | None = None,
        folder: str = ".",
        python: str | None = None,
        path: Sequence[str] = (),
        seed: int = 0,
    ) -> None:
        sys.path[:0] = path
        hosting = Hosting(in_process=not python, python=python, path=path)
        with contextlib.chdir(folder):
            self._copies = connect(impl, options, hosting=hosting)
        atexit.register(self._copies.close)
        self._copies.seed_warm_ups(seed)
        self._port = self._copies.first

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        atexit.unregister(self._copies.close)
        self._copies.close()

    def call(self, op: str, x: ArrayLike, v: ArrayLike | None = None) -> Array:
        """Call an operation of the model. Every x is handed over in one array, as samplers do."""
        more = {} if v is None else {"v": np.array(v, float)}
        answer = self._port.connection.call_in_place(op, np.array(x, float), **more)
        return checked_numbers(op, answer)

    def sample(
        self, x: Sequence[float], n_steps: int, seed: int, **lists: Sequence[float]
    ) -> Array:
        """`lists` are the `normals` and `uniforms` that the port is to draw."""
        in_logs = self._port.samples_in_logs
        theta, numbers = np.exp(x) if in_logs else np.array(x), map(np.array, lists.values())
        if lists:
            states = self._port.sample_with(theta, n_steps, seed, *numbers)[0]
        else:
            states = self._port.sample(theta, n_steps, seed)
        return states if in_logs else np.exp(states)

    def sample_from(
        self, target: Any, x: Array, n_steps: int, seed: int, step_size: float | None = None
    ) -> Array:
        """Run on a small target, with the settings of any `warm_up` on its shape."""
        small, factor = (target._shape, target._scale, target.dim), 1.0
        if step_size:
            warmed = self._port.warmed(small)
            factor = step_size / ((warmed and warmed.step_size) or self._port.info.step_size or 1)
        arguments: dict[str, Any] = {
            "n_steps": n_steps,
            "seeds": [seed],
            "most_evaluations": np.inf,
        }
        return np.asarray(self._port.small_chains(x[None], factor, target=small, **arguments)[0][0])
