"""What people do with pytest works on the checks too, and never yields a false exit 0."""

import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.helpers import run, served, wait_for
from tests.projects import PYTEST, RIGHT, WRONG, doing, report, write_project

pytestmark = pytest.mark.slow  # Each test starts Python anew.

QUICK = "--impl=port", "--impl-effort=quick", "--impl-report=out.json"
UNIT = {
    "pytest_ini": "[pytest]\nmarkers = unit",
    "test_own": "import pytest\n@pytest.mark.unit\ndef test_own(): 1",
}


def test_a_printed_node_id_and_last_failed_run_what_they_say(project):
    first = project(*QUICK, port=WRONG, **UNIT)
    failed = re.findall(r"(?m)^FAILED (\S+)", first.stdout)
    assert "poisson64::log_prior[ramp]" in failed
    alone = project(*QUICK, "poisson64::log_prior[ramp]", port=WRONG)
    assert alone.returncode == 1 and "= 1 failed in" in alone.stdout
    again = project(*QUICK, "--lf", "-v")
    assert again.returncode == 0
    assert re.findall(r"(?m)^(\S+) PASSED", again.stdout) == failed


def test_a_node_id_that_is_no_check(project):
    assert "has no check poisson64::nothing" in project(*QUICK, "poisson64::nothing").stderr


def test_a_required_operation_cannot_be_deselected(project):
    done = project(*QUICK, "-m", "unit", "--impl-require=log_prior", port=WRONG, **UNIT)
    assert done.returncode == 1 and "its checks were deselected" in done.stdout
    both = project(*QUICK, "-m", "unit or poisson64", "--impl-require=log_prior")
    assert both.returncode == 0


@pytest.mark.parametrize(
    "files",
    [
        {"test_own": "import pytest\ndef test_own(): pytest.exit('enough', returncode=0)"},
        {
            "conftest": "import pytest\ndef pytest_collection_modifyitems(items):\n"
            "    [item.add_marker(pytest.mark.xfail) for item in items]",
            "port": WRONG,
        },
    ],
    ids=["an early exit", "a blanket xfail"],
)
def test_the_project_cannot_make_checks_pass(project, files):
    done = project(*QUICK, **files)
    assert done.returncode == 1 and "did not pass" in done.stdout


def test_a_broken_conftest_leaves_no_older_report(project, tmp_path):
    (tmp_path / "out.json").write_text('{"verdict": "pass"}')
    assert project(*QUICK, conftest="import nowhere").returncode == 4
    assert not (tmp_path / "out.json").exists()


def test_sigterm_is_explained_and_leaves_no_process(tmp_path):
    write_project(
        tmp_path, port=doing("open('pid', 'w').write(str(os.getpid())); time.sleep(300)", 30)
    )
    (tmp_path / "out.json").write_text('{"verdict": "pass"}')
    with served([*PYTEST, *QUICK], cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        wait_for(lambda: (tmp_path / "pid").exists() and (tmp_path / "pid").read_text())
        assert "has not finished" in report(tmp_path)["headline"]
        process.send_signal(signal.SIGTERM)
        assert "ERROR: The run was stopped by SIGTERM" in process.communicate(timeout=60)[0]
    assert process.returncode and report(tmp_path)["checks"][0]["status"] == "pass"
    assert not psutil.pid_exists(int((tmp_path / "pid").read_text()))


def test_a_time_out_of_pytests_is_not_blamed_on_the_port(project, tmp_path):
    done = project(*QUICK, "--timeout=2", port=doing("time.sleep(300)"))
    record = report(tmp_path)
    assert (done.returncode, record["verdict"], record["diagnoses"]) == (1, "error", [])
    assert "from outside the port" in record["headline"] and "Timeout" in record["headline"]
    assert "broke down" not in done.stdout and "in_child.py" not in done.stdout


@pytest.mark.parametrize("hosting", [[], ["--impl-in-process"]])
def test_a_port_may_change_folder_and_leave_files_open(project, tmp_path, hosting):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "eight").write_text("8")
    (tmp_path / "known.txt").write_text("*log_prior*: old\nproperty[call-order]: the same\n")
    port = "import os\nos.chdir('data')\n" + WRONG.replace("/ 8", "/ int(open('eight').read())")
    arguments = "--impl-xfail=known.txt", "--junitxml=junit.xml", "-W", "error", *hosting
    done = project(*QUICK, *arguments, port=port)
    assert done.returncode == 0, done.stdout + done.stderr
    assert (tmp_path / "junit.xml").exists() and report(tmp_path)["verdict"] == "pass"


def test_the_command_to_repeat_finds_a_port_on_pytests_path(project, tmp_path):
    files = {"pytest_ini": "[pytest]\npythonpath = src", "src__mine": WRONG}
    done = project("--impl=mine", "--impl-effort=quick", "--impl-seed=random", **files)
    repeat = shlex.split(re.search(r"Repeat with: (.*)", done.stdout)[1])
    again = run([Path(sys.executable).with_name(repeat[0]), *repeat[1:]], tmp_path)
    assert again.returncode == 1 and "off by the Jacobian" in again.stdout
    assert len({re.search(r"seed (\d+)", d.stdout)[1] for d in (done, again)}) == 1


def test_a_console_without_greek_gets_whole_lines(project):
    done = project(*QUICK, port=WRONG, environment={"PYTHONIOENCODING": "ascii"})
    assert "\nFix: log_prior is -sum  (ln theta)^2/8" in done.stdout and "\\n" not in done.stdout


def test_the_projects_own_numbers_change_no_input(project, tmp_path):
    port = RIGHT.replace("    return", "    print(theta.tolist(), file=LOG)\n    return")
    port += "import numbers_of_mine\nLOG = open('inputs', 'w')\n"
    seen = set()
    for numbers in (range(1000, 1300), [x / 7 for x in range(-40, 80)]):
        files = {"port": port, "numbers_of_mine": f"X = {list(numbers)}"}
        assert project("--impl=port", conftest="import numbers_of_mine", **files).returncode == 0
        seen.add((tmp_path / "inputs").read_text())
    assert len(seen) == 1 and seen.pop().count("\n") > 500


def test_xdist_repeats_no_call(project, tmp_path):
    port = RIGHT.replace("    return", "    open('calls', 'a').write('.')\n    return")
    counts = []
    for extra in ([], ["-n2"]):
        assert project(*QUICK, *extra, port=port).returncode == 0
        counts.append(os.path.getsize(tmp_path / "calls"))  # noqa: PTH202
    assert counts[1] == 2 * counts[0] > 0
