"""`poisson64 sample`: the same result whatever happens on the way."""

import errno
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import LocalCluster
from filelock import FileLock

from poisson64.reference_impl import log_posterior
from poisson64.reference_impl.samplers.run_folder import RunFolder
from tests.helpers import COMMAND, command, free_port, run, served, wait_for, with_room_for

SETTINGS = ["--chains=9", "--steps=7000", "--burn-in=500", "--thin=70", "--seed=3"]


def contents(folder):
    files = [*folder.glob("chain-*"), *folder.glob("checkpoint-*.npz")]
    return {file.name: file.read_bytes() for file in files}


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    assert command("sample", folder, *SETTINGS, "--workers=1").code == 0
    assert np.load(folder / "chain-0008.npy").shape == (100, 64)
    return folder


@pytest.mark.slow
def test_it_resumes_after_kill_9_on_other_workers(undisturbed, tmp_path):
    with served([*COMMAND, "sample", tmp_path, *SETTINGS], stderr=subprocess.DEVNULL) as process:
        wait_for((tmp_path / "chain-0000.npy").exists)
        workers = psutil.Process(process.pid).children()
    wait_for(lambda: not any(w.is_running() and w.status() != "zombie" for w in workers))
    assert not RunFolder.open(tmp_path).is_finished()
    with (tmp_path / "chain-0000.npy").open("ab") as file:
        file.write(b"half a draw")
    assert command("sample", tmp_path, "--resume", "--workers=2").code == 0
    assert contents(tmp_path) == contents(undisturbed)


@pytest.mark.extra
def test_dask_gives_the_same_though_a_worker_is_killed(undisturbed, tmp_path):
    where = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **where) as cluster:
        killed = []

        def kill_a_busy_worker():
            def busy():
                killed[:] = [
                    w.pid for w in list(cluster.scheduler.workers.values()) if w.processing
                ]
                return killed

            wait_for((tmp_path / "checkpoint-0000.npz").exists)
            wait_for(busy)
            os.kill(killed[0], 9)

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        done = command("sample", tmp_path, *SETTINGS, "--scheduler", cluster.scheduler_address)
        killer.join()
    assert done.code == 0 and killed, done.err
    assert contents(tmp_path) == contents(undisturbed)


@pytest.mark.extra
def test_a_write_that_fails_halfway_loses_nothing(undisturbed, tmp_path):
    small_disk = with_room_for(27_000 - 1500)
    done = run([*COMMAND, "sample", tmp_path, *SETTINGS], tmp_path.parent, **small_disk)
    assert done.returncode == 2 and "--resume" in done.stderr and "Traceback" not in done.stderr
    assert command("sample", tmp_path, *SETTINGS, "--resume").code == 0
    assert contents(tmp_path) == contents(undisturbed)


def test_a_full_disk_is_named(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    done = command("sample", tmp_path, *SETTINGS)
    assert done.code == 2 and "No space left on device" in done.err


def test_a_run_is_never_overwritten_or_changed(undisturbed):
    before = contents(undisturbed)
    assert "already holds a run" in command("sample", undisturbed, *SETTINGS).err
    assert "has --seed 3" in command("sample", undisturbed, "--resume", "--seed=4").err
    assert "not an empty folder" in command("sample", undisturbed.parent).err
    with FileLock(undisturbed / ".lock"):
        assert "another process" in command("sample", undisturbed, "--resume").err
    assert contents(undisturbed) == before


def test_a_missing_scheduler_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("poisson64.reference_impl.samplers.runner._CONNECT_SECONDS", 0.5)
    done = command("sample", tmp_path / "run", "--scheduler", f"tcp://127.0.0.1:{free_port()}")
    assert done.code == 2 and "no Dask scheduler" in done.err and not (tmp_path / "run").exists()


def test_text_has_the_authors_columns_and_sums_cover_every_step(tmp_path):
    command("sample", tmp_path, "--chains=1", "--steps=2100", "--thin=1", "--format=text")
    table = np.loadtxt(tmp_path / "chain-0000.txt")
    assert table[:, 0] == pytest.approx(log_posterior(table[:, 2:]), abs=1e-5)
    assert np.array_equal(np.diff(table[:, 1]), np.diff(table[:, 2:], axis=0).any(axis=1))
    sums, evaluations = RunFolder.open(tmp_path).totals()
    assert sums["theta"][0] == pytest.approx(table[:, 2:].sum(axis=0), 1e-8)
    assert evaluations.tolist() == [2100]


@pytest.mark.extra
def test_a_scheduler_that_dies_is_named_and_loses_nothing(undisturbed, tmp_path):
    address, quiet = f"tcp://127.0.0.1:{free_port()}", {"stderr": subprocess.DEVNULL}
    dask, local = (
        Path(sys.executable).with_name("dask"),
        ["--no-dashboard", "--dashboard-address=127.0.0.1:0"],
    )
    arguments = [*COMMAND, "sample", tmp_path, *SETTINGS, "--scheduler", address]
    with (
        served([dask, "scheduler", "--host", address, *local], **quiet) as scheduler,
        served(
            [dask, "worker", address, "--host=127.0.0.1", "--no-nanny", "--nthreads=1", *local],
            **quiet,
        ),
        served(arguments, stderr=subprocess.PIPE, text=True) as process,
    ):
        wait_for((tmp_path / "checkpoint-0000.npz").exists)
        scheduler.kill()
        said = process.communicate(timeout=120)[1]
    assert process.returncode == 2 and "was lost" in said and "Traceback" not in said
    assert command("sample", tmp_path, "--resume").code == 0
    assert contents(tmp_path) == contents(undisturbed)


def test_without_compilation_the_plain_solver_is_used(undisturbed):
    code = "from poisson64.reference_impl import forward\nforward([1] * 64)\n"
    code += "from poisson64.conformance.commands import main\nmain(['sample', '.', '--resume'])"
    done = run(
        [sys.executable, "-c", code], undisturbed, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}
    )
    assert "needs the tuned solver" in done.stderr and "Traceback" not in done.stderr
