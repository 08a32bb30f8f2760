"""Programs that ask for the density, and ask badly."""

import json
import subprocess

import jsonschema
import numpy as np
import pytest

from poisson64 import fixtures
from poisson64.adapters import OutOfSolvesError, PortDownError, PortError, child, connect, exchange
from poisson64.adapters.asking import drawn_in
from poisson64.adapters.connection import (
    BadChainError,
    BrokeDownError,
    Drawn,
    HungError,
    MissingMemberError,
)
from poisson64.adapters.feeding import Request, feed_for, with_answers
from poisson64.adapters.text import spaced_json
from tests.helpers import script

FAULTY_SEED = 13
TARGET = "banana", 1.0, 2


@pytest.fixture(autouse=True)
def little_grace(monkeypatch):
    monkeypatch.setattr(child, "_GRACE", 1.0)
    monkeypatch.setattr(exchange, "_SECONDS_TO_GIVE_UP", 0.5)


def asking(*arguments):
    return script("cmd", "asking.py", *arguments)


def small_chain(port, seed=0, **more):
    arguments = {"n_steps": 5, "seeds": [seed], "target": TARGET, "most_evaluations": 100}
    return port.small_chains(np.ones((1, 2)), **arguments | more)


def assert_that_it_goes_on(port):
    chains, evaluations = small_chain(port)
    assert chains.shape == (1, 5, 2) and evaluations == 6


def test_a_log_between_the_questions_changes_nothing():
    with connect(asking("right")) as quiet, connect(asking("noisy")) as noisy:
        np.testing.assert_array_equal(small_chain(quiet.first)[0], small_chain(noisy.first)[0])


@pytest.mark.parametrize(
    ("mode", "words"),
    [
        ("name", "\"ask\" is 'gradient'; the names are value, value_and_grad"),
        ("size", '"x" has the shape (3,); it must be 2 numbers'),
        ("ragged", '"x" is [[1.0, 2.0], [3.0]]; it must be 2 numbers'),
        ("word", "\"x\" is 'here'"),
        ("stale", '"id" is 0, but the open request has 1'),
        ("level", '"level" is 1000000000, and not a whole number from 0 to 10'),
        ("no_v", '"v" is missing'),
        ("raise", "sample_from answered with an error: it broke"),
    ],
)
def test_a_bad_question_is_named_and_fails_only_its_call(mode, words):
    with connect(asking(mode)) as copies:
        with pytest.raises(PortError) as caught:
            small_chain(copies.first, FAULTY_SEED)
        assert type(caught.value) is PortError and words in str(caught.value)
        assert_that_it_goes_on(copies.first)


@pytest.mark.parametrize("on_error", ["reply", "exit", "reply_and_exit", "ask", "hang"])
def test_the_meter_stops_endless_questions_whatever_the_program_then_does(on_error):
    with connect(asking("endless", on_error)) as copies:
        with pytest.raises(OutOfSolvesError, match="more than 100 evaluations"):
            small_chain(copies.first, FAULTY_SEED)
        assert_that_it_goes_on(copies.first)


@pytest.mark.parametrize(
    ("mode", "kind", "words"),
    [
        ("endless_prior", HungError, r"no reply in 0.5 s, though [\d,]+ of its questions"),
        ("deaf", HungError, "asks without end"),
        ("unflushed", HungError, "does not flush"),
        ("crash", BrokeDownError, "exited with code 3"),
        ("forward", MissingMemberError, "target.forward"),
        ("nan", BadChainError, r"returned NaN at \[0, 0\]"),
    ],
)
def test_trouble_on_a_small_target_ends_as_it_does_in_python(mode, kind, words, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    with connect(asking(mode), timeout=0.5, startup=60) as copies:
        with pytest.raises(kind, match=words):
            small_chain(copies.first, FAULTY_SEED)
        assert_that_it_goes_on(copies.first)


def test_a_run_for_a_score_is_counted_and_times_out_only_if_it_stops_solving():
    def scored(mode):
        limits = {"thin": 2, "most_cost": np.inf, "most_evaluations": np.inf}
        with connect(asking(mode), timeout=0.6, startup=60) as copies:
            return copies.first.scored(np.zeros(64), n_steps=4, seed=FAULTY_SEED, **limits)

    piece = scored("slow")  # It takes longer than the time-out.
    assert piece.rows.shape == (2, 64) and piece.spent.cost == 8 + 5
    with pytest.raises(PortDownError, match="asks without end"):
        scored("endless_prior")


def test_settings_come_back_as_they_were_but_for_the_step():
    with connect(asking("tuned")) as copies:
        small_chain(copies.first, step_factor=0.25)
        assert copies.first.warmed(TARGET).spent.cost == 5 / 4  # On a mesh half as fine.
        copies.first.connection.close()
        assert json.loads(copies.log_tail().splitlines()[-1]) == {
            "step_size": 0.125,
            "x": {"seed": "a, b: c", "bound": "-inf", "off": None},
        }
    with connect(asking("no_settings")) as copies, pytest.raises(PortError, match=r"\[x, settings"):
        small_chain(copies.first)


def test_a_count_is_read_only_with_the_lists_and_within_them():
    def read(**drawn):
        return drawn_in({"drawn": drawn}, {"op": "sample", "normals": [0] * 4, "uniforms": [0.5]})

    assert read(normals=4.0, uniforms=1, others=False) == Drawn(4, 1, False)
    assert read(normals=5, uniforms=0, others=False) == Drawn(4, 0, True)
    assert drawn_in({"drawn": "anything"}, {"op": "forward"}) is None
    with pytest.raises(PortError, match='"others" as true or false'):
        read(normals=4, uniforms=1)


def test_numbers_that_are_not_finite_are_text():
    answer = -np.inf, np.array([[np.nan, 0.1], [np.inf, 1]]).T
    assert spaced_json(answer) == '["-inf", [["nan", "inf"], [0.1, 1.0]]]'


def test_a_file_of_requests_has_the_answers_and_so_repeats_the_chain(tmp_path):
    impl, x = asking("tuned"), np.zeros(64)
    with connect(impl) as copies:
        requests = [Request("sample", x, {"n_steps": 4, "seed": seed}) for seed in (1, 2)]
        feed = feed_for(impl, with_answers(copies.first, requests))
        chains = [copies.first.sample(np.exp(x), 4, seed) for seed in (1, 2)]
    (tmp_path / "file").write_text(feed.text())
    done = subprocess.run(
        feed.command("file"), shell=True, cwd=tmp_path, capture_output=True, text=True, timeout=60
    )
    np.testing.assert_array_equal([*feed.answers(iter(done.stdout.splitlines()))], chains)


def test_real_traffic_fits_the_schema(monkeypatch):
    lines, send, read = [], child.Child.send, child.Child.read_line
    monkeypatch.setattr(
        child.Child, "send", lambda self, line: lines.append(line) or send(self, line)
    )
    monkeypatch.setattr(child.Child, "read_line", lambda *a: lines.append(read(*a)) or lines[-1])
    with connect(asking("tuned")) as copies:
        small_chain(copies.first)
        with pytest.raises(OutOfSolvesError):
            small_chain(copies.first, most_evaluations=1)
    assert {"ask", "error", "settings", "level"} <= {k for line in lines for k in json.loads(line)}
    validator = jsonschema.Draft202012Validator(fixtures.schema("protocol"))
    for line in lines:
        validator.validate(json.loads(line))
    assert not validator.is_valid({"id": 1, "ask": "gradient", "x": [1.0, 2.0]})
