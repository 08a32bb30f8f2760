"""Reports: one record, written as JSON, Markdown, a badge or a page."""

import json
from collections.abc import Iterable, Sequence
from importlib.util import find_spec
from pathlib import Path

from jsonschema import Draft202012Validator

from poisson64 import fixtures

from ..options import PLOTS, REPORT_SUFFIXES, UsageError, place_of
from ..overwriting import refuse_to_overwrite, withdraw, write_whole
from .record import Record

__all__ = ["check_destinations", "withdraw", "write_reports", "write_whole"]

_IMAGES = ".svg", ".pdf"


def check_destinations(
    paths: Sequence[Path], kind: str, inputs: Iterable[Path], plot: str | None = None
) -> None:
    """Fail before a long run, not after it. `inputs` are the files that the command reads."""
    refuse_to_overwrite(paths, inputs)
    images = _IMAGES if plot or kind == "comparison" else ()
    tables = [".tex"] if kind == "comparison" else []
    suffixes = dict.fromkeys([*REPORT_SUFFIXES, *images, *tables])
    if plot and (kind != "chains" or plot not in PLOTS):
        raise UsageError(f"a plot is of chains, and one of {', '.join(PLOTS)}.")
    if plot and not any(path.suffix.lower() in images for path in paths):
        raise UsageError("a plot needs a report that ends in .svg or .pdf.")
    for path in paths:
        if (suffix := path.suffix.lower()) not in suffixes:
            raise UsageError(f"the report {path} must end in {', '.join(suffixes)}.")
        has_pictures = suffix in images or (suffix == ".html" and kind != "port")
        if has_pictures and not find_spec("matplotlib"):
            raise UsageError('pictures need matplotlib: install poisson64 with "[chains]".')
    for path in paths:
        try:
            place_of(path).parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise UsageError(f"the report {path} cannot be written: {error.strerror}.") from None


def write_reports(record: Record, paths: Iterable[Path], plot: str | None = None) -> None:
    problems = []
    for path in paths:
        Draft202012Validator(fixtures.schema("report")).validate(record)
        try:
            write_whole(path, _render(record, path.suffix.lower(), plot))
        except UsageError as error:
            problems.append(str(error))
        except OSError as error:
            withdraw([path])
            problems.append(f"the report {path} cannot be written: {error.strerror}.")
    if problems:
        raise UsageError(" ".join(problems))


def _render(record: Record, suffix: str, plot: str | None) -> str | bytes:
    if plot and suffix in _IMAGES:
        from .plots import plot_alone

        return plot_alone(record["figures"], plot, suffix[1:])
    if suffix == ".json":
        return json.dumps(record, indent=1, allow_nan=False) + "\n"
    from .pages import render

    return render(record, suffix)
