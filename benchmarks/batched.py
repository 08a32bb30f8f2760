"""The real sampler checks, with a port whose chains run side by side on the tuned solver.

That makes thousands of runs affordable. Starts, seeds, statistics and limits are the suite's own.
"""

import contextlib
from dataclasses import dataclass
from types import SimpleNamespace
from unittest import mock

import numpy as np

from poisson64 import fixtures
from poisson64.conformance.options import Options
from poisson64.conformance.posterior.statistics import NAMES, statistics
from poisson64.conformance.run.suite import Suite
from poisson64.conformance.sampler import diagnosis, rounds, runs
from poisson64.conformance.sampler.invariance import Drift, changes
from poisson64.conformance.sampler.replay import prober
from poisson64.reference_impl.model import best_solver
from poisson64.reference_impl.problem import Z_HAT
from tests.catalogue import tuned_suite

PORT = SimpleNamespace(INFO={"parameterization": "log_theta", "proposal_sigma": 0.0725})


@dataclass(frozen=True)
class Outcome:
    passed: bool
    p_value: float
    z: list
    steps: int
    nearest: dict  # By check, the largest share of a limit that was used.


def target(x, likelihood_scale=1.0, hastings=1.0):
    misfit = best_solver().forward(np.exp(x)) - Z_HAT
    return (hastings * x - x * x / 8).sum(1) - 200 * likelihood_scale * (misfit * misfit).sum(1)


def walk(starts, n_steps, rng, **fault):
    """Chains in ln θ, each with its start."""
    paths = np.empty((len(starts), 1 + n_steps, 64))
    paths[:, 0] = x = np.log(starts)
    here = target(x, **fault)
    for step in range(n_steps):
        there = target(y := x + 0.0725 * rng.standard_normal(x.shape), **fault)
        accept = np.log(rng.random(len(x))) < there - here
        paths[:, step + 1] = x = np.where(accept[:, None], y, x)
        here = np.where(accept, there, here)
    return paths


def seeded_walk(x, n_steps, seeds, **fault):
    """The same, where each row of ln θ has a seed that can be replayed. Shape (step, row, 64)."""
    rngs, states, here = [*map(np.random.default_rng, seeds)], [], target(x, **fault)
    for _ in range(n_steps):
        there = target(y := x + 0.0725 * np.array([r.standard_normal(64) for r in rngs]), **fault)
        accept = np.log([r.random() for r in rngs]) < there - here
        x, here = np.where(accept[:, None], y, x), np.where(accept, there, here)
        states.append(x)
    return np.array(states)


def sampler_checks(seed, effort="standard", only="sampler[", **fault):
    """The paper's sampler, with a fault if one is given, under the checks for one seed."""
    PORT.sample = lambda x, n_steps, seed: seeded_walk(x[None], n_steps, [seed], **fault)[:, 0]
    steps, asked, done = [], {}, {}

    def first_steps(lab, starts):
        seeds, x = zip(*starts, strict=True)
        steps.append(len(seeds))
        return seeded_walk(np.array(x), 1, seeds, **fault)[0] - x

    def jobs(lab, purpose, starts, n_steps, seeds=(), real=runs.chain_jobs):
        def all_at_once(_):
            if purpose not in done:  # Chains of one length share the solver's lanes.
                group = {p: x for p, (x, n) in asked.items() if n == n_steps and p not in done}
                paths = walk(np.concatenate([*group.values()]), n_steps, lab.rng(purpose), **fault)
                ends = np.cumsum([len(x) for x in group.values()])
                done.update(zip(group, np.split(paths, ends[:-1]), strict=True))
            steps.append(len(starts) * n_steps)
            return done[purpose]

        if not seeds:
            asked[purpose] = starts, n_steps

        return real(lab, purpose, starts, n_steps, seeds) if seeds else [all_at_once]

    with (
        tuned_suite(),
        mock.patch.object(runs, "chain_jobs", jobs),
        mock.patch.object(prober, "_first_steps", first_steps),
        mock.patch.object(diagnosis, "diagnose", lambda *_: []),
        contextlib.closing(
            Suite(Options(f"{__name__}:PORT", effort, seed, in_process=True))
        ) as suite,
    ):
        chosen = [check for check in suite.checks if check.name.startswith(only)]
        suite.select(check.name for check in chosen)
        results = {check.name: suite.run(check) for check in chosen}
        has_drift = "sampler[invariance]" in results
        found = (
            rounds.short_chains(suite.lab).drift if has_drift else Drift(np.ones((1, len(NAMES))))
        )
    passed = all(result.status == "pass" for result in results.values())
    nearest = {name: float(result.closeness) for name, result in results.items()}
    return Outcome(
        passed, found.p_value, found.z.tolist(), sum(steps) + suite.lab.copies.steps, nearest
    )


def drift(kernel, count):
    """The invariance statistics of `kernel(thetas, rng)` over so many draws of the bank."""
    starts = fixtures.posterior_draws()[:count]
    ends = kernel(starts, np.random.default_rng(0))
    paths = np.log(np.stack([starts, ends], axis=1))
    return Drift(changes(paths, 1, statistics(paths[:, 0])))
