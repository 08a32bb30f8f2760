"""Options in the spelling of what the user ran. Messages are written as for pytest."""

import re
from typing import Any, TypeVar

from .options import FLAGS, Runner

_T = TypeVar("_T")
_NAMES = "|".join(name.replace("_", "-") for name in FLAGS)
_OPTION = re.compile(rf"--impl-({_NAMES})\b(?:=(\w+(?:[.,=]\w+)*)| (\w+=\w+))?")
# The parts of a record that quote the user or the port.
_VERBATIM = "subject", "run", "log", "script", "script_file", "repeat", "theta", "calls", "figures"


def respelled(shown: _T, runner: Runner) -> _T:
    """Respell the options in a text, or in all texts of a record."""
    result: Any = shown
    if isinstance(shown, str):
        result = _OPTION.sub(lambda match: _spelled(match, runner), shown)
    elif isinstance(shown, list):
        result = [respelled(item, runner) for item in shown]
    elif isinstance(shown, dict):
        result = shown | {k: respelled(v, runner) for k, v in shown.items() if k not in _VERBATIM}
    return result  # type: ignore[no-any-return]


def _spelled(match: re.Match[str], runner: Runner) -> str:
    if runner == "pytest":
        return match[0]
    if runner == "command":
        return match[0].replace("--impl-", "--", 1)
    keyword, value = match[1].replace("-", "_"), match[2] or match[3]
    if value is None:
        return f"`{keyword}`"
    is_a_number = value.isdigit() or value == "N"
    return f"{keyword}={value}" if is_a_number else f'{keyword}="{value}"'
