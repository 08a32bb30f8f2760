"""The examples for sampler libraries, with the real libraries."""

import importlib
import json
import sys

import numpy as np
import pytest

from poisson64.conformance import judge_chains
from poisson64.reference_impl import LogThetaPosterior
from tests.helpers import ROOT, run

FOLDER = ROOT / "examples" / "samplers"

pytestmark = pytest.mark.slow


@pytest.fixture
def case(draws, monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    x = np.log(draws[:3])
    return x, *LogThetaPosterior().value_and_grad(x)


def test_the_density_in_torch(case):
    import torch

    (x, value, gradient), target = case, LogThetaPosterior()
    density = importlib.import_module("torch_density").for_torch(target)
    for rows in (0, slice(None)):
        given = torch.tensor(x[rows], requires_grad=True)
        (3 * (found := density(given))).sum().backward()
        np.testing.assert_allclose(found.detach(), value[rows], rtol=1e-14)
        np.testing.assert_allclose(given.grad, 3 * gradient[rows], rtol=1e-14)
    assert target.evaluations == 4


def test_the_density_in_jax():
    # In a process of its own, since JAX leaves threads behind that forbid a fork.
    code = """
import jax, numpy as np
from jax_density import LogThetaPosterior, for_jax
x, target = np.random.default_rng(0).standard_normal((3, 64)), LogThetaPosterior()
density = for_jax(target)
found = jax.block_until_ready(jax.jit(jax.vmap(jax.value_and_grad(density)))(x))
print(target.evaluations)
value, gradient = target.value_and_grad(x)
pairs = [*zip(found, [value, gradient]), (density(x[0]), value[0])]
for ours, right in [*pairs, (jax.jvp(density, [x[0]], [x[1]])[1], gradient[0] @ x[1])]:
    np.testing.assert_allclose(ours, right, rtol=1e-12)
"""
    done = run([sys.executable, "-c", code], FOLDER)
    assert (done.returncode, done.stdout) == (0, "3\n"), done.stderr


def test_a_brief_leaderboard_runs_every_library_and_resumes(tmp_path):
    settings = "\n\n| Run | Settings |\n|---|---|\n| emcee | 160 walkers |\n"
    (page := tmp_path / "page.md").write_text(
        "Before\n\n### Title\n\n| Run |\n|---|\n| old |" + settings
    )
    command = [sys.executable, FOLDER / "leaderboard.py", "runs", "--share=0.001", "--workers=1"]
    first = run(command, tmp_path)
    assert first.returncode == 0, first.stderr
    (lost,) = tmp_path.glob("runs/emcee*.pickle")
    lost.rename(lost.with_suffix(".part"))
    reports = sorted(tmp_path.glob("runs/*.json"))
    before = [json.loads(path.read_text())["facts"] for path in reports]
    assert len(before) == 6 and all(f["evaluations"] > 50 and f["squared_bias"] for f in before)

    second = run([*command, "--page", page], tmp_path)
    assert (first.stdout.count(" took "), second.stdout.count(" took ")) == (5, 1)
    assert [json.loads(path.read_text())["facts"] for path in reports] == before
    text = page.read_text()
    assert "| emcee | inconclusive |" in text and "old" not in text and text.endswith(settings)
    assert (tmp_path / "page.svg").exists()


def test_the_manual_states_the_budget_of_every_run(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    settings = (ROOT / "docs/leaderboard.md").read_text().partition("## Settings")[2]
    for name, (module, _, steps) in importlib.import_module("leaderboard").ENTRIES.items():
        (row,) = (line for line in settings.splitlines() if line.startswith(f"| [{name}]"))
        assert f"/{module}.py)" in row and f" {steps:,} " in row


@pytest.mark.parametrize("is_by_row", [True, False])
def test_chains_are_joined_with_their_whole_cost(draws, monkeypatch, is_by_row):
    monkeypatch.syspath_prepend(FOLDER)
    chains = [
        {"draws": {"theta": theta, "n_steps": np.full(10, 7)}}
        if is_by_row
        else {"draws": theta, "evaluations": 70}
        for theta in draws[:30].reshape(3, 10, 64)
    ]
    report = judge_chains(**importlib.import_module("leaderboard").joined(chains)).report
    assert (report["subject"]["chains"], report["facts"]["evaluations"]) == (3, 210)
