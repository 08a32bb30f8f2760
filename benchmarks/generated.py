"""The evidence on generated samplers. Its seeds begin far from those that the tests use."""

import argparse
from collections import Counter
from functools import partial

import numpy as np
from scipy import stats

from poisson64.kernel_tests.small.laws import Law
from poisson64.kernel_tests.small.statistics import statistics_of
from poisson64.reference_impl.small_targets import SHAPES, SmallTarget
from tests.catalogue import check, named, tuned_suite
from tests.generated import bad_ports, kernels, libraries, metropolis, subtle, tuned, unadjusted

from .resumable import resumable
from .timing import print_table

FIRST_SEED, COUNT, FAULTY_KERNELS = 100_000, 500, 160
GENERATORS = {"subtle": subtle, "bad port": bad_ports, "tuned": tuned, "unadjusted": unadjusted}


def try_metropolis(task):
    """At `quick`. For a right sampler that is left inconclusive, the advice is then followed."""
    made, options = metropolis.generate(*task), {"effort": "quick", "seed": task[0]}
    with tuned_suite():
        report = last = check(made.port, **options)
        while not made.fault and last["verdict"] == "inconclusive":
            if "suspected" in {d["id"] for d in last["diagnoses"]} and "option" not in options:
                options["option"] = [("sampler", "markov")]
            elif "--impl-effort" in last["headline"] and options["effort"] != "thorough":
                options["effort"] = "standard" if options["effort"] == "quick" else "thorough"
            else:
                break
            last = check(made.port, **options)
    return {
        "seed": task[0],
        "fault": made.fault,
        "is_gross": made.is_gross,
        "verdict": report["verdict"],
        "tested": report["facts"].get("sampler_tested"),
        "named": sorted(named(report)),
        "false": sorted(named(report) - made.causes),
        "advised": None if last is report else last["verdict"],
        "steps": report.steps,
    }


def exact_tests(first=FIRST_SEED, count=COUNT):
    tasks = [
        (seed, is_faulty) for seed in range(first, first + count) for is_faulty in (False, True)
    ]
    runs = resumable("generated-metropolis", try_metropolis, tasks)
    groups = {
        "Right": [run for run in runs if not run["fault"]],
        "With a gross fault": [run for run in runs if run["fault"] and run["is_gross"]],
        "With a slight fault": [run for run in runs if run["fault"] and not run["is_gross"]],
    }
    print_table(
        ["", "Samplers", "Pass", "Inconclusive", "Fail", "Named rightly", "Named falsely"],
        [
            [
                name,
                len(group),
                *(
                    sum(run["verdict"] == v for run in group)
                    for v in ("pass", "inconclusive", "fail")
                ),
                sum(bool(run["named"]) and not run["false"] for run in group),
                sum(bool(run["false"]) for run in group),
            ]
            for name, group in groups.items()
        ],
    )
    print("Passes:", Counter((r["fault"], r["tested"]) for r in runs if r["verdict"] == "pass"))
    print(
        "Advised:", Counter(r["advised"] for r in groups["Right"] if r["verdict"] == "inconclusive")
    )
    for run in runs:
        is_wrong = run["verdict"] in ("error", "pass" if run["fault"] else "fail")
        if (
            (is_wrong and (run["is_gross"] or not run["fault"]))
            or run["false"]
            or run["advised"] not in (None, "pass")
        ):
            print("Misjudged:", run)


def try_whole_port(task):
    """The whole of `quick`."""
    generator, seed, is_faulty = task
    made = GENERATORS[generator].generate(seed, is_faulty)
    with tuned_suite():
        report = check(made.port, effort="quick", seed=seed)
    found = {"fault": made.fault, "verdict": report["verdict"], "headline": report["headline"]}
    found["small_steps"] = report["facts"].get("small_target_steps")
    return found | {"false": sorted(named(report) - made.causes)} | made.recipe


def whole_ports(first=FIRST_SEED, count=COUNT, generators=("subtle", "bad port")):
    rows = []
    for generator in generators:
        tasks = [(generator, first + n, faulty) for n in range(count) for faulty in (False, True)]
        runs = resumable("generated-ports", try_whole_port, tasks)
        for is_faulty in (False, True):
            group = [run for run in runs if bool(run["fault"]) is is_faulty]
            verdicts = Counter(run["verdict"] for run in group)
            counts = [verdicts[verdict] for verdict in ("pass", "inconclusive", "fail")]
            rows.append([generator, is_faulty, *counts, sum(bool(run["false"]) for run in group)])
        steps = [run["small_steps"] or 0 for run in runs if not run["fault"]]
        print("Steps of right ones on small targets:", np.quantile(steps, [0.5, 0.9, 1]))
        for task, run in zip(tasks, runs, strict=True):
            if run["false"] or run["verdict"] != ("fail" if run["fault"] else "pass"):
                print("Not as it should be:", task, run)
    print_table(["Generator", "Faulty", "Pass", "Inconclusive", "Fail", "Named falsely"], rows)


