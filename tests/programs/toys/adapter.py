"""No port, but answers that are easy to foresee. The files beside it give the same ones."""

import numpy as np

INFO = {"sampler": "ensemble", "walkers": 3}


def log_prior(theta):
    raise ValueError('it "broke"')


def jac_forward(theta):
    return np.outer(np.arange(1, 170), theta)


def hvp_log_posterior(theta, v):
    return theta + v


def sample(starts, n_steps, seed):
    return [starts * (seed + step + 1) for step in range(n_steps)]
