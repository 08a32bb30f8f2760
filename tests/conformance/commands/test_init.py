"""Each starter in its real toolchain, as `poisson64 init` hands it out."""

import json
import re
import shlex
from pathlib import Path

import jsonschema
import numpy as np
import pytest

from poisson64 import fixtures
from poisson64.adapters import PortError, connect
from tests.catalogue import check, named
from tests.helpers import ROOT, command, mostly_extra, run

from .starters import TOOLS, init, prepared

MAIN = {"forward", "log_prior", "log_likelihood", "log_posterior", "grad_log_posterior", "sample"}
# It looks like a reply, and leaves its line open.
NOISE = '{"id": 0, "result": 1}\\n{"id": '
QUOTED = NOISE.replace('"', '\\"')
# A line of each solver, and a statement to put before it.
CHATTER = {
    "python": ("    a = np.reshape", f"    print('{NOISE}', end='')"),
    "c": ("    memset(L", f'printf("{QUOTED}");'),
    "cpp": ("    auto on_element", f'std::cout << "{QUOTED}" << std::flush;'),
    "fortran": ("    band = 0", "print '(a)', '" + NOISE.replace("\\n", "', '") + "'"),
    "matlab": ("    A = sparse", f"fprintf('{NOISE}');"),
    "r": ("  stiffness@x", f"cat('{NOISE}')"),
    "julia": ("    band = fill!", f'print("{QUOTED}")'),
}
CHATTER["umbridge"] = CHATTER["python"]
IN_CI = CHATTER.keys() - {"julia"}  # Which is large to install.

pytestmark = pytest.mark.usefixtures("elsewhere")


@pytest.mark.slow
@pytest.mark.parametrize("language", mostly_extra(CHATTER, IN_CI))
def test_a_starter_passes_and_fails_without_its_hastings_factor(language):
    mine, commands = init(language)
    options = {"effort": "quick", "timeout": 120, "in_process": False}
    # The interpreters are slow, and their generators need no test of ours.
    only = (
        "" if language in ("c", "cpp", "fortran", "julia") else ("sampler[seeds", "sampler[replay")
    )
    with prepared(commands) as impl:
        report = check(impl, only, **options)
    assert {c["status"] for c in report["checks"]} <= {"pass", "skip"}
    assert "replay_margin" in report["facts"] and set(report["subject"]["operations"]) >= MAIN

    text, (line, statement) = mine.read_text(), CHATTER[language]
    assert "YOUR SOLVER HERE" in text and "YOUR SAMPLER HERE" in text and text.count(line) == 1
    text = re.sub(r" \+ (log_hastings|xi\.sum\(\))", "", text)
    mine.write_text(text.replace(line, f"{statement}\n{line}"))
    with prepared(commands) as impl:
        report = check(impl, ("forward[", "sampler"), **options)
    assert (report["verdict"], named(report)) == ("fail", {"hastings"})
    assert [c["name"] for c in report["checks"] if c["status"] == "fail"] == ["sampler[replay]"]


@pytest.mark.slow
@pytest.mark.parametrize("language", mostly_extra(CHATTER, ("c", "fortran", "umbridge")))
def test_one_word_gives_a_starter_the_exact_test(language):
    mine, commands = init(language)
    mine.write_text(mine.read_text().replace("paper_mh", "metropolis"))
    declared = [("sampler", "metropolis")] * (language == "umbridge")
    options = {"effort": "quick", "timeout": 120, "in_process": False, "option": declared}
    with prepared(commands) as impl:
        report = check(impl, "sampler", **options)
        if language != "umbridge":  # Whose protocol has no place for the count.
            with connect(impl, timeout=120) as copies:
                lists = np.zeros(200), np.full(9, 0.5)
                assert copies.first.sample_with(np.ones(64), 2, 0, *lists)[1] == (128, 2, False)
    status = {c["name"]: c["status"] for c in report["checks"]}
    assert (
        set(status.values()) == {"pass"}
        and status["sampler[balance]"] == status["sampler[memory]"] == "pass"
    )
    assert report["facts"]["balance_error"] < 1e-5 and report["facts"]["sampler_steps"] <= 4000


@pytest.mark.slow
@pytest.mark.parametrize("language", mostly_extra([*TOOLS, "umbridge"], IN_CI))
def test_a_protocol_file_carries_the_other_operations_too(language):
    mine, commands = init(language)
    mine.write_text((ROOT / "tests" / "programs" / "toys" / mine.name).read_text())
    theta, declared = np.exp(np.linspace(-9, 9, 64)), {"sampler": "ensemble", "walkers": 3}
    with prepared(commands) as impl, connect(impl, declared, timeout=60) as copies:
        port, starts = copies.first, theta * [[1], [2], [3]]
        assert set(port.operations) == {"log_prior", "jac_forward", "hvp_log_posterior", "sample"}
        exactly = {"rtol": 1e-15}
        np.testing.assert_allclose(
            port.evaluate("jac_forward", theta), np.arange(1, 170)[:, None] * theta, **exactly
        )
        product = port.connection.call("hvp_log_posterior", theta, v=-theta[::-1])
        np.testing.assert_allclose(product, theta - theta[::-1], atol=1e-11)
        with pytest.raises(PortError, match=r"log_prior.*(NaN|it \"broke\"|null|status 500)"):
            port.evaluate("log_prior", theta)
        states = np.exp(port.sample(starts, 2, 2**31 - 1))
        np.testing.assert_allclose(states, [starts * 2**31, starts * (2**31 + 1)], rtol=1e-13)
        if language != "umbridge":
            assert dict(port.connection.declared) == declared | {"name": 'a "toy" \\'}
            assert_replies_fit_the_schema(impl, starts)


def assert_replies_fit_the_schema(impl, starts):
    requests = [
        {"id": 0, "op": "info", "protocol": 1},
        {"id": 100_000, "op": "sample", "theta": starts.tolist(), "n_steps": 1, "seed": 0},
    ]
    lines = "".join(json.dumps(request) + "\n" for request in requests)
    done = run(shlex.split(impl.removeprefix("cmd:")), ".", input=lines)
    replies = [json.loads(line) for line in done.stdout.splitlines() if line]
    assert done.returncode == 0 and [reply["id"] for reply in replies] == [0, 100_000]
    for reply in replies:
        jsonschema.validate(reply, fixtures.schema("protocol"))


def test_init_overwrites_nothing():
    Path("adapter.py").write_text("mine")
    assert command("init", "python").code == 2
    assert Path("adapter.py").read_text() == "mine" and not Path(".github").exists()


def test_a_language_without_a_starter_is_sent_to_the_protocols():
    done = command("init", "Rust")
    assert done.code == 2 and re.search(
        r"no starter for 'Rust'.*protocols\.md.*--command", done.err
    )
    assert command("init", "C++").code == 0 and Path("port.cpp").exists()


def test_matlab_users_get_their_command_and_are_told_what_was_tested():
    said = command("init", "MATLAB").out
    assert '"cmd:matlab -batch port"' in said and "tested under Octave" in said
    code = re.sub(r"% .*", "", Path("port.m").read_text() + Path("poisson64_serve.m").read_text())
    assert not re.search(r"\b(input|fflush|printf|end(if|for|while|function))\b|!=|#|\+=", code)
