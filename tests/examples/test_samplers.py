"""The entries of the leaderboard, with the real libraries."""

import json
import shutil
import sys

import pytest

from tests.helpers import ROOT, run

FOLDER = ROOT / "examples" / "samplers"
ENTRIES = sorted(set(FOLDER.glob("*.py")) - {FOLDER / "leaderboard.py"})


@pytest.mark.extra
def test_a_file_that_is_added_becomes_an_entry_and_the_run_resumes(tmp_path):
    for name in ("leaderboard.py", "laplace.py"):
        shutil.copy(FOLDER / name, tmp_path)
    source = (FOLDER / "gauss_newton.py").read_text().replace("Gauss-Newton MALA", "Mine")
    (tmp_path / "mine.py").write_text(source + "BUDGET = 20_000\n")
    (page := tmp_path / "page.md").write_text(
        "Before\n\n### Title\n\n| Run |\n|---|\n| old |\n\nAfter"
    )
    command = [sys.executable, "leaderboard.py", "runs", "--no-check", "--chains=2", "--page", page]
    first, second = run(command, tmp_path), run(command, tmp_path)
    assert (first.returncode, second.returncode) == (0, 0), first.stderr
    assert "mine.py" in first.stdout and "mine.py" not in second.stdout
    text = page.read_text()
    assert "| Mine |" in text and "| old |" not in text and text.endswith("After")
    assert json.loads((tmp_path / "runs/Mine.json").read_text())["facts"]["budget"] == 20_000


@pytest.mark.parametrize("file", ENTRIES, ids=lambda file: file.stem)
def test_every_entry_is_shipped_and_each_markov_chain_has_passed_its_check(file):
    runs = json.loads((ROOT / "fixtures/data/leaderboard.json").read_text())["runs"]
    [entry] = (run for run in runs if run["id"] == file.stem.removeprefix("with_"))
    assert f"| {entry['name']} " in (ROOT / "docs/leaderboard.md").read_text()
    if "def sample_from" in file.read_text():
        assert entry["facts"]["check_verdict"] == "pass" and entry["facts"]["cost_is_counted"]
