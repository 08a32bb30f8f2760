"""Ways to reach an implementation. `connect` picks one and each copy is the same `Port`."""

from collections.abc import Mapping

from .connection import Connection, LoadError, OutOfSolvesError, Patience, PortDownError, PortError
from .copies import Copies
from .port import Port
from .python.hosting import Hosting

__all__ = [
    "Copies",
    "Hosting",
    "LoadError",
    "OutOfSolvesError",
    "Port",
    "PortDownError",
    "PortError",
    "connect",
    "is_python",
]

_SCHEMES = ("cmd:", "pipe:", "http:", "https:", "dir:")


def connect(
    spec: object,
    options: Mapping[str, object] | None = None,
    timeout: float | None = None,
    hosting: Hosting | None = None,
    jobs: int = 1,
    startup: float | None = None,
) -> Copies:
    """Open `jobs` copies of what `--impl=spec` names, or of a Python object.

    `options` override its INFO.
    """
    hosting = hosting or Hosting()
    if hosting.python and not (isinstance(spec, str) and is_python(spec)):
        raise LoadError("--impl-python is for a Python port that is named as a module or a file.")
    here = is_python(spec) and hosting.stays_here(spec)

    def launch() -> Connection:
        patience = Patience(timeout, startup)
        if not is_python(spec):
            return _launch(str(spec), timeout, patience)
        from .python.in_child import InChild
        from .python.in_process import InProcess

        return InProcess(spec) if here else InChild(spec, patience, hosting)

    return Copies(launch, options or {}, 1 if here else jobs)


def is_python(spec: object) -> bool:
    return not isinstance(spec, str) or not spec.lower().startswith(_SCHEMES)


def _launch(spec: str, timeout: float | None, patience: Patience) -> Connection:
    scheme, colon, rest = spec.partition(":")
    match scheme.lower() + colon:
        case "cmd:":
            from .json_lines import JsonLines

            return JsonLines(rest, patience)
        case "pipe:":
            from .number_pipe import NumberPipe

            return NumberPipe(rest, patience)
        case "http:" | "https:":
            from .umbridge import UmBridge

            return UmBridge(spec, timeout, patience)
    from .recorded import Recorded

    return Recorded(rest)
