"""Tempered SMC from the prior. It finds its temperatures and tunes its HMC moves as it goes.

It is no Markov chain, so it judges its own draws: `python smc.py REPORT.json`.
"""

import sys

import numpy as np
from scipy import optimize, special

from poisson64.conformance import judge_chains
from poisson64.reference_impl import LogThetaPosterior

INFO = {"name": "tempered SMC"}
RUNS, PARTICLES = 4, 1024
KEPT, MOVES, LEAPS = 0.8, 4, 8  # The share of the ESS that a stage keeps, and the work after it.


@np.errstate(all="ignore")  # A trajectory that diverges is rejected.
def run(seed):
    """Return the particles with their estimate of the log-evidence, and the cost."""
    target, rng = LogThetaPosterior(), np.random.default_rng(seed)

    def point(x):
        """The log-likelihood, the log-prior, and their gradients."""
        (value, slope), prior = target.value_and_grad(x), target.log_prior(x)
        pull = (target.prior_mean - x) / target.prior_sd**2
        return value - prior, prior, slope - pull, pull

    def ess_beyond(rise):
        weights = special.softmax(rise * here[0])
        return 1 / (weights @ weights) / PARTICLES - KEPT

    x = rng.normal(target.prior_mean, target.prior_sd, (PARTICLES, 64))
    here, beta, size, log_evidence = point(x), 0.0, 0.3, 0.0
    while beta < 1:
        rise = 1 - beta if ess_beyond(1 - beta) > 0 else optimize.brentq(ess_beyond, 0, 1 - beta)
        beta, log_evidence = (
            beta + rise,
            log_evidence + special.logsumexp(rise * here[0], b=1 / PARTICLES),
        )
        marks = (rng.random() + np.arange(PARTICLES)) / PARTICLES
        kept = np.searchsorted(np.cumsum(special.softmax(rise * here[0])), marks).clip(
            max=PARTICLES - 1
        )
        x, here = x[kept], [part[kept] for part in here]
        for _ in range(MOVES):
            h = size * rng.uniform(0.2, 1.8, (PARTICLES, 1)) * x.std(axis=0)
            y, there, p = x, here, rng.standard_normal(x.shape)
            energy = np.sum(p**2, axis=1) / 2 - beta * here[0] - here[1]
            for _ in range(LEAPS):
                p = p + h / 2 * (beta * there[2] + there[3])
                there = point(y := y + h * p)
                p = p + h / 2 * (beta * there[2] + there[3])
            moves = (
                np.log(rng.random(PARTICLES))
                < energy - np.sum(p**2, axis=1) / 2 + beta * there[0] + there[1]
            )
            for old, new in zip([x, *here], [y, *there], strict=True):
                old[moves] = new[moves]
            size *= np.exp(moves.mean() - 0.65)
    return {"log_theta": x, "log_evidence": log_evidence}, target.evaluations


runs, costs = zip(*map(run, range(RUNS)), strict=True)
cost = round(np.median(costs))
print(judge_chains([*runs], particles=True, replicates=True, evaluations=cost, report=sys.argv[1]))
