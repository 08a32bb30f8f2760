"""The suite's own evidence, as the tables of `docs/evidence.md`."""

import argparse
import warnings
from functools import partial

import numpy as np
from scipy import special
from tqdm.contrib.concurrent import process_map

from poisson64 import fixtures
from poisson64.adapters import PortError, connect
from poisson64.conformance.options import Options
from poisson64.conformance.trial import Trial
from tests.catalogue import FAULTY, RIGHT, check, named, samplers

from . import batched, chain_calibration
from .timing import print_table

SEEDS = 1000
POWER_SEEDS = 10
# Each fault at rising sizes, and the sampler that has it.
LADDERS = {
    "Likelihood scaled by 1 + s": lambda s: {"likelihood_scale": 1 + s},
    "Share s of the Hastings factor missing": lambda s: {"hastings": 1 - s},
    "Prior's mean in ln θ shifted by 4s": lambda s: {"prior_shift": 4 * s},
}
SIZES = [0.03, 0.04, 0.06, 0.08, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6, 0.7, 0.8, 1.0]


def ten_vectors_catch(name):
    """Whether z and the log densities on ten inputs like the authors' show the fault."""
    with connect(f"tests.catalogue:{name}") as port:
        trial = Trial(port, Options(""))
        ops = [op for op in port.operations if op not in ("grad_log_posterior", "sample")]
        try:
            cases = [(op, case.name) for op in ops for case in fixtures.golden_cases()]
            return not all(
                trial.is_right(op, trial.cases[c], trial.answer(op, c)) for op, c in cases
            )
        except PortError:
            return True


def try_port(name):
    with warnings.catch_warnings(action="ignore"):
        report = check(name)
        return report["verdict"], named(report), name in FAULTY and ten_vectors_catch(name)


def catalogue():
    names = sorted([*RIGHT, *FAULTY], key=lambda name: "adaptive" not in name)  # Longest first.
    found = dict(zip(names, process_map(try_port, names), strict=True))
    rows = []
    for label, group in (
        ("models", FAULTY.keys() - samplers.FAULTY),
        ("samplers", samplers.FAULTY),
    ):
        to_name = [name for name in group if FAULTY[name].causes]
        rows.append(
            [
                f"Faulty {label}",
                len(group),
                sum(found[name][0] == "fail" for name in group),
                f"{sum(FAULTY[n].causes <= found[n][1] for n in to_name)} of {len(to_name)}",
                sum(bool(found[n][1] - FAULTY[n].causes - FAULTY[n].tolerated) for n in group),
                sum(found[name][2] for name in group),
            ]
        )
    rows.append(
        ["Right ports", len(RIGHT), sum(found[name][0] != "pass" for name in RIGHT), "", "", ""]
    )
    print_table(
        ["", "Ports", "Fail", "Named rightly", "Named wrongly", "Caught by ten vectors"], rows
    )
    for name, (verdict, causes, _) in found.items():
        if verdict != ("pass" if name in RIGHT else "fail") or (
            name in FAULTY and not FAULTY[name].is_named_rightly(causes)
        ):
            print(f"Misjudged: {name}: {verdict} {causes}")


def false_alarms():
    outcomes = process_map(batched.sampler_checks, range(1, SEEDS + 1), chunksize=5)
    steps = [outcome.steps for outcome in outcomes]
    print(f"{sum(not outcome.passed for outcome in outcomes)} of {SEEDS} right runs did not pass.")
    print(f"Steps: {np.mean(steps):.0f} on average, {max(steps)} at most.\n")
    p = np.array([outcome.p_value for outcome in outcomes])
    single = 2 * special.ndtr(-abs(np.array([outcome.z for outcome in outcomes])))
    print_table(
        ["Level", "Share of runs with p below it", "Share of single statistics, read as normal"],
        [
            [f"{a:g}", f"{np.mean(p < a):.2g}", f"{np.mean(single < a):.2g}"]
            for a in (0.1, 0.01, 1e-3, 1e-4, 1e-5)
        ],
    )
    print_table(
        ["Check", "Largest share of its limit"],
        [
            [f"`{name}`", f"{max(o.nearest[name] for o in outcomes):.2f}"]
            for name in outcomes[0].nearest
        ],
    )


def smallest_seen(task):
    """The least size at which nine seeds of ten fail the invariance test."""
    effort, fault = task

    def is_caught(size):
        run = partial(batched.sampler_checks, effort=effort, only="sampler[invariance]")
        misses = 0
        for seed in range(POWER_SEEDS):
            misses += run(seed, **LADDERS[fault](size)).nearest["sampler[invariance]"] <= 1
            if misses > 1:
                return False
        return True

    return next((size for size in SIZES if is_caught(size)), "over 1")


def power():
    efforts = ["quick", "standard", "thorough"]
    found = iter(process_map(smallest_seen, [(e, fault) for fault in LADDERS for e in efforts]))
    print_table(
        ["Least s that is caught", *efforts],
        [[f, *(next(found) for _ in efforts)] for f in LADDERS],
    )


PARTS = {
    "catalogue": catalogue,
    "false-alarms": false_alarms,
    "power": power,
    "chains": chain_calibration.main,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS)
    only = parser.parse_args().only
    for part in [only] if only else PARTS:
        PARTS[part]()
