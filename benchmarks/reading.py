"""`poisson64 chains` on large files in the authors' format: time and memory, beside loadtxt.

The largest file takes 6 GB in the temporary folder.
"""

import argparse
import io
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from poisson64 import fixtures
from poisson64.conformance.chains.read_options import ReadOptions
from poisson64.conformance.chains.readers import read_chains
from poisson64.reference_impl import log_posterior

from .timing import print_table

BLOCK = 10_000
LOADTXT_ROWS = 1_000_000  # More would not fit in memory everywhere.


def seconds(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def whole_command(file):
    """Seconds and peak megabytes."""
    began = time.perf_counter()
    command = [sys.executable, "-m", "poisson64.conformance", "chains", file]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert os.waitstatus_to_exitcode(status) != 2
    return time.perf_counter() - began, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main(most):
    theta, text = fixtures.posterior_draws()[:BLOCK], io.BytesIO()
    columns = np.column_stack([log_posterior(theta), np.ones(BLOCK), theta])
    np.savetxt(text, columns, "%.7g\t%d\t" + "%.7g " * 64)
    sizes, rows = [n for n in (100_000, 1_000_000, 10_000_000) if n <= most], {}
    with tempfile.TemporaryDirectory() as folder:
        files = {n: Path(folder, f"{n}.txt") for n in sizes}
        for n, file in files.items():
            with file.open("wb") as stream:
                stream.writelines([text.getvalue()] * (n // BLOCK))
            # First, since a child's peak memory starts from that of its parent.
            total, peak = whole_command(file)
            rows[n] = [f"{n:,}", f"{total:.1f}", f"{peak:.0f}"]
        read_chains([files[sizes[0]]], ReadOptions())  # Imports are not reading.
        for n, file in files.items():
            ours = seconds(lambda file=file: read_chains([file], ReadOptions()))
            theirs = n <= LOADTXT_ROWS and seconds(lambda file=file: np.loadtxt(file))
            rows[n] += [f"{ours / n * 1e6:.2f}", f"{theirs / ours:.2f}×" if theirs else ""]
    header = [
        "Rows",
        "Whole command, s",
        "Peak memory, MB",
        "Reading, µs a row",
        "Speed over `loadtxt`",
    ]
    print_table(header, rows.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=float, default=1e7, help="of the largest file")
    main(parser.parse_args().rows)
