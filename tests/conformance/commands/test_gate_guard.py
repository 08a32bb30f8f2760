"""However a project asks for poisson64, the gate's real installers never ask an index for it.

The only index is on loopback, and has a stranger's poisson64. The packages are empty, for speed.
"""

import hashlib
import os
import re
import shutil
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

from tests.helpers import command, mostly_extra, run

from .test_gate_steps import make_wheel

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("elsewhere")]
GATE = Path(".github/workflows/poisson64.yml")
GATES, PROJECTS, STRANGERS = "1", "2", "99"  # The versions of poisson64.
PROJECT = '[project]\nname = "mine"\nversion = "1"\n'
BUILD = '[build-system]\nrequires = ["setuptools"]\nbuild-backend = "setuptools.build_meta"\n'
POETRY = '[tool.poetry]\npackage-mode = false\n[[tool.poetry.source]]\nname = "i"\nurl = "INDEX"\n'
POETRY += '[tool.poetry.dependencies]\npython = "^3.11"\n'
UV = PROJECT + 'requires-python = ">=3.11"\n'
PIP = {"requirements.txt": ""}

# The files when `init` runs, those written later, and the version that the port gets.
CASES = {
    "by name": (PIP, {"requirements.txt": "Poisson64>=0.1"}, GATES),
    "with extras": (PIP, {"requirements.txt": "poisson64[all]"}, GATES),
    "by a dependency": (PIP, {"requirements.txt": "wants"}, GATES),
    "requirements.in": (
        PIP,
        {"requirements.txt": "-r requirements.in", "requirements.in": "poisson64"},
        GATES,
    ),
    "setup.cfg": (
        {"pyproject.toml": BUILD},
        {"setup.cfg": "[metadata]\nname = mine\n[options]\ninstall_requires = poisson64"},
        GATES,
    ),
    "a local dependency": (
        PIP,
        {
            "requirements.txt": "./lib",
            "lib/pyproject.toml": BUILD + PROJECT + 'dependencies = ["poisson64"]',
        },
        GATES,
    ),
    "beside an unused extra": (
        {
            "pyproject.toml": BUILD + PROJECT + 'dependencies = ["poisson64"]\n'
            'optional-dependencies.dev = ["poisson64 @ OWN"]'
        },
        {},
        GATES,
    ),
    "to build": (
        {"pyproject.toml": BUILD.replace('["', '["poisson64", "') + PROJECT},
        {},
        None,
    ),
    "beside hashes": ({"requirements.txt": "numpy==2 --hash=sha256:NUMPY"}, {}, None),
    "its own URL": (PIP, {"requirements.txt": "poisson64 @ OWN"}, PROJECTS),
    "the stranger's version": (PIP, {"requirements.txt": "poisson64==99"}, "stopped"),
    "the stranger's hash": (
        {"requirements.txt": "poisson64==99 --hash=sha256:STRANGER"},
        {},
        "stopped",
    ),
    "uv": ({"pyproject.toml": UV + 'dependencies = ["wants"]'}, {}, GATES),
    "uv, locked": ({"pyproject.toml": UV + 'dependencies = ["poisson64"]', "uv": ""}, {}, GATES),
    "uv, to build": (
        {"pyproject.toml": BUILD.replace('["', '["poisson64", "') + UV + "[tool.uv]\npackage=true"},
        {},
        None,
    ),
    "uv, best match": (
        {
            "pyproject.toml": UV + 'dependencies = ["poisson64"]\n[tool.uv]\n'
            'index-strategy = "unsafe-best-match"\n[[tool.uv.index]]\nurl = "INDEX"'
        },
        {},
        GATES,
    ),
    "uv, its own URL": (
        {"pyproject.toml": UV + 'dependencies = ["poisson64 @ OWN"]'},
        {},
        PROJECTS,
    ),
    "poetry": (
        {"pyproject.toml": POETRY + '[tool.poetry.dev-dependencies]\nPoisson64 = "*"'},
        {},
        "stopped",
    ),
    "poetry, locked": ({"pyproject.toml": POETRY + 'wants = "*"', "poetry": ""}, {}, "stopped"),
    "poetry, its own path": ({"pyproject.toml": POETRY + 'poisson64.path = "PATH"'}, {}, PROJECTS),
}


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """The index with its log, the wheels, and an environment to copy."""
    root, asked = tmp_path_factory.mktemp("world"), []
    run([sys.executable, "-m", "venv", root / "python"], root, check=True)
    pip = root / "python/bin/pip"
    run([pip, "download", "--no-deps", "-d", "index/setuptools", "setuptools"], root, check=True)
    make_wheel(root / "index/scipy", "scipy", "2")
    make_wheel(root / "index/wants", "wants", "1", needs=["poisson64"])
    hashed = {
        "NUMPY": make_wheel(root / "index/numpy", "numpy", "2"),
        "STRANGER": make_wheel(root / "index/poisson64", "poisson64", STRANGERS),
    }

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=root / "index")) as s:
        threading.Thread(target=s.serve_forever, daemon=True).start()
        own = make_wheel(root / "own", "poisson64", PROJECTS)
        words = {word: hashlib.sha256(f.read_bytes()).hexdigest() for word, f in hashed.items()}
        words |= {"INDEX": f"http://127.0.0.1:{s.server_port}/", "OWN": own.as_uri(), "PATH": own}
        source = make_wheel(root / "source", "poisson64", GATES)
        yield SimpleNamespace(root=root, asked=asked, words=words, source=source)
        s.shutdown()


