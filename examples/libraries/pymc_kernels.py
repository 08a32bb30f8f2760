"""The step methods of PyMC, unchanged: `poisson64 check pymc_kernels.py:nuts`.

Tuning is off, so that each step depends on its state alone.
"""

from functools import cache

import numpy as np
import pymc as pm
import pytensor.tensor as pt


class Density(pt.Op):
    """The target of the call that is under way. So a model is compiled once for each `dim`."""

    itypes, otypes, target = [pt.dvector], [pt.dscalar, pt.dvector], None

    def perform(self, node, inputs, outputs):
        outputs[0][0], outputs[1][0] = map(np.asarray, Density.target.value_and_grad(*inputs))

    def grad(self, inputs, weights):
        return [weights[0] * self(*inputs)[1]]


def port(make, kind):
    """`make(dim)` gives a step method, within a model."""

    @cache
    def compiled(dim):
        with pm.Model():
            pm.Potential("density", Density()(pm.Flat("x", shape=dim))[0])
            method = make(dim)
        method.stop_tuning()
        return method, method.sampling_state

    def sample_from(target, x, n_steps, seed):
        Density.target = target
        method, as_new = compiled(target.dim)
        method.sampling_state = as_new
        method.set_rng(np.random.default_rng(seed))
        point = {"x": x}
        for _ in range(n_steps):
            point, _ = method.step(point)
            yield point["x"]

    info = {"name": "PyMC", "version": pm.__version__, "sampler": kind}
    return {"INFO": info, "sample_from": sample_from}


def leapfrog(step_size, dim):
    """PyMC divides `step_scale` by the fourth root of the dimension."""
    return {"step_scale": step_size * dim**0.25, "scaling": np.ones(dim)}


metropolis = port(lambda dim: pm.Metropolis(scaling=0.4), "markov")
slice_sampling = port(lambda dim: pm.Slice(w=1.0), "markov")
hmc = port(lambda dim: pm.HamiltonianMC(path_length=0.1, **leapfrog(0.03, dim)), "metropolis")
nuts = port(lambda dim: pm.NUTS(max_treedepth=4, **leapfrog(0.05, dim)), "markov")
