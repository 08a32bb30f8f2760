"""Samplers at the limits of the suite, which it does not promise to judge."""

from functools import partial

import numpy as np

from poisson64.reference_impl import log_posterior

from .adaptive import parallel_tempering
from .entry import port
from .gradient_kernels import langevin, mala
from .kernels import one_cell
from .samplers import IN_LOGS, MARKOV, decide, kernel, paper, target, walk


def slows_down_when_stiff(x, here, rng):
    """It seldom moves from stiff states, and yet has no bound."""
    y = x + 0.07 * rng.standard_normal(64)
    if rng.random() > 1 / (1 + np.exp(1.5 * (max(x.max(), y.max()) - 5))):
        return x, here
    return decide(rng, (x, here), (y, target(y)))


def on_mesh_16(x):
    return log_posterior(np.exp(x), mesh=16) + x.sum()


def subchain_with_the_wrong_link(x, here, rng):
    """The ratio has the subchain's last link but one, where its first belongs."""
    links = [(x, on_mesh_16(x))]
    for _ in range(2):
        y = links[-1][0] + 0.0725 * rng.standard_normal(64)
        links.append(decide(rng, links[-1], (y, on_mesh_16(y))))
    y, coarse = links[-1]
    stale = links[-2][1] - target(links[-2][0])
    return decide(rng, (x, here), (y, target(y)), stale + here - coarse)


def cycles_through_stored_steps(theta, n_steps, seed):
    rng = np.random.default_rng(seed)
    stored = iter(np.resize(rng.standard_normal((min(n_steps, 1000), 64)), (n_steps, 64)))
    return walk(theta, n_steps, seed + 1, draw=lambda _: next(stored))


# Right, but they move too little to be judged.
BADLY_TUNED = {
    "one_cell_far_too_wide": kernel(partial(one_cell, width=25)),
    "walk_far_too_wide": paper(MARKOV, sigma=2),
    "papers_walk_far_too_wide": paper(sigma=2),
    "walk_far_too_narrow": paper(MARKOV, sigma=1e-6),
    "mala_far_too_wide": port(MARKOV | IN_LOGS, sample=partial(mala, size=1.2)),
    "slows_down_when_stiff": kernel(slows_down_when_stiff),
}

# They may get the wrong verdict, and docs/evidence.md says so of each.
MAY_BE_MISJUDGED = {
    "subchain_with_the_wrong_link": kernel(subchain_with_the_wrong_link),
    "cycles_through_stored_steps": port(sample=cycles_through_stored_steps),
    "small_langevin_steps": kernel(partial(langevin, size=0.03)),
    "tempering_declared_markov": port(MARKOV | IN_LOGS, sample=parallel_tempering),
}
