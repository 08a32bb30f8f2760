"""Ways to reach an implementation. `connect` picks one and each copy is the same `Port`."""

from collections.abc import Mapping

from .connection import Connection, LoadError, PortDownError, PortError
from .copies import Copies
from .port import Port
from .python.hosting import Hosting

__all__ = [
    "Copies",
    "Hosting",
    "LoadError",
    "Port",
    "PortDownError",
    "PortError",
    "connect",
    "is_python",
]

_SCHEMES = ("cmd:", "pipe:", "http:", "https:", "dir:")


def connect(
    spec: str,
    options: Mapping[str, object] | None = None,
    timeout: float | None = None,
    hosting: Hosting | None = None,
    jobs: int = 1,
) -> Copies:
    """Open `jobs` copies of what `--impl=spec` names. `options` override its INFO."""
    hosting = hosting or Hosting()
    here = is_python(spec) and hosting.stays_here(spec)
    return Copies(lambda: _launch(spec, timeout, hosting, here), options or {}, 1 if here else jobs)


def is_python(spec: str) -> bool:
    return not spec.lower().startswith(_SCHEMES)


def _launch(spec: str, timeout: float | None, hosting: Hosting, here: bool) -> Connection:
    scheme, colon, rest = spec.partition(":")
    match scheme.lower() + colon:
        case "cmd:":
            from .json_lines import JsonLines

            return JsonLines(rest, timeout)
        case "pipe:":
            from .number_pipe import NumberPipe

            return NumberPipe(rest, timeout)
        case "http:" | "https:":
            from .umbridge import UmBridge

            return UmBridge(spec, timeout)
        case "dir:":
            from .recorded import Recorded

            return Recorded(rest)
    from .python.in_child import InChild
    from .python.in_process import InProcess

    return InProcess(spec) if here else InChild(spec, timeout, hosting)
