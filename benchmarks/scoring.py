"""What `poisson64 score` adds to the time of a NumPy MALA, and the memory that it takes."""

import argparse
import os
import runpy
import subprocess
import sys
import tempfile
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from poisson64.conformance.options import BUDGET, CHAINS
from poisson64.reference_impl import LogThetaPosterior

MALA = Path(__file__).resolve().parents[1] / "examples/samplers/mala.py"
_MEASURED = """
import resource, sys
from poisson64.conformance import score_port
score_port(sys.argv[1], budget=int(sys.argv[2]), chains=int(sys.argv[3]), no_check=True)
print(max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, -1)) / 1024)
"""


def alone(chains):
    """The CPU seconds of the sampler and its target, for the same evaluations."""
    port, target = runpy.run_path(MALA), LogThetaPosterior()
    target.value_and_grad(np.zeros(64))
    began = time.process_time()
    for seed in range(chains):
        before = target.evaluations
        x, settings = port["warm_up"](target, np.zeros(64), seed)
        steps = BUDGET - (target.evaluations - before)
        deque(port["sample_from"](target, x, steps, seed, **settings), maxlen=0)
    return time.process_time() - began


def scored(budget, chains):
    """The CPU seconds of the whole command, and the megabytes of its largest process."""
    before = os.times()
    with tempfile.TemporaryDirectory() as folder:
        words = [sys.executable, "-c", _MEASURED, MALA, str(budget), str(chains)]
        done = subprocess.run(words, capture_output=True, text=True, check=True, cwd=folder)
    return sum(os.times()[2:4]) - sum(before[2:4]), float(done.stdout)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chains", type=int, default=CHAINS)
    chains = parser.parse_args().chains
    with ThreadPoolExecutor(1) as pool:  # Side by side, so that a noisy machine slows both alike.
        running = pool.submit(scored, BUDGET, chains)
        bare = alone(chains)
    whole, megabytes = running.result()
    print(f"Alone: {bare:.0f} s. Scored: {whole:.0f} s. The suite adds {whole / bare - 1:.2f}.")
    longer = scored(10 * BUDGET, 1)[1]
    print(f"Memory: {megabytes:.0f} MB, and {longer:.0f} MB for a chain ten times as long.")


if __name__ == "__main__":
    main()
