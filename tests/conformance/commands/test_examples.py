"""Real ports in real toolchains, as `poisson64 init` hands them out, and the README's examples."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.catalogue import check
from tests.helpers import ROOT, command, free_port, need, run, served


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("language", "tool", "operations", "only"),
    [
        ("c", "cc", 6, ""),
        ("cpp", "c++", 6, "forward"),
        ("fortran", "gfortran", 1, ""),
        ("matlab", "octave-cli", 1, ""),
    ],
)
@pytest.mark.slow
def test_a_starter_passes_as_it_is(language, tool, operations, only, tmp_path):
    need(tool)
    *prepare, last = re.findall(r"(?m)^    (.*)", command("init", language).out)
    for step in prepare:
        subprocess.run(shlex.split(step), check=True)
    report = check(shlex.split(last)[2], only, effort="quick")
    assert {c["status"] for c in report["checks"]} - {"skip"} == {"pass"}
    assert len(report["subject"]["operations"]) == operations
    assert any("YOUR SOLVER HERE" in file.read_text() for file in tmp_path.glob("port.*"))
    gate = yaml.safe_load(Path(".github/workflows/poisson64.yml").read_text())
    assert last in gate["jobs"]["conformance"]["steps"][3]["run"]


@pytest.mark.slow
def test_a_server_of_the_umbridge_package_passes():
    command("init", "umbridge")
    port = free_port()
    with served([sys.executable, "server.py", port], stdout=subprocess.DEVNULL):
        assert check(f"http://127.0.0.1:{port}", effort="quick", timeout=60)["verdict"] == "pass"


def test_init_overwrites_nothing():
    Path("adapter.py").write_text("mine")
    assert command("init", "python").code == 2
    assert Path("adapter.py").read_text() == "mine" and not Path(".github").exists()


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", (ROOT / page).read_text())


@pytest.mark.slow
def test_the_readmes_adapter_and_commands(tmp_path):
    (tmp_path / "mypkg").mkdir()
    (tmp_path / "mypkg" / "adapter.py").write_text(blocks("README.md", "python")[0])
    (tmp_path / "mypkg" / "model.py").write_text(
        "from poisson64.reference_impl import forward as solve, log_posterior, sample as run_chain"
    )
    commands = [line for block in blocks("README.md", "sh") for line in block.splitlines()]
    ours = [line for line in commands if line.startswith(("pytest ", "poisson64 "))]
    assert len(ours) >= 3
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for line in ours:
        done = run(shlex.split(line, comments=True), tmp_path, env=os.environ | path)
        assert done.returncode == 0, line + done.stdout + done.stderr


@pytest.mark.parametrize("page", ["docs/chains.md", "docs/benchmark.md"])
def test_the_manuals_python_runs(page, capsys):
    for block in blocks(page, "python"):
        exec(block, {})
    assert capsys.readouterr().out
