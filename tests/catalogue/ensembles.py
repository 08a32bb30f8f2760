"""Ensemble samplers: the real emcee, and moves written out."""

from functools import partial

import emcee
import numpy as np

from poisson64 import fixtures
from poisson64.reference_impl import log_posterior

from .entry import fault, port
from .samplers import IN_LOGS, MARKOV, decide, kernel


def target(x, jacobian=1):
    return log_posterior(np.exp(x)) + jacobian * x.sum(axis=-1)


def with_emcee(x, n_steps, seed, density=target, moves=None):
    sampler = emcee.EnsembleSampler(len(x), 64, density, moves=moves, vectorize=True)
    sampler.random_state = np.random.RandomState(seed).get_state()
    sampler.run_mcmc(x, n_steps)
    return sampler.get_chain()


class OtherExponent(emcee.moves.StretchMove):
    def __init__(self, exponent):
        super().__init__()
        self.exponent = exponent

    def get_proposal(self, *arguments):
        proposals, factors = super().get_proposal(*arguments)
        return proposals, factors * self.exponent / 63


def stretch_moves(x, n_steps, seed):
    rng, x, here = np.random.default_rng(seed), x.copy(), target(x)
    halves, states = np.array_split(np.arange(len(x)), 2), np.empty((n_steps, *x.shape))
    for n in range(n_steps):
        for ours, theirs in (halves, halves[::-1]):
            z, other = (rng.random(len(ours)) + 1) ** 2 / 2, x[rng.choice(theirs, len(ours))]
            there = target(y := other + z[:, None] * (x[ours] - other))
            accept = np.log(rng.random(len(ours))) < there - here[ours] + 63 * np.log(z)
            x[ours[accept]], here[ours[accept]] = y[accept], there[accept]
        states[n] = x
    return states


def stretch(x, here, rng, exponent, partner):
    z = (rng.random() + 1) ** 2 / 2
    other = partner(x, rng)
    y = other + z * (x - other)
    return decide(rng, (x, here), (y, target(y)), exponent * np.log(z))


BANK = np.log(fixtures.posterior_draws()[-500:])


def from_the_bank(x, rng):
    return BANK[rng.integers(len(BANK))]


def ball_of_walkers(x, n_steps, seed):
    """One walker of an ensemble whose others start in a small ball round it."""
    ball = x + 1e-3 * np.random.default_rng(seed).standard_normal((16, 64))
    ball[0] = x
    return stretch_moves(ball, n_steps, seed)[:, 0]


def ensemble(sample, walkers=128):
    info = {"sampler": "ensemble", "walkers": walkers, "parameterization": "log_theta"}
    return port(info, sample=sample)


RIGHT = {
    "emcee": ensemble(with_emcee),
    "emcee_with_differential_evolution": ensemble(
        partial(with_emcee, moves=emcee.moves.DEMove(gamma0=0.1)), walkers=160
    ),
    "ten_walkers": ensemble(stretch_moves, walkers=10),
}

FAULTY = {
    "emcee_without_jacobian": fault(
        ensemble(partial(with_emcee, density=partial(target, jacobian=0))), "hastings"
    ),
    "emcee_with_exponent_of_walkers": fault(
        ensemble(partial(with_emcee, moves=OtherExponent(127)))
    ),
    "emcee_without_exponent": fault(ensemble(partial(with_emcee, moves=OtherExponent(0)))),
    # Single walkers, declared `markov`.
    "stretch_with_exponent_of_walkers": fault(
        kernel(partial(stretch, exponent=127, partner=from_the_bank))
    ),
    "one_walker_of_a_ball": fault(port(MARKOV | IN_LOGS, sample=ball_of_walkers)),
}
