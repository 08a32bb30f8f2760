"""The kernels of NumPyro, unchanged: `poisson64 check numpyro_kernels.py:nuts`.

Adaptation is off, so that each step depends on its state alone.
"""

from functools import partial

import jax
import numpyro
from numpyro.infer import AIES, ESS, HMC, NUTS, SA, BarkerMH

jax.config.update("jax_enable_x64", True)
WALKERS = 128  # NumPyro wants twice `dim`.
FIXED = {"adapt_step_size": False, "adapt_mass_matrix": False}


def port(make, kind):
    """`make(potential_fn=…)` gives a kernel. Single steps are compiled, for any length to reuse."""

    def begun(target, x, seed):
        kernel, key = make(potential_fn=lambda x: -target(x)), jax.random.PRNGKey(seed)
        keys = jax.random.split(key, len(x)) if x.ndim > 1 else key
        return kernel, kernel.init(keys, 0, x, (), {})

    @jax.jit
    def start(target, x, seed):
        return begun(target, x, seed)[1]

    @jax.jit
    def step(target, state):
        kernel, _ = begun(target, state.z, 0)  # `init` completes a kernel. JAX drops its result.
        return kernel.sample(state, (), {})

    def sample_from(target, x, n_steps, seed):
        state = start(target, x, seed)
        for _ in range(n_steps):
            state = step(target, state)
            yield state.z

    info = {"name": "NumPyro", "version": numpyro.__version__, "backend": "jax", "sampler": kind}
    if kind == "ensemble":
        info["walkers"] = WALKERS
    return {"INFO": info, "sample_from": sample_from}


class PointsOfSA:
    """SA's state is a set of points, of which an update may replace one. Here they are the walkers,
    and a step is as many updates as there are points."""

    def __init__(self, potential_fn):
        self.potential = potential_fn
        self.kernel = SA(potential_fn=potential_fn, adapt_state_size=WALKERS, dense_mass=False)

    def init(self, keys, num_warmup, x, *model):
        state = self.kernel.init(keys[0], num_warmup, x[0], *model)
        points = state.adapt_state._replace(zs=x, pes=self.potential(x))
        return state._replace(z=x, adapt_state=points)

    def sample(self, state, *model):
        def update(_, state):
            return self.kernel.sample(state, *model)

        state = jax.lax.fori_loop(0, WALKERS, update, state._replace(z=state.z[0]))
        return state._replace(z=state.adapt_state.zs)


hmc = port(partial(HMC, step_size=0.03, trajectory_length=0.1, **FIXED), "metropolis")
nuts = port(partial(NUTS, step_size=0.05, max_tree_depth=4, **FIXED), "markov")
barker = port(partial(BarkerMH, step_size=0.05, **FIXED), "markov")
aies = port(AIES, "ensemble")
ess = port(partial(ESS, init_mu=0.2, tune_mu=False), "ensemble")
sa = port(PointsOfSA, "ensemble")
