"""The judge of long chains, on hundreds of right ones. Making them takes CPU-hours."""

from collections import Counter
from pathlib import Path

import numpy as np
from tqdm.contrib.concurrent import process_map

from poisson64 import fixtures
from poisson64.conformance.chains.judging.convergence import r_hat_limit
from poisson64.conformance.chains.judging.error_bars import SLOW_CELLS, mcse
from poisson64.conformance.chains.judging.mixing import LEAST_ESS
from poisson64.conformance.chains.judging.verdict import judge
from poisson64.conformance.chains.read_options import ReadOptions
from poisson64.conformance.chains.scoring.cost import cost_of
from poisson64.conformance.chains.scoring.efficiency import PAPER_COST, efficiency
from poisson64.conformance.chains.scoring.running_moments import running_moments
from poisson64.conformance.chains.traces import Traces
from poisson64.conformance.commands import main as poisson64
from poisson64.conformance.posterior.likelihood import log_likelihood_and_gradient, stein_statistics
from tests.catalogue import tuned_suite

from .batched import walk
from .timing import print_table

CHAINS, THIN = 256, 100
# The judge was shaped on the chains of the seeds 1, 2 and 4. Those of the seed 3 only test it.
SEEDS, STEPS = (2, 3), 200_000
# By how many chains are judged together, the steps after which they are.
RIGHT = {
    1: [25_000, 50_000, 100_000, 150_000, STEPS],
    4: [100_000, 150_000, STEPS],
    CHAINS: [STEPS],
}
WRONG = {
    "No Hastings factor": {"hastings": 0},
    "Half of it": {"hastings": 0.5},
    "Likelihood × 1.3": {"likelihood_scale": 1.3},
}
WRONG_STEPS = [50_000, 100_000, 200_000]
APART_IN, APART = 26, [2, 4, 16]  # One of the slowest cells, and chains that are judged together.


def right_chains(seed, steps):
    folder = Path(f"runs/paper-{seed}")
    settings = f"--chains={CHAINS} --steps={steps} --thin={THIN} --seed={seed}".split()
    resume = ["--resume"] if (folder / "run.json").exists() else []
    assert poisson64(["sample", str(folder), *settings, *resume]) == 0
    return np.log([np.load(file) for file in sorted(folder.glob("chain-*.npy"))])


