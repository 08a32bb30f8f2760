"""Samplers modelled on public bug reports, and right ones that an exact test could trip over."""

from functools import partial

import numpy as np

from poisson64 import fixtures
from poisson64.reference_impl import forward, log_likelihood, log_posterior, log_prior

from .entry import fault, port
from .samplers import MARKOV, decide, kernel, paper, root, slope, target, tempered, then, walk

SIGMA = 0.0725


def stepwise(
    noise, accepts=lambda u, ratio, n: np.log(u) < ratio, info=None, density=log_posterior
):
    """The paper's sampler. `noise(seed, n_steps)` gives each step's ξ/σ and a maker of u."""

    def sample(theta, n_steps, seed):
        here, states = density(theta), []
        for n, (normal, uniform) in zip(range(n_steps), noise(seed, n_steps), strict=False):
            trial = theta * np.exp(SIGMA * normal)
            ratio = (there := density(trial)) - here + SIGMA * normal.sum()
            if (u := uniform(ratio)) is None or accepts(u, ratio, n):
                theta, here = trial, there
            states.append(theta)
        return np.array(states)

    return port(info, sample=sample)


def plain(seed, n_steps):
    rng = np.random.default_rng(seed)
    while True:
        yield rng.standard_normal(64), lambda _: rng.random()


def lazy(seed, n_steps, apart=False):
    rng = np.random.default_rng(seed)
    other = rng.spawn(1)[0] if apart else rng
    while True:
        yield rng.standard_normal(64), lambda ratio: other.random() if ratio < 0 else None


def uniforms_first(seed, n_steps):
    rng = np.random.default_rng(seed)
    for u in rng.random(n_steps):
        yield rng.standard_normal(64), lambda _, u=u: u


def twins(seed, n_steps):
    one, other = np.random.RandomState(seed), np.random.RandomState(seed)
    while True:
        yield one.standard_normal(64), lambda _: other.random()


def reseeded(seed, n_steps):
    for n in range(n_steps):
        yield next(plain(seed + n, 1))


class Entropy:
    """Ignores the seed, for ξ or only for u, and yet makes the tests repeat."""

    def __init__(self, for_normals):
        self.rng, self.for_normals = np.random.default_rng(5), for_normals

    def __call__(self, seed, n_steps):
        rng = self.rng if self.for_normals else np.random.default_rng(seed)
        while True:
            yield rng.standard_normal(64), lambda _: self.rng.random()


def one_uniform(seed, n_steps):
    rng = np.random.default_rng(seed)
    u = rng.random()
    while True:
        yield rng.standard_normal(64), lambda _: u


def printed(digits):
    return lambda _, states: np.char.mod(f"%.{digits}g", states).astype(float)


def divided_in_float32(theta, n_steps, seed):
    rng, here, states = np.random.default_rng(seed), np.float32(log_likelihood(theta)), []
    for _ in range(n_steps):
        trial = theta * np.exp(xi := SIGMA * rng.standard_normal(64))
        there, rest = np.float32(log_likelihood(trial)), log_prior(trial) - log_prior(theta)
        if not np.exp(there) / np.exp(here) * np.exp(rest + xi.sum()) < rng.random():
            theta, here = trial, there
        states.append(theta)
    return np.array(states)


def loses_hastings(theta, n_steps, seed, after=1000):
    first = walk(theta, min(n_steps, after), seed)
    rest = walk(first[-1], max(0, n_steps - after), seed + 1, hastings=0)
    return np.concatenate([first, rest.reshape(-1, 64)])


def downwards(x, here, rng):
    y = x - 0.15 * rng.random(64)
    return decide(rng, (x, here), (y, target(y)))


def langevin(x, here, rng, size=0.12):
    push = np.clip(size / 2 * slope(x) @ root(), -3, 3)
    return x + size * root() @ (push + rng.standard_normal(64)), here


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
    from .ensembles import stretch_moves

    ball = x + 1e-3 * np.random.default_rng(seed).standard_normal((16, 64))
    ball[0] = x
    return stretch_moves(ball, n_steps, seed)[:, 0]


