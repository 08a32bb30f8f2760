"""The folder that keeps a score's finished chains. docs/scoring.md describes its files."""

import contextlib
import io
import json
import zipfile
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from ..options import UsageError
from ..overwriting import write_whole
from .budgeted import Chain

FORMAT_VERSION = 1
_KIND = "chains of poisson64 score"
_MANIFEST, _LOCK = "score.json", ".poisson64-lock"
_OURS = ".poisson64-"  # What an interrupted run may leave behind begins so.
# How the user is told of each setting that has changed.
_IN_WORDS = {
    "sampler": "another sampler, or another version of its files",
    "declared": "another INFO or --option",
    "budget": "another --budget",
    "seed": "another --seed",
}


class Folder:
    """Each file is written whole or not at all, so a run may be killed at any time."""

    def __init__(self, path: Path, manifest: dict[str, Any]) -> None:
        self._path, self._manifest = path, manifest

    @classmethod
    @contextlib.contextmanager
    def opened(cls, path: Path, settings: dict[str, Any]) -> Iterator["Folder"]:
        """Take a new or empty folder, or one that holds chains with these very settings."""
        _manifest_in(path, settings)  # Before anything is written there.
        try:
            path.mkdir(parents=True, exist_ok=True)
            lock = FileLock(path / _LOCK).acquire(timeout=0)
        except Timeout:
            raise UsageError(f"another run is writing to {path}.") from None
        except OSError as error:
            raise UsageError(f"the folder {path} cannot be written: {error.strerror}.") from None
        with lock:
            folder = cls(path, _manifest_in(path, settings))
            folder._save()
            yield folder

    def _save(self) -> None:
        write_whole(self._path / _MANIFEST, json.dumps(self._manifest, indent=1) + "\n")

    def verdict_of(self, check: str) -> str | None:
        """Return the verdict that this sampler got from that check, if it is on record."""
        verdict: str | None = self._manifest["checks"].get(check)
        return verdict

    def note_verdict(self, check: str, verdict: str) -> None:
        self._manifest["checks"][check] = verdict
        self._save()

    def _file(self, number: int) -> Path:
        return self._path / f"chain-{number + 1:04}.npz"

    def has(self, number: int) -> bool:
        return self._file(number).exists()

    def write(self, number: int, chain: Chain) -> None:
        np.savez(buffer := io.BytesIO(), **vars(chain))
        write_whole(self._file(number), buffer.getvalue())

    def read(self, number: int) -> Chain:
        try:
            with np.load(self._file(number)) as saved:
                values = {field.name: saved[field.name] for field in fields(Chain)}
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            raise UsageError(
                f"{self._file(number)} is damaged. Delete it, and that chain is run again."
            ) from None
        return Chain(**{name: each if each.ndim else each.item() for name, each in values.items()})


def _manifest_in(path: Path, settings: dict[str, Any]) -> dict[str, Any]:
    """Return the folder's own, or a new one if it is empty. Raises UsageError for any other."""
    new = {"format_version": FORMAT_VERSION, "holds": _KIND, "settings": settings, "checks": {}}
    try:
        if not path.exists() or all(each.name.startswith(_OURS) for each in path.iterdir()):
            return new
        found = json.loads((path / _MANIFEST).read_bytes())
    except (OSError, ValueError):
        found = None
    match found:
        case {"format_version": version, "holds": str(kind), "settings": dict(), "checks": dict()}:
            is_ours = kind == _KIND
        case _:
            is_ours = False
    if not is_ours:
        raise UsageError(
            f"{path} is neither an empty folder nor one of `poisson64 score`. Nothing was changed. "
            "Name a new folder."
        )
    if version != FORMAT_VERSION:
        raise UsageError(f"{path} was written by a later poisson64. Upgrade, or name a new folder.")
    if not any(path.glob("chain-*.npz")):  # The sampler has failed its check, and been mended.
        return dict(found) if found["settings"] == settings else new
    for name, words in _IN_WORDS.items():
        if found["settings"].get(name) != settings[name]:
            raise UsageError(
                f"{path} holds the chains of {words}. Nothing was changed. Name a new folder."
            )
    return dict(found)
