"""Messages between the suite and a port's process, which may have another Python and NumPy."""

from __future__ import annotations

import contextlib
import io
import pickle
import sys
from collections.abc import Iterator
from types import FunctionType
from typing import Any

import numpy as np

# Where our own classes are looked up. A port's process may also hold another poisson64.
modules = sys.modules


@contextlib.contextmanager
def our_modules() -> Iterator[None]:
    """Import from the suite's poisson64 meanwhile, whichever the port has."""

    def taken_out() -> dict[str, Any]:
        names = [name for name in sys.modules if name.partition(".")[0] == "poisson64"]
        return {name: sys.modules.pop(name) for name in names}

    if modules is sys.modules:
        yield
        return
    theirs = taken_out()
    sys.modules.update(modules)
    try:
        yield
    finally:
        modules.update(taken_out())
        sys.modules.update(theirs)


def _array(data: bytes, dtype: str, shape: tuple[int, ...]) -> Any:
    return np.frombuffer(data, dtype).reshape(shape).copy()


class _Pickler(pickle.Pickler):
    def persistent_id(self, value: Any) -> tuple[str, str] | None:
        if isinstance(value, (type, FunctionType)) and value.__module__.startswith("poisson64."):
            return value.__module__, value.__name__
        return None

    def reducer_override(self, value: Any) -> Any:
        """NumPy's own pickles name modules that its other versions lack."""
        if isinstance(value, np.ndarray):
            return _array, (value.tobytes(), value.dtype.str, value.shape)
        if isinstance(value, np.generic):
            return type(value.item()), (value.item(),)
        return NotImplemented


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, name: tuple[str, str]) -> Any:
        return getattr(modules[name[0]], name[1])


def receive(pipe: Any) -> Any:
    return _Unpickler(io.BytesIO(pipe.recv_bytes())).load()


def send(pipe: Any, message: object) -> None:
    _Pickler(buffer := io.BytesIO(), protocol=4).dump(message)
    pipe.send_bytes(buffer.getbuffer())
