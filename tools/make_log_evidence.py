"""The log-evidence, by two methods that share only the density and the kernel. It can be resumed.

Both go from a Gaussian q to the density p along q^(1-β) p^β, with U = ln p - ln q, by Hamiltonian
Monte Carlo. Each gives ln ∫p, and a standard error from the scatter of its independent jobs.

- Annealing (Neal, 2001) runs both ways, and Bennett's estimator (1976) joins the two sets of
  weights. The way back starts from the bank, and q is fitted to other draws of the bank.
- Replica exchange (Geyer, 1991) keeps chains in equilibrium on a ladder of β, and the geometric
  bridge (Meng and Wong, 1996) gives each rung's ratio to the next. It fits its own q, from θ = 1,
  and never reads the bank.

The shipped value is their mean, weighted by precision.
"""

import json
import time
from functools import cache
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy import optimize, special, stats

from benchmarks.resumable import resumable
from poisson64 import fixtures
from poisson64.reference_impl import LogThetaPosterior
from poisson64.reference_impl.problem import LOG_PRIOR_MASS

FILE = Path(__file__).parents[1] / "fixtures" / "data" / "log_evidence.json"
SEED, JOBS, LEAPS = 2029, 40, 8


class Bridge:
    """q, and the kernel. Both are fitted to draws that no estimate then uses."""

    def __init__(self, target, draws):
        self.target, self.mean, covariance = target, draws.mean(axis=0), np.cov(draws.T)
        self.q, self.precision = (
            stats.multivariate_normal(self.mean, covariance),
            np.linalg.inv(covariance),
        )
        # The scores know the stiff directions, which set the limit on the step.
        stiffness = np.cov(target.value_and_grad(draws)[1].T)
        self.root = np.linalg.cholesky(np.linalg.inv((stiffness + self.precision) / 2))
        self._peak = self.q.logpdf(self.mean)

    def point(self, x):
        """x, ln q, U and their gradients."""
        value, slope = self.target.value_and_grad(x)
        pull = (self.mean - x) @ self.precision
        log_q = self._peak + np.sum(pull * (x - self.mean), axis=1) / 2
        return x, log_q[:, None], (value - log_q)[:, None], pull, slope - pull

    def move(self, here, beta, rng):
        """One trajectory for each row. β is a number or a column."""
        p, step = rng.standard_normal(here[0].shape), rng.uniform(0.05, 0.45, here[1].shape)
        there, start = here, np.sum(p**2, axis=1, keepdims=True) / 2 - here[1] - beta * here[2]
        with np.errstate(all="ignore"):
            for _ in range(LEAPS):
                p = p + step / 2 * (there[3] + beta * there[4]) @ self.root
                there = self.point(there[0] + step * p @ self.root.T)
                p = p + step / 2 * (there[3] + beta * there[4]) @ self.root
            end = np.sum(p**2, axis=1, keepdims=True) / 2 - there[1] - beta * there[2]
            is_taken = end - start < rng.standard_exponential(start.shape)
        return tuple(np.where(is_taken, new, old) for new, old in zip(there, here, strict=True))


def ladder(count):
    """β from 0 to 1. U varies most at the two ends, so the rungs are closest there."""
    return np.sin(np.linspace(0, np.pi / 2, count)) ** 2


def annealing(bridge, draws, rng, stages=250):
    """From as many draws of q as there are exact draws of p."""

    def work(x, betas):
        here, total = bridge.point(x), 0
        for before, beta in pairwise(betas):
            total = total + abs(beta - before) * here[2][:, 0]
            here = bridge.move(here, beta, rng) if 0 < beta < 1 else here
        return total

    def imbalance(c):
        return special.expit(out - c).sum() - special.expit(c - back).sum()

    betas = ladder(stages + 1)
    out, back = work(bridge.q.rvs(len(draws), rng), betas), work(draws, betas[::-1])
    return optimize.brentq(imbalance, np.median(out) - 50, np.median(back) + 50)


def replica_exchange(bridge, rng, steps=2000, rungs=32):
    """Z′/Z = E exp(δU/2) / E′ exp(-δU/2), for neighbours δ apart. A tenth is warm-up."""
    betas, values = ladder(rungs), []
    here, gaps = bridge.point(bridge.q.rvs(rungs, rng)), np.diff(betas)
    for n in range(steps):
        here = bridge.move(here, betas[:, None] * min(1, (n + 1) * 60 / steps), rng)
        values.append(u := here[2][:, 0])
        lower, order = np.arange(n % 2, rungs - 1, 2), np.arange(rungs)
        lower = lower[gaps[lower] * np.diff(u)[lower] < rng.standard_exponential(len(lower))]
        order[lower], order[lower + 1] = lower + 1, lower
        here = tuple(part[order] for part in here)
    u = np.array(values[steps // 10 :])
    up, down = special.logsumexp([gaps * u[:, :-1] / 2, -gaps * u[:, 1:] / 2], axis=1)
    return np.sum(up - down)


def own_bridge(target, start, rng, chains=64):
    """From a small ball around the start, by refitting q to the chains of each round."""
    x = draws = start + 0.02 * rng.standard_normal((16 * chains, target.dim))
    for steps in (20,) * 8 + (50, 100, 400):
        bridge, path = Bridge(target, draws), []
        here = bridge.point(x[-chains:])
        for _ in range(steps):
            path.append((here := bridge.move(here, 1, rng))[0])
        x = draws = np.concatenate(path[steps // 4 :])
    return Bridge(target, draws)


@cache
def _bridge(method, half):
    if method == "annealing":
        return Bridge(LogThetaPosterior(), np.log(fixtures.posterior_draws()[half::2]))
    return own_bridge(LogThetaPosterior(), np.zeros(64), np.random.default_rng(SEED))


def job(task):
    method, n = task
    rng, began = np.random.default_rng([SEED, n, len(method)]), time.process_time()
    bridge = _bridge(method, n % 2 * (method == "annealing"))
    before = bridge.target.evaluations
    if method == "annealing":
        draws = np.log(fixtures.posterior_draws()[1 - n % 2 :: 2])
        found = annealing(bridge, draws[n // 2 :: JOBS // 2][:128], rng)
    else:
        found = replica_exchange(bridge, rng)
    return found - LOG_PRIOR_MASS, bridge.target.evaluations - before, time.process_time() - began


def main():
    methods = {}
    for method in ("annealing", "replica exchange"):
        runs = np.array(resumable("log-evidence", job, [(method, n) for n in range(JOBS)]))
        methods[method] = {
            "value": round(runs[:, 0].mean(), 4),
            "standard_error": round(stats.sem(runs[:, 0]), 4),
            "solves": int(runs[:, 1].sum()),
            "cpu_seconds": round(runs[:, 2].sum()),
        }
    values, errors = ([m[key] for m in methods.values()] for key in ("value", "standard_error"))
    assert np.ptp(values) < 3 * np.hypot(*errors), f"the two methods disagree: {methods}"
    precisions = np.array(errors) ** -2
    document = {
        "$schema": "../schemas/log_evidence.schema.json",
        "format_version": 1,
        "value": round(np.average(values, weights=precisions), 4),
        "standard_error": round(precisions.sum() ** -0.5, 4),
        "methods": methods,
        "seed": SEED,
        "jobs": JOBS,
        "versions": {name: version(name) for name in ("poisson64", "numpy", "scipy", "numba")},
    }
    FILE.write_text(json.dumps(document, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
