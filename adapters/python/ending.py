"""A port's process ends as a Python program does, though it may be a fork of the suite.

A fork cannot simply run Python's own shutdown, which would also close what the suite has open.
"""

from __future__ import annotations

import atexit
import contextlib
import ctypes
import gc
import io
import logging
import os
import sys
import threading
import time
import weakref
from collections.abc import Collection
from typing import Any

_THREAD_SECONDS = 5.0
_C: Any = ctypes.CDLL(None) if os.name == "posix" else ctypes.CDLL("ucrtbase")


def disown_the_parent() -> None:
    """Its objects and its exit handlers are not ours to collect, to flush or to run."""
    atexit._clear()
    gc.freeze()
    finalizers: Any = weakref.finalize
    finalizers._registry.clear()
    finalizers._registered_with_atexit = False
    vars(logging)["_handlerList"].clear()
    atexit.register(logging.shutdown)


def flush_c_streams() -> None:
    _C.fflush(None)


def unbuffer_c_stdout() -> None:
    """Or what C has printed is lost in a crash."""
    for name in ("stdout", "__stdoutp"):
        with contextlib.suppress(ValueError):
            _C.setvbuf(ctypes.c_void_p.in_dll(_C, name), None, 2, 0)  # 2 is _IONBF.


def wind_up(inherited: Collection[str]) -> None:
    """Wait for threads, run the exit handlers, close files, and finalize the port's objects."""
    deadline = time.monotonic() + _THREAD_SECONDS
    for thread in threading.enumerate():
        is_pool = (
            thread.name.startswith("ThreadPoolExecutor") or "Executor" in type(thread).__name__
        )
        if not (thread.daemon or is_pool or thread is threading.current_thread()):
            thread.join(max(0, deadline - time.monotonic()))
    atexit._run_exitfuncs()

    # An object's own __del__ may still write, so files are only held now, and closed afterwards.
    files = [item for item in gc.get_objects() if issubclass(type(item), io.IOBase)]
    modules = [sys.modules[name] for name in reversed([*sys.modules]) if name not in inherited]
    for module in filter(_is_the_users, modules):
        for name in reversed([*vars(module)]):
            if not isinstance(vars(module)[name], (type(sys), type, type(wind_up))):
                del vars(module)[name]
    gc.collect()
    for file in sorted(files, key=_depth):
        with contextlib.suppress(Exception):
            file.flush() if _is_standard(file) else file.close()


def _is_the_users(module: object) -> bool:
    file = getattr(module, "__dict__", {}).get("__file__") or ""
    libraries = (os.path.dirname(os.__file__), os.path.dirname(os.path.dirname(__file__)))  # noqa: PTH120
    return file.endswith(".py") and not file.startswith(libraries) and "-packages" not in file


def _depth(file: Any) -> int:
    """Text lies on gzip, gzip on a buffer, and that on the raw file. The outermost closes first."""
    if isinstance(file, io.TextIOBase):
        return 0
    if isinstance(file, (io.BufferedWriter, io.BufferedRandom)):
        with contextlib.suppress(ValueError):
            return 3 if isinstance(file.raw, io.FileIO) else 1
    return 4 if isinstance(file, (io.FileIO, io.BytesIO)) else 2


def _is_standard(file: Any) -> bool:
    with contextlib.suppress(Exception):
        return bool(file.fileno() <= 2)
    return False


def leave_a_fork() -> None:
    """By C's own exit, in which HDF5 closes its files and Fortran its units."""
    _C.exit(0)
