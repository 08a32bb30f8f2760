"""The kernels of BlackJAX, unchanged: `poisson64 check blackjax_kernels.py:nuts`."""

from functools import partial

import blackjax
import jax
import jax.numpy as jnp

jax.config.update("jax_enable_x64", True)


def port(make, kind, warm_up=None, **declared):
    """`make(target, **settings)` gives an algorithm. Single steps are compiled, for any length."""

    @jax.jit
    def start(target, x, seed, settings):
        key, now = jax.random.split(jax.random.PRNGKey(seed))
        return key, make(target, **settings).init(x, now)

    @jax.jit
    def step(target, key, state, settings):
        key, now = jax.random.split(key)
        return key, make(target, **settings).step(now, state)[0]

    def sample_from(target, x, n_steps, seed, **settings):
        key, state = start(target, x, seed, settings)
        for _ in range(n_steps):
            key, state = step(target, key, state, settings)
            yield state.position

    info = {"name": "BlackJAX", "version": blackjax.__version__, "backend": "jax", "sampler": kind}
    return {"INFO": info | declared, "sample_from": sample_from, "warm_up": warm_up}


def with_unit_mass(algorithm, step_size, target, **settings):
    return algorithm(target, step_size, jnp.ones(target.dim), **settings)


def on_ellipses(target):
    mean, variance = jnp.full(target.dim, target.prior_mean), target.prior_sd**2
    return blackjax.elliptical_slice(
        target.log_likelihood, mean=mean, cov=jnp.full(target.dim, variance)
    )


def with_a_latent_gaussian(target):
    mean, variance = jnp.full(target.dim, target.prior_mean), target.prior_sd**2
    return blackjax.mgrad_gaussian(
        target.log_likelihood, variance * jnp.eye(target.dim), mean, step_size=0.0025
    )


@jax.jit
def in_windows(target, x, seed):
    adaptation = blackjax.window_adaptation(blackjax.nuts, target, max_num_doublings=4)
    (state, tuned), _ = adaptation.run(jax.random.PRNGKey(seed), x, num_steps=500)
    return state.position, {name: tuned[name] for name in ("step_size", "inverse_mass_matrix")}


random_walk = port(lambda target: blackjax.normal_random_walk(target, 0.06), "metropolis")
mala = port(lambda target: blackjax.mala(target, 0.05**2 / 2), "metropolis")
barker = port(lambda target: blackjax.barker(target, 0.05), "markov")
hmc = port(partial(with_unit_mass, blackjax.hmc, 0.03, num_integration_steps=3), "metropolis")
mhmc = port(partial(with_unit_mass, blackjax.mhmc, 0.04, num_integration_steps=4), "markov")
dhmc = port(partial(with_unit_mass, blackjax.dhmc, 0.04), "markov")
ghmc = port(partial(with_unit_mass, blackjax.ghmc, 0.04, alpha=0.3, delta=0.1), "markov")
nuts = port(partial(with_unit_mass, blackjax.nuts, 0.05, max_num_doublings=4), "markov")
window_adaptation = port(partial(blackjax.nuts, max_num_doublings=4), "markov", in_windows)
mclmc = port(partial(blackjax.mclmc, L=4.0), "unadjusted", step_size=0.3)
adjusted_mclmc = port(
    lambda target: blackjax.adjusted_mclmc(target, 0.3, integration_steps_params=(2,)), "markov"
)
elliptical_slice = port(on_ellipses, "markov")
mgrad_gaussian = port(with_a_latent_gaussian, "markov")
slice_sampling = port(
    lambda target: blackjax.slice_sampling(target, width=0.5, max_expansions=4), "markov"
)
