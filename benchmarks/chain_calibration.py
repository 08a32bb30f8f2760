"""The judge of long chains, on hundreds of right ones. They take one core most of an hour."""

from pathlib import Path
from unittest import mock

import numpy as np
from tqdm.contrib.concurrent import process_map

from poisson64 import fixtures
from poisson64.conformance import posterior
from poisson64.conformance.chains.judge import judge
from poisson64.conformance.chains.score import PAPER_COST, score
from poisson64.conformance.chains.traces import Reading, Traces
from poisson64.conformance.commands import main as poisson64
from poisson64.reference_impl.model import best_solver

from .timing import print_table

CHAINS, STEPS, THIN = 256, 400_000, 100
# Steps, and how many chains are judged together.
SETTINGS = [
    (25_000, 1),
    (100_000, 1),
    (200_000, 1),
    (400_000, 1),
    (200_000, 4),
    (400_000, 16),
    (400_000, 256),
]


def judged(task):
    folder, steps, chains = task
    traces = Traces(Reading(thin=THIN))
    for chain in chains:
        traces.start(str(chain)).add(np.load(folder / f"chain-{chain:04}.npy")[: steps // THIN])
    with mock.patch.object(posterior, "plain_solver", best_solver):
        outcome = judge(traces)
    return outcome.verdict, outcome.facts | score(outcome.ensemble, outcome.verdict == "agrees")[0]


def measured_cost(folder):
    """Evaluations for one effective draw, from the scatter of whole chains about the true means."""
    files = sorted(folder.glob("chain-*.npy"))
    means = np.array(
        [np.log(np.load(file)[STEPS // THIN // 10 :], dtype=float).mean(axis=0) for file in files]
    )
    mean, sd = (fixtures.posterior_summary(name)[0] for name in ("log_mean", "log_sd"))
    costs = 0.9 * STEPS * np.mean(((means - mean) / sd) ** 2, axis=1)
    return costs.mean(), costs.std() / np.sqrt(len(costs))


def row(steps, together, outcomes):
    verdicts = [verdict for verdict, _ in outcomes]
    p = np.array([facts.get("p_value", 1) for _, facts in outcomes])
    scored = [facts for _, facts in outcomes if "speed_up" in facts]
    covered = [
        facts["speed_up_interval"][0] < 1 < facts["speed_up_interval"][1] for facts in scored
    ]
    return [
        f"{together} × {steps:,}",
        len(outcomes),
        *(verdicts.count(verdict) for verdict in ("agrees", "inconclusive", "disagrees")),
        f"{p.min():.2g}",
        f"{np.median([facts['speed_up'] for facts in scored]):.2f}" if scored else "",
        f"{np.mean(covered):.0%}" if scored else "",
    ]


def main(folder=Path("runs/paper"), workers=None):
    resume = ["--resume"] * (folder / "run.json").exists()
    settings = f"--chains={CHAINS} --steps={STEPS} --thin={THIN} --seed=1".split()
    assert poisson64(["sample", str(folder), *settings, *resume]) == 0
    rows = []
    for steps, together in SETTINGS:
        tasks = [(folder, steps, range(n, n + together)) for n in range(0, CHAINS, together)]
        rows.append(row(steps, together, process_map(judged, tasks, max_workers=workers)))
    header = (
        "Chains × steps|Runs|Agree|Inconclusive|Disagree|Least p|Median speed-up|Interval holds 1"
    )
    print_table(header.split("|"), rows)
    cost, error = measured_cost(folder)
    print(f"Evaluations for one draw: {cost:.0f} ± {error:.0f}; in use: {PAPER_COST:.0f}\n")


if __name__ == "__main__":
    main()
