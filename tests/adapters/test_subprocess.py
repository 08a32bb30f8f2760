"""`cmd:` and `pipe:`, with ports that misbehave."""

import json
import os
import signal
import subprocess

import jsonschema
import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from poisson64 import fixtures
from poisson64.adapters import child, connect
from poisson64.adapters.exchange import parse_message
from poisson64.adapters.text import lenient_json, number, numbers
from tests.catalogue import check, named
from tests.helpers import COMMAND, command, script, served, wait_for

GOLDEN = ("forward[ones", "forward[tens", "forward[ramp", "forward[random")


def misbehaving(protocol, *arguments):
    return script(protocol, "misbehaving.py", protocol, *arguments)


@pytest.fixture(autouse=True)
def little_grace(monkeypatch):
    monkeypatch.setattr(child, "_GRACE", 1.0)


@pytest.mark.parametrize(
    ("protocol", "mode"), [("cmd", "flood"), ("pipe", "flood"), ("pipe", "once")]
)
def test_noise_and_restarts_do_no_harm(protocol, mode):
    report = check(misbehaving(protocol, mode), GOLDEN)
    assert [c["status"] for c in report["checks"]] == ["pass"] * 10


@pytest.mark.slow
@pytest.mark.parametrize(
    ("protocol", "mode", "message"),
    [
        ("cmd", "hang", "no answer in 2 s. It hangs"),
        ("cmd", "chatter", "no answer in 2 s"),
        ("cmd", "flush", "does not flush"),
        ("cmd", "newline", "never ended the line"),
        ("cmd", "crash", "crashed with signal 9"),
        ("cmd", "exit", "exited with code 3"),
        ("cmd", "close", "closed its output"),
        ("cmd", "id", "request 2 got a reply with id 3"),
        ("cmd", "garbled", "not valid JSON"),
        ("cmd", "huge", "size limit of 4,194,304 bytes"),
        ("pipe", "flush", "one came once its input was closed"),
        ("pipe", "exit", "exited with code 3 after 0 of 169"),
        ("pipe", "short", "sent 168 of 169 numbers"),
        ("pipe", "long", "sent 170 numbers"),
    ],
)
def test_a_dead_port_keeps_its_results_and_is_asked_no_more(protocol, mode, message):
    report = check(misbehaving(protocol, mode), timeout=2)
    assert report["verdict"] == "error" and message in report["headline"]
    assert report["checks"][0]["status"] == "pass"
    errors = [c for c in report["checks"] if c["status"] == "error"]
    assert len(errors) > 20 and len({c["message"] for c in errors}) == 1
    assert ("still working" if mode == "chatter" else "about to misbehave") in errors[0]["log"]
    assert "\x1b" not in errors[0]["log"] and "\n::" not in errors[0]["log"]


@pytest.mark.parametrize(
    ("protocol", "mode", "message"),
    [
        ("cmd", "short", "shape (168,), not shape (169,)"),
        ("cmd", "nan", "NaN at [5]"),
        ("pipe", "nan", "NaN at [5]"),
        ("cmd", "null", "null among its values"),
        ("cmd", "error", "matrix is singular"),
    ],
)
def test_a_bad_answer_fails_its_check(protocol, mode, message):
    report = check(misbehaving(protocol, mode), GOLDEN)
    assert report["verdict"] == "fail" and message in report["checks"][2]["message"]


@pytest.mark.parametrize("protocol", ["cmd", "pipe"])
def test_empty_lines_do_not_crowd_out_the_log(protocol):
    with connect(misbehaving(protocol, "spaced")) as copies:
        for _ in range(4):
            copies.first.evaluate("forward", np.ones(64))
        assert "Solver 9.4" in copies.log_tail() and all(copies.log_tail().splitlines())


def _gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_no_descendant_outlives_a_run(tmp_path):
    report = check(misbehaving("cmd", "exit", tmp_path / "pids"))
    assert "exited with code 3" in report["headline"]  # Though grandchildren hold its pipes.
    assert all(map(_gone, json.loads((tmp_path / "pids").read_text())))


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_no_descendant_outlives_an_interruption(tmp_path, stop):
    pids = tmp_path / "pids"
    arguments = [*COMMAND, "check", misbehaving("cmd", "hang", pids)]
    default = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.default_int_handler)}
    with served(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, **default) as suite:
        wait_for(lambda: pids.exists() and pids.read_text())
        os.kill(suite.pid, stop)
        assert b"Traceback" not in suite.communicate(timeout=60)[1]
    wait_for(lambda: all(map(_gone, json.loads(pids.read_text()))), 30)


@pytest.mark.parametrize(
    ("impl", "message"),
    [
        ("cmd:./nowhere", "cannot be run"),
        ("cmd:", "empty"),
        ("pipe:'open", "cannot be split"),
        ("cmd:echo hello; touch made", "| hello; touch made"),
        ("./port --fast", "needs cmd: or pipe:"),
    ],
)
def test_a_command_that_is_no_port(impl, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = command("check", impl)
    assert done.code == 4 and message in done.err and not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "cause"), [("z_transposed", "order"), ("shared_seed", "shared-seed")]
)
def test_a_subprocess_gets_the_same_diagnosis(name, cause):
    assert named(check(script("cmd", "bridge.py", name), ("forward[", "sampler[seeds"))) == {cause}


def test_real_traffic_fits_the_schema(monkeypatch):
    lines, send, read = [], child.Child.send, child.Child.read_line
    monkeypatch.setattr(
        child.Child, "send", lambda self, line: lines.append(line) or send(self, line)
    )
    monkeypatch.setattr(child.Child, "read_line", lambda *a: lines.append(read(*a)) or lines[-1])
    with connect(script("cmd", "bridge.py")) as copies:
        port = copies.first
        for op in port.operations[:-1]:
            port.evaluate(op, np.ones(64))
        port.sample(np.ones(64), 3, 1)
    assert len(lines) == 18
    validator = jsonschema.Draft202012Validator(fixtures.schema("protocol"))
    for line in lines:
        validator.validate(json.loads(line))


@given(
    st.lists(st.floats(allow_nan=False), min_size=1),
    st.sampled_from("eEdD"),
    st.sampled_from([" ", ",", "\t", ", "]),
)
def test_printed_numbers_read_back_exactly(values, letter, separator):
    assert numbers(separator.join(f"{v:.17e}".replace("e", letter) for v in values)) == values


@given(st.text())
def test_any_line_is_a_reply_or_log_or_a_clear_error(line):
    found = numbers(line)
    assert found is None or all(isinstance(value, float) for value in found)
    assert parse_message("log: " + line.replace("result", "").replace("id", "")) is None


@given(st.lists(st.floats()), st.text())
def test_bare_non_finite_values_are_read_but_strings_stay(values, text):
    read = lenient_json(f"[{values}, {json.dumps('nan inf' + text)}]")
    np.testing.assert_array_equal(read[0], values)
    assert read[1] == "nan inf" + text


def test_fortran_exponents_without_a_letter_are_not_dates():
    assert [number(token) for token in ("0.125-101", "2026-12", "1_000")] == [
        0.125e-101,
        None,
        None,
    ]
