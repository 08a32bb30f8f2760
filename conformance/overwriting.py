"""No report replaces what its command reads, or a part of a run.

pytest loads this in every project, so it imports nothing heavy.
"""

import contextlib
import json
import os
import re
import shlex
from collections.abc import Iterable, Iterator
from pathlib import Path

from .options import UsageError

_PART_OF_A_RUN = re.compile(r"run\.json|(chain|checkpoint)-\d+\.\w+")
_LARGEST_REPORT = 2**26  # Bytes. Ours are a hundred times smaller.


def is_report(file: Path) -> bool:
    """Whether it is a JSON report or comparison of ours."""
    with contextlib.suppress(OSError, ValueError, RecursionError):
        if file.is_file() and file.stat().st_size < _LARGEST_REPORT:
            record = json.loads(file.read_bytes())
            return isinstance(record, dict) and {"format_version", "kind"} <= record.keys()
    return False


def refuse_to_overwrite(reports: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Raises UsageError. Files are compared by identity, so a link or a spelling hides nothing."""
    inputs = list(inputs)
    for report in filter(os.path.exists, reports):
        for file in inputs:
            if os.path.exists(file) and report.samefile(file):  # noqa: PTH110
                raise UsageError(
                    f"the report {report} would overwrite {file}, which this command reads. "
                    "Nothing was changed. Give the report another name."
                )
        real = report.resolve()
        is_named_so = _PART_OF_A_RUN.fullmatch(real.name) and real.with_name("run.json").exists()
        if is_named_so and _is_a_run(real.parent):
            raise UsageError(
                f"the report {report} would overwrite a part of the run in {real.parent}. "
                "Nothing was changed. Give the report another name."
            )


def _is_a_run(folder: Path) -> bool:
    settings = folder / "run.json"
    with contextlib.suppress(OSError):
        return b'"settings"' in settings.read_bytes() and not is_report(settings)
    return True


def files_in(folder: Path, suffixes: Iterable[str]) -> Iterator[Path]:
    """Those that may hold data. An empty file, or an earlier report, may be replaced."""
    with contextlib.suppress(OSError):
        for entry in [*folder.iterdir()]:
            if entry.suffix.lower() in suffixes and _has_data(entry):
                yield entry


def _has_data(file: Path) -> bool:
    with contextlib.suppress(OSError):
        is_empty = file.is_file() and not file.stat().st_size
        return not (is_empty or (file.suffix.lower() == ".json" and is_report(file)))
    return True


def files_of_a_check(impl: str, xfail: str | None) -> Iterator[Path]:
    """The known failures, and the port's files as far as `--impl` names them."""
    scheme, _, rest = impl.partition(":")
    words = [impl, impl.rpartition(":")[0], *([xfail] if xfail else [])]
    if scheme.lower() == "dir":
        yield from files_in(Path(os.path.expanduser(rest)), [".txt"])  # noqa: PTH111
    elif scheme.lower() in ("cmd", "pipe"):
        with contextlib.suppress(ValueError):
            words += [part for word in shlex.split(rest) for part in (word, *word.split("=")[1:])]
    paths = (Path(os.path.expanduser(word)) for word in words if word)  # noqa: PTH111
    yield from (path for path in paths if os.path.isfile(path) and _has_data(path))  # noqa: PTH113
