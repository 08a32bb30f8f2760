"""`poisson64 check` on a Python file."""

import sys

import pytest

from tests.helpers import command
from tests.projects import RIGHT, WRONG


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
        (RIGHT, ["--option=sampler=hmc"], "paper_mh or metropolis or markov or adaptive"),
        (RIGHT, ["--option=proposal_sigma=wide"], "positive number"),
        (RIGHT, ["--option=sampler=ensemble"], "needs the number of its walkers"),
        (RIGHT, ["--option=sampler=ensemble", "--option=walkers=1.5"], "whole number from 2"),
        (RIGHT, ["--jobs=0"], "whole number from 1"),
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
        ("[1, [2], 3]", "not numbers"),
        ("[1, [2]]", "a pair of one value and an array"),
        ("float('nan')", "returned NaN"),
        ("theta", "shape (64,), not one number"),
    ],
)
def test_a_broken_call_is_a_failure_of_the_port(checked, body, message):
    done = checked(f"def log_prior(theta):\n    return {body}")
    assert done.code == 1 and message in done.out


@pytest.mark.parametrize("shape", [(13, 13), (169, 1), (1, 169), (1, 13, 13)])
def test_z_may_come_in_any_natural_shape(checked, shape):
    source = (
        "from poisson64.reference_impl import forward as f\nforward = lambda t: f(t).reshape(%s)"
    )
    assert checked(source % (shape,)).code == 0


def test_a_grid_in_the_wrong_order_is_named(checked):
    done = checked(
        "import poisson64.reference_impl as r\nforward = lambda t: r.forward(t).reshape(13, 13).T"
    )
    assert done.code == 1 and "z is transposed" in done.out


@pytest.mark.slow
def test_tensors_with_a_graph_are_accepted(checked):
    tensors = """
import torch
def log_prior(theta):
    return -torch.sum(torch.tensor(theta, requires_grad=True).log() ** 2) / 8
"""
    assert checked(tensors).code == 0


def test_a_required_operation_cannot_be_skipped_or_excused(checked, tmp_path):
    assert checked(RIGHT, "--require=log_prior").code == 0
    (tmp_path / "known.txt").write_text("*: everything")
    done = checked(WRONG, "--require=log_prior,sample", "--xfail=known.txt")
    assert done.code == 1 and "sample is not offered" in done.out


def test_another_tolerance_is_said_prominently(checked):
    rough = RIGHT.replace("-np.sum(np.log(theta) ** 2)", "np.float32(-np.sum(np.log(theta) ** 2))")
    assert checked(rough).code == 1
    done = checked(rough, "--rtol=1e-6")
    assert done.code == 0 and "passed.\nWARNING: The tolerance was 1e-06" in done.out


def test_a_random_seed_is_printed_for_repeating(checked):
    outputs = {checked(RIGHT, "--seed=random").out.rpartition("--seed=")[2] for _ in range(2)}
    assert len(outputs) == 2 and all(seed.strip().isdigit() for seed in outputs)
