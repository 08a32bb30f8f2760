"""The kernels of two real libraries, as they are and with a fault put in."""

import contextlib
from unittest import mock

import numpy as np

from poisson64.reference_impl import LogThetaPosterior

from .entry import fault, port
from .metropolis import IN_LOGS
from .samplers import root

LOGPDF = "scipy.stats.multivariate_normal.logpdf"
TARGET = LogThetaPosterior()


def pints_mala(drops_density=False):
    def sample(x, n_steps, seed):
        import pints

        np.random.seed(seed)  # noqa: NPY002
        sampler, states = pints.MALAMCMC(x), []
        sampler.set_epsilon(np.full(64, 0.06))
        for _ in range(n_steps + 1):  # The first only evaluates the start.
            with mock.patch(LOGPDF, lambda *_: 0) if drops_density else contextlib.nullcontext():
                states.append(sampler.tell(TARGET.value_and_grad(sampler.ask()))[0])
        return states[1:]

    return port(IN_LOGS, sample=sample)


def mici_hmc(kinetic_weight=1.0):
    def sample(x, n_steps, seed):
        import mici

        class System(mici.systems.EuclideanMetricSystem):
            def h(self, state):
                return self.h1(state) + kinetic_weight * self.h2(state)

        system = System(
            lambda x: -TARGET(x),
            metric=np.linalg.inv(root() @ root().T),
            grad_neg_log_dens=lambda x: -TARGET.value_and_grad(x)[1],
        )
        rng, states = np.random.default_rng(seed), []
        integrator = mici.integrators.LeapfrogIntegrator(system, 0.15)
        sampler = mici.samplers.StaticMetropolisHMC(system, integrator, rng, n_step=3)
        state = mici.states.ChainState(pos=x, mom=None, dir=1)
        for _ in range(n_steps):
            for transition in sampler.transitions.values():
                state, _ = transition.sample(state, rng)
            states.append(state.pos)
        return states

    return port(IN_LOGS, sample=sample)


RIGHT = {"pints_mala": pints_mala(), "mici_hmc": mici_hmc()}
FAULTY = {
    "pints_mala_without_its_density": fault(pints_mala(True), "proposal-density"),
    "mici_hmc_with_kinetic_energy_times_1_001": fault(mici_hmc(1.001), "proposal-density"),
}
