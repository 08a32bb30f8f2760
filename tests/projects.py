"""Small projects of a user's. Their port offers only the prior, which is quick to check."""

import json
import sys

# -P keeps the folder off the path, as the `pytest` command does.
PYTEST = [sys.executable, "-P", "-m", "pytest"]
RIGHT = "import numpy as np\ndef log_prior(theta):\n    return -np.sum(np.log(theta) ** 2) / 8\n"
WRONG = RIGHT.replace("/ 8", "/ 8 - np.log(theta).sum()")


def doing(statement, at=5):
    """The right port, but for a statement in one of its calls."""
    return (
        f"{RIGHT}import ctypes, os, sys, time\nright, calls = log_prior, []\n"
        "def log_prior(theta):\n    calls.append(1)\n"
        f"    if len(calls) == {at}:\n        print('last words')\n        {statement}\n"
        "    return right(theta)\n"
    )


def write_project(folder, **files):
    """A name a__b stands for a/b.py, and a_ini for a.ini."""
    for name, text in ({"port": RIGHT} | files).items():
        file = name.replace("_ini", ".ini") if name.endswith("_ini") else f"{name}.py"
        path = folder / file.replace("__", "/", 1)
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)


def report(folder):
    return json.loads((folder / "out.json").read_text())
