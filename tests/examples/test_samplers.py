"""The examples for sampler libraries, with the real libraries."""

import importlib
import json
import sys

import numpy as np
import pytest

from poisson64.conformance import judge_chains
from tests.helpers import ROOT, run

FOLDER = ROOT / "examples" / "samplers"

pytestmark = pytest.mark.slow


@pytest.mark.extra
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
    reports = sorted(set(tmp_path.glob("runs/*.json")) - {tmp_path / "runs/comparison.out.json"})
    before = [json.loads(path.read_text())["facts"] for path in reports]
    assert len(before) == 9 and all(f["evaluations"] > 50 and f["squared_bias"] for f in before)

    second = run([*command, "--page", page], tmp_path)
    assert (first.stdout.count(" took "), second.stdout.count(" took ")) == (8, 1)
    assert [json.loads(path.read_text())["facts"] for path in reports] == before
    text = page.read_text()
    assert "| emcee | inconclusive |" in text and "old" not in text and text.endswith(settings)
    assert (tmp_path / "page.svg").exists()


def test_the_manual_states_the_budget_of_every_run(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    settings = (ROOT / "docs/leaderboard.md").read_text().partition("## Settings")[2]
    for name, module, _, steps in importlib.import_module("leaderboard").ENTRIES.values():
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
