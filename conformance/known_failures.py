"""`--impl-xfail`: checks that are expected to fail. An entry that no longer does fails the run."""

import re
from dataclasses import dataclass
from pathlib import Path

from poisson64.adapters.text import encoding_of

from .options import UsageError

_ENTRY = re.compile(r"(?:poisson64::)?([^\s:#]+)[\s:#]*(.*)")


@dataclass(frozen=True)
class KnownFailure:
    pattern: str
    reason: str

    def covers(self, name: str) -> bool:
        """Only * is special: check names are full of brackets."""
        return bool(re.fullmatch(re.escape(self.pattern).replace(r"\*", ".*"), name))


def read_known_failures(path: str, names: list[str]) -> list[KnownFailure]:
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
