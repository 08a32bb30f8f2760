"""Tempered SMC from the prior. It finds its temperatures and tunes its HMC moves as it goes."""

import numpy as np
from scipy import optimize, special

from poisson64.conformance import judge_chains
from poisson64.reference_impl import LogThetaPosterior

KEPT, MOVES, LEAPS = 0.8, 4, 8  # The share of the ESS that a stage keeps, and the work after it.


@np.errstate(all="ignore")  # A trajectory that diverges is rejected.
def run(steps, seed):
    """`steps` counts the particles. Returns the arguments of `judge_chains`."""
    target, rng = LogThetaPosterior(), np.random.default_rng(seed)

    def point(x):
        """The log-likelihood, the log-prior, and their gradients."""
        (value, slope), prior = target.value_and_grad(x), target.log_prior(x)
        pull = (target.prior_mean - x) / target.prior_sd**2
        return value - prior, prior, slope - pull, pull

    def ess_beyond(rise):
        weights = special.softmax(rise * here[0])
        return 1 / (weights @ weights) / steps - KEPT

    x = rng.normal(target.prior_mean, target.prior_sd, (steps, 64))
    here, beta, size, log_evidence = point(x), 0.0, 0.3, 0.0
    while beta < 1:
        rise = 1 - beta if ess_beyond(1 - beta) > 0 else optimize.brentq(ess_beyond, 0, 1 - beta)
        beta, log_evidence = (
            beta + rise,
            log_evidence + special.logsumexp(rise * here[0], b=1 / steps),
        )
        marks = (rng.random() + np.arange(steps)) / steps
        kept = np.searchsorted(np.cumsum(special.softmax(rise * here[0])), marks).clip(
            max=steps - 1
        )
        x, here = x[kept], [part[kept] for part in here]
        for _ in range(MOVES):
            h = size * rng.uniform(0.2, 1.8, (steps, 1)) * x.std(axis=0)
            y, there, p = x, here, rng.standard_normal(x.shape)
            energy = np.sum(p**2, axis=1) / 2 - beta * here[0] - here[1]
            for _ in range(LEAPS):
                p = p + h / 2 * (beta * there[2] + there[3])
                there = point(y := y + h * p)
                p = p + h / 2 * (beta * there[2] + there[3])
            moves = (
                np.log(rng.random(steps))
                < energy - np.sum(p**2, axis=1) / 2 + beta * there[0] + there[1]
            )
            for old, new in zip([x, *here], [y, *there], strict=True):
                old[moves] = new[moves]
            size *= np.exp(moves.mean() - 0.65)
    draws = {"log_theta": x, "log_evidence": log_evidence}
    return {"draws": draws, "particles": True, "evaluations": target.evaluations}


if __name__ == "__main__":
    print(judge_chains(**run(steps=1024, seed=0)))
