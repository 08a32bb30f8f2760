"""What `--impl-jobs` gains on a port that takes 5 ms a solve, at work or in waiting."""

import json
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from poisson64 import reference_impl as reference

from .timing import print_table

SOLVE_SECONDS = 0.005


def works():
    end = time.process_time() + SOLVE_SECONDS
    while time.process_time() < end:
        pass


def port(pause):
    def slowed(function):
        return lambda theta: pause() or function(theta)

    density = slowed(reference.log_posterior)

    def sample(theta, n_steps, seed):
        rng, here, states = np.random.default_rng(seed), density(theta), []
        for _ in range(n_steps):
            there = density(trial := theta * np.exp(xi := 0.0725 * rng.standard_normal(64)))
            if np.log(rng.random()) < there - here + xi.sum():
                theta, here = trial, there
            states.append(theta)
        return states

    return SimpleNamespace(forward=slowed(reference.forward), log_posterior=density, sample=sample)


WORKING, WAITING = port(works), port(partial(time.sleep, SOLVE_SECONDS))


def timed(name, jobs):
    """The whole command's seconds, and its checks."""
    with tempfile.TemporaryDirectory() as folder:
        report, began = Path(folder, "report.json"), time.perf_counter()
        arguments = f"benchmarks.jobs:{name}", f"--jobs={jobs}", f"--report={report}"
        command = [sys.executable, "-m", "poisson64.conformance", "check", *arguments]
        subprocess.run(command, check=True, capture_output=True)
        return time.perf_counter() - began, json.loads(report.read_text())["checks"]


def main():
    cases, rows = {"WAITING": 8, "WORKING": 2}, []
    shared = {name: timed(name, jobs) for name, jobs in cases.items()}
    with ThreadPoolExecutor() as pool:  # One of the two only sleeps, and the other needs one core.
        alone = dict(zip(cases, pool.map(partial(timed, jobs=1), cases), strict=True))
    for name, jobs in cases.items():
        (few, results), (many, same) = shared[name], alone[name]
        assert results == same
        rows.append([name.lower(), jobs, f"{many:.0f}", f"{few:.0f}", f"{many / few:.2f}×"])
    print_table(["Port", "Jobs", "One job, s", "All, s", "Speed"], rows)


if __name__ == "__main__":
    main()
