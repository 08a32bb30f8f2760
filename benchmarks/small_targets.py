"""The suite's own time on the small targets, beside that of the cheapest sampler."""

import time

import numpy as np

from tests.catalogue import check

from .timing import print_table


def random_walk(target, x, n_steps, seed):
    rng, here, chain = np.random.default_rng(seed), target(x), []
    for _ in range(n_steps):
        there = target(y := x + 0.07 * rng.standard_normal(target.dim))
        if np.log(rng.random()) < there - here:
            x, here = y, there
        chain.append(x)
    return chain


def timed(effort):
    inside = []

    def sample_from(*arguments):
        began = time.perf_counter()
        chain = random_walk(*arguments)
        inside.append(time.perf_counter() - began)
        return chain

    began = time.perf_counter()
    report = check({"sample_from": sample_from}, "sampler[small", effort=effort)
    walk, steps = sum(inside), report["facts"]["small_target_steps"]
    own = time.perf_counter() - began - walk
    return [f"`{effort}`", f"{steps:,}", f"{walk:.2f}", f"{own:.2f}", f"{own / walk:.2f}"]


if __name__ == "__main__":
    timed("quick")  # It imports, and compiles the solver.
    header = ["Effort", "Steps", "The walk, s", "The suite, s", "Ratio"]
    print_table(header, [timed(effort) for effort in ("quick", "standard", "thorough")])
