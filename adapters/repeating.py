"""A port for the scripts that repeat a failure. Everything is in the port's own coordinates."""

import atexit
import os
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from poisson64.fixtures import Array

from . import Hosting, connect


class Reopened:
    """A Python port runs in this process, so that a debugger can step into it."""

    def __init__(
        self,
        impl: object,
        options: Mapping[str, object],
        folder: str = ".",
        python: str | None = None,
        path: Sequence[str] = (),
    ) -> None:
        os.chdir(folder)
        sys.path[:0] = path
        copies = connect(impl, options, hosting=Hosting(not python, python=python, path=path))
        atexit.register(copies.close)
        self._port = copies.first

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

    def sample_from(self, target: Any, x: Array, n_steps: int, seed: int) -> Array:
        small = target._shape, target._scale, target.dim
        arguments = {"n_steps": n_steps, "seeds": [seed], "most_evaluations": np.inf}
        return np.asarray(self._port.small_chains(x[None], target=small, **arguments)[0][0])
