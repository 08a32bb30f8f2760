"""Importing a port as its user would, without writing into their project."""

from __future__ import annotations

import ast
import contextlib
import importlib
import importlib.util
import os
import sys
from collections.abc import Iterator, Mapping
from functools import reduce
from pathlib import Path
from types import ModuleType, SimpleNamespace
from unittest import mock

from ..connection import LoadError


def load(spec: object) -> object:
    """The port that a text names, or that an object or a dict is. A class is instantiated."""
    target = _named(spec) if isinstance(spec, str) else spec
    if isinstance(target, Mapping):
        return SimpleNamespace(**{str(name): value for name, value in target.items()})
    return target() if isinstance(target, type) else target


def _named(spec: str) -> object:
    """`pkg.module`, `pkg.module:object` or `path/to/file.py`."""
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
    return reduce(getattr, name.split("."), module) if name else module


@contextlib.contextmanager
def caches_in(scratch: str) -> Iterator[None]:
    """Keep Python's and Numba's caches out of the project, in the port's own children too."""
    settings = {
        "PYTHONDONTWRITEBYTECODE": "1",
        "NUMBA_CACHE_DIR": scratch,
        # The reference's kernels keep their place, or every run would compile them anew.
        "POISSON64_CACHE_DIR": os.getenv("POISSON64_CACHE_DIR", os.getenv("NUMBA_CACHE_DIR", "")),
    }
    try:
        with mock.patch.dict(os.environ, settings), mock.patch("sys.dont_write_bytecode", True):
            _tell_numba()
            yield
    finally:
        _tell_numba()


def _tell_numba() -> None:
    if config := sys.modules.get("numba.core.config"):
        config.reload_config()


def _make_importable(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))


def _import_file(path: Path) -> ModuleType:
    """Under its own name where that is free: pickles and process pools look modules up by it."""
    if not path.is_file():
        raise LoadError(f"there is no file {path}.")
    path = path.resolve()
    _make_importable(path.parent)
    if depth := _package_depth(path):
        _make_importable(path.parents[depth])
        names = path.with_suffix("").parts[-1 - depth :]
        return importlib.import_module(".".join(names).removesuffix(".__init__"))
    if (known := sys.modules.get(path.stem)) is None:
        return import_as(path.stem, path)
    if Path(getattr(known, "__file__", None) or "").resolve() == path:
        return known
    return import_as(f"poisson64_port_{path.stem}", path)


def _package_depth(path: Path) -> int:
    """How many folders above a file with relative imports belong to its name; else 0."""
    nodes = ast.walk(ast.parse(path.read_bytes(), str(path)))
    depth = max((node.level for node in nodes if isinstance(node, ast.ImportFrom)), default=0)
    while depth and (path.parents[depth] / "__init__.py").exists():
        depth += 1
    return depth


def import_as(name: str, path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec and spec.loader
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module
