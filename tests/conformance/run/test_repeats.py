"""Whatever is offered to repeat a failure does repeat it, in the words of what the user ran."""

import json
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

from poisson64.conformance import check_port
from poisson64.reference_impl import forward, log_prior
from tests.catalogue import check
from tests.helpers import command, free_port, need, run, script, served
from tests.projects import RIGHT, WRONG, write_project

pytestmark = pytest.mark.usefixtures("elsewhere")
IN_LOGS = """\
import numpy as np
from poisson64.reference_impl import hvp_log_posterior as hvp, grad_log_posterior as grad
INFO = {"parameterization": "log_theta"}
last = np.zeros(64)
def hvp_log_posterior(x, v):
    global last
    theta, last = np.exp(POINT), np.array(x)
    return theta * (hvp(theta, theta * v) + TERM * grad(theta) * v)
"""


def offered(impl, only, **options):
    checks = check(impl, only, repeats=True, effort="quick", **options)["checks"]
    (first,) = (c for c in checks if "repeat" in c)
    return first


def typed(result):
    line = re.match(r"To see it: (.*)", result["repeat"])[1]
    return run(re.sub("^python", sys.executable, line), ".", shell=True)


def got_and_right(result):
    return map(float, re.search(r"is (\S+), where (\S+) is right", typed(result).stdout).groups())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("point", "term"), [pytest.param("x", "0", marks=pytest.mark.extra), ("last", "1")]
)
def test_a_script_shows_a_hessians_fault_until_it_is_mended(point, term, monkeypatch):
    monkeypatch.setenv("POISSON64_SOLVER", "plain")  # Each new process would load Numba.
    Path("mine.py").write_text(IN_LOGS.replace("POINT", point).replace("TERM", term))
    result = offered("mine.py", "hvp_log_posterior[r", in_process=False)
    got, right = got_and_right(result)
    assert got != pytest.approx(right, rel=1e-3)
    Path("mine.py").write_text(IN_LOGS.replace("POINT", "x").replace("TERM", "1"))
    got, right = got_and_right(result)
    assert got == pytest.approx(right, rel=1e-8)


@pytest.mark.slow
def test_a_script_raises_as_the_port_did():
    Path("mine.py").write_text(
        RIGHT.replace("    return", "    assert max(theta) < 50\n    return")
    )
    done = typed(offered("mine.py", "log_prior", in_process=False))
    assert done.returncode and "assert max(theta) < 50" in done.stderr


@pytest.mark.slow
def test_nothing_is_offered_that_does_not_fail_again():
    Path("mine.py").write_text(
        f"import sys\n{WRONG}if 'pytest' not in sys.modules:\n    exec({RIGHT!r})"
    )
    result = offered(str(Path("mine.py").absolute()), "log_prior[ramp")
    sys.modules.pop("mine", None)
    assert "script" not in result and "repeat the run" in result["repeat"]


def test_a_port_in_memory_is_handed_to_its_script(capsys):
    port = {"log_prior": lambda theta: 2 * log_prior(theta)}
    runpy.run_path(offered(port, "log_prior")["script_file"], {"mine": port})
    got, right = map(float, re.findall(r"-\d\S+\d", capsys.readouterr().out)[:2])
    assert got == pytest.approx(2 * right)


@pytest.mark.slow
def test_a_program_gets_its_requests_in_its_own_coordinates():
    Path("program.py").write_text(
        "import json, sys\nfor request in map(json.loads, sys.stdin):\n"
        "    result = {'protocol': 1, 'ops': ['log_prior'], 'parameterization': 'log_theta'}\n"
        "    if 'theta' in request:\n        result = -sum(x * x for x in request['theta']) / 8\n"
        "    print(json.dumps({'id': request['id'], 'result': result}), flush=True)"
    )
    result = offered(f"cmd:{sys.executable} program.py", "log_prior[r")
    x = np.array(json.loads(result["script"].splitlines()[-1])["theta"])
    np.testing.assert_allclose(np.exp(x), result["theta"])
    assert json.loads(typed(result).stdout.splitlines()[-1])["result"] == pytest.approx(-x @ x / 8)


@pytest.mark.extra
def test_a_programs_sampler_gets_its_requests_too():
    result = offered(script("cmd", "bridge.py", "no_hastings"), "sampler[replay")
    replies = [json.loads(line) for line in typed(result).stdout.splitlines()[1:]]
    assert [len(r["result"]) for r in replies] == [call["n_steps"] for call in result["calls"]]


@pytest.mark.extra
def test_a_pipe_is_told_which_number_is_wrong_in_its_own_order():
    Path("pipe.py").write_text(
        "import sys\nfrom poisson64.reference_impl import forward\nfor line in sys.stdin:\n"
        "    z = forward([*map(float, line.split())]).reshape(13, 13).T.ravel()\n"
        "    z[3] += 1\n    print(*z, flush=True)"
    )
    declared = [("z_order", "x_fastest")]
    result = offered(f"pipe:{sys.executable} pipe.py", "forward[ramp", option=declared)
    right = float(re.search(r"z\[3\] should be (\S+),", result["repeat"])[1])
    assert float(typed(result).stdout.split()[3]) == pytest.approx(right + 1)


@pytest.mark.slow
def test_a_server_gets_a_file_for_curl():
    need("curl")
    command("init", "umbridge")
    Path("adapter.py").write_text(
        "from poisson64.reference_impl import forward as z\nforward = lambda theta: 2 * z(theta)"
    )
    with served([sys.executable, "server.py", port := free_port()]):
        result = offered(f"http://127.0.0.1:{port}", "forward[ramp", timeout=60)
        (z,) = json.loads(typed(result).stdout)["output"]
    np.testing.assert_allclose(z, 2 * forward(result["theta"]))


@pytest.mark.slow
def test_a_failed_assertion_shows_the_cause_and_the_fix(project):
    test = "from poisson64.conformance import check_port\n"
    test += "def test_it():\n    assert check_port('port.py', effort='quick')"
    said = project(port=WRONG, test_own=test).stdout
    assert re.search(r"E +.*assert <FAIL: .* the prior is off by the Jacobian", said)
    assert "\nFix: log_prior is" in said and "To see it: python" in said


def test_advice_is_spelled_as_the_command_that_was_run(tmp_path):
    write_project(tmp_path)
    words = "--effort=quick", "--require=sample", "--report=out.md"
    said = command("check", "port.py", *words).out + Path("out.md").read_text()
    assert "but --require asks" in said and "--impl-" not in said
    assert "--impl-" not in command("check", "port.py", "--require=nothing").err
    assert "--impl-" not in command("check", "--help").out.partition("under pytest")[0]
    said = str(check_port("port.py", effort="quick", require="sample"))
    assert "but `require` asks" in said and "--impl-" not in said
