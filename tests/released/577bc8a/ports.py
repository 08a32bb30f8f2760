"""Ports as the release's users wrote them, on its public names alone."""

from functools import partial
from types import SimpleNamespace

import numpy as np


def mala(target, x, n_steps, seed, h=0.06, density=1.0):
    rng, (here, slope) = np.random.default_rng(seed), target.value_and_grad(x)
    for _ in range(n_steps):
        y = x + h**2 / 2 * slope + h * (forth := rng.standard_normal(target.dim))
        there, new_slope = target.value_and_grad(y)
        back = forth + h / 2 * (slope + new_slope)
        if np.log(rng.random()) < there - here + density * (forth @ forth - back @ back) / 2:
            x, here, slope = y, there, new_slope
        yield x


any_target = SimpleNamespace(INFO={"sampler": "metropolis"}, sample_from=mala)
in_three_dimensions = SimpleNamespace(INFO={"small_dim": 3}, sample_from=mala)
biased = SimpleNamespace(sample_from=partial(mala, density=0))
