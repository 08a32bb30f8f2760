"""Ports as the release's users wrote them, on its public names alone."""

from functools import partial
from types import SimpleNamespace

import numpy as np

from poisson64.reference_impl import LogThetaPosterior

target = LogThetaPosterior()


def mala(x, n_steps, seed, h=0.06, density=1.0, is_stale=False, generator=np.random.default_rng):
    rng, (here, slope) = generator(seed), target.value_and_grad(x)
    for _ in range(n_steps):
        y = x + h**2 / 2 * slope + h * (forth := rng.standard_normal(64))
        there, new_slope = target.value_and_grad(y)
        back = forth + h / 2 * (slope + new_slope)
        if np.log(rng.random()) < there - here + density * (forth @ forth - back @ back) / 2:
            x, here, slope = y, there, new_slope
        elif is_stale:
            slope = new_slope
        yield x


def port(**settings):
    info = {"sampler": "metropolis", "parameterization": "log_theta"}
    return SimpleNamespace(INFO=info, sample=partial(mala, **settings))


no_density, slight_density, stale = port(density=0), port(density=0.999), port(is_stale=True)
# The release handed a Metropolis sampler a Generator in every call.
needs_a_generator = port(generator=lambda seed: seed)
