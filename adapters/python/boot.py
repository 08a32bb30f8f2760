"""The program that `--impl-python` runs: the worker, under another interpreter.

The worker is always the suite's own, and needs only NumPy. The port gets the poisson64 that its
interpreter has. If that has none, it borrows the suite's, without any of our dependencies.
"""

import importlib
import importlib.util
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
        from numpy.typing import NDArray  # noqa: F401
    except ImportError as error:
        sys.exit(f"{sys.executable} needs NumPy 1.21 or later, since θ is an array: {error}")
    its_own = importlib.util.find_spec("poisson64")
    for name, attributes in json.loads(packages).items():
        sys.modules[name] = module = ModuleType(name)
        vars(module).update(attributes)
    importlib.import_module("poisson64.fixtures")
    worker = importlib.import_module("poisson64.adapters.python.worker")
    wire = importlib.import_module("poisson64.adapters.wire")
    if its_own and its_own.origin:  # A mere folder of that name has none.
        ours = [name for name in sys.modules if name.partition(".")[0] == "poisson64"]
        vars(wire)["modules"] = {name: sys.modules.pop(name) for name in ours}
    pipe = Connection(int(descriptor))
    worker.serve(pipe, wire.receive(pipe))


if __name__ == "__main__":
    main(*sys.argv[1:])
