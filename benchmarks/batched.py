"""The real sampler checks, with a port whose chains run side by side on the tuned solver.

That makes thousands of runs affordable. Starts, seeds, statistics and limits are the suite's own.
"""

from dataclasses import dataclass
from unittest import mock

import numpy as np

from poisson64 import fixtures
from poisson64.adapters import connect
from poisson64.conformance.options import Options
from poisson64.conformance.plan import checks_for
from poisson64.conformance.posterior import likelihood as posterior
from poisson64.conformance.sampler import paths as chains
from poisson64.conformance.sampler.invariance import Drift, changes, experiment
from poisson64.conformance.trial import Trial
from poisson64.reference_impl.model import best_solver
from poisson64.reference_impl.problem import log_likelihood_of, log_prior_of


@dataclass(frozen=True)
class Outcome:
    passed: bool
    p_value: float
    z: np.ndarray
    steps: int
    nearest: dict  # By check, the largest share of a limit that was used.


def walk(starts, n_steps, rng, likelihood_scale=1.0, hastings=1.0, prior_shift=0.0):
    """Chains in ln θ, each with its start."""

    def target(x):
        fit = log_likelihood_of(best_solver().forward(np.exp(x)))
        return likelihood_scale * fit + log_prior_of(x - prior_shift) + hastings * x.sum(axis=1)

    paths = np.empty((len(starts), 1 + n_steps, 64))
    paths[:, 0] = x = np.log(starts)
    here = target(x)
    for step in range(n_steps):
        there = target(y := x + 0.0725 * rng.standard_normal(x.shape))
        accept = np.log(rng.random(len(x))) < there - here
        paths[:, step + 1] = x = np.where(accept[:, None], y, x)
        here = np.where(accept, there, here)
    return paths


def sampler_checks(seed, effort="standard", only="sampler[", **fault):
    """The paper's sampler, with a fault if one is given, under the checks for one seed."""
    steps = []

    def run_chains(trial, purpose, starts, n_steps, seeds=()):
        steps.append(len(starts) * n_steps)
        return walk(starts, n_steps, trial.rng(purpose), **fault)

    with (
        mock.patch.object(chains, "run_chains", run_chains),
        mock.patch.object(posterior, "plain_solver", best_solver),
        connect("poisson64.reference_impl") as port,
    ):
        trial = Trial(port, Options("", effort, seed))
        results = {c.name: c.function(trial) for c in checks_for(trial) if c.name.startswith(only)}
        found = experiment(trial).drift
    nearest = {
        name: max((m.value / m.limit for m in result.measurements if m.limit), default=0)
        for name, result in results.items()
    }
    passed = all(result.status == "pass" for result in results.values())
    return Outcome(passed, found.p_value, found.z, sum(steps), nearest)


def drift(kernel, count):
    """The invariance statistics of `kernel(thetas, rng)` over so many draws of the bank."""
    starts = fixtures.posterior_draws()[:count]
    return Drift(
        changes(np.log(np.stack([starts, kernel(starts, np.random.default_rng(0))], 1)), 1)[0]
    )
