"""Samplers in JAX and PyTorch, as their users write them. Each can have one fault put in."""

from functools import partial

import blackjax
import jax
import numpy as np
import torch
from numpyro.infer.hmc import hmc as numpyro_hmc

STEP = 0.05


def in_jax(make, kind):
    """`make(target)` gives a kernel's `init`, and its `step` from a key and a state."""

    @partial(jax.jit, static_argnums=2)
    def sample_from(target, x, n_steps, seed):
        init, step = make(target)

        def advance(state, key):
            state = step(key, state)[0]
            return state, state.position

        return jax.lax.scan(advance, init(x), jax.random.split(jax.random.key(seed), n_steps))[1]

    return {"INFO": {"sampler": kind, "backend": "jax"}, "sample_from": sample_from}


def blackjax_port(name, fault=None):
    def make(target):
        density, mass = (
            (lambda x: 1.01 * target(x)) if fault == "tempered" else target,
            np.ones(target.dim),
        )
        init, step = {
            "mala": lambda: blackjax.mala(density, STEP**2 / 2),
            "hmc": lambda: blackjax.hmc(density, 0.6 * STEP, mass, 3),
            "nuts": lambda: blackjax.nuts(density, STEP, mass, max_num_doublings=5),
        }[name]()

        def stale(key, state):
            return (step(key, state)[0]._replace(logdensity_grad=state.logdensity_grad),)

        def reused(_, state):
            return step(jax.random.key(0), state)

        return init, {"stale gradient": stale, "one key": reused}.get(fault, step)

    return in_jax(make, "markov" if name == "nuts" else "metropolis")


def numpyro_nuts():
    @partial(jax.jit, static_argnums=2)
    def sample_from(target, x, n_steps, seed):
        init, step = numpyro_hmc(lambda x: -target(x), algo="NUTS")
        fixed = {"adapt_step_size": False, "adapt_mass_matrix": False, "max_tree_depth": 5}
        state = init(x, 0, step_size=STEP, rng_key=jax.random.key(seed), **fixed)
        return jax.lax.scan(lambda old, _: (new := step(old), new.z), state, length=n_steps)[1]

    return {"INFO": {"backend": "jax"}, "sample_from": sample_from}


def torch_mala(weight=1.0):
    def sample_from(target, x, n_steps, seed):
        def point(x):
            value = target(x := x.detach().requires_grad_())
            return (
                x.detach(),
                value.detach(),
                x.detach() + STEP**2 / 2 * torch.autograd.grad(value, x)[0],
            )

        torch.manual_seed(seed)
        x, here, centre = point(torch.tensor(x))
        for _ in range(n_steps):
            y, there, back = point(centre + STEP * torch.randn_like(x))
            log_q = (((y - centre) ** 2).sum() - ((x - back) ** 2).sum()) / (2 * STEP**2)
            if torch.rand((), dtype=x.dtype).log() < there - here + weight * log_q:
                x, here, centre = y, there, back
            yield x

    return {"INFO": {"sampler": "metropolis", "backend": "torch"}, "sample_from": sample_from}
