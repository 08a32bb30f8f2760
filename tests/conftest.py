import contextlib
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from poisson64 import fixtures

from .catalogue import tuned_suite
from .helpers import ROOT, free_port, run, served
from .projects import PYTEST, write_project

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if (
        report.skipped
        and os.environ.get("POISSON64_NO_SKIPS")
        and isinstance(item, pytest.Function)
    ):
        report.outcome, report.longrepr = "failed", f"nothing may skip in CI: {report.longrepr}"
    return report


def pytest_collection_modifyitems(items):
    """The tutorials take longest, so they begin first and no worker waits for them at the end."""
    items.sort(key=lambda item: item.path.name != "test_manual.py")


@pytest.fixture(scope="session")
def shared():
    if not os.environ.get("POISSON64_SHARED"):
        pytest.skip("POISSON64_SHARED does not name a folder with the authors' vectors and chains")
    return Path(os.environ["POISSON64_SHARED"])


@pytest.fixture(scope="session")
def draws():
    """Independent posterior draws, which make an ideal chain."""
    return np.asarray(fixtures.posterior_draws()[:1200])


@pytest.fixture(scope="session")
def reference_server():
    command = [sys.executable, "-m", "poisson64.conformance", "serve", "--port", "0"]
    with served(command, stdout=subprocess.PIPE, text=True) as server:
        yield server.stdout.readline().split()[-1]


@pytest.fixture
def project(tmp_path):
    """Run pytest in a project that has these files."""

    def pytest_in_it(*arguments, environment=None, **files):
        write_project(tmp_path, **files)
        return run([*PYTEST, *arguments], tmp_path, env=os.environ | (environment or {}))

    return pytest_in_it


@pytest.fixture
def ensemble_server():
    port = free_port()
    with served([sys.executable, "-m", "tests.programs.ensemble_server", port], cwd=ROOT):
        yield f"http://127.0.0.1:{port}"


@pytest.fixture(autouse=True)
def sooner_if_slow(request):
    is_slow = any(map(request.node.get_closest_marker, ("slow", "extra")))
    with tuned_suite() if is_slow else contextlib.nullcontext():
        yield


@pytest.fixture
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
