"""emcee's ensemble with differential evolution, from a small ball around θ = 1."""

import emcee
import numpy as np

from poisson64.conformance import judge_chains
from poisson64.reference_impl import LogThetaPosterior

WALKERS = 160


def run(steps, seed):
    """Returns the arguments of `judge_chains`."""
    np.random.seed(seed)  # noqa: NPY002  emcee copies NumPy's global generator.
    target, thin = LogThetaPosterior(), max(1, steps // 1000)
    start = 0.05 * np.random.default_rng(seed).standard_normal((WALKERS, 64))
    # With `vectorize`, half of the walkers are solved as one batch, which is much faster.
    sampler = emcee.EnsembleSampler(WALKERS, 64, target, moves=emcee.moves.DEMove(), vectorize=True)
    sampler.run_mcmc(start, steps // thin, thin_by=thin)
    return {
        "draws": sampler.get_chain(),
        "log_theta": True,
        "walkers": WALKERS,
        "evaluations": target.evaluations,
    }


if __name__ == "__main__":
    print(judge_chains(**run(steps=100_000, seed=0)))
