"""Messages between the suite and a port's process, which may have another Python and NumPy."""

from __future__ import annotations

import io
import pickle
from typing import Any

import numpy as np


def _array(data: bytes, dtype: str, shape: tuple[int, ...]) -> Any:
    return np.frombuffer(data, dtype).reshape(shape).copy()


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """NumPy's own pickles name modules that its other versions lack."""
        if isinstance(value, np.ndarray):
            return _array, (value.tobytes(), value.dtype.str, value.shape)
        if isinstance(value, np.generic):
            return type(value.item()), (value.item(),)
        return NotImplemented


def send(pipe: Any, message: object) -> None:
    _Pickler(buffer := io.BytesIO(), protocol=4).dump(message)
    pipe.send_bytes(buffer.getbuffer())
