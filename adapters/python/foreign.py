"""A worker under the interpreter that `--impl-python` names."""

import contextlib
import json
import os
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

import poisson64.adapters
import poisson64.fixtures

from ..connection import LoadError


class Foreign:
    """With as much of `multiprocessing.Process` as the suite uses."""

    def __init__(self, python: str, path: Sequence[str], descriptor: int, log: Path) -> None:
        if os.name != "posix":
            raise LoadError(
                "--impl-python needs Linux, macOS or WSL. A UM-Bridge server works here."
            )
        name = str(Path(python).expanduser()) if python.startswith("~") else python
        program = shutil.which(Path(name, "bin", "python") if Path(name, "bin").is_dir() else name)
        if not program:
            raise LoadError(
                f"--impl-python: {python} is no program, and no folder with bin/python."
            )
        packages = {
            "poisson64": {
                "__path__": [str(Path(poisson64.fixtures.__file__).parents[1])],
                "__version__": poisson64.__version__,
                "IS_LENT": True,
            },
            "poisson64.adapters": {"__path__": [*poisson64.adapters.__path__]},
        }
        boot, folders = Path(__file__).with_name("boot.py"), [*path, os.getenv("PYTHONPATH")]
        with log.open("ab") as output:
            try:
                self._process = subprocess.Popen(
                    [program, boot, json.dumps(packages), str(descriptor)],
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    pass_fds=[descriptor],
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, folders))},
                )
            except OSError as error:
                raise LoadError(
                    f"--impl-python: {python} cannot be run: {error.strerror}."
                ) from None
        self.pid = self._process.pid

    @property
    def exitcode(self) -> int | None:
        return self._process.poll()

    def is_alive(self) -> bool:
        return self.exitcode is None

    def join(self, seconds: float | None = None) -> None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(seconds)
