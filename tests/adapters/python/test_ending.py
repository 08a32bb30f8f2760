"""A Python port ends as a Python program does, and what it says is heard."""

import gzip
import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest

from tests.helpers import run
from tests.projects import RIGHT, WRONG, doing, write_project

from .test_in_child import A_THREAD, QUICK, check

pytestmark = pytest.mark.slow  # Each test starts Python anew.

WRITER = """
import atexit, gzip, h5py, logging.handlers, os, tempfile, threading, time, zipfile
import numpy as np
name = str(os.getpid())
store, text = h5py.File(f"{name}.h5", "w"), gzip.open(f"{name}.gz", "wt")
archive, scratch = zipfile.ZipFile(f"{name}.zip", "w"), tempfile.TemporaryDirectory(dir=".")
archive.writestr("a", "b")
store["z"] = [1, 2]
held = logging.handlers.MemoryHandler(99, target=logging.FileHandler(f"{name}.log"))
logging.getLogger("mine").addHandler(held)
logging.getLogger("mine").warning("held")
class Last:
    def __del__(self): text.write("del")
last = Last()
atexit.register(text.write, "exit ")
"""
HOSTS = {
    "forked": ("", []),
    "spawned": (A_THREAD, []),
    "foreign": ("", [f"--impl-python={sys.executable}"]),
}


def assert_all_is_whole(folder, copies):
    stores = [*folder.glob("*.h5")]
    assert len(stores) == copies and not [*folder.glob("tmp*")]
    for file in stores:
        with h5py.File(file) as store, zipfile.ZipFile(file.with_suffix(".zip")) as archive:
            assert (store["z"][1], archive.read("a")) == (2, b"b")
        assert gzip.decompress(file.with_suffix(".gz").read_bytes()) == b"exit del"
        assert file.with_suffix(".log").read_text() == "held\n"


@pytest.mark.parametrize("host", HOSTS)
def test_its_files_are_closed_and_its_exit_handlers_run(project, tmp_path, host):
    conftest, flags = HOSTS[host]
    conftest += "import h5py, atexit\natexit.register(print, 'THE CONFTEST ENDS')"
    done = project(
        "--impl=port", *QUICK, "--impl-jobs=2", *flags, port=WRITER + RIGHT, conftest=conftest
    )
    assert done.returncode == 0 and done.stdout.count("THE CONFTEST ENDS") == 1
    assert_all_is_whole(tmp_path, 2)


def test_so_are_those_of_a_port_that_timed_out(tmp_path):
    done = check(tmp_path, "--timeout=1", port=WRITER + doing("time.sleep(99)"))
    assert "no answer in 1 s" in done.stdout
    assert_all_is_whole(tmp_path, 1)


TALKS = """
import ctypes, logging
logging.basicConfig(level=logging.INFO)
quiet = log_prior
def log_prior(theta):
    logging.getLogger("solver").info("from logging")
    ctypes.CDLL(None).printf(b"from C\\n")
    return quiet(theta)
"""


@pytest.mark.parametrize(("port", "flags"), [(WRONG, []), (RIGHT, ["-s"])], ids=["fails", "-s"])
def test_what_it_logs_or_prints_from_c_is_shown(project, port, flags):
    said = project("--impl=port", *QUICK, *flags, port=port + TALKS).stdout
    assert "INFO:solver:from logging" in said and "from C" in said


def test_fixtures_are_said_not_to_reach_it(project):
    conftest = "import pytest\n@pytest.fixture(scope='session', autouse=True)\ndef float64(): pass"
    said = project("--impl=port", *QUICK, port=WRONG, conftest=conftest).stdout
    assert "Fixtures, such as float64, do not run for the port" in said


def test_an_interpreter_without_numpy_or_without_a_file_is_named(tmp_path):
    (bare := tmp_path / "bare").write_text(f'#!/bin/sh\nexec {sys.executable} -S "$@"')
    bare.chmod(0o755)
    for python, words in ((bare, "needs NumPy"), ("./none", "is no program")):
        done = check(tmp_path, f"--impl-python={python}")
        assert done.returncode == 4 and words in done.stderr and "Traceback" not in done.stderr


def test_another_interpreter_keeps_its_own_poisson64_or_is_told_what_it_lacks(tmp_path):
    run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "env"], tmp_path, check=True)
    site = next(tmp_path.glob("env/lib/*/site-packages"))
    for folder in Path(np.__file__).parents[1].glob("numpy*"):
        (site / folder.name).symlink_to(folder)
    port = f"import poisson64.reference_impl\n{RIGHT}"
    said = check(tmp_path, "--impl-python=env", port=port).stderr
    assert "No module named 'scipy'" in said and "install poisson64 there" in said
    write_project(site, poisson64____init__="", poisson64__reference_impl="")
    assert check(tmp_path, "--impl-python=env", port=port).returncode == 0
