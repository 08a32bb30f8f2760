"""A slow start has its own time-out, and our own troubles are never the port's."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from poisson64.conformance.chains.reporting import one_run
from tests.helpers import COMMAND, command, run, wait_for, with_room_for
from tests.projects import PYTEST, RIGHT, doing, report, write_project

QUICK = "--impl-effort=quick", "--impl-report=out.json"
PASSED = '{"verdict": "pass"}'
PROGRAM = """
import json, math, pathlib, sys, time
time.sleep(float(sys.argv[1]))
for request in map(json.loads, sys.stdin):
    if request["id"] == 3:
        pathlib.Path("waits").touch()
        time.sleep(0.5)
    prior = -sum(math.log(t) ** 2 for t in request.get("theta", [])) / 8
    info = {"protocol": 1, "ops": ["log_prior"]}
    print(json.dumps({"id": request["id"], "result": prior if request["id"] else info}), flush=True)
"""
pytestmark = pytest.mark.usefixtures("elsewhere")


@pytest.mark.slow
@pytest.mark.parametrize("impl", ["port.py", f"cmd:{sys.executable} program.py 2"])
def test_a_start_may_take_longer_than_a_call(tmp_path, impl):
    write_project(tmp_path, port=f"import time\ntime.sleep(2)\n{RIGHT}", program=PROGRAM)
    assert command("check", impl, *QUICK, "--timeout=1").code == 0
    done = command("check", impl, *QUICK, "--startup-timeout=0.5")
    assert done.code == 4 and "longer --startup-timeout" in done.err


@pytest.mark.slow
@pytest.mark.parametrize("impl", ["port.py", f"cmd:{sys.executable} program.py 0"])
def test_a_suspended_run_goes_on(tmp_path, impl):
    port = doing("open('waits', 'w').close(); time.sleep(0.5)")
    write_project(tmp_path, port=port, program=PROGRAM)
    with subprocess.Popen([*COMMAND, "check", impl, *QUICK, "--timeout=2"]) as suite:
        wait_for((tmp_path / "waits").exists)
        suite.send_signal(signal.SIGSTOP)
        time.sleep(3)
        suite.send_signal(signal.SIGCONT)
    assert suite.returncode == 0


def test_a_log_that_cannot_be_written_does_not_fail_the_port(tmp_path):
    write_project(tmp_path, port=doing("print(10**7 * '.')"))
    done = run([*COMMAND, "check", "port.py", *QUICK], tmp_path, **with_room_for(10**6))
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize(
    "program", [[*COMMAND, "check", "port.py"], [*PYTEST, "-s", "--impl=port"]]
)
def test_a_full_disk_leaves_no_older_pass(tmp_path, program):
    write_project(tmp_path)
    (tmp_path / "out.json").write_text(PASSED)
    done = run([*program, *QUICK], tmp_path, **with_room_for(100))
    assert done.returncode == 4 and not (tmp_path / "out.json").exists()
    assert "cannot be written" in done.stderr and "Traceback" not in done.stderr


def test_output_that_cannot_be_written_is_no_verdict(tmp_path):
    write_project(tmp_path)
    with open("/dev/full", "w") as full:  # noqa: PTH123
        done = subprocess.run([*COMMAND, "check", "port.py"], stdout=full, stderr=subprocess.PIPE)
    assert done.returncode == 4 and b"No space left" in done.stderr


def out_of_memory(*_, **__):
    raise MemoryError


def test_chains_that_run_out_of_memory_do_not_disagree(tmp_path, monkeypatch, draws):
    np.save("draws.npy", draws)
    (tmp_path / "out.json").write_text(PASSED)
    monkeypatch.setattr(one_run, "judge", out_of_memory)
    done = command("chains", "draws.npy", "--report=out.json")
    assert done.code == 2 and "out of memory" in done.err and not (tmp_path / "out.json").exists()


@pytest.mark.parametrize("program", [[*COMMAND, "check", "port.py"], [*PYTEST, "--impl=port"]])
def test_checks_that_run_out_of_memory_do_not_fail(tmp_path, program):
    patch = (
        "from poisson64.conformance.harness.check import Check\nCheck.run = lambda _: [0] * 2**60"
    )
    write_project(tmp_path, sitecustomize=patch)
    done = run([*program, *QUICK], tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert (done.returncode, report(tmp_path)["verdict"]) == (4, "error")
    assert "poisson64 ran out of memory" in report(tmp_path)["headline"]


def test_a_report_never_replaces_the_draws(tmp_path):
    (tmp_path / "draws.json").write_text("[]")
    assert command("chains", "draws.json", "--report=draws.json").code == 2
    assert (tmp_path / "draws.json").read_text() == "[]"
