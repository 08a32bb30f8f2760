"""Reports: one record, written as JSON, Markdown, a badge or a page."""

import contextlib
import json
import os
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path

from jsonschema import Draft202012Validator

from poisson64 import fixtures

from ..options import REPORT_SUFFIXES, UsageError
from .record import Record


def check_destinations(paths: Iterable[Path], kind: str = "port") -> None:
    """Fail before a long run, not after it."""
    for path in paths:
        if path.suffix.lower() not in REPORT_SUFFIXES:
            raise UsageError(f"the report {path} must end in {', '.join(REPORT_SUFFIXES)}.")
        if kind == "chains" and path.suffix.lower() == ".html" and not find_spec("matplotlib"):
            raise UsageError(
                'a page on chains needs matplotlib: install poisson64 with "[chains]".'
            )
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise UsageError(f"the report {path} cannot be written: {error.strerror}.") from None


def write_reports(record: Record, paths: Iterable[Path]) -> None:
    problems = []
    for path in paths:
        Draft202012Validator(fixtures.schema("report")).validate(record)
        try:
            _write(path, _render(record, path.suffix.lower()))
        except OSError as error:
            problems.append(f"the report {path} cannot be written: {error.strerror}.")
    if problems:
        raise UsageError(" ".join(problems))


def _render(record: Record, suffix: str) -> str:
    if suffix == ".json":
        return json.dumps(record, indent=1, allow_nan=False) + "\n"
    from .pages import render

    return render(record, suffix)


def _write(path: Path, text: str) -> None:
    """All or nothing, so that a full disk does not leave half a report."""
    scratch = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        scratch.write_text(text, encoding="utf-8")
        scratch.replace(path)
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()