@pytest.fixture
def shell(world, tmp_path_factory):
    """Runs a script on a fresh machine, whose `python` is in `shell.python`."""
    home = tmp_path_factory.mktemp("home")
    python = shutil.copytree(world.root / "python", home / "python", symlinks=True)
    (python / "bin/pip").write_text('#!/bin/sh\nexec python -m pip "$@"\n')
    settings = {
        "HOME": str(home),
        "PATH": f"{python / 'bin'}:{os.defpath}",
        "PIP_CONFIG_FILE": os.devnull,
        "PIP_DISABLE_PIP_VERSION_CHECK": "1",
        "PIP_INDEX_URL": world.words["INDEX"],
        "UV_DEFAULT_INDEX": world.words["INDEX"],
        "UV_PYTHON_DOWNLOADS": "never",
        "POETRY_KEYRING_ENABLED": "false",
        "POETRY_VIRTUALENVS_IN_PROJECT": "true",
    }

    def bash(script, **more):
        done = run(["bash", "-e", "-c", script], ".", env=settings | more)
        print(done.stdout, done.stderr)
        return done

    bash.python = python / "bin/python"
    return bash


def step(name):
    steps = yaml.safe_load(GATE.read_text())["jobs"]["conformance"]["steps"]
    return next(step["run"] for step in steps if step.get("name") == name)


def write(files, world):
    for name, text in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(re.sub(r"[A-Z]{3,}", lambda m: str(world.words[m[0]]), text))


def prepare(case, world, shell):
    """Make the project and its gate, and what the gate's first step leaves behind."""
    before, later, _ = CASES[case]
    write(before, world)
    if not (tools := world.root / "tools").exists():
        run([sys.executable, "-m", "venv", tools], ".", check=True)
        make_wheel(tools / "wheel", "poisson64", GATES)
    if (tool := case.partition(",")[0]) in ("uv", "poetry") and not (tools / "bin" / tool).exists():
        run([tools / "bin/pip", "install", "--no-compile", tool], ".", check=True)
    if tool in before:  # Its user has locked the stranger's package.
        assert shell(f"{tools}/bin/{tool} lock").returncode == 0
        assert f'version = "{STRANGERS}"' in Path(f"{tool}.lock").read_text()
    assert command("init", "python", "--source", world.source).code == 0
    write(later, world)
    Path(".poisson64").symlink_to(tools)
    world.asked.clear()


def assert_that_it_is_guarded(case, world, shell, **settings):
    prepare(case, world, shell)
    done, expected = shell(step("Install the port"), **settings), CASES[case][2]
    assert not [path for path in world.asked if "poisson64" in path.lower()]
    folders = Path(".venv"), shell.python.parents[1]
    found = [f.name for folder in folders for f in folder.glob("lib/*/*/poisson64-*.dist-info")]
    if expected == "stopped":
        assert done.returncode and "Stopped: no index has poisson64" in done.stderr and not found
    else:
        assert done.returncode == 0 and "/numpy/" in world.asked
        assert found == ([f"poisson64-{expected}.dist-info"] if expected else [])


@pytest.mark.parametrize(
    "case", mostly_extra(CASES, ("by a dependency", "its own URL", "the stranger's version"))
)
def test_no_index_is_asked(case, world, shell):
    if case == "with extras":  # pip 23.2 then drops its constraint, and has to be stopped.
        prepare(case, world, shell)
        shell(step("Install the port"))
        assert world.asked and not [path for path in world.asked if "poisson64" in path]
    else:
        assert_that_it_is_guarded(case, world, shell)


@pytest.mark.extra
@pytest.mark.parametrize(
    "case", ["with extras", "to build", "its own URL", "the stranger's version"]
)
def test_nor_by_the_latest_pip(case, world, shell):
    run([shell.python, "-m", "pip", "install", "--upgrade", "pip"], ".", check=True)
    assert_that_it_is_guarded(case, world, shell)


@pytest.mark.extra
def test_nor_is_a_mirror_on_the_disk(world, shell, tmp_path):
    mirror = shutil.copytree(world.root / "index", tmp_path / "mirror")
    for wheel in mirror.glob("*/*.whl"):
        wheel.with_name("index.html").write_text(f"<a href='{wheel.name}'></a>")
    assert_that_it_is_guarded("the stranger's version", world, shell, PIP_INDEX_URL=mirror.as_uri())


@pytest.mark.extra
@pytest.mark.parametrize("case", ["by a dependency", "uv", "poetry"])
def test_without_the_guard_the_index_would_be_asked(case, world, shell):
    prepare(case, world, shell)
    shell(re.sub(r"(?m)^export .*", "", step("Install the port")))
    assert "/poisson64/" in world.asked


@pytest.mark.extra
def test_a_source_that_was_edited_into_a_name_is_not_looked_up(world, shell):
    command("init", "c", "--source", f"poisson64[fast] @ {world.source.as_uri()}")
    script = step("Install poisson64")
    assert shell(script, SOURCE=f"poisson64[fast] @ {world.source.as_uri()}").returncode == 0
    world.asked.clear()
    for source in ("poisson64", 'poisson64; os_name!="a://b"', "poisson64[a]", "poisson64===a:/b"):
        assert shell(script.replace("python -m venv", ":"), SOURCE=source).returncode
    assert not world.asked
