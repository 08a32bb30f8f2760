"""Failures and the closing summary, as text."""

import shlex
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from poisson64 import fixtures

from ..options import Options
from ..results import Finding, Result
from .facts import facts
from .record import Record
from .text import plain

_WIDTH = 100
_ONLY_IN_REPORTS = "Steps", "Proposals", "Drift"


def heading(options: Options) -> str:
    return plain(f"poisson64: {options.impl}, effort {options.effort}, seed {options.seed}")


class Narrator:
    """Tells each fault in full once, and refers to that afterwards."""

    def __init__(self) -> None:
        self._told: dict[str, str] = {}

    @staticmethod
    def _topics(result: Result) -> list[str]:
        return [f.id for f in result.findings] or [
            result.message if result.status == "error" else result.name
        ]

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
        lines += [str(f) for f in result.findings if with_causes and f.id not in self._told]
        if result.script:
            lines += [_to_repeat(result.script_file)] * with_causes
        elif result.calls:
            lines += ["To reproduce, make these calls in turn:", *map(_call, result.calls)]
        elif result.calls is not None:
            lines.append("To reproduce: repeat the run. No short series of calls shows this.")
        elif result.theta:
            lines.append(f"To reproduce: theta = {_input(result.theta)}")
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


def _call(call: dict[str, Any]) -> str:
    more = "".join(f", {key}={value}" for key, value in call.items() if key not in ("op", "theta"))
    return f"  {call['op']}({_input(call['theta'])}{more})"


def _input(theta: list[float]) -> str:
    for source in (fixtures.golden_cases, fixtures.hard_cases):
        for n, case in enumerate(source()):
            if case.theta.tolist() == theta:
                return f"poisson64.fixtures.{source.__name__}()[{n}].theta"
    return str(theta)


def verdict_line(record: Record) -> str:
    return f"{record['verdict'].upper()}: {record['headline']}"


def finding_of(diagnosis: dict[str, object]) -> Finding:
    cause, fix = str(diagnosis["cause"]), str(diagnosis["fix"])
    return Finding(str(diagnosis["id"]), cause, fix, bool(diagnosis["named"]))


def seen_in(checks: list[str]) -> str:
    others = len(checks) - 1
    return checks[0] + f" and {others} other check{'s' * (others > 1)}" * bool(others)


def _topics(pairs: Iterable[Sequence[str]]) -> list[str]:
    """Texts in a column beside their topics, and then an empty line."""
    lines = [
        textwrap.fill(
            text,
            _WIDTH,
            initial_indent=f"{topic + ':':<15}",
            subsequent_indent=15 * " ",
            break_long_words=False,
            break_on_hyphens=False,
        )
        for topic, text in pairs
    ]
    return lines + [""] * bool(lines)


def summary(record: Record) -> str:
    lines = [f"{topic + ':':<15}{text}" for topic, text in record.get("understood", ())]
    lines += [""] * bool(lines)
    lines += [verdict_line(record), *(f"WARNING: {warning}" for warning in record["warnings"])]
    for diagnosis in record["diagnoses"]:
        lines += ["", str(finding_of(diagnosis)), f"Seen in: {seen_in(diagnosis['checks'])}"]
    lines += [
        _to_repeat(c.get("script_file"))
        for c in record["checks"]
        if "script" in c and c["status"] != "xfail"
    ]
    unexplained = [c for c in record["checks"] if c["status"] == "fail" and not c["diagnoses"]]
    if record["diagnoses"]:  # These only echo a wrong answer.
        unexplained = [
            c for c in unexplained if not c["name"].startswith(("symmetry", "consistency"))
        ]
    lines += [f"\n{check['name']}: {check['message']}" for check in unexplained[:6]]
    lines += ["", *_topics(pair for pair in facts(record) if pair[0] not in _ONLY_IN_REPORTS)]
    lines += [f"Not checked: {item}" for item in record["not_checked"]]
    lines += [f"Note: {note}" for note in record["notes"]]
    if record["kind"] == "port":
        lines.append(f"Repeat with: {record['run']['command']}")
    elif record["verdict"] != "inconclusive" and "quote" in record:
        lines.append(f"To quote: {record['quote']}")
    return "\n".join(lines).rstrip()
