"""Makes the one record behind every summary and report. Its schema is `report.schema.json`."""

import contextlib
import hashlib
import math
import platform
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from poisson64 import __version__

from ..harness.budget import FALSE_ALARM_RATE
from ..results import Result
from .quote import quote
from .text import plain

FORMAT_VERSION = 1
Record = dict[str, Any]


def make_record(
    *,
    kind: str,
    verdict: str,
    headline: str,
    subject: dict[str, Any],
    results: Sequence[Result],
    command: Sequence[str],
    **parts: Any,
) -> Record:
    """Return a record with any other keys as `parts`. Those under `run` join the usual ones."""
    diagnoses: dict[str, dict[str, Any]] = {}
    for result in results:
        for finding in result.findings:
            diagnoses.setdefault(finding.id, asdict(finding) | {"checks": []})
            diagnoses[finding.id]["checks"].append(result.name)
    libraries = {name: version(name) for name in ("numpy", "scipy", "hypothesis", "arviz-stats")}
    run = {
        "command": shlex.join(map(plain, command)),
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "false_alarm_rate": FALSE_ALARM_RATE,
        "versions": {"poisson64": __version__, "python": platform.python_version()} | libraries,
    }
    record = {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "verdict": verdict,
        "headline": headline,
        "warnings": [],
        "subject": subject,
        "diagnoses": list(diagnoses.values()),
        "not_checked": [],
        "notes": [],
        "facts": {},
        "checks": [_check(result) for result in results],
        "figures": {},
    }
    record |= parts | {"run": run | parts.get("run", {})}
    if verdict != "error":
        record["quote"] = quote(record)
    return dict(_storable(record))


def digests(files: Iterable[Path]) -> list[dict[str, str | None]]:
    def sha256(file: Path) -> str | None:
        with contextlib.suppress(OSError):
            if file.is_file():  # A pipe can be read only once.
                with file.open("rb") as stream:
                    return hashlib.file_digest(stream, "sha256").hexdigest()
        return None

    return [{"path": plain(str(file)), "sha256": sha256(file)} for file in dict.fromkeys(files)]


def _check(result: Result) -> dict[str, Any]:
    keys = "name", "status", "message", "theta", "claim", "log"
    return (
        {key: getattr(result, key) for key in keys}
        | {"measurements": [asdict(m) for m in result.measurements]}
        | ({} if result.calls is None else {"calls": result.calls})
        | {
            key: text
            for key in ("table", "script", "script_file", "repeat")
            if (text := getattr(result, key))
        }
        | {"diagnoses": [finding.id for finding in result.findings]}
    )


def _storable(value: Any) -> Any:
    """Return plain JSON, with safe text, and null for a number that is not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _storable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_storable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return plain(value) if isinstance(value, str) else value
