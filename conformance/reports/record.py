"""The one record behind every summary and report. Its schema is `report.schema.json`."""

import contextlib
import hashlib
import math
import platform
import shlex
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from poisson64 import __version__

from ..harness.budget import FALSE_ALARM_RATE
from ..options import RTOL, Options
from ..results import Result
from .text import plain

FORMAT_VERSION = 1
_NOT_OFFERED = " is not offered."
Record = dict[str, Any]


def make_record(
    kind: str,
    verdict: str,
    headline: str,
    subject: dict[str, Any],
    results: Sequence[Result],
    command: Sequence[str],
    **parts: Any,
) -> Record:
    """`parts` are the record's other keys; those under `run` are added to the usual ones."""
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
    return dict(_storable(record | ({} if verdict == "error" else {"quote": _quote(record)})))


def _quote(record: Record) -> str:
    run, verdict, tested = record["run"], record["verdict"], record["facts"].get("sampler_tested")
    by, of = f"poisson64 {__version__}", "the benchmark of Aristoff and Bangerth (2023)"
    caveats = ", with the warnings in its report" * bool(record["warnings"])
    if record["kind"] == "port":
        found = {"pass": "passes", "fail": "fails"}.get(verdict, "has an inconclusive result in")
        how = {"exactly": "exactly", "statistically": "statistically"}.get(tested, "partly exactly")
        return (
            f"Our implementation of {of} {found} the checks of {by} (effort {run['effort']}, seed "
            f"{run['seed']}{f', sampler tested {how}' * bool(tested)}){caveats}."
        )
    found = {"agrees": "agree", "disagrees": "disagree"}.get(
        verdict, "neither clearly agree nor disagree"
    )
    seed = f"sampler's seed {run['seed']}" if "seed" in run else "its own seed is fixed at 0"
    what = "estimates" if record["subject"].get("arrangement") == "estimates" else "draws"
    return (
        f"Our {what} {found} with the reference posterior of {of}, as judged by {by} "
        f"({seed}){caveats}."
    )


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
        | {key: text for key in ("script", "script_file") if (text := getattr(result, key))}
        | {"diagnoses": [finding.id for finding in result.findings]}
    )


def _storable(value: Any) -> Any:
    """Plain JSON, with safe text, and null for a number that is not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _storable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_storable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return plain(value) if isinstance(value, str) else value


def _settings(options: Options) -> dict[str, Any]:
    return {"seed": options.seed, "effort": options.effort, "rtol": options.rtol}


def error_record(options: Options, message: str) -> Record:
    subject = {"name": options.impl, "source": options.impl}
    return make_record(
        "port", "error", message, subject, [], options.command(), run=_settings(options)
    )


def port_record(
    options: Options,
    info: dict[str, Any],
    planned: list[str],
    results: list[Result],
    stopped: str,
    seconds: float,
    inputs: list[dict[str, str | None]],
    not_checked: list[str],
    warnings: list[str],
    notes: list[str],
    facts: dict[str, Any],
    tested: str = "",
) -> Record:
    by_name = {result.name: result for result in results}
    results = [by_name[name] for name in planned if name in by_name]
    count = Counter(result.status for result in results)
    unrun = len(planned) - len(results)
    verdict, headline = _verdict(results, unrun, stopped)
    headline += f" {tested}" * bool(tested and verdict != "error")

    skipped = [result.message for result in results if result.status == "skip"]
    if len(lacking := [m for m in skipped if m.endswith(_NOT_OFFERED)]) > 1:
        *names, last = (message.removesuffix(_NOT_OFFERED) for message in lacking)
        skipped = [m for m in skipped if m not in lacking]
        skipped.insert(0, f"{', '.join(names)} and {last} are not offered.")
    skipped = [*dict.fromkeys(skipped), *(item for result in results for item in result.left_out)]
    if lost := unrun + count["error"]:
        skipped.append(f"{lost} of {len(planned)} checks did not run.")
    if options.rtol != RTOL:
        warnings = [f"The tolerance was {options.rtol:g}, NOT the standard {RTOL:g}.", *warnings]
    if count["xfail"]:
        warnings = [f"{count['xfail']} checks fail, excused as known failures.", *warnings]

    facts = {key: value for result in results for key, value in result.facts.items()} | facts
    facts.pop("error_map", None)
    mapped = [result for result in results if "error_map" in result.facts]
    worst = max(
        mapped, key=lambda r: r.measurements[0].value / r.measurements[0].limit, default=None
    )
    return make_record(
        "port",
        verdict,
        headline,
        info | {"name": info["name"] or options.impl, "source": options.impl},
        results,
        options.command(),
        warnings=warnings,
        not_checked=skipped + not_checked,
        notes=notes,
        facts=facts,
        figures=({"error_map": worst.facts["error_map"]} if worst else {})
        | {name: figure for result in results for name, figure in result.figures.items()},
        run=_settings(options) | {"seconds": round(seconds, 2), "inputs": inputs},
    )


def _verdict(results: list[Result], unrun: int, stopped: str) -> tuple[str, str]:
    first = {result.status: result for result in reversed(results)}
    count = Counter(result.status for result in results)
    ran = len(results) - count["skip"] - count["error"]
    breakdown = f"The port broke down. {first['error'].message}" if count["error"] else ""
    breakdown = stopped or breakdown
    if count["fail"]:
        return "fail", f"{count['fail']} of {ran} checks failed. {breakdown}".strip()
    if count["error"] or (unrun and stopped and "Ctrl-C" not in stopped):
        return "error", breakdown
    if count["inconclusive"]:
        return "inconclusive", f"{first['inconclusive'].name}: {first['inconclusive'].message}"
    if unrun or not count["pass"]:
        return (
            "inconclusive",
            f"{count['pass']} checks passed, but the run was not complete. {stopped}".strip(),
        )
    return "pass", f"{'' if count['xfail'] else 'All '}{count['pass']} checks passed."
