"""The evidence on the exact test of Metropolis samplers, all at `quick`."""

import sys
import time
from functools import partial

import numpy as np

from poisson64.reference_impl import LogThetaPosterior
from tests.catalogue import MAKERS, check, metropolis, named, tuned_suite
from tests.catalogue.entry import port

from .resumable import resumable
from .timing import print_table

SEEDS, LADDER_SEEDS = 200, 10
TARGET = LogThetaPosterior()
SIZES = [1e-5, 3e-5, 1e-4, 1e-3]


def pcn(x, here, rng, likelihood, beta=0.04):
    y = 4 + np.sqrt(1 - beta**2) * (x - 4) + 2 * beta * rng.standard_normal(64)
    ratio = likelihood * (TARGET.log_likelihood(y) - TARGET.log_likelihood(x))
    return (y if np.log(rng.random()) < ratio else x), here


LADDERS = {
    "MALA's likelihood": (metropolis.weighted, "likelihood", "tempered"),
    "MALA's proposal density": (metropolis.weighted, "energy", "proposal-density"),
    "HMC's kinetic energy": (
        partial(metropolis.weighted, leaps=3, size=0.14),
        "energy",
        "proposal-density",
    ),
    "pCN's likelihood": (pcn, "likelihood", "tempered"),
}


def run(made, seed, only=""):
    """The report, and the CPU time that was not spent in the port."""
    inside = []

    def sample(*arguments):
        began = time.process_time()
        try:
            return made.sample(*arguments)
        finally:
            inside.append(time.process_time() - began)

    sys.modules[__name__].PORT, began = port(made.INFO, sample=sample)(), time.process_time()
    report = check(f"{__name__}:PORT", only, effort="quick", seed=seed)
    return report, time.process_time() - began - sum(inside)


def right(task):
    report, own = run(MAKERS[f"metropolis_{task[0]}"](), task[1])
    applied = all(c["status"] == "pass" for c in report["checks"] if "sampler" in c["name"])
    return report["verdict"], applied, report.steps, report["facts"]["balance_error"] or 0, own


def rung(task):
    ladder, size, seed = task
    step, term, cause = LADDERS[ladder]
    with tuned_suite():
        report, _ = run(metropolis.of(partial(step, **{term: 1 + size}))(), seed, "sampler[balance")
    return report["verdict"] == "fail", named(report) == {cause}, bool(named(report) - {cause})


def main():
    names = [*metropolis.EXACT]
    tasks = [(names[seed % len(names)], seed) for seed in range(1, SEEDS + 1)]
    verdicts, applied, steps, errors, own = zip(*resumable("balance", right, tasks), strict=True)
    for task, *found in zip(tasks, verdicts, applied, steps, strict=True):
        if found[:2] != ["pass", True] or found[2] > 4000:
            print("Out of line:", task, found)
    row = [len(names), verdicts.count("pass"), sum(applied), np.median(steps), max(steps)]
    header = "Ports|Pass|Both tests applied|Steps, median|Most|Imbalance, median|Own seconds"
    print_table(header.split("|"), [[*row, f"{np.median(errors):.0e}", f"{np.median(own):.1f}"]])

    tasks = [(a, size, seed) for a in LADDERS for size in SIZES for seed in range(LADDER_SEEDS)]
    counts = np.reshape(resumable("ladders", rung, tasks), (len(LADDERS), len(SIZES), -1, 3)).sum(2)
    rows = [[a, *(f"{c[0]} ({c[1]})" for c in row)] for a, row in zip(LADDERS, counts, strict=True)]
    print_table(["Scaled by 1 + s: fail (named)", *SIZES], rows)
    print(f"Named wrongly: {counts[..., 2].sum()}\n")


if __name__ == "__main__":
    main()
