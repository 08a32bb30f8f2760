"""The gate's steps, in projects that the real tools made, beside an index that holds decoys."""

import hashlib
import os
import re
import shutil
import sys
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import yaml

from tests.conformance.sampler.test_small_targets import WALK
from tests.helpers import ROOT, command, python_of, run
from tests.projects import RIGHT

pytestmark = pytest.mark.slow
PORT = f"""import helper
from poisson64.reference_impl import forward
assert helper.ORIGIN == "the project's"
{RIGHT}"""


def make_wheel(folder, name, version, code="", needs=()):
    folder.mkdir(parents=True, exist_ok=True)
    info = f"{name}-{version}.dist-info"
    with zipfile.ZipFile(file := folder / f"{name}-{version}-py3-none-any.whl", "w") as wheel:
        wheel.writestr(f"{name}/__init__.py", code)
        lines = ["Metadata-Version: 2.1", f"Name: {name}", f"Version: {version}"]
        lines += [f"Requires-Dist: {need}" for need in needs]
        wheel.writestr(f"{info}/METADATA", "\n".join(lines))
        wheel.writestr(
            f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any"
        )
        wheel.writestr(f"{info}/RECORD", "")
    return file


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A git repository of poisson64 as it stands."""
    folder = tmp_path_factory.mktemp("source")
    for name in run(["git", "ls-files", "-co", "--exclude-standard"], ROOT).stdout.split():
        if (ROOT / name).is_file() and not name.startswith(("tests", "docs")):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    git = "git -c user.name=a -c user.email=a@a.example"
    run(f"git init && git add . && {git} commit -m all", folder, shell=True, check=True)
    return f"git+{folder.as_uri()}"


@pytest.fixture(scope="module")
def suites_environment(tmp_path_factory):
    return tmp_path_factory.mktemp("suite")


@pytest.fixture
def index(tmp_path):
    """Its URL, and the paths that it was asked for."""
    asked = []

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    for name in ("poisson64", "helper"):
        make_wheel(tmp_path / "index" / name, name, "99", "raise SystemExit('a decoy')")
    handler = partial(Handler, directory=tmp_path / "index")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/", asked
        server.shutdown()


@pytest.fixture
def project(tmp_path, monkeypatch):
    (root := tmp_path / "mine").mkdir()
    run(["git", "init"], root, check=True)
    make_wheel(root / "vendor", "helper", "1", """ORIGIN = "the project's" """)
    monkeypatch.chdir(root)
    return root


@pytest.fixture
def github(project, index, suites_environment, tmp_path):
    """Runs the workflow as GitHub does. Returns the summary, or the step that failed."""
    settings = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "VIRTUAL_ENV")} | {
        "GITHUB_STEP_SUMMARY": str(tmp_path / "summary"),
        "PIP_COMPILE": "0",
        "PIP_EXTRA_INDEX_URL": index[0],
        "UV_EXTRA_INDEX_URL": index[0],
        "UV_PYTHON_DOWNLOADS": "never",
        "POETRY_VIRTUALENVS_IN_PROJECT": "true",
        "POETRY_KEYRING_ENABLED": "false",
    }

    def run_workflow():
        (file,) = (project / ".github" / "workflows").iterdir()
        job = yaml.safe_load(file.read_text())["jobs"]["conformance"]
        folder = project / job["defaults"]["run"]["working-directory"]
        shutil.rmtree(project / ".venv", ignore_errors=True)
        # It is slow to make and the same for all, so only the first test runs that step.
        (folder / ".poisson64").symlink_to(suites_environment)
        index[1].clear()
        for n, step in enumerate(job["steps"]):
            if version := step.get("with", {}).get("python-version"):
                run([python_of(version), "-m", "venv", tmp_path / str(n)], ".", check=True)
                settings["PATH"] = f"{tmp_path / str(n) / 'bin'}:{settings['PATH']}"
            script = step.get("run", "").replace("venv .poisson64", f"venv {suites_environment}")
            script = script.replace("poisson64 check ", "poisson64 check --effort=quick ")
            if step.get("name") == "Install poisson64" and any(suites_environment.iterdir()):
                continue
            done = run(["bash", "-e", "-c", script], folder, env=settings | step.get("env", {}))
            print(done.stdout, done.stderr)
            if done.returncode:
                return step["name"]
        assert not [path for path in index[1] if "poisson64" in path or "helper" in path]
        assert (project / job["steps"][-1]["with"]["path"]).exists()
        return (tmp_path / "summary").read_text()

    return run_workflow


def init(source, port=PORT):
    assert command("init", "python", "--source", source).code == 0
    Path("adapter.py").write_text(port)
    (file,) = (f for up in Path("adapter.py").absolute().parents for f in up.glob(".github/*/*"))
    file.write_text(re.sub(r"--require=\S+", "--require=forward,log_prior", file.read_text()))


HELPER = "./vendor/helper-1-py3-none-any.whl"


@pytest.mark.extra
def test_a_project_of_uv_that_takes_poisson64_from_git(github, source):
    uv = [sys.executable, "-m", "uv"]
    run([*uv, "init", "--python", python_of("3.13")], ".", check=True)
    run([*uv, "add", "--no-sync", f"poisson64 @ {source}", HELPER], ".", check=True)
    port = "import sys, poisson64.conformance.run.api\nassert sys.version_info[:2] == (3, 13)\n"
    init(source, port + PORT)
    assert "checks passed" in github()


@pytest.mark.extra
def test_a_project_of_poetry_that_is_no_package(github, source, index, tmp_path):
    poetry = [sys.executable, "-m", "uv", "tool", "run", "poetry"]
    settings = os.environ | {"POETRY_VIRTUALENVS_CREATE": "false"}
    run([*poetry, "init", "-n", "--python", ">=3.11"], ".", check=True, env=settings)
    with Path("pyproject.toml").open("a") as file:
        file.write("[tool.poetry]\npackage-mode = false\n")
    run([*poetry, "source", "add", "decoys", index[0]], ".", check=True, env=settings)
    run([*poetry, "add", "--lock", HELPER], ".", check=True, env=settings)
    init(source)
    assert "checks passed" in github()


@pytest.mark.extra
def test_an_old_numpy_runs_the_reference_from_a_subfolder(github, source, project, monkeypatch):
    Path("requirements.txt").write_text(f"numpy==1.21.6\n{HELPER}\n")
    (project / "ports/in python").mkdir(parents=True)
    monkeypatch.chdir(project / "ports/in python")
    sampler = WALK.replace("POWER", "1") + 'INFO = {"sampler": "metropolis"}\n'
    init(source, f"{PORT}{sampler}assert np.__version__ == '1.21.6'\n")
    assert "tested exactly" in github()


@pytest.mark.extra
def test_requirements_with_hashes(github, source):
    digest = hashlib.sha256(Path(HELPER).read_bytes()).hexdigest()
    Path("requirements.txt").write_text(f"{HELPER} \\\n    --hash=sha256:{digest}\n")
    init(source)
    assert "checks passed" in github()


@pytest.mark.extra
def test_a_package_that_asks_for_poisson64_by_name_gets_the_gates(github, source):
    Path("mine.py").touch()
    Path("requirements.txt").write_text(HELPER)
    Path("pyproject.toml").write_text(
        '[build-system]\nrequires = ["setuptools"]\n[tool.setuptools]\npy-modules = ["mine"]\n'
        '[project]\nname = "mine"\nversion = "1"\ndependencies = ["poisson64", "helper"]\n'
    )
    init(source, f"from importlib.metadata import version\nassert version('mine') == '1'\n{PORT}")
    assert "checks passed" in github()


def test_an_install_that_fails_fails_its_own_step(github, source):
    Path("requirements.txt").write_text("./vendor/missing-1-py3-none-any.whl")
    init(source)
    assert github() == "Install the port"


@pytest.mark.extra
def test_a_port_in_c(github, source):
    command("init", "c", "--source", source)
    Path("port.c").write_text(Path("port.c").read_text().replace("paper_mh", "metropolis"))
    assert "checks passed" in github()