def wrong_chains(fault):
    rng, states = np.random.default_rng(0), [np.zeros((16, 64))]
    for _ in range(WRONG_STEPS[-1] // THIN):
        states.append(walk(np.exp(states[-1]), THIN, rng, **fault)[:, -1].copy())
    return np.stack(states[1:], axis=1)


def kept_apart(x, together):
    """The same rows, dealt anew within each group, so that no chain crosses one cell's median."""
    groups = x.reshape(len(x) // together, -1, 64)
    cell = groups[..., APART_IN]
    order = np.argsort(cell > np.median(cell, axis=1, keepdims=True), axis=1, kind="stable")
    return np.take_along_axis(groups, order[..., None], axis=1).reshape(x.shape)


def judged(chains):
    traces = Traces(ReadOptions(log_theta=True, thin=THIN))
    for n, chain in enumerate(chains):
        traces.start(str(n)).add(chain)
    with tuned_suite():
        outcome = judge(traces)
    part = outcome.draws
    facts = (
        outcome.facts
        | efficiency(part, running_moments(part), cost_of(part), outcome.verdict == "agrees").facts
    )
    facts |= {"ess": part.ess_per_chain, "used": (part.r_hats.max() - 1) / (r_hat_limit(part) - 1)}
    return outcome.verdict, facts | {"named": [f.id for f in outcome.findings if f.named]}


def as_they_grow(label, x, together, lengths):
    """A row for each length. Its setbacks do not agree, though they did when they were shorter."""
    have_agreed = np.zeros(len(x) // together, bool)
    for steps in lengths:
        outcomes = process_map(judged, np.split(x[:, : steps // THIN], len(x) // together))
        agree = np.array([verdict == "agrees" for verdict, _ in outcomes])
        yield [f"{label}: {together} × {steps:,}", *summary(outcomes), np.sum(have_agreed & ~agree)]
        have_agreed |= agree


def summary(outcomes):
    verdicts = [verdict for verdict, _ in outcomes]
    mixed = [facts for _, facts in outcomes if facts["ess"] >= LEAST_ESS]
    intervals = np.array([f["speed_up_interval"] for _, f in outcomes if "speed_up" in f])
    return [
        *(verdicts.count(verdict) for verdict in ("agrees", "inconclusive", "disagrees")),
        ", ".join(
            f"{n} {cause}"
            for cause, n in Counter(c for _, f in outcomes for c in f["named"]).items()
        ),
        f"{min(facts.get('p_value', 1) for _, facts in outcomes):.1g}",
        f"{np.median(np.sqrt(intervals.prod(axis=1))):.2f}" if len(intervals) else "",
        f"{np.mean((intervals[:, 0] < 1) & (intervals[:, 1] > 1)):.0%}" if len(intervals) else "",
        f"{np.median([facts['ess'] for _, facts in outcomes]):.1f}",
        *(
            f"{np.quantile([f[key] for f in mixed], 0.99):.3g}" if mixed else ""
            for key in ("largest_r_hat", "used")
        ),
    ]


def gaps(x):
    """Each chain's means of ln θ after burn-in, less the true ones, and the steps behind them."""
    kept = x[:, x.shape[1] // 10 :]
    means = kept.mean(axis=1, dtype=np.float64)
    return means - fixtures.posterior_summary("log_mean")[0], kept.shape[1] * THIN


def slow_shares(x):
    """φ in: variance of a chain's mean = its own MCSE² + sd² φ / (ESS of the slowest cells)."""
    kept = x[:, x.shape[1] // 5 :].astype(np.float64)
    with tuned_suite():
        likelihood, gradient = log_likelihood_and_gradient(rows := kept.reshape(-1, 64))
    values = np.c_[likelihood, stein_statistics(rows, gradient)].reshape(*kept.shape[:2], -1)
    own = np.mean([mcse(chain[None]) ** 2 for chain in values], axis=0)
    slow_ess = np.sort(kept.var(axis=(0, 1)) / kept.mean(axis=1).var(axis=0))[:SLOW_CELLS].mean()
    return (values.mean(axis=1).var(axis=0) - own) / values.var(axis=(0, 1)) * slow_ess


def longest_excursions(x):
    """In rows: the ten longest stays of a cell more than 2.5 standard deviations above its mean."""
    mean, sd = (fixtures.posterior_summary(name)[0] for name in ("log_mean", "log_sd"))
    is_out = np.moveaxis(x > mean + 2.5 * sd, 1, 2)
    edges = np.flatnonzero(np.diff(is_out, prepend=False, append=False)).reshape(-1, 2)
    return np.sort(edges[:, 1] - edges[:, 0])[-10:]


def main():
    right = {seed: right_chains(seed, STEPS) for seed in SEEDS}
    wrong = dict(zip(WRONG, process_map(wrong_chains, WRONG.values()), strict=True))
    runs = [(f"Seed {seed}", x, *how) for seed, x in right.items() for how in RIGHT.items()]
    runs += [(name, x, 1, WRONG_STEPS) for name, x in wrong.items()]
    settled = right[3][:, STEPS // THIN // 10 :]
    runs += [
        (f"Apart in θ[{APART_IN}]", kept_apart(settled, n), n, [STEPS * 9 // 10]) for n in APART
    ]
    header = "Chains × steps|Agree|Inconclusive|Disagree|Named|Least p|Speed-up|Covers 1|ESS"
    print_table(
        [*header.split("|"), "R-hat, 99%", "Share of its limit, 99%", "Setbacks"],
        [row for run in runs for row in as_they_grow(*run)],
    )
    for x in right.values():
        print("Slow shares of the likelihood and Stein's statistics:", slow_shares(x).round(3))
        print("Steps of the longest excursions:", THIN * longest_excursions(x))


def paper_cost():
    gap, steps = gaps(right_chains(1, 400_000))
    costs = steps * np.mean((gap / fixtures.posterior_summary("log_sd")[0]) ** 2, axis=1)
    error = costs.std() / np.sqrt(len(costs))
    print(f"Evaluations for one draw: {costs.mean():.0f} ± {error:.0f}; in use: {PAPER_COST:.0f}")


if __name__ == "__main__":
    main()
