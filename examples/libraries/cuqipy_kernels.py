"""The samplers of CUQIpy, unchanged: `poisson64 check cuqipy_kernels.py:mala --python=ENV`.

CUQIpy pins an older NumPy and ArviZ, so it gets an environment of its own.
"""

# ruff: noqa: NPY002
from functools import cache

import cuqi
import numpy as np
from cuqi.distribution import Gaussian, Posterior, UserDefinedDistribution
from cuqi.likelihood import UserDefinedLikelihood
from cuqi.sampler import CWMH, MALA, MH, NUTS, PCN, ULA


@cache
def as_a_density(target, origin):
    """Each of these gives the law of x - origin."""
    return UserDefinedDistribution(
        dim=target.dim,
        logpdf_func=lambda x: target(x + origin),
        gradient_func=lambda x: target.value_and_grad(x + origin)[1],
        name="x",
    )


@cache
def as_a_posterior(target, origin):
    prior = Gaussian(np.full(target.dim, target.prior_mean - origin), target.prior_sd**2, name="x")
    likelihood = UserDefinedLikelihood(
        target.dim, lambda x: target.log_likelihood(x + origin), geometry=prior.geometry
    )
    return Posterior(likelihood, prior)


def port(method, kind, law=as_a_density, is_centred=False, usual_step=None, **settings):
    """If it `is_centred`, the sampler sees x less the prior's mean."""

    def sample_from(target, x, n_steps, seed, step_size=None):
        np.random.seed(seed)
        origin = target.prior_mean if is_centred else 0.0
        step = {"scale": step_size} if step_size else {}
        sampler = method(law(target, origin), initial_point=x - origin, **settings | step)
        sampler.initialize()
        for _ in range(n_steps):
            sampler.step()  # `sample` is a loop over this, with a progress bar.
            yield origin + np.asarray(sampler.current_point)

    info = {"name": "CUQIpy", "version": cuqi.__version__, "sampler": kind, "step_size": usual_step}
    return {"INFO": info, "sample_from": sample_from}


random_walk = port(MH, "metropolis", scale=0.06)
componentwise = port(CWMH, "markov", scale=0.4)
mala = port(MALA, "metropolis", scale=0.05**2)
ula = port(ULA, "unadjusted", usual_step=5e-4)
nuts = port(NUTS, "markov", step_size=0.05, max_depth=3)
pcn = port(PCN, "metropolis", as_a_posterior, scale=0.01)
pcn_centred = port(PCN, "metropolis", as_a_posterior, is_centred=True, scale=0.01)
