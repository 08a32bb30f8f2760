"""Puts failures and the closing summary into text for a terminal."""

import shlex

from ..options import Options
from ..results import Finding, Result
from .facts import facts
from .record import Record
from .screen import summary_of_draws
from .text import in_columns, plain

_MOST_UNEXPLAINED = 6  # So many failures without a cause are repeated in the summary.
_ONLY_IN_REPORTS = "Steps", "Proposals", "Drift"


def heading(options: Options) -> str:
    return plain(f"poisson64: {options.impl}, effort {options.effort}, seed {options.seed}")


class Narrator:
    """Tells each fault in full once, and refers to that afterwards."""

    def __init__(self) -> None:
        self._told: dict[str, str] = {}  # By topic, the check in which it was told.

    @staticmethod
    def _topics(result: Result) -> list[str]:
        if result.findings:
            return [finding.id for finding in result.findings]
        return [result.message if result.status == "error" else result.name]

    def is_news(self, result: Result) -> bool:
        bad = result.status in ("fail", "error", "inconclusive")
        return bad and any(topic not in self._told for topic in self._topics(result))

    def failure(self, result: Result, with_causes: bool = True) -> str:
        if not self.is_news(result):
            first = self._told[self._topics(result)[0]]
            if result.status == "error":
                return plain(f"{result.name}: not run; the run broke off in {first}.")
            opening = result.message.partition("\n")[0]
            return plain(f"{result.name}: {opening} Same cause as {first}.")
        undecided = "inconclusive: " if result.status == "inconclusive" else ""
        lines = [f"{result.name}: {undecided}{result.message}"]
        if result.table:
            lines.append(result.table)
        lines += [str(f) for f in result.findings if with_causes and f.id not in self._told]
        if with_causes and (result.repeat or result.script):
            lines.append(result.repeat or _to_repeat(result.script_file))
        if result.log:
            lines += [
                "The end of the port's log:",
                *(f"  | {line}" for line in result.log.splitlines()),
            ]
        self._told = dict.fromkeys(self._topics(result), result.name) | self._told
        return plain("\n".join(lines))


def _to_repeat(file: str | None) -> str:
    return (
        f"To see it: python {shlex.quote(file)}"
        if file
        else "A JSON report has a script that shows it."
    )


def verdict_line(record: Record) -> str:
    return f"{record['verdict'].upper()}: {record['headline']}"


def finding_of(diagnosis: dict[str, object]) -> Finding:
    return Finding(
        id=str(diagnosis["id"]),
        cause=str(diagnosis["cause"]),
        fix=str(diagnosis["fix"]),
        named=bool(diagnosis["named"]),
    )


def seen_in(checks: list[str]) -> str:
    if len(checks) == 1:
        return checks[0]
    return f"{checks[0]} and {len(checks) - 1} other {'check' if len(checks) == 2 else 'checks'}"


def summary(record: Record) -> str:
    """Return the verdict, with its causes and their fixes, and then what else was learned."""
    if record["kind"] == "chains":
        return summary_of_draws(record)
    lines = [verdict_line(record), *(f"WARNING: {warning}" for warning in record["warnings"])]
    repeats = {
        c["name"]: c.get("repeat") or _to_repeat(c.get("script_file"))
        for c in record["checks"]
        if ("script" in c or "repeat" in c) and c["status"] != "xfail"
    }
    for diagnosis in record["diagnoses"]:
        lines += ["", str(finding_of(diagnosis)), f"Seen in: {seen_in(diagnosis['checks'])}"]
        lines += [repeats.pop(name) for name in diagnosis["checks"] if name in repeats]
    lines += repeats.values()
    unexplained = [c for c in record["checks"] if c["status"] == "fail" and not c["diagnoses"]]
    if record["diagnoses"]:  # These only echo a wrong answer.
        unexplained = [
            c for c in unexplained if not c["name"].startswith(("symmetry", "consistency"))
        ]
    lines += [f"\n{check['name']}: {check['message']}" for check in unexplained[:_MOST_UNEXPLAINED]]
    lines.append("")
    if learned := [(topic, text) for topic, text in facts(record) if topic not in _ONLY_IN_REPORTS]:
        lines += [*in_columns(learned), ""]
    lines += [f"Not checked: {item}" for item in record["not_checked"]]
    lines += [f"Note: {note}" for note in record["notes"]]
    lines.append(f"Repeat with: {record['run']['command']}")
    return "\n".join(lines)
