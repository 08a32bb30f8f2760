"""The program that `--impl-python` runs: the worker, under an interpreter without poisson64.

It lends that interpreter the few modules that need only NumPy, and none of our dependencies.
"""

import importlib
import json
import sys
from multiprocessing.connection import Connection
from pathlib import Path
from types import ModuleType

_OLDEST = 3, 9


def main(packages: str, descriptor: str) -> None:
    if sys.version_info < _OLDEST:
        sys.exit(f"{sys.executable} is Python {sys.version.split()[0]}, but 3.9 is needed.")
    sys.dont_write_bytecode = True
    sys.path[:] = [p for p in sys.path if Path(p).resolve() != Path(__file__).resolve().parent]
    try:
        importlib.import_module("numpy")
    except ImportError as error:
        sys.exit(f"{sys.executable} needs NumPy, since θ is handed over as an array: {error}")
    for name, folders in json.loads(packages).items():
        sys.modules[name] = module = ModuleType(name)
        module.__path__ = folders
    importlib.import_module("poisson64.fixtures")
    pipe = Connection(int(descriptor))
    importlib.import_module("poisson64.adapters.python.worker").serve(pipe, pipe.recv())


if __name__ == "__main__":
    main(*sys.argv[1:])
