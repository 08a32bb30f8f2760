"""The only code that replaces or removes a report, and the rule for what it must leave alone.

A report changes one entry of one folder: its `place_of`. It is written beside that entry and
renamed over it, so it never reaches through a link, hard or symbolic, into another file. That same
place is held against the command's inputs, by identity and not by name.

pytest loads this in every project, so it imports nothing heavy.
"""

import contextlib
import json
import os
import re
import secrets
import shlex
from collections.abc import Iterable, Iterator
from pathlib import Path

from .options import UsageError, place_of
from .sources import files_of_a_module, with_their_sources

_PART_OF_A_RUN = re.compile(r"run\.json|(chain|checkpoint)-\d+\.\w+")
# Forms of reports that no command takes from a folder, so they may be renewed beside its data.
_NEVER_READ = ".html", ".md", ".svg", ".pdf", ".tex"
# Bytes. A larger file is not parsed to see whether it is a report. Ours are 100 times smaller.
_LARGEST_REPORT = 2**26


def write_whole(path: Path, content: str | bytes) -> None:
    """Write all or nothing, so that a full disk does not leave half a report."""
    place = place_of(path)
    scratch = place.with_name(f".poisson64-{secrets.token_hex(8)}")
    try:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)
        scratch.replace(place)
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def withdraw(paths: Iterable[Path]) -> None:
    """Remove older reports, whose verdict must not stand. That needs no room on the disk."""
    for place in map(place_of, paths):
        try:
            place.unlink(missing_ok=True)
        except OSError:  # The folder is not ours to change, but the file may be.
            with contextlib.suppress(OSError):
                if not place.is_symlink() and place.stat().st_nlink == 1:
                    os.truncate(place, 0)


def refuse_to_overwrite(reports: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Raise UsageError if a report would replace an input, data in one, or a part of a run."""
    # An input counts under whatever it may have meant, even where that spelling cannot be opened.
    meant = {_real(name) for path in inputs for name in (path, os.path.expanduser(path))}
    places = [place_of(report) for report in reports]
    for place in places:
        if os.path.isdir(place) or any(_real(place) in other.parents for other in places):
            raise UsageError(f"the report {place} is a folder. Give the report another name.")
        if victim := _victim(place, meant):
            raise UsageError(
                f"the report {place} would overwrite {victim}. Nothing was changed. "
                "Give the report another name."
            )


def _victim(place: Path, inputs: Iterable[Path]) -> str | None:
    """Say in words what must not be lost at this place, if anything."""
    real = _real(place)
    for path in inputs:
        if _same(place, path):
            return f"{path}, which this command reads"
        inside = [entry for entry in _entries(path) if _same(place, entry)]
        if real.is_relative_to(path) and os.path.exists(real):
            inside.append(real)
        for entry in inside:
            if entry.suffix.lower() not in _NEVER_READ and _has_data(entry):
                return f"{entry}, in a folder that this command reads"
    for folder in (place.parent, real.parent):
        parts = (entry for entry in _entries(folder) if _PART_OF_A_RUN.fullmatch(entry.name))
        if any(_same(place, part) for part in parts) and _is_a_run(folder):
            return f"a part of the run in {folder}"
    return None


def _real(path: str | Path) -> Path:
    """Resolve a path. Unlike `Path.resolve`, this does not raise on a loop of links."""
    return Path(os.path.realpath(path))


def _same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:  # One of them is not there, or not yet.
        return _real(one) == _real(other)


def _entries(folder: Path) -> list[Path]:
    try:
        return list(folder.iterdir())
    except OSError:
        return []


def _is_a_run(folder: Path) -> bool:
    settings = folder / "run.json"
    try:
        return b'"settings"' in settings.read_bytes() and not is_report(settings)
    except OSError:
        return os.path.exists(settings)


def is_report(file: Path) -> bool:
    """Tell whether a file is a JSON report or comparison of ours."""
    with contextlib.suppress(OSError, ValueError, RecursionError):
        if file.is_file() and file.stat().st_size < _LARGEST_REPORT:
            record = json.loads(file.read_bytes())
            return isinstance(record, dict) and {"format_version", "kind"} <= record.keys()
    return False


def _has_data(file: Path) -> bool:
    """Tell whether a file is more than an empty one, or an earlier report."""
    with contextlib.suppress(OSError):
        is_empty = file.is_file() and not file.stat().st_size
        return not (is_empty or (file.suffix.lower() == ".json" and is_report(file)))
    return True


def files_in(folder: Path, suffixes: Iterable[str]) -> Iterator[Path]:
    """Yield the entries with these suffixes that may hold data."""
    for entry in _entries(folder):
        if entry.suffix.lower() in suffixes and _has_data(entry):
            yield entry


def inputs_of_a_check(impl: str, xfail: str | None) -> list[Path]:
    """List whatever in `--impl` and `--impl-xfail` may name a file or the folder of a `dir:`."""
    scheme, _, rest = impl.partition(":")
    words = [impl, impl.rpartition(":")[0], xfail]
    if scheme.lower() in ("cmd", "pipe"):
        with contextlib.suppress(ValueError):
            words += [part for word in shlex.split(rest) for part in (word, *word.split("=")[1:])]
        words += re.findall(r"[\w.~/+-]+", rest)  # Also within the code for `sh -c` or `--eval`.
    paths = [Path(os.path.expanduser(word)) for word in words if word]
    files = [path for path in paths if not os.path.isdir(path)]
    if scheme.lower() == "dir":
        return [Path(os.path.expanduser(rest)), *files]
    return files


def files_of_a_check(impl: str, xfail: str | None) -> Iterator[Path]:
    """Yield the known failures and the port's files: those that `--impl` names, and their own."""
    inputs = inputs_of_a_check(impl, xfail)
    named = [*inputs, *_named_without_a_suffix(impl)]
    yield from filter(_has_data, with_their_sources(named))
    for path in inputs:
        yield from files_in(path, [".txt"])


def _named_without_a_suffix(impl: str) -> list[Path]:
    """List the files of a Python module, or of the functions that MATLAB or Octave is to run."""
    scheme, _, rest = impl.partition(":")
    if scheme.lower() not in ("cmd", "pipe"):
        is_a_module = scheme.lower() not in ("dir", "http", "https") and not scheme.endswith(".py")
        return files_of_a_module(scheme) if is_a_module else []
    if re.search(r"(?i)matlab|octave", rest):
        return [Path(f"{word}.m") for word in re.findall(r"\w+", rest)]
    if module := re.search(r"python\S* .*?-m +([\w.]+)", rest):
        return files_of_a_module(f"{module[1]}.__main__")
    return []
