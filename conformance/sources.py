"""Finds the source files that make up a port, by reading them and without running anything."""

import ast
import contextlib
import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

# Files with these suffixes are read for the names of others, and are hashed if one names them.
_SOURCES = {
    *(".c", ".cc", ".cpp", ".cxx", ".h", ".hpp", ".f", ".f90", ".inc"),
    *(".jl", ".js", ".mjs", ".lua", ".m", ".pl", ".py", ".r", ".rb", ".sh", ".stan"),
}
_QUOTED_FILE = re.compile(r"""["']([^"'\n\0]{1,200}\.\w+)["']""")
_LARGEST_SOURCE = 2**22  # Bytes. A larger file is hashed, but not searched.


def with_their_sources(files: Iterable[Path]) -> list[Path]:
    """Return these files, and all that they include or import from beside them, at any depth."""
    found: dict[str, Path] = {}
    waiting = [*files]
    while waiting:
        file = waiting.pop(0)
        if _is_a_file(file) and (real := os.path.realpath(file)) not in found:
            found[real] = file
            waiting += _named_in(file)
    return [*found.values()]


def files_of_a_module(name: str) -> list[Path]:
    """Return the file of a Python module and of its packages, from here or from Python's path."""
    if not all(part.isidentifier() for part in name.split(".")):
        return []
    candidates = (_module_in(Path(folder), name) for folder in (".", *sys.path))
    return next(filter(None, candidates), [])


def _named_in(file: Path) -> list[Path]:
    suffix = file.suffix.lower()
    try:
        if suffix not in _SOURCES or file.stat().st_size > _LARGEST_SOURCE:
            return []
        content = file.read_bytes()
    except OSError:
        return []
    if suffix == ".py":
        return [*_imported(file, content)]
    text = content.decode(errors="replace")
    names = [name for name in _QUOTED_FILE.findall(text) if Path(name).suffix.lower() in _SOURCES]
    if suffix == ".m":  # MATLAB finds a function in the file of its name.
        names += [f"{word}.m" for word in dict.fromkeys(re.findall(r"[A-Za-z]\w*", text))]
    return [folder / name for name in names for folder in (file.parent, Path())]


def _imported(file: Path, content: bytes) -> Iterator[Path]:
    nodes: Iterable[ast.AST] = ()
    # What cannot be parsed is reported when the port is loaded.
    with (
        contextlib.suppress(SyntaxError, ValueError, RecursionError),
        warnings.catch_warnings(action="ignore"),
    ):
        nodes = ast.walk(ast.parse(content))
    root = next((up for up in file.parents if not _is_a_file(up / "__init__.py")), file.parent)
    for node in nodes:
        folders = [file.parent, Path()]
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            prefix = f"{node.module}." if node.module else ""
            names = [prefix + alias.name for alias in node.names]
            if node.level:
                folders = [Path(os.path.normpath(file.parent / ("../" * (node.level - 1))))]
        else:
            continue
        for name in names:
            package = name.partition(".")[0]
            if package == "poisson64":  # The report has its version.
                continue
            is_of_its_own_package = file.is_relative_to(root / package)
            for folder in [root] if is_of_its_own_package else folders:
                yield from _module_in(folder, name)


def _module_in(folder: Path, name: str) -> list[Path]:
    """Return the files that importing this name from this folder would run."""
    files = []
    for part in name.split("."):
        files += [folder / f"{part}.py", folder / part / "__init__.py"]
        folder /= part
    return [file for file in files if _is_a_file(file)]


def _is_a_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113  (pathlib raises on a name that is too long.)
