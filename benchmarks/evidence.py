"""The suite's own evidence, as the tables of `docs/evidence.md`."""

import argparse
import bisect
from dataclasses import asdict, replace
from unittest import mock

import numpy as np
from scipy import special

from poisson64 import fixtures
from poisson64.adapters.operations import DENSITIES
from poisson64.conformance.harness.budget import EFFORTS
from poisson64.conformance.sampler.replay import stages
from tests.catalogue import (
    FAULTY,
    RIGHT,
    check,
    effort_for,
    libraries,
    metropolis,
    models,
    named,
    tuned_suite,
)

from . import balance, batched, chain_calibration, generated, kind_calibration, thresholds
from .resumable import resumable
from .timing import print_table

SEEDS, WHOLE_SEEDS, AUTHORS_SEEDS, POWER_SEEDS = 1000, 30, 100, 10
LADDERS = {
    "Likelihood scaled by 1 + s": lambda s: {"likelihood_scale": 1 + s},
    "Share s of the Hastings factor missing": lambda s: {"hastings": 1 - s},
    "Share s of it too much": lambda s: {"hastings": 1 + s},
}
SIZES = {
    "replay": [5e-5, 1e-4, 2e-4],
    "replay of Hastings": [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1],
    "invariance": [0.04, 0.06, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0],
}
MODEL_CHECKS = ("forward", "log_", "consistency", "symmetry", "agreement", "property")
TEN_VECTORS = {f"{op}[{c.name}]" for op in ("forward", *DENSITIES) for c in fixtures.golden_cases()}


def try_port(name):
    with tuned_suite():
        report = check(name, effort=effort_for(name))
    failed = {c["name"] for c in report["checks"] if c["status"] == "fail"}
    return report["verdict"], sorted(named(report)), bool(failed & TEN_VECTORS), report.steps


def catalogue():
    names = sorted([*RIGHT, *FAULTY], key=lambda name: "adaptive" not in name)  # Longest first.
    found = dict(zip(names, resumable("catalogue", try_port, names), strict=True))
    rows, exact = [], {*metropolis.FAULTY, *libraries.FAULTY}
    for label, group in (
        ("models", models.FAULTY),
        ("samplers", FAULTY.keys() - models.FAULTY - exact),
        ("samplers, declared `metropolis`", exact),
    ):
        to_name = [name for name in group if FAULTY[name].causes]
        rows.append(
            [
                f"Faulty {label}",
                len(group),
                sum(found[name][0] == "fail" for name in group),
                f"{sum(FAULTY[n].causes <= {*found[n][1]} for n in to_name)} of {len(to_name)}",
                sum(bool({*found[n][1]} - FAULTY[n].causes - FAULTY[n].tolerated) for n in group),
                sum(found[name][2] for name in group),
                sum(found[name][3] <= 1000 for name in group) if label != "models" else "",
            ]
        )
    rows.append(["Right ports", len(RIGHT), sum(found[n][0] != "pass" for n in RIGHT), *[""] * 4])
    header = "|Ports|Fail|Named rightly|Named wrongly|Caught by ten vectors|Within 1,000 steps"
    print_table(header.split("|"), rows)
    for name, (verdict, causes, *_) in found.items():
        if verdict != ("pass" if name in RIGHT else "fail") or (
            name in FAULTY and not FAULTY[name].is_named_rightly({*causes})
        ):
            print(f"Misjudged: {name}: {verdict} {causes}")


def try_authors_kind(task):
    seed, effort, only = task
    with tuned_suite():
        checks = check("authors_kind", only, effort=effort, seed=seed)["checks"]
    golden = [c for c in checks if c["name"] in TEN_VECTORS]
    others = [c for c in checks if c["name"].startswith(MODEL_CHECKS) and c not in golden]
    used = [
        max(m["value"] / m["limit"] for c in group for m in c["measurements"] if m["limit"])
        for group in (golden, others)
    ]
    return all(c["status"] in ("pass", "skip") for c in checks), *used


def authors_kind():
    tasks = [(seed, "quick", "") for seed in range(AUTHORS_SEEDS)]
    passed, golden, others = np.transpose(resumable("authors", try_authors_kind, tasks))
    row = [int(passed.sum()), f"{golden.max():.0%}", f"{others.max():.0%}"]
    print_table(["Seeds that pass", "Golden limit used", "Other limits used"], [row])


def right_run(seed):
    """The replay's long search can only prove, and is half the cost, so later seeds get less."""
    standard = EFFORTS["standard"]
    saved = 0 if seed <= WHOLE_SEEDS else standard.replays - 600
    effort = replace(
        standard, replays=standard.replays - saved, most_steps=standard.most_steps - saved
    )
    with mock.patch.dict(EFFORTS, standard=effort):
        return asdict(batched.sampler_checks(seed))


def false_alarms():
    outcomes = resumable("false-alarms", right_run, range(1, SEEDS + 1))
    steps = [outcome["steps"] for outcome in outcomes[:WHOLE_SEEDS]]
    print(
        f"{sum(not outcome['passed'] for outcome in outcomes)} of {SEEDS} right runs did not pass."
    )
    print(f"Steps: {np.mean(steps):.0f} on average, {max(steps)} at most.\n")
    p = np.array([outcome["p_value"] for outcome in outcomes])
    single = 2 * special.ndtr(-abs(np.array([outcome["z"] for outcome in outcomes])))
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
            [f"`{name}`", f"{max(o['nearest'][name] for o in outcomes):.2f}"]
            for name in outcomes[0]["nearest"]
        ],
    )


def smallest_seen(task):
    """The least size on the ladder at which nine seeds of ten fail the check, by bisection."""
    name, effort, fault = task

    @mock.patch.object(stages, "GROSS", 0)  # The first proof is enough.
    def is_caught(size):
        misses = 0
        for seed in range(POWER_SEEDS):
            outcome = batched.sampler_checks(
                seed, effort, f"sampler[{name}]", **LADDERS[fault](size)
            )
            if (
                misses := misses
                + (outcome.passed or outcome.nearest.get("sampler[invariance]", 2) <= 1)
            ) > 1:
                return False
        return True

    sizes = SIZES[name if name != "replay" or "Likelihood" in fault else "replay of Hastings"]
    return next(iter(sizes[bisect.bisect(sizes, False, key=is_caught) :]), "more")


def power(name):
    efforts = ["quick", "standard", "thorough"]
    tasks = [(name, effort, fault) for fault in LADDERS for effort in efforts]
    found = iter(resumable("power", smallest_seen, tasks))
    print_table(
        [f"Least s caught by {name}", *efforts],
        [[f, *(next(found) for _ in efforts)] for f in LADDERS],
    )


PARTS = {
    "generated": generated.main,
    "catalogue": catalogue,
    "authors-kind": authors_kind,
    "balance": balance.main,
    "false-alarms": false_alarms,
    "replay-power": lambda: power("replay"),
    "invariance-power": lambda: power("invariance"),
    "kinds": kind_calibration.main,
    "chains": chain_calibration.main,
    "paper-cost": chain_calibration.paper_cost,
    "thresholds": thresholds.main,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS)
    only = parser.parse_args().only
    for part in [only] if only else PARTS:
        PARTS[part]()
