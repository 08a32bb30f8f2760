"""Ports of kinds that are easy to misjudge: slow, unseeded, stateful, or wrong in the adapter."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from poisson64 import reference_impl as reference
from poisson64.reference_impl.plain import plain_solver

from .entry import fault, port
from .field import langevin
from .samplers import MARKOV, decide, fit, kernel, paper, root, slope, target, walk

IN_LOGS = {"parameterization": "log_theta"}
ADAPTIVE = {"sampler": "adaptive"} | IN_LOGS


def one_cell(x, here, rng, width, cells=64):
    y = x + width * rng.standard_normal() * (np.arange(64) == rng.integers(cells))
    return decide(rng, (x, here), (y, target(y)))


def parallel_tempering(x, n_steps, seed, powers=(1, 0.6)):
    """All replicas start at x, so the hot one is out of equilibrium."""
    rng, powers, states = np.random.default_rng(seed), np.array(powers), np.empty((n_steps, 64))
    replicas = np.tile(x, (len(powers), 1))
    fits = fit(replicas)
    for n in range(n_steps):
        trials = replicas + 0.08 / powers[:, None] ** 0.5 * rng.standard_normal(replicas.shape)
        prior = np.sum((replicas - 4) ** 2 - (trials - 4) ** 2, axis=1) / 8
        taken = np.log(rng.random(len(powers))) < powers * ((new := fit(trials)) - fits) + prior
        replicas[taken], fits[taken] = trials[taken], new[taken]
        if np.log(rng.random()) < (powers[0] - powers[1]) * (fits[1] - fits[0]):
            replicas, fits = replicas[::-1].copy(), fits[::-1].copy()
        states[n] = replicas[0]
    return states


def unseeded(theta, n_steps, seed):
    here, states = reference.log_posterior(theta), []
    for _ in range(n_steps):
        trial = theta * np.exp(xi := 0.0725 * np.random.randn(64))  # noqa: NPY002
        there = reference.log_posterior(trial)
        if np.log(np.random.rand()) < there - here + xi.sum():  # noqa: NPY002
            theta, here = trial, there
        states.append(theta)
    return states


def mala(x, n_steps, seed, size=0.2, keeps_rejected_gradient=False):
    rng, here, push, states = np.random.default_rng(seed), target(x), slope(x) @ root(), []
    for _ in range(n_steps):
        noise = rng.standard_normal(64)
        y = x + size * root() @ (noise + size / 2 * push)
        if np.ptp(y) < 25:
            there, new = target(y), slope(y) @ root()
            back = noise + size / 2 * (push + new)
            if np.log(rng.random()) < there - here + (noise @ noise - back @ back) / 2:
                x, here, push = y, there, new
            elif keeps_rejected_gradient:
                push = new
        states.append(x)
    return states


def adapts_for_ever(x, n_steps, seed, window=200, least=0.03, share=0.25):
    rng, here, states = np.random.default_rng(seed), target(x), np.empty((n_steps, 64))
    widths = np.full(64, 0.07)
    for n in range(n_steps):
        if n >= window and n % 10 == 0:
            widths = least + share * states[n - window : n].std(axis=0)
        y = x + widths * rng.standard_normal(64)
        states[n], here = decide(rng, (x, here), (y, target(y)))
        x = states[n]
    return states


def on_mesh_16(x):
    return reference.log_posterior(np.exp(x), mesh=16) + x.sum()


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


def with_gauss_point(theta, point=0.5773502619896257):
    """The right one is 0.5773502691896257."""
    mesh, ends = plain_solver(), np.array([[1 - point, 1 + point], [1 + point, 1 - point]]) / 2
    mass, stiffness = ends @ ends.T / 2, np.array([[1, -1], [-1, 1]])
    local = np.kron(mass, stiffness) + np.kron(stiffness, mass)
    i, j = np.broadcast_arrays(mesh.element_nodes[:, :, None], mesh.element_nodes[:, None])
    values = theta[mesh.element_cell, None, None] * local
    matrix = sparse.csc_array((values.ravel(), (i.ravel(), j.ravel())))[:-1, :-1]
    return mesh.M @ spsolve(matrix, mesh.load)


def for_lists(function):
    def strict(theta, *arguments):
        if not isinstance(theta, list):
            raise TypeError(f"expected a list, not {type(theta).__name__}")
        return function(np.array(theta), *arguments)

    return strict


def value_and_gradient(theta):
    return reference.log_posterior(theta), reference.grad_log_posterior(theta)


RIGHT = {
    "constant_of_a_million": port(log_posterior=lambda t: reference.log_posterior(t) - 1e6),
    "unseeded": port(sample=unseeded),
    "parallel_tempering": port(ADAPTIVE, sample=parallel_tempering),
}
# Right, but too slow to be judged.
SLOW = {
    "one_cell_far_too_wide": kernel(partial(one_cell, width=25)),
    "walk_far_too_wide": paper(MARKOV, sigma=2),
    "papers_walk_far_too_wide": paper(sigma=2),
    "walk_far_too_narrow": paper(MARKOV, sigma=1e-6),
    "mala_far_too_wide": port(MARKOV | IN_LOGS, sample=partial(mala, size=1.2)),
}
FAULTY = {
    "always_minus_1e30": fault(port(log_posterior=lambda _: -1e30), "huge-constant"),
    "constant_hides_the_density": fault(
        port(log_posterior=lambda t: reference.log_posterior(t) + 1e14), "huge-constant"
    ),
    "gauss_point_mistyped": fault(port(forward=with_gauss_point)),
    "refuses_arrays": fault(
        port(
            **{
                op: for_lists(getattr(reference, op))
                for op in ("forward", "log_posterior", "sample")
            }
        ),
        "adapter-input",
    ),
    "gradient_with_its_value": fault(
        port(log_posterior=reference.log_posterior, grad_log_posterior=value_and_gradient),
        "adapter-output",
    ),
    "one_cell_of_63": fault(kernel(partial(one_cell, width=1, cells=63)), "stuck"),
    "mala_keeps_a_rejected_gradient": fault(
        port(MARKOV | IN_LOGS, sample=partial(mala, keeps_rejected_gradient=True))
    ),
    "adapts_for_ever": fault(port(ADAPTIVE, sample=adapts_for_ever)),
    "adapts_for_ever_and_looks_tempered": fault(
        port(ADAPTIVE, sample=partial(adapts_for_ever, least=0.01, share=2.38 / 8))
    ),
}
# Wrong, and yet they may pass. docs/evidence.md lists them.
UNSEEN = {
    "subchain_with_the_wrong_link": kernel(subchain_with_the_wrong_link),
    "cycles_through_stored_steps": port(sample=cycles_through_stored_steps),
    "small_langevin_steps": kernel(partial(langevin, size=0.03)),
    "tempering_declared_markov": port(MARKOV | IN_LOGS, sample=parallel_tempering),
}
