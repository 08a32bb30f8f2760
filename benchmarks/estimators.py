"""CPU time for the same error in the means of θ: `tilted_hmc` against `hmc`.

With e² ≈ c/n, c is n Σₖ var(estimateₖ) / meanₖ², from the scatter of independent chains.
"""

import time

import numpy as np

from poisson64 import fixtures
from poisson64.reference_impl.fast import FastSolver
from poisson64.reference_impl.samplers import tilted, umbrella

from .timing import print_table

CHAINS, SEED, TURNS = 64, 2029, 10  # The tuning has the seed 0.
# The sampler, its steps in a turn, and which of its sums is that of θ.
RIVALS = {"hmc": (umbrella.advance, 60, 1), "tilted_hmc": (tilted.advance, 200, 2)}


def main():
    solver, rng = FastSolver(threads=1), np.random.default_rng(SEED)
    start = fixtures.posterior_draws()[:CHAINS]
    states = {
        name: run(start, steps // 2, rng, solver).theta[-1]
        for name, (run, steps, _) in RIVALS.items()
    }
    segments, seconds = {name: [] for name in RIVALS}, dict.fromkeys(RIVALS, 0.0)
    for _ in range(TURNS):
        for name, (run, steps, _) in RIVALS.items():
            began = time.process_time()
            segments[name].append(segment := run(states[name], steps, rng, solver))
            seconds[name] += time.process_time() - began
            states[name] = segment.theta[-1]
    rows, prices = [], {}
    for name, (_, _, at) in RIVALS.items():
        sums = sum(segment.sums for segment in segments[name])
        estimates = sums[at] / sums[0]
        estimates = tilted.mirrored_mean(estimates) if name == "tilted_hmc" else estimates
        error = np.sum(estimates.var(axis=0, ddof=1) / fixtures.reference_means()[0] ** 2) / CHAINS
        solves = sum(segment.evaluations.sum() for segment in segments[name])
        prices[name] = seconds[name] * error
        rows.append([f"`{name}`", f"{solves:.2g}", f"{solves * error:,.0f}", f"{prices[name]:.2g}"])
        rows[-1].append(f"{prices['hmc'] / prices[name]:.0f}×")
    print_table(["Sampler", "Solves", "c", "CPU-seconds × e²", "Speed over `hmc`"], rows)


if __name__ == "__main__":
    main()
