"""The workflow that `poisson64 init` writes."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from poisson64.conformance.commands import gate
from tests.helpers import ROOT, command, run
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


@pytest.mark.parametrize("language", ["python", "c", "cpp", "fortran", "octave", "r", "umbridge"])
def test_it_runs_the_printed_commands_and_needs_nothing_that_a_fork_lacks(language):
    printed = re.findall(r"(?m)^    (.*)", command("init", language).out)
    assert "\n".join(printed) in steps()["Check the port"]["run"].replace(".poisson64/bin/", "")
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


def test_outside_a_repository_it_is_not_said_to_run():
    assert "once this folder is the root of a repository" in command("init", "c").out


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    source = tmp_path_factory.mktemp("wheel")
    for name in run(["git", "ls-files", "-co", "--exclude-standard"], ROOT).stdout.split():
        if (ROOT / name).is_file() and not name.startswith("tests"):
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, source / name)
    run([sys.executable, "-m", "pip", "wheel", "--no-deps", "."], source, check=True)
    return str(next(source.glob("*.whl")))


def run_workflow(root, machine):
    """Its `run` steps, as GitHub does, on a machine with a bare Python. Returns the summary."""
    (file,) = (root / ".github" / "workflows").iterdir()
    job = yaml.safe_load(file.read_text())["jobs"]["conformance"]
    run([sys.executable, "-m", "venv", machine], root, check=True)
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"} | {
        "PATH": f"{machine / 'bin'}:{os.environ['PATH']}",
        "GITHUB_STEP_SUMMARY": str(machine / "summary"),
        "PIP_COMPILE": "0",
    }
    for step in job["steps"]:
        folder = root / job["defaults"]["run"]["working-directory"]
        settings = environment | step.get("env", {})
        done = run(["bash", "-e", "-c", step.get("run", "")], folder, env=settings)
        assert done.returncode == 0, done.stdout + done.stderr
    assert (root / job["steps"][-1]["with"]["path"]).exists()
    return (machine / "summary").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["uv", "numpy_1", "c_in_a_subfolder"])
def test_its_steps_run_in_a_repository(kind, wheel, tmp_path, monkeypatch):
    root = tmp_path / "mine"
    (folder := root / "ports/in c" if kind == "c_in_a_subfolder" else root).mkdir(parents=True)
    run(["git", "init"], root, check=True)
    monkeypatch.chdir(folder)
    if kind == "uv":
        uv = [sys.executable, "-m", "uv", "--offline"]
        run([*uv, "init", "--python", sys.executable], root, check=True)
        run([*uv, "add", "--frozen", "six>=1"], root, check=True)
    if kind == "numpy_1":
        Path("requirements.txt").write_text("numpy<2\n")
    command("init", "c" if kind == "c_in_a_subfolder" else "python", "--source", wheel)

    # The starters' samplers have tests of their own.
    if kind == "c_in_a_subfolder":
        Path("port.c").write_text(Path("port.c").read_text().replace("paper_mh", "metropolis"))
    elif kind == "uv":
        Path("adapter.py").write_text(f"import six\n{RIGHT}")
    else:
        text = Path("adapter.py").read_text().replace("paper_mh", "metropolis")
        Path("adapter.py").write_text(f"{text}assert np.__version__.startswith('1.')\n")
    summary = run_workflow(root, tmp_path / "machine")
    assert "checks passed" in summary and ("balance" in summary) == (kind != "uv")


@pytest.mark.slow
def test_a_package_is_installed_itself():
    Path("pyproject.toml").write_text(
        '[build-system]\nrequires = ["setuptools"]\n[project]\nname = "mine"\nversion = "1"'
    )
    command("init", "python")
    # The real pip, which builds the project but leaves the tests' environment as it is.
    python = shlex.quote(sys.executable)
    tools = f'pip() {{ {python} -m pip "$@" --dry-run; }}\npython() {{ {python} "$@"; }}\n'
    done = run(["bash", "-e", "-c", tools + steps()["Install the port"]["run"]], ".")
    assert done.returncode == 0 and "Would install mine-1" in done.stdout, done.stderr