def sweep_against_its_start(x, here, rng):
    start = here
    for block in range(4):
        y = x + 0.16 * rng.standard_normal(64) * (np.arange(64) % 4 == block)
        if np.log(rng.random()) < (there := target(y)) - start:
            x, here = y, there
    return x, here


def growing_width(x, here, rng):
    y = x + 0.05 * np.exp(0.2 * np.clip(x, -3, 8)) * rng.standard_normal(64)
    return decide(rng, (x, here), (y, target(y)))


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


def on_other_data(theta):
    data = fixtures.z_hat() + 0.05 * np.random.default_rng(0).standard_normal(169)
    return log_prior(theta) - np.sum((forward(theta) - data) ** 2) / 0.005


MESH_16 = partial(log_posterior, mesh=16)

RIGHT = {
    "uniform_only_when_needed": stepwise(lazy),
    "uniform_when_needed_from_its_own_stream": stepwise(partial(lazy, apart=True)),
    "all_uniforms_first": stepwise(uniforms_first),
    "fresh_entropy": lambda: stepwise(Entropy(for_normals=True))(),
    "fresh_entropy_for_the_uniform": lambda: stepwise(Entropy(for_normals=False))(),
    "two_generators_with_one_seed": stepwise(twins),
    "generator_from_seed_plus_step": stepwise(reseeded),
    "states_printed_in_6_digits": then(printed(6)),
    "states_as_8_by_8": then(lambda _, states: states.reshape(-1, 8, 8)),
    "states_yielded": then(lambda _, states: iter(states)),
    "states_in_columns": then(lambda _, states: states.T),
}

FAULTY = {
    "hastings_times_0_98": fault(paper(hastings=0.98), tolerated=["hastings", "balance"]),
    "hastings_times_1_02": fault(paper(hastings=1.02), tolerated=["hastings", "balance"]),
    "likelihood_times_1_001": fault(paper(density=tempered(1.001)), "balance"),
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
    "divided_in_float32": fault(port(sample=divided_in_float32)),
    "divided_in_float32_as_markov": fault(port(MARKOV, sample=divided_in_float32)),
    "one_uniform_for_the_chain": fault(stepwise(one_uniform), "one-uniform"),
    "steps_only_downwards": fault(kernel(downwards), "one-way"),
    "hastings_lost_after_1000_steps": fault(port(sample=loses_hastings), "hastings"),
    "langevin_without_accept_step": fault(kernel(langevin)),
    "proposal_one_plus_sigma_xi": fault(
        paper(draw=lambda rng: np.log1p(SIGMA * rng.standard_normal(64)) / SIGMA),
        "proposal-density",
    ),
    "stretch_with_exponent_of_walkers": fault(
        kernel(partial(stretch, exponent=127, partner=from_the_bank))
    ),
    "sweep_against_its_start": fault(kernel(sweep_against_its_start)),
    "width_grows_with_log_theta": fault(kernel(growing_width)),
    "one_walker_of_a_ball": fault(
        port(MARKOV | {"parameterization": "log_theta"}, sample=ball_of_walkers)
    ),
    "mesh_16_inside": fault(paper(density=MESH_16), "mesh"),
    "mesh_64_inside": fault(paper(density=partial(log_posterior, mesh=64)), "mesh"),
    "mesh_16_inside_without_hastings": fault(
        paper(density=MESH_16, hastings=0), "mesh", "hastings"
    ),
    "mesh_16_inside_and_stale": fault(paper(density=MESH_16, stale=True), "mesh", "stale-density"),
    "other_data_inside": fault(paper(density=on_other_data), "data"),
    "no_hastings_and_likelihood_doubled": fault(
        paper(density=tempered(2), hastings=0), "hastings", "tempered"
    ),
    "slight_temperature_and_stale": fault(
        paper(density=tempered(1.001), stale=True), "balance", "stale-density"
    ),
    "rejects_above_1000": fault(port(sample=bounded_walk), "stuck"),
    "rejects_above_1000_as_markov": fault(port(MARKOV, sample=bounded_walk), "stuck"),
    "states_transposed": fault(
        then(lambda _, states: states.reshape(-1, 8, 8).swapaxes(1, 2)), "sample-order"
    ),
    "states_flattened_by_columns": fault(then(lambda _, states: states.T.ravel()), "sample-order"),
}
