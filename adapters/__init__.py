"""Ways to reach an implementation. `connect` picks one and returns the same `Port` for all."""

from collections.abc import Mapping

from .connection import Connection, LoadError, PortDownError, PortError
from .port import Port

__all__ = ["LoadError", "Port", "PortDownError", "PortError", "connect"]


def connect(
    spec: str, options: Mapping[str, object] | None = None, timeout: float | None = None
) -> Port:
    """Open what `--impl=spec` names. `options` override its INFO. Close the port after use."""
    connection = _open(spec, timeout)
    try:
        return Port(connection, options or {})
    except BaseException:
        connection.close()
        raise


def _open(spec: str, timeout: float | None) -> Connection:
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
    from .in_process import InProcess

    return InProcess(spec)
