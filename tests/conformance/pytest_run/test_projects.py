"""`pytest --impl` in someone else's project."""

import pytest

from tests.projects import RIGHT, WRONG, report

OWN_OPTION = "def pytest_addoption(parser):\n    parser.addoption('--impl', choices=['mine'])\n"
OWN_TEST = "def test_mine(request):\n    assert request.config.getoption('--impl') == 'mine'\n"


def test_the_checks_join_the_projects_tests_and_leave_no_files(project, tmp_path):
    done = project("--impl", "pkg.adapter", "-v", pkg__adapter=RIGHT, test_own="def test_own(): 1")
    assert done.returncode == 0, done.stdout
    assert "test_own PASSED" in done.stdout and "poisson64::log_prior[ramp] PASSED" in done.stdout
    assert "Not checked: forward, " in done.stdout and "seed 0" in done.stdout
    left = {path.name for path in tmp_path.iterdir()} - {"__pycache__", ".pytest_cache"}
    assert left == {"pkg", "port.py", "test_own.py"}


@pytest.mark.slow
def test_one_fault_is_told_once_and_xdist_gives_the_same_report(project, tmp_path):
    reports = []
    for extra in ([], ["-n2"]):
        done = project("--impl=port.py", "--impl-report=out.json", *extra, port=WRONG)
        assert done.returncode == 1
        closing = done.stdout.partition("= poisson64 =")[2]
        assert closing.count("Likely cause: the prior is off by the Jacobian") == 1
        assert "Traceback" not in done.stdout and "conformance/" not in done.stdout
        reports.append(report(tmp_path) | {"run": None})
    assert reports[0] == reports[1]


@pytest.mark.extra
def test_every_check_survives_xdist(project, tmp_path):
    arguments = "--impl=poisson64.reference_impl", "--impl-effort=quick", "--impl-report=out.json"
    assert project(*arguments, "-n2").returncode == 0
    assert report(tmp_path)["verdict"] == "pass" and report(tmp_path)["facts"]["acceptance_rate"]


def test_without_impl_nothing_heavy_is_imported(project):
    test = "import sys\ndef test_it():\n    assert not {'numpy', 'jsonschema'} & {*sys.modules}"
    done = project(test_light=test)
    assert done.returncode == 0 and "= poisson64 =" not in done.stdout


def test_a_project_keeps_its_own_impl(project):
    files = {"conftest": OWN_OPTION, "test_own": OWN_TEST}
    assert "1 passed" in project("--impl=mine", **files).stdout
    both = project("--impl=mine", "--poisson64-impl=port", **files)
    assert both.returncode == 0 and "PASS: All" in both.stdout


@pytest.mark.parametrize("second", [["--impl=port"], ["--poisson64-impl", "port"]])
def test_two_ports_on_one_command_line_are_refused(project, second):
    done = project("--impl", "wrong", *second, wrong=WRONG)
    assert done.returncode == 4 and "names wrong and port, but a run checks one" in done.stderr


def test_the_command_line_overrides_addopts_and_the_report_says_so(project, tmp_path):
    ini = "[pytest]\naddopts = --impl=wrong --impl-effort=thorough --impl-report=out.json"
    own = "def test_own(request):\n    assert request.config.getoption('--impl') == 'port'"
    done = project(
        "--impl=port", "--impl=port", "--impl-effort=quick", pytest_ini=ini, test_own=own
    )
    assert done.returncode == 0
    for said in ("port counts, and not wrong", "quick counts, and not thorough"):
        assert said in done.stdout and said in (tmp_path / "out.json").read_text()


def test_a_conftest_found_late_may_define_impl_too(project):
    assert project(deep__conftest=OWN_OPTION, deep__test_it="def test_it(): 1").returncode == 0


def test_a_port_that_cannot_be_loaded_replaces_an_older_report(project, tmp_path):
    (tmp_path / "out.json").write_text('{"verdict": "pass"}')
    done = project("--impl=port", "--impl-report=out.json", port="import nowhere")
    assert done.returncode == 4 and "No module named 'nowhere'" in done.stderr
    assert report(tmp_path)["verdict"] == "error"


def test_a_part_of_the_checks_is_no_pass(project, tmp_path):
    assert (
        project("--impl=port", "--impl-report=out.json", "-k", "ones", port=WRONG).returncode == 0
    )
    assert report(tmp_path)["verdict"] == "inconclusive"


def test_known_failures_are_strict_under_pytest(project, tmp_path):
    (tmp_path / "known.txt").write_text("*log_prior*: old prior\nproperty[call-order]: the same\n")
    assert project("--impl=port", "--impl-xfail=known.txt", port=WRONG).returncode == 0
    mended = project("--impl=port", "--impl-xfail=known.txt")
    assert mended.returncode == 1 and "passes now" in mended.stdout
