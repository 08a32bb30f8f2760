"""Starters in their real toolchains, as `poisson64 init` hands them out."""

import contextlib
import re
import shlex
import subprocess
import sys
from pathlib import Path

from tests.helpers import command, free_port, need, served

TOOLS = {
    "c": "cc",
    "cpp": "c++",
    "fortran": "gfortran",
    "matlab": "octave-cli",
    "r": "Rscript",
    "julia": "julia",
}


def init(language, *flags):
    """The user's file, and the commands that are printed."""
    need(TOOLS.get(language, sys.executable))
    said = command("init", language, *flags).out
    return Path(said.split()[1].rstrip(",")), re.findall(r"(?m)^    (.*)", said)


@contextlib.contextmanager
def prepared(commands):
    """Do all but the last command, and give what that one checks."""
    port = str(free_port())
    *steps, last = (shlex.split(line.replace("4242", port)) for line in commands)
    assert last[:2] == ["poisson64", "check"]
    with contextlib.ExitStack() as stack:
        for step in steps:
            if step[-1] == "&":
                stack.enter_context(
                    served([sys.executable, *step[1:-1]], stdout=subprocess.DEVNULL)
                )
            elif step[0] != "pip":  # The tests' own environment has it.
                subprocess.run(step, check=True)
        yield last[2]
