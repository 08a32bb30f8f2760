"""Carry coverage.py's measurement into a port's process, and its results back."""

import sys
import threading
from typing import Any

_MERGING = threading.Lock()


def running() -> Any:
    """The measurement that is under way in this process, if there is one."""
    module = sys.modules.get("coverage")
    return module.Coverage.current() if hasattr(module, "Coverage") and module else None


def start(config: Any) -> Any:
    """Measure with the suite's settings, in memory."""
    import coverage

    if inherited := running():
        inherited.stop()
    measurement = coverage.Coverage(data_file=None, config_file=False)
    measurement.config = config
    _quieten(measurement)
    measurement.start()
    return measurement


def finish(measurement: Any) -> bytes:
    measurement.stop()
    return bytes(measurement.get_data().dumps())


def merge(measurement: Any, measured: bytes) -> None:
    import coverage

    data = coverage.CoverageData(no_disk=True)
    data.loads(measured)
    with _MERGING:
        _quieten(measurement)
        measurement.get_data().update(data)


def _quieten(measurement: Any) -> None:
    """Each process has seen only its own part of the project."""
    silent = [*measurement.get_option("run:disable_warnings"), "module-not-imported"]
    silent += ["no-data-collected", "module-not-measured", "already-imported"]
    measurement.set_option("run:disable_warnings", silent)
