"""`dir:`, inputs and outputs saved in the authors' layout."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from poisson64.fixtures import Array

from .connection import Connection, LoadError, PortError
from .number_file import read_numbers
from .operations import OPERATIONS

_FILE = re.compile(r"input\.(\d+)\.txt|output\.(\d+)\.(\w+)\.txt", re.IGNORECASE)
_OUTPUTS = {
    "z": "forward",
    "logprior": "log_prior",
    "prior": "log_prior",
    "loglikelihood": "log_likelihood",
    "likelihood": "log_likelihood",
}


class Recorded(Connection):
    def __init__(self, folder: str) -> None:
        inputs: dict[str, Array] = {}
        self.outputs: dict[tuple[str, str], Array] = {}
        for name, kind, file in _listing(Path(folder).expanduser()):
            if kind is None:
                inputs[name] = read_numbers(file, 64)
            elif name not in inputs:
                raise LoadError(f"{file} has no input.{name}.txt beside it.")
            else:
                self._add(name, kind, file)
        if not self.outputs:
            missing = "output.N.z.txt or other outputs" if inputs else "input.N.txt"
            raise LoadError(f"{folder} holds no {missing}.")
        self.recorded = {
            name: (theta, tuple(op for op in OPERATIONS if (op, name) in self.outputs))
            for name, theta in inputs.items()
        }
        self.operations = tuple(op for op in OPERATIONS if op in {op for op, _ in self.outputs})

    def _add(self, name: str, kind: str, file: Path) -> None:
        if kind not in _OUTPUTS:
            raise LoadError(f"{file}: an output is z, loglikelihood or logprior, not {kind}.")
        values = read_numbers(file, 169 if kind == "z" else 1)
        earlier = self.outputs.setdefault((_OUTPUTS[kind], name), values)
        if not np.array_equal(earlier, values, equal_nan=True):
            raise LoadError(f"{file} contradicts the file with the other name for {kind}.")

    def call(self, op: str, theta: Array, **arguments: Any) -> object:
        raise PortError("recorded files answer no new input")

    def recorded_answer(self, op: str, name: str) -> object:
        return self.outputs[op, name]


def _listing(folder: Path) -> list[tuple[str, str | None, Path]]:
    """Number, kind of output and path of each file, with an input before its outputs."""
    try:
        matches = [(_FILE.fullmatch(file.name), file) for file in folder.iterdir()]
    except OSError as error:
        raise LoadError(f"the folder {folder} cannot be read: {error.strerror}.") from None
    files = [(m[1] or m[2], m[3] and m[3].lower(), file) for m, file in matches if m]
    return sorted(files, key=lambda entry: (int(entry[0]), entry[1] or ""))
