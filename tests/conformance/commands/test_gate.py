"""The workflow that `poisson64 init` writes."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from poisson64.conformance.commands import gate
from tests.helpers import command, run

GATE = Path(".github/workflows/poisson64.yml")
COMMIT = {"vcs": "git", "commit_id": "0f28403"}

pytestmark = pytest.mark.usefixtures("elsewhere")


def steps():
    found = yaml.safe_load(GATE.read_text())["jobs"]["conformance"]["steps"]
    return {step.get("name") or step.get("uses"): step for step in found}


def written(*arguments):
    done = command("init", "python", *arguments)
    return steps()["Install poisson64"]["env"]["SOURCE"], "WARNING" in done.out


@pytest.mark.parametrize("language", ["python", "c", "cpp", "fortran", "octave", "r", "umbridge"])
def test_it_runs_the_printed_commands_and_needs_nothing_that_a_fork_lacks(language):
    printed = re.findall(r"(?m)^    (.*)", command("init", language).out)
    assert "\n".join(printed) in steps()["Check the port"]["run"]
    assert "${{" not in GATE.read_text() and "pull_request]" in GATE.read_text()
    actions = {"actions/checkout@v7", "actions/setup-python@v6", "actions/upload-artifact@v7"}
    assert {step["uses"] for step in steps().values() if "uses" in step} == actions
    for step in steps().values():
        subprocess.run(["bash", "-n", "-c", step.get("run", "")], check=True)


@pytest.mark.parametrize(
    ("origin", "source", "warns"),
    [
        (
            {"url": "https://a.example/p", "vcs_info": COMMIT},
            "git+https://a.example/p@0f28403",
            False,
        ),
        (
            {"url": "ssh://git@a.example/p", "vcs_info": COMMIT},
            "git+https://a.example/p@0f28403",
            False,
        ),
        ({"url": "https://me:secret@a.example/p.whl"}, "https://a.example/p.whl", True),
        ({"url": "file:///my%20clone"}, "/my clone", True),
        ({}, "", True),
    ],
)
def test_the_source_is_where_this_poisson64_came_from(monkeypatch, origin, source, warns):
    monkeypatch.setattr(gate, "_origin", lambda: origin)
    assert written() == (source, warns)


def test_a_wheel_in_the_repository_is_named_from_there(monkeypatch, tmp_path):
    (wheel := tmp_path / "poisson64-0.1.0-py3-none-any.whl").touch()
    monkeypatch.setattr(gate, "_origin", lambda: {"url": wheel.as_uri()})
    assert written() == (f"./{wheel.name}", False)


@pytest.mark.parametrize("is_pushed", [True, False])
def test_a_clone_stands_for_where_it_was_cloned_from(monkeypatch, tmp_path, is_pushed):
    def git(*words):
        name = "-c", "user.name=a", "-c", "user.email=a@a.example"
        return run(["git", *name, *words], clone, check=True).stdout.strip()

    (clone := tmp_path / "clone").mkdir()
    git("init")
    git("commit", "--allow-empty", "-m", "first")
    git("remote", "add", "origin", "git@a.example:me/p.git")
    if is_pushed:
        git("update-ref", "refs/remotes/origin/main", "HEAD")
    monkeypatch.setattr(gate, "_origin", lambda: {"url": clone.as_uri(), "dir_info": {}})
    pin = f"@{git('rev-parse', 'HEAD')}" * is_pushed
    assert written() == (f"git+https://a.example/me/p.git{pin}", not is_pushed)


def test_the_users_source_stays_text():
    source = './a "b": $(c) #@CHECK@ \\ θ.whl'
    assert written("--source", source) == (source, False)


@pytest.mark.parametrize("source", ["${{ secrets.X }}", "a\nb: c", "--pre", " "])
def test_a_source_that_is_none_is_refused(source):
    done = command("init", "python", f"--source={source}")
    assert done.code == 2 and "--source" in done.err and not any(Path().iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "installs"),
    [('[project]\nname = "mine"\nversion = "1"', True), ("[tool.a]", False)],
)
def test_it_installs_the_users_project_if_there_is_one(settings, installs):
    command("init", "python")
    Path("pyproject.toml").write_text(settings)
    # The real pip, which builds the project but leaves the tests' environment as it is.
    pip = f'pip() {{ {shlex.quote(sys.executable)} -m pip "$@" --dry-run; }}\n'
    done = run(["bash", "-e", "-c", pip + steps()["Install the port"]["run"]], ".")
    assert (done.returncode, "Would install mine-1" in done.stdout) == (0, installs), done.stderr