def try_kernel(task):
    """The small targets alone: right kernels at `quick`, and faulty ones at `standard`."""
    made, effort = kernels.generate(*task), "standard" if task[1] else "quick"
    report = check(made.port, "sampler[small", effort=effort, seed=task[0])
    found = {"seed": task[0], "fault": made.fault, "status": report["checks"][0]["status"]}
    return found | made.recipe | report["facts"] | {"left_out": report["not_checked"][:1]}


def bias_in_a_long_run(task):
    """The largest bias of any statistic, in 100 chains of 4,000 steps on each of three targets."""
    made, worst = kernels.generate(*task), (0, 0, 0, "")
    info, rng = made.port["INFO"], np.random.default_rng(0)
    for shape, width in (("gaussian", 1), ("skewed", 1.5), ("banana", 3)):
        law = Law(shape=SHAPES[shape], scale=width * made.recipe["h"], dim=info["small_dim"])
        target, statistics, means = SmallTarget(shape, law.scale, law.dim), statistics_of(law), []
        walkers = [info["walkers"]] * (info["sampler"] == "ensemble")
        for seed, x in enumerate(law.draws(rng, 100, *walkers)):
            n_steps = 4000 // int(np.prod(walkers))
            states = [np.array(x) for x in made.port["sample_from"](target, x, n_steps, seed)]
            means.append(
                statistics(np.reshape(states[n_steps // 10 :], (-1, law.dim))) / statistics.sd
            )
        bias, error = np.mean(means, axis=0), stats.sem(means)
        k = np.argmax(abs(bias / error))
        worst = max(
            worst, (abs(bias[k] / error[k]), bias[k], error[k], f"{statistics.names[k]}, {shape}")
        )
    return worst


def small_targets(first=FIRST_SEED, count=COUNT, faulty=FAULTY_KERNELS):
    tasks = [(first + n, True) for n in range(faulty)] + [(first + n, False) for n in range(count)]
    runs = resumable("generated-kernels", try_kernel, tasks)
    rows = []
    for name in (*kernels.KERNELS, None):
        group = [run for run in runs if name in (run["kernel"], None)]
        right, wrong = ([r for r in group if bool(r["fault"]) is b] for b in (False, True))
        caught = [run["small_target_steps"] for run in wrong if run["status"] == "fail"]
        passed = sum(run["status"] == "pass" for run in right)
        rows.append(
            [
                name or "All",
                f"{passed} of {len(right)}",
                f"{len(caught)} of {len(wrong)}",
                f"{np.median(caught or 0):,.0f}",
            ]
        )
    print_table(
        ["Kernel", "Right ones that pass", "Faulty ones that fail", "Their steps, median"], rows
    )
    right = [run for run in runs if not run["fault"]]
    z = np.array([run["small_target_z"] for run in right if "small_target_z" in run])
    print(f"Confirming z: mean {z.mean():.2f}, sd {z.std():.2f}, largest {z.max():.2f}")
    print("Their steps:", np.quantile([run["small_target_steps"] for run in right], [0.5, 0.9, 1]))
    misjudged = [run for run in runs if run["status"] != ("fail" if run["fault"] else "pass")]
    for run in misjudged:
        print("Misjudged:", {k: v for k, v in run.items() if not k.startswith("sampler")})
    return [(run["seed"], True) for run in misjudged if run["fault"]]


def try_library(task):
    """As it is, the whole of `quick`. With a fault, the small targets at `standard`."""
    only, effort = ("sampler[small", "standard") if task[1] else ("", "quick")
    report = check(libraries.port(*task), only, effort=effort)
    [found] = (each for each in report["checks"] if each["name"] == "sampler[small-targets]")
    verdict = found["status"] if task[1] else report["verdict"]
    return (
        verdict,
        report["facts"].get("small_target_steps"),
        found["message"] or report["headline"],
    )


def real_libraries():
    tasks = [(name, is_faulty) for name in libraries.LIBRARIES for is_faulty in (False, True)]
    rows = [
        [*task, *found]
        for task, found in zip(tasks, resumable("libraries", try_library, tasks), strict=True)
    ]
    print_table(["Library", "With a fault", "Verdict", "Steps", "Message"], rows)


def kernels_and_their_misses(first=FIRST_SEED, count=COUNT):
    missed = small_targets(first, count, min(count, FAULTY_KERNELS))
    for task, found in zip(missed, resumable("long-runs", bias_in_a_long_run, missed), strict=True):
        print(kernels.generate(*task).fault, "z = {:.1f}: {:+.4f} ± {:.4f} in {}".format(*found))


PARTS = {
    "metropolis": exact_tests,
    "ports": whole_ports,
    "tuned": partial(whole_ports, generators=["tuned"]),
    "unadjusted": partial(whole_ports, generators=["unadjusted"]),
    "kernels": kernels_and_their_misses,
}


def main(first=FIRST_SEED, count=COUNT):
    for part in PARTS.values():
        part(first, count)
    real_libraries()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--count", type=int, default=COUNT, help="of right and of faulty samplers")
    parser.add_argument("--only", choices=PARTS)
    given = parser.parse_args()
    (PARTS[given.only] if given.only else main)(given.first_seed, given.count)
