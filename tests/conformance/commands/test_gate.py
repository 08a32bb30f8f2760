"""The workflow that `poisson64 init` writes."""

import re
import runpy
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest
import yaml

from poisson64 import fixtures
from poisson64.adapters.operations import OPERATIONS
from poisson64.conformance.commands import gate
from tests.helpers import command, run, script
from tests.projects import RIGHT

GATE = Path(".github/workflows/poisson64.yml")
COMMIT = {"vcs": "git", "commit_id": "0f28403"}

pytestmark = pytest.mark.usefixtures("elsewhere")


def steps():
    found = yaml.safe_load(GATE.read_text())["jobs"]["conformance"]["steps"]
    return {step.get("name") or step.get("uses"): step for step in found}


def written(*arguments):
    done = command("init", "python", *arguments)
    return steps()["Install poisson64"]["env"]["SOURCE"], "WARNING" in done.out


@pytest.mark.parametrize(
    "words",
    [
        *("python", "c", "cpp", "fortran", "octave", "r", "julia", "umbridge"),
        *("python --sampler", "c --sampler", "octave --sampler", "--command ./port"),
    ],
)
def test_it_runs_the_printed_commands_and_needs_nothing_that_a_fork_lacks(words):
    printed = re.findall(r"(?m)^    (.*)", command("init", *words.split()).out)
    printed = "\n".join(line for line in printed if not line.startswith("pip "))
    assert printed in steps()["Check the port"]["run"].replace(".poisson64/bin/", "")
    assert "${{" not in GATE.read_text() and "pull_request]" in GATE.read_text()
    actions = {"actions/checkout@v7", "actions/setup-python@v6", "actions/upload-artifact@v7"}
    if words == "julia":
        actions.add("julia-actions/setup-julia@v2")
    assert ("--require=sample_from " in GATE.read_text()) == ("--sampler" in words)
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


@pytest.mark.parametrize(
    "source",
    [
        "${{ secrets.X }}",
        "a\nb: c",
        "--pre",
        " ",
        "poisson64",
        "Poisson64[all]>=0.1",
        'poisson64; os_name!="a/b"',
        "poisson64===a.whl",
    ],
)
def test_a_source_that_is_none_is_refused(source):
    done = command("init", "python", f"--source={source}")
    assert done.code == 2 and "--source" in done.err and not any(Path().iterdir())


def test_any_program_gets_its_gate_and_the_measurements_and_its_command_stays_text():
    program = "./my\\ port --title 'a \"b\"' $(touch made) #@CHECK@"
    assert command("init", "--command", program).code == 0
    assert {path.name for path in Path().iterdir()} == {".github", "z_hat.txt"}
    np.testing.assert_array_equal(np.loadtxt("z_hat.txt"), fixtures.z_hat())
    assert shlex.split(steps()["Check the port"]["run"])[1:3] == ["check", f"cmd:{program}"]


def test_the_gate_of_a_program_that_runs_requires_what_it_offers():
    assert command("init", "--command", script("cmd", "asking.py", "tuned")).code == 0
    assert " --require=sample_from,warm_up " in steps()["Check the port"]["run"]


@pytest.mark.parametrize(
    "arguments",
    [[], ["c", "--command=./a"], *([f"--command={c}"] for c in ("", "'a", "a\nb", "${{ x }}"))],
)
def test_a_command_that_is_none_is_refused(arguments):
    done = command("init", *arguments)
    assert done.code == 2 and "--command" in done.err and not any(Path().iterdir())


def test_outside_a_repository_it_is_not_said_to_run():
    assert "once this folder is the root of a repository" in command("init", "c").out


def test_folders_that_are_spelled_alike_get_a_workflow_each(monkeypatch, tmp_path):
    (tmp_path / ".git").mkdir()
    folders = ["a-b", "a_b", "a b", "a/b"]
    for folder in folders:
        (tmp_path / folder).mkdir(parents=True)
        monkeypatch.chdir(tmp_path / folder)
        assert command("init", "c").code == 0
    jobs = (yaml.safe_load(f.read_text())["jobs"] for f in tmp_path.glob(".github/workflows/*"))
    assert {j["conformance"]["defaults"]["run"]["working-directory"] for j in jobs} == {*folders}


PROJECT = '[project]\nname = "mine"\nversion = "1"\n'


@pytest.mark.parametrize(
    ("files", "pythons"),
    [
        ({".python-version": "3.13\n", "pyproject.toml": PROJECT}, ["3.13"]),
        ({".python-version": "3.12.3\r\n"}, ["3.12"]),
        ({".python-version": "3.9"}, ["3.12", "3.9"]),
        ({".python-version": "3.7", "requirements.txt": "numpy<1.21"}, ["3.12", "3.9"]),
        ({"pyproject.toml": PROJECT + 'requires-python = ">=3.14"'}, ["3.14"]),
        ({"pyproject.toml": PROJECT + 'requires-python = "==3.12.4"'}, ["3.12.4"]),
        ({"pyproject.toml": '[tool.poetry.dependencies]\npython = "~3.10"'}, ["3.12", "3.10"]),
        ({"requirements.txt": "numpy==1.20.3  # Old.\n"}, ["3.12", "3.9"]),
        ({"requirements.txt": "-r more.txt", "more.txt": "NumPy<1.23"}, ["3.12", "3.10"]),
        ({"requirements.txt": "", "venv/pyvenv.cfg": "version = 3.9.2"}, ["3.12", "3.9"]),
    ],
)
def test_the_port_gets_its_projects_python_and_the_suite_a_recent_one(files, pythons):
    for name, text in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    assert f"Python {pythons[-1]}" in command("init", "python").out
    assert re.findall(r'python-version: "(.*)"', GATE.read_text()) == pythons
    assert "runs-on: ubuntu-24.04" in GATE.read_text()


@pytest.mark.parametrize(
    "settings",
    [
        PROJECT + 'optional-dependencies = ["a"]',
        PROJECT + 'optional-dependencies = {a = "b"}',
        PROJECT + 'dependencies = "numpy"',
        PROJECT + "requires-python = 3.11",
        "project = 1",
        "dependency-groups = [1]",
        "[tool]\nuv = true",
        "[tool.poetry]\ngroup = {dev = []}",
    ],
)
def test_a_setting_of_the_wrong_type_is_named(settings):
    Path("pyproject.toml").write_text(settings)
    done = command("init", "python")
    assert done.code == 2 and re.search(r"pyproject.toml: [\w.-]+ must be a", done.err)
    assert not GATE.exists()


def test_the_gate_fails_a_port_that_has_lost_an_operation():
    command("init", "python")
    (required,) = re.findall(r"--require=\S+", steps()["Check the port"]["run"])
    starter = runpy.run_path("adapter.py")
    assert set(required.partition("=")[2].split(",")) == starter.keys() & OPERATIONS.keys()
    Path("adapter.py").write_text(RIGHT)
    done = command("check", "adapter.py", "--effort=quick", required)
    assert done.code == 1 and "sample is not offered, but" in done.out


def test_a_list_of_dependencies_that_is_not_read_is_named():
    Path("environment.yml").write_text("dependencies: [fenics]")
    assert "WARNING: it does not read environment.yml" in command("init", "python").out
