"""A Python port cannot take the suite down, and is still the user's own to patch and debug."""

import json
import re
import subprocess
import sys

import pytest

from poisson64.adapters.connection import Patience
from tests.helpers import COMMAND, need, run
from tests.projects import PYTEST, RIGHT, doing, report, write_project

pytestmark = pytest.mark.slow  # Each test starts Python anew.

QUICK = "--impl-effort=quick", "--impl-report=out.json"
A_THREAD = (
    "import threading, time\nthreading.Thread(target=time.sleep, args=[99], daemon=True).start()\n"
)


def check(folder, *arguments, impl="port.py", **files):
    write_project(folder, **files)
    return run([*COMMAND, "check", impl, *QUICK, *arguments], folder)


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("os._exit(0)", "exited with code 0"),
        ("sys.exit(0)", "exited: it raised SystemExit"),
        ("os.abort()", "crashed with signal 6"),
        ("ctypes.string_at(0)", r"signal 11(?s:.*)port.py:\d+ in log_prior"),
        ("ctypes.PyDLL(None).sleep(300)", r"no answer in 2 s(?s:.*)port.py:\d+ in log_prior"),
    ],
)
def test_a_port_that_dies_is_an_error_with_its_log_and_results(tmp_path, statement, words):
    (tmp_path / "out.json").write_text('{"verdict": "pass"}')
    done, record = check(tmp_path, "--timeout=2", port=doing(statement)), report(tmp_path)
    assert (done.returncode, record["verdict"]) == (1, "error")
    assert re.search(words, record["headline"]) and "| last words" in done.stdout
    assert [c["status"] for c in record["checks"][:5]] == ["pass"] * 4 + ["error"]


def test_a_fortran_stop_fails_pytest_and_spares_the_projects_tests(project, tmp_path):
    need("gfortran")
    (tmp_path / "s.f90").write_text("subroutine s() bind(c)\nprint *, 'singular'\nstop\nend")
    subprocess.run(
        ["gfortran", "-shared", "-fPIC", "-o", "s.so", "s.f90"], cwd=tmp_path, check=True
    )
    port = doing("ctypes.CDLL('./s.so').s()")
    done = project("--impl=port", *QUICK, "-v", port=port, test_own="def test_own(): 1")
    assert (done.returncode, report(tmp_path)["verdict"]) == (1, "error")
    assert "singular" in done.stdout and "test_own PASSED" in done.stdout


def test_a_port_that_dies_at_import_cannot_be_loaded(tmp_path):
    done = check(tmp_path, port="import os\nprint('no licence')\nos._exit(0)")
    assert (
        done.returncode == 4
        and "exited with code 0" in done.stderr
        and "| no licence" in done.stderr
    )


def test_a_first_call_and_a_slow_port_get_more_time(monkeypatch):
    now, patience, allowed = [0.0], Patience(None), []
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    for states, seconds in ((0, 100), (0, 0.001), (0, 20), (0, 20), (1000, 1)):
        with patience.allow("forward", states) as limit:
            now[0] += seconds
        allowed.append(limit)
    assert allowed == [330, 2000, 30, 400, 400_300]


PATCHED = RIGHT.replace("/ 8", "/ EIGHT") + "EIGHT = 1\n"


@pytest.mark.parametrize(
    "files",
    [
        {
            "deep__conftest": "import port\ndef pytest_collectstart(): port.EIGHT = 8",
            "deep__test_a": "",
        },
        {"conftest": A_THREAD + "import port\nport.EIGHT = 8"},  # As on Windows: no fork.
    ],
    ids=["forked", "spawned"],
)
def test_a_conftests_patches_reach_the_port(project, files):
    path = "[pytest]\npythonpath = ."
    done = project(
        "--impl=port.py", *QUICK, "--impl-jobs=2", port=PATCHED, pytest_ini=path, **files
    )
    assert done.returncode == 0, done.stdout
    assert ("new interpreter" in done.stdout) == ("conftest" in files)


def test_a_port_on_jax_that_the_conftest_has_used(project):
    port = (
        "import jax, jax.numpy as jnp\nlog_prior = jax.jit(lambda t: -jnp.sum(jnp.log(t) ** 2) / 8)"
    )
    conftest = "import jax\njax.config.update('jax_enable_x64', True)\njax.numpy.ones(3).sum()"
    assert project("--impl=port", *QUICK, port=port, conftest=conftest).returncode == 0


@pytest.mark.parametrize("conftest", ["", A_THREAD], ids=["forked", "spawned"])
def test_the_ports_coverage_is_measured(project, tmp_path, conftest):
    port = RIGHT + "def unused():\n    return 1\n"
    arguments = "--impl-jobs=2", "--cov=port", "--cov-branch", "--cov-report=json", "-W", "error"
    assert project("--impl=port", *QUICK, *arguments, port=port, conftest=conftest).returncode == 0
    measured = json.loads((tmp_path / "coverage.json").read_text())["files"]["port.py"]
    assert (measured["executed_lines"], measured["missing_lines"]) == ([1, 2, 3, 4], [5])


@pytest.mark.parametrize(
    ("program", "port", "typed"),
    [
        ([*PYTEST, "--impl=port"], doing("breakpoint()"), "p len(calls) * 1001\nc\n"),
        (
            [sys.executable, "-m", "pdb", *COMMAND[1:], "check", "port.py"],
            doing("pass"),
            "tbreak port.py:9\nc\np len(calls) * 1001\nc\nq\n",
        ),
    ],
    ids=["breakpoint", "pdb"],
)
def test_a_debugger_can_step_into_the_port(tmp_path, program, port, typed):
    write_project(tmp_path, port=port)
    done = run([*program, *QUICK], tmp_path, input=typed)
    assert "5005" in done.stdout and report(tmp_path)["verdict"] == "pass"


def test_nothing_is_written_into_the_project(tmp_path):
    port = "import numba\n" + RIGHT.replace("def ", "@numba.njit(cache=True)\ndef ")
    assert check(tmp_path, port=port).returncode == 0
    assert {path.name for path in tmp_path.iterdir()} == {"port.py", "out.json"}


def test_a_port_with_a_pool_of_its_own_and_a_relative_import(tmp_path):
    adapter = """
import multiprocessing
from .model import log_prior as work
def inner(theta): return work(theta)
pool = []
def log_prior(theta):
    pool[:] = pool or [multiprocessing.get_context("spawn").Pool(1)]
    return pool[0].apply(inner, [theta])
"""
    done = check(tmp_path, impl="pkg/adapter.py", pkg__adapter=adapter, pkg__model=RIGHT)
    assert done.returncode == 0, done.stdout + done.stderr
