"""emcee's ensemble with differential evolution, at emcee's default scale."""

import emcee
import numpy as np

INFO = {"name": "emcee", "sampler": "ensemble", "walkers": 160}
BUDGET = 2_000_000


def sample_from(target, x, n_steps, seed):
    # With `vectorize`, half of the walkers are solved as one batch, which is much faster.
    sampler = emcee.EnsembleSampler(*x.shape, target, moves=emcee.moves.DEMove(), vectorize=True)
    sampler.random_state = np.random.RandomState(seed).get_state()
    sampler.run_mcmc(x, n_steps, skip_initial_state_check=True)
    return sampler.get_chain()
