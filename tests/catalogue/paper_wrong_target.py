"""The paper's sampler on a density that is not the posterior, alone or with a second fault."""

from functools import partial

import numpy as np

from poisson64 import fixtures
from poisson64.reference_impl import forward, log_likelihood, log_posterior, log_prior
from poisson64.reference_impl.problem import theta_hat

from .entry import fault, port
from .samplers import MARKOV, SIGMA, paper, printed, tempered, walk

Z_HAT = fixtures.z_hat()
MESH_16 = partial(log_posterior, mesh=16)


def misfit_of(z, data=Z_HAT):
    return lambda theta: log_prior(theta) - np.sum((z(theta) - data) ** 2) / 0.005


def on_other_data(theta):
    data = fixtures.z_hat() + 0.05 * np.random.default_rng(0).standard_normal(169)
    return log_prior(theta) - np.sum((forward(theta) - data) ** 2) / 0.005


def a_rounded_surrogate(theta):
    return forward(np.exp(np.round(np.log(theta), 2)))


def on_a_wide_prior(hastings):
    def density(theta):
        return log_likelihood(theta) + log_prior(theta) / 4

    return port(log_posterior=density, sample=partial(walk, density=density, hastings=hastings))


def below_1000(theta):
    return log_posterior(theta) if theta.max() <= 1000 else -np.inf


def bounded_walk(theta, n_steps, seed):
    rng, here, states = np.random.default_rng(seed), log_posterior(theta), []
    for _ in range(n_steps):
        trial = theta * np.exp(xi := SIGMA * rng.standard_normal(64))
        if np.log(rng.random()) < (there := below_1000(trial)) - here + xi.sum():
            theta, here = trial, there
        states.append(theta)
    return np.array(states)


FAULTY = {
    # The weights of likelihood and prior.
    "samples_the_prior": fault(paper(density=log_prior), "samples-prior"),
    "likelihood_times_1_3": fault(paper(density=tempered(1.3)), "tempered"),
    "likelihood_times_0_5": fault(paper(density=tempered(0.5)), "tempered"),
    "likelihood_times_1_001": fault(paper(density=tempered(1.001)), "balance"),
    "posterior_times_0_5": fault(paper(density=lambda t: log_posterior(t) / 2), "tempered"),
    "prior_twice": fault(paper(density=lambda t: log_posterior(t) + log_prior(t)), "sampler-prior"),
    "prior_left_out_inside": fault(paper(density=log_likelihood), "sampler-prior"),
    "prior_times_1_001": fault(
        paper(density=lambda t: log_posterior(t) + 0.001 * log_prior(t)), "balance"
    ),
    "prior_times_1_001_in_7_digits": fault(
        port(
            sample=lambda *a: printed(7)(
                0, walk(*a, density=lambda t: log_posterior(t) + 0.001 * log_prior(t))
            )
        ),
        tolerated=["balance"],
    ),
    "right_kernel_on_a_wide_prior": fault(on_a_wide_prior(1), "prior-width"),
    # The model and the data inside the sampler.
    "mesh_16_inside": fault(paper(density=MESH_16), "mesh"),
    "mesh_64_inside": fault(paper(density=partial(log_posterior, mesh=64)), "mesh"),
    "mesh_8_inside_as_markov": fault(paper(MARKOV, density=partial(log_posterior, mesh=8)), "mesh"),
    "other_data_inside": fault(paper(density=on_other_data), "data"),
    "inverse_crime_inside": fault(paper(density=misfit_of(forward, forward(theta_hat()))), "data"),
    "one_measurement_left_out": fault(
        paper(density=misfit_of(lambda t: forward(t)[:-1], Z_HAT[:-1]))
    ),
    "flipped_theta_inside": fault(
        paper(density=misfit_of(lambda t: forward(t.reshape(8, 8)[::-1].ravel()))), "order"
    ),
    "rounded_surrogate_inside": fault(paper(density=misfit_of(a_rounded_surrogate))),
    # The support.
    "rejects_above_1000": fault(port(sample=bounded_walk), "stuck"),
    "rejects_above_1000_as_markov": fault(port(MARKOV, sample=bounded_walk), "stuck"),
    # Two faults at once.
    "no_hastings_on_a_wide_prior": fault(on_a_wide_prior(0), "prior-width", "hastings"),
    "no_hastings_and_likelihood_doubled": fault(
        paper(density=tempered(2), hastings=0), "hastings", "tempered"
    ),
    "other_data_inside_and_half_hastings": fault(
        paper(density=on_other_data, hastings=0.5), "data", "hastings"
    ),
    "slight_temperature_and_stale": fault(
        paper(density=tempered(1.001), stale=True), "balance", "stale-density"
    ),
    "mesh_16_inside_without_hastings": fault(
        paper(density=MESH_16, hastings=0), "mesh", "hastings"
    ),
    "mesh_16_inside_and_stale": fault(paper(density=MESH_16, stale=True), "mesh", "stale-density"),
    "mesh_8_inside_and_log10": fault(
        paper(density=partial(log_posterior, mesh=8), log=np.log10), "mesh", "tempered"
    ),
}
