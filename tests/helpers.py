import contextlib
import io
import os
import resource
import shlex
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from poisson64.conformance.commands import main

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "poisson64.conformance"]


def command(*arguments):
    """Run `poisson64 ...` in this process."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = main([str(argument) for argument in arguments])
    return SimpleNamespace(code=code, out=out.getvalue(), err=err.getvalue())


def run(arguments, folder, **options):
    return subprocess.run(
        arguments, cwd=folder, capture_output=True, text=True, timeout=600, **options
    )


def with_room_for(size):
    """Options for `run`, as on a disk that is nearly full. Bytecode would be cached cut short."""
    return {
        "preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size)),
        "env": os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
    }


def script(scheme, name, *arguments):
    """`--impl` for one of the programs in `tests/programs`."""
    words = [sys.executable, ROOT / "tests" / "programs" / name, *arguments]
    return f"{scheme}:{shlex.join(map(str, words))}"


def need(tool):
    if not shutil.which(tool):
        pytest.skip(f"{tool} is not installed")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@contextlib.contextmanager
def served(arguments, **options):
    with subprocess.Popen([str(argument) for argument in arguments], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def python_of(version):
    """An interpreter of that version: this one, pyenv's, or one on the path."""
    if sys.version.startswith(version):
        return sys.executable
    found = [*Path.home().glob(f".pyenv/versions/{version}*/bin/python")]
    return str(found[0]) if found else shutil.which(f"python{version}") or need(f"python{version}")


def mostly_extra(cases, kept):
    """Cases for `parametrize`. Only those that are `kept` run in CI."""
    return [pytest.param(case, marks=() if case in kept else pytest.mark.extra) for case in cases]
