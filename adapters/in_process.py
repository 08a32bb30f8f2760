"""A Python port: `pkg.module`, `pkg.module:object` or `path/to/file.py`."""

import importlib
import importlib.util
import sys
import traceback
from collections.abc import Mapping
from functools import reduce
from pathlib import Path
from types import ModuleType

from poisson64.fixtures import Array

from .connection import OPERATIONS, Connection, LoadError, PortError


class InProcess(Connection):
    shares_memory = True

    def __init__(self, spec: str) -> None:
        try:
            target = _load(spec)
            offered = {op: getattr(target, op, None) for op in OPERATIONS}
            declared = getattr(target, "INFO", {})
        except (LoadError, KeyboardInterrupt):
            raise
        except BaseException as error:  # sys.exit at import is common in scripts.
            raise LoadError(f"importing it raised {_describe(error)}") from None
        if not isinstance(declared, Mapping):
            raise LoadError(f"INFO must be a dict, not a {type(declared).__name__}.")
        for op, function in offered.items():
            if function is not None and not callable(function):
                raise LoadError(f"{op} must be a function, not a {type(function).__name__}.")
        self._functions = {op: function for op, function in offered.items() if callable(function)}
        self.operations, self.declared = tuple(self._functions), declared

    def call(self, op: str, theta: Array, **arguments: int) -> object:
        try:
            return self._functions[op](theta, *arguments.values())
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            raise PortError(f"{op} raised {_describe(error)}") from None


def _load(spec: str) -> object:
    source, colon, name = spec.rpartition(":")
    if not colon or spec.endswith(".py"):
        source, name = spec, ""
    _make_importable(Path.cwd())
    if source.endswith(".py"):
        module = _import_file(Path(source).expanduser())
    elif all(part.isidentifier() for part in source.split(".")):
        module = importlib.import_module(source)
    else:
        raise LoadError(
            "it is neither a module nor a .py file. A program needs cmd: or pipe: in front, "
            "a folder dir:, and a server http://."
        )
    target = reduce(getattr, name.split("."), module) if name else module
    return target() if isinstance(target, type) else target


def _make_importable(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))


def _import_file(path: Path) -> ModuleType:
    if not path.is_file():
        raise LoadError(f"there is no file {path}.")
    path = path.resolve()
    _make_importable(path.parent)
    # A name of its own, so that a file called `model.py` or `test.py` displaces nothing.
    spec = importlib.util.spec_from_file_location(f"poisson64_port_{path.stem}", path)
    assert spec and spec.loader
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _describe(error: BaseException) -> str:
    """The exception with the last lines that it passed through in the port."""
    ours = (__file__, "<frozen", str(Path(importlib.__file__).parent))
    frames = [
        f for f in traceback.extract_tb(error.__traceback__) if not f.filename.startswith(ours)
    ]
    shown = frames if len(frames) <= 4 else [*frames[:3], frames[-1]]
    places = [f"\n  at {f.filename}:{f.lineno}: {f.line}" for f in shown]
    return f"{type(error).__name__}: {str(error)[:1000]}{''.join(places)}"
