"""The moves of emcee, unchanged: `poisson64 check emcee_kernels.py:stretch`."""

import emcee
import numpy as np
from emcee import moves

WALKERS = 160  # The moves want at least twice `dim`, and KDEMove a few more.


def port(make):
    """`make(dim)` gives a move, or a list of moves with their weights."""

    def sample_from(target, x, n_steps, seed):
        sampler = emcee.EnsembleSampler(
            len(x), target.dim, target, moves=make(target.dim), vectorize=True
        )
        sampler.random_state = np.random.RandomState(seed).get_state()
        sampler.run_mcmc(x, n_steps, skip_initial_state_check=True)
        return sampler.get_chain()

    info = {"name": "emcee", "version": emcee.__version__}
    return {"INFO": info | {"sampler": "ensemble", "walkers": WALKERS}, "sample_from": sample_from}


stretch = port(lambda dim: moves.StretchMove())
differential = port(lambda dim: moves.DEMove())
snooker = port(lambda dim: moves.DESnookerMove())
snooker_mixture = port(lambda dim: [(moves.DEMove(), 0.8), (moves.DESnookerMove(), 0.2)])
kde = port(lambda dim: moves.KDEMove())
gaussian = port(lambda dim: moves.GaussianMove(0.06**2))
gaussian_one_coordinate = port(lambda dim: moves.GaussianMove(0.4**2, mode="random"))
gaussian_matrix = port(lambda dim: moves.GaussianMove(0.06**2 * np.eye(dim)))
