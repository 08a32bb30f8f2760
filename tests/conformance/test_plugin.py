"""`pytest --impl` in someone else's project."""

import json
import sys

import pytest

from tests.helpers import command, run

RIGHT = "from poisson64.reference_impl.problem import log_prior_of\nimport numpy as np\n"
RIGHT += "def log_prior(theta):\n    return log_prior_of(np.log(theta))\n"
WRONG = RIGHT.replace("np.log(theta))", "np.log(theta)) - np.log(theta).sum()")
OWN_OPTION = "def pytest_addoption(parser):\n    parser.addoption('--impl', choices=['mine'])\n"
OWN_TEST = "def test_mine(request):\n    assert request.config.getoption('--impl') == 'mine'\n"


@pytest.fixture
def project(tmp_path):
    def pytest_in_it(*arguments, **files):
        for name, text in ({"port": RIGHT} | files).items():
            path = tmp_path / f"{name.replace('__', '/')}.py"
            path.parent.mkdir(exist_ok=True)
            path.write_text(text)
        # -P keeps the folder off the path, as the `pytest` command does.
        return run([sys.executable, "-P", "-m", "pytest", *arguments], tmp_path)

    return pytest_in_it


def report(tmp_path):
    return json.loads((tmp_path / "out.json").read_text())


def test_the_checks_join_the_projects_tests_and_leave_no_files(project, tmp_path):
    done = project("--impl", "pkg.adapter", "-v", pkg__adapter=RIGHT, test_own="def test_own(): 1")
    assert done.returncode == 0, done.stdout
    assert "test_own PASSED" in done.stdout and "poisson64::log_prior[ramp] PASSED" in done.stdout
    assert "Not checked: forward is not offered." in done.stdout and "seed 0" in done.stdout
    left = {path.name for path in tmp_path.iterdir()} - {"__pycache__", ".pytest_cache"}
    assert left == {"pkg", "port.py", "test_own.py"}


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


@pytest.fixture
def checked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])

    def check(source, *arguments):
        (tmp_path / "port.py").write_text(source)
        return command("check", "port.py", "--effort=quick", *arguments)

    return check


@pytest.mark.parametrize(
    ("source", "arguments", "message"),
    [
        ("x = 1", [], "offers none of"),
        ("def forward(:", [], "SyntaxError"),
        ("raise SystemExit(2)", [], "SystemExit"),
        ("forward = 3", [], "must be a function"),
        (RIGHT + "INFO = {'z-order': 'x_fastest'}", [], "Did you mean z_order?"),
        (RIGHT, ["--option=sampler=hmc"], "paper_mh or markov or adaptive"),
        (RIGHT, ["--option=proposal_sigma=wide"], "positive number"),
        (RIGHT, ["--rtol=-1"], "expected a positive number"),
        (RIGHT, ["--require=foward"], "'foward' is none of"),
        (RIGHT, ["--xfail=missing.txt"], "cannot be read"),
        (RIGHT, ["--report=port.py/out.json"], "cannot be written"),
    ],
)
def test_bad_set_up_exits_with_4(checked, source, arguments, message):
    done = checked(source, *arguments)
    assert done.code == 4 and message in done.err


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("1 / 0", "ZeroDivisionError: division by zero\n  at "),
        ("exit(0)", "SystemExit"),
        ("None", "returned None"),
        ("'0.5'", "not numbers"),
        ("[1, [2]]", "not numbers"),
        ("float('nan')", "returned NaN"),
        ("theta", "shape (64,), not one number"),
    ],
)
def test_a_broken_call_is_a_failure_of_the_port(checked, body, message):
    done = checked(f"def log_prior(theta):\n    return {body}")
    assert done.code == 1 and message in done.out


def test_tensors_with_a_graph_are_accepted(checked):
    tensor = """
class Tensor:
    def __init__(self, value, graph): self.value, self.graph = value, graph
    def detach(self): return Tensor(self.value, False)
    def __array__(self, dtype=None, copy=None):
        assert not self.graph
        return np.asarray(self.value)
plain = log_prior
log_prior = lambda theta: Tensor(plain(theta), True)
"""
    assert checked(RIGHT + tensor).code == 0


def test_a_required_operation_cannot_be_skipped_or_excused(checked, tmp_path):
    assert checked(RIGHT, "--require=log_prior").code == 0
    (tmp_path / "known.txt").write_text("*: everything")
    done = checked(WRONG, "--require=log_prior,sample", "--xfail=known.txt")
    assert done.code == 1 and "sample is not offered" in done.out


def test_another_tolerance_is_said_prominently(checked):
    rough = RIGHT.replace(
        "return log_prior_of(np.log(theta))", "return np.float32(log_prior_of(np.log(theta)))"
    )
    assert checked(rough).code == 1
    done = checked(rough, "--rtol=1e-6")
    assert done.code == 0 and "passed.\nWARNING: The tolerance was 1e-06" in done.out


def test_a_random_seed_is_printed_for_repeating(checked):
    outputs = {checked(RIGHT, "--seed=random").out.rpartition("--impl-seed=")[2] for _ in range(2)}
    assert len(outputs) == 2 and all(seed.strip().isdigit() for seed in outputs)
