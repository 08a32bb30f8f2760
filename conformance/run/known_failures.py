"""`--impl-xfail`: checks that are expected to fail. An entry that no longer does fails the run."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from poisson64.adapters.text import encoding_of

from ..harness.check import Check
from ..options import UsageError
from ..results import Result

_ENTRY = re.compile(r"(?:poisson64::)?([^\s:#]+)[\s:#]*(.*)")


@dataclass(frozen=True)
class KnownFailure:
    pattern: str
    reason: str

    def covers(self, name: str) -> bool:
        """Only * is special: check names are full of brackets."""
        return bool(re.fullmatch(re.escape(self.pattern).replace(r"\*", ".*"), name))


class KnownFailures:
    """`checks` has one for each entry, that it still fails."""

    def __init__(
        self, path: str | None, checks: list[Check], outcome: Callable[[Check], Result]
    ) -> None:
        self._outcome, self._excusable = outcome, [check for check in checks if check.ops]
        self._entries = _read(path, [check.name for check in self._excusable]) if path else []
        self.checks = [
            Check(
                f"known-failure[{entry.pattern}]", (), still_fails, partial(self._for, entry, path)
            )
            for entry in self._entries
        ]

    def _results(self, entry: KnownFailure) -> list[Result]:
        return [self._outcome(check) for check in self._excusable if entry.covers(check.name)]

    def _for(self, entry: KnownFailure, path: str | None) -> tuple[object, ...]:
        return entry.pattern, path, self._results(entry)

    def names(self, check: Check) -> bool:
        return any(entry.covers(check.name) for entry in self._entries)

    def excused(self, check: Check, result: Result) -> Result:
        if not check.ops or result.status not in ("fail", "inconclusive"):
            return result
        entry = next((entry for entry in self._entries if entry.covers(check.name)), None)
        if self._entries and not entry and (check.is_recent or self._follows_a_failure(check)):
            entry = self._with_the_same_fault(result)
        if not entry:
            return result
        return replace(result, status="xfail", message=f"{entry.reason} ({result.message})")

    def _follows_a_failure(self, check: Check) -> bool:
        """Without the file, it would have been skipped."""
        return any(self._outcome(need).status in ("fail", "inconclusive") for need in check.needs)

    def _with_the_same_fault(self, result: Result) -> KnownFailure | None:
        known = {
            f.id: entry for entry in self._entries for r in self._results(entry) for f in r.findings
        }
        if result.findings and all(finding.id in known for finding in result.findings):
            return known[result.findings[0].id]
        # Where either names no cause, a known fault of the sampler may well be this one.
        for entry in self._entries if result.name.startswith("sampler[") else ():
            for old in self._results(entry):
                is_failure = old.name.startswith("sampler[") and old.status in (
                    "fail",
                    "inconclusive",
                )
                if is_failure and not all(any(f.named for f in r.findings) for r in (old, result)):
                    return entry
        return None


def still_fails(pattern: str, path: str, results: list[Result]) -> Result:
    """A known failure still fails."""
    if {result.status for result in results} - {"skip"} != {"pass"}:
        return Result("pass")
    return Result("fail", f"{pattern} passes now. Take it out of {path}.")


def _read(path: str, names: list[str]) -> list[KnownFailure]:
    try:
        content = Path(path).expanduser().read_bytes()
        text = content.decode(encoding_of(content))
    except OSError as error:
        raise UsageError(f"--impl-xfail: {path} cannot be read: {error.strerror}.") from None
    except UnicodeError:
        raise UsageError(f"--impl-xfail: {path} must be saved as UTF-8.") from None
    entries = {}
    for at, line in enumerate(text.splitlines(), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        match = _ENTRY.fullmatch(line.strip())
        if not match or not match[2]:
            raise UsageError(f"{path}, line {at}: write `CHECK: reason`; the reason is required.")
        entry = entries[match[1]] = KnownFailure(match[1], match[2])
        if not any(map(entry.covers, names)):
            raise UsageError(f"{path}, line {at}: this run has no check {entry.pattern!r}.")
    return list(entries.values())
