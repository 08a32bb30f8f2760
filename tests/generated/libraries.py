"""The kernels of real libraries, each as a `sample_from`: as it is, or with one fault put in."""

# ruff: noqa: NPY002
import random
from types import SimpleNamespace
from unittest import mock

import numpy as np


def with_emcee(target, x, n_steps, seed, is_faulty):
    """The fault: the stretch move's factor is z to the power dim."""
    import emcee

    class Move(emcee.moves.StretchMove):
        def get_proposal(self, *arguments):
            proposals, factors = super().get_proposal(*arguments)
            return proposals, factors * target.dim / (target.dim - 1)

    moves = Move() if is_faulty else None
    sampler = emcee.EnsembleSampler(len(x), target.dim, target, moves=moves, vectorize=True)
    sampler.random_state = np.random.RandomState(seed).get_state()
    sampler.run_mcmc(x, n_steps)
    return sampler.get_chain()


def with_zeus(target, x, n_steps, seed, is_faulty):
    """The fault: the slice lies a uniform below the log density, and not an exponential."""
    import zeus

    np.random.seed(seed)
    random.seed(seed)
    sampler = zeus.EnsembleSampler(
        len(x), target.dim, target, tune=False, vectorize=True, verbose=False
    )
    depth = np.random.uniform if is_faulty else np.random.exponential
    with mock.patch.object(np.random, "exponential", depth):
        return [state.copy() for state, *_ in sampler.sample(x, iterations=n_steps, progress=False)]


def with_mici(target, x, n_steps, seed, is_faulty):
    """Dynamic HMC. The fault: a trajectory ends only when its later end has turned."""
    import mici

    def too_soon(system, first, last, _):
        return (last.pos - first.pos) @ (last if last.dir == 1 else first).mom < 0

    system = mici.systems.EuclideanMetricSystem(
        lambda x: -target(x), grad_neg_log_dens=lambda x: -target.value_and_grad(x)[1]
    )
    rng, integrator = np.random.default_rng(seed), mici.integrators.LeapfrogIntegrator(system, 0.05)
    settings = {"max_tree_depth": 4} | ({"termination_criterion": too_soon} if is_faulty else {})
    sampler = mici.samplers.DynamicMultinomialHMC(system, integrator, rng, **settings)
    state = mici.states.ChainState(pos=x, mom=None, dir=1)
    for _ in range(n_steps):
        for transition in sampler.transitions.values():
            state, _ = transition.sample(state, rng)
        yield state.pos


def with_tinyda(target, x, n_steps, seed, is_faulty):
    """Delayed acceptance. The fault: its proposal has a drift, but says that it is symmetric."""
    import tinyDA

    class Walk(tinyDA.GaussianRandomWalk):
        def make_proposal(self, link):
            return super().make_proposal(link) + 0.01

    def level(density):
        prior = SimpleNamespace(logpdf=density.log_prior)
        return tinyDA.BlackBoxLinkFactory(
            np.array, prior, SimpleNamespace(logpdf=density.log_likelihood)
        )

    np.random.seed(seed)
    walk = (Walk if is_faulty else tinyDA.GaussianRandomWalk)(np.eye(target.dim), scaling=0.07)
    chain = tinyDA.DAChain(level(target.coarser()), level(target), walk, 2, x)
    chain.sample(n_steps, progressbar=False)
    return [link.parameters for link in chain.chain_fine[1:]]


ENSEMBLE = {"sampler": "ensemble", "walkers": 128}
LIBRARIES = {
    "emcee": (with_emcee, ENSEMBLE),
    "zeus": (with_zeus, ENSEMBLE),
    "mici": (with_mici, {}),
    "tinyDA": (with_tinyda, {}),
}


def port(name, is_faulty=False):
    kernel, info = LIBRARIES[name]
    return {"INFO": info, "sample_from": lambda *arguments: kernel(*arguments, is_faulty)}
