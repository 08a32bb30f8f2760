"""The starters that are only a sampler, and ask the suite for the density."""

import contextlib
import re
from pathlib import Path

import numpy as np
import pytest

from poisson64.adapters.child import Child
from poisson64.adapters.connection import Patience, size_limit
from poisson64.adapters.exchange import Exchange
from tests.catalogue import check, named
from tests.helpers import ROOT, command, mostly_extra

from .starters import TOOLS, init, prepared

QUICK = {"effort": "quick", "timeout": 120, "in_process": False}

pytestmark = pytest.mark.usefixtures("elsewhere")


def failed(report):
    return [c["name"] for c in report["checks"] if c["status"] == "fail"]


@pytest.mark.slow
@pytest.mark.parametrize("language", mostly_extra(["python", *TOOLS], ["c"]))
def test_a_sampler_passes_exactly_and_fails_by_name_without_its_proposals_density(language):
    mine, commands = init(language, "--sampler")
    with prepared(commands) as impl:
        report = check(impl, require=("exact", "small-targets"), **QUICK)
    assert report["verdict"] == "pass" and report["facts"]["balance_error"] < 1e-5
    assert report["facts"]["small_target_dims"] == [2, 8, 64]

    text = mine.read_text()
    assert "YOUR SAMPLER HERE" in text and text.count(" + log_hastings") == 1
    mine.write_text(text.replace(" + log_hastings", ""))
    with prepared(commands) as impl:
        report = check(impl, repeats=True, **QUICK)
    assert failed(report) == ["sampler[balance]"] and named(report) == {"proposal-density"}
    assert "To see it" in str(report["checks"])


@pytest.mark.slow
@pytest.mark.extra
def test_a_nuts_passes_and_fails_without_the_u_turns_of_its_subtrees():
    mine, commands = init("cpp", "--sampler")
    right = (ROOT / "examples" / "cpp" / "nuts.cpp").read_text()
    faulty, count = re.subn(r".*Without this check of subtrees.*\n", "", right)
    assert count == 1
    for text, verdict, failures in (
        (right, "pass", []),
        (faulty, "fail", ["sampler[small-targets]"]),
    ):
        mine.write_text(text)
        with prepared(commands) as impl:
            report = check(impl, **QUICK)
        assert (report["verdict"], failed(report)) == (verdict, failures)


class Toy:
    """A target whose every function gives other numbers, all of them exact in any language."""

    def __init__(self, level=0):
        self.dim, self._level = 3, level

    def __call__(self, x):
        return np.nan_to_num(x.sum(-1), nan=-np.inf) + 100 * self._level

    def value_and_grad(self, x):
        return self(x), 2 * x

    def log_prior(self, x):
        return np.nan

    def log_likelihood(self, x):
        return x[0] - x[2]

    def residual(self, x):
        return x[1:] / 2

    def jacobian(self, x):
        return np.stack([x, 3 * x], axis=-2)

    def hvp(self, x, v):
        return x + 10 * v

    def coarser(self):
        return Toy(self._level + 1)


@pytest.mark.slow
@pytest.mark.parametrize("language", mostly_extra(TOOLS, ["c"]))
def test_a_protocol_file_carries_every_question_the_settings_and_the_count(language):
    mine, commands = init(language, "--sampler")
    mine.write_text((ROOT / "tests" / "programs" / "toys" / mine.name).read_text())
    common = {"seed": 7, "target": {"dim": 3, "prior_mean": 0.5, "prior_sd": 1e-7}}
    lists = {"normals": [-0.75, 2.0], "uniforms": [0.125, 0.5]}
    with prepared(commands) as impl, contextlib.closing(Child(impl.removeprefix("cmd:"))) as child:
        exchange = Exchange(child, Patience(60))
        exchange.may_ask, info = True, exchange.greet()
        assert set(info["ops"]) == {"sample_from", "warm_up"} and info["step_size"] == 0.5

        def reply(request, target):
            return exchange.reply_to(request, 60, size_limit(), target)

        x, settings = reply({"op": "warm_up", "x": [1.0, 2.0, 4.0]} | common, Toy())["result"]
        assert x == [7, 2, 4]
        request = {"op": "sample_from", "x": [1.0, 2.0, 4.0], "n_steps": 9} | common | lists
        request["settings"] = settings
        # A refusal must leave a program that takes the next request.
        with pytest.raises(AttributeError):
            reply(request, object())
        replies = reply(request, Toy()), reply(request | {"x": [-1.0, 2.0, 4.0]}, Toy())
    np.testing.assert_array_equal(
        np.array(replies[0]["result"], float),
        [
            [7, np.nan, -3],
            [2, 4, 8],
            [107, 0.5, 1e-7],
            [3, 6, 12],
            [21, 42, 84],
            [7, -np.inf, 12],
            [1.5, -np.inf, 3],
            [-0.75, 0.125, 0.25],
            [2, 2, 9],
        ],
    )
    assert [each["drawn"] for each in replies] == [
        {"normals": 1, "uniforms": 1, "others": others} for others in (False, True)
    ]


@pytest.mark.parametrize("language", ["python", *TOOLS])
def test_a_sampler_is_a_screenful_without_the_measurements(language):
    said = command("init", language, "--sampler").out
    files = {path.name for path in Path().iterdir()} - {".github"}
    mine = Path(said.split()[1].rstrip(","))
    assert mine.stem == "sampler" and len(mine.read_text().splitlines()) <= 50
    assert all(name.startswith("poisson64") for name in files - {mine.name})
    for line in re.findall(r"(?m)^    (.*)", said):  # The file's own comment has the commands too.
        assert line in mine.read_text()


def test_a_server_cannot_be_only_a_sampler():
    done = command("init", "umbridge", "--sampler")
    assert done.code == 2 and "cannot ask" in done.err and not any(Path().iterdir())
