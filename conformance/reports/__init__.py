"""Reports: one record, written as JSON, Markdown, a badge or a page."""

import contextlib
import json
import os
from collections.abc import Iterable, Sequence
from importlib.util import find_spec
from pathlib import Path

from jsonschema import Draft202012Validator

from poisson64 import fixtures

from ..options import REPORT_SUFFIXES, UsageError
from ..overwriting import refuse_to_overwrite
from .record import Record

_WITH_PICTURES = {"port": (), "chains": (".html",), "comparison": (".html", ".svg", ".pdf")}


def check_destinations(paths: Sequence[Path], kind: str, inputs: Iterable[Path]) -> None:
    """Fail before a long run, not after it. `inputs` are the files that the command reads."""
    refuse_to_overwrite(paths, inputs)
    for path in paths:
        suffixes = (*REPORT_SUFFIXES, *[".pdf"] * (kind == "comparison"))
        if path.suffix.lower() not in suffixes:
            raise UsageError(f"the report {path} must end in {', '.join(suffixes)}.")
        if path.suffix.lower() in _WITH_PICTURES[kind] and not find_spec("matplotlib"):
            raise UsageError('pictures need matplotlib: install poisson64 with "[chains]".')
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise UsageError(f"the report {path} cannot be written: {error.strerror}.") from None


def write_reports(record: Record, paths: Iterable[Path]) -> None:
    problems = []
    for path in paths:
        Draft202012Validator(fixtures.schema("report")).validate(record)
        try:
            write_whole(path, _render(record, path.suffix.lower()))
        except OSError as error:
            withdraw([path])
            problems.append(f"the report {path} cannot be written: {error.strerror}.")
    if problems:
        raise UsageError(" ".join(problems))


def withdraw(paths: Iterable[Path]) -> None:
    """An older verdict must not stand for this run. Removing it needs no room on the disk."""
    for path in paths:
        try:
            path.unlink(missing_ok=True)
        except OSError:  # The folder is not ours to change, but the file may be.
            with contextlib.suppress(OSError):
                os.truncate(path, 0)


def _render(record: Record, suffix: str) -> str:
    if suffix == ".json":
        return json.dumps(record, indent=1, allow_nan=False) + "\n"
    from .pages import render

    return render(record, suffix)


def write_whole(path: Path, content: str | bytes) -> None:
    """All or nothing, so that a full disk does not leave half a report."""
    scratch = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)
        scratch.replace(path)
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()
