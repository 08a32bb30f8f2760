"""Langevin and Hamiltonian kernels, right and faulty. They are declared `markov`."""

from functools import partial

import numpy as np

from .entry import fault, port
from .samplers import IN_LOGS, MARKOV, decide, kernel, root, slope, target


def hamiltonian(x, here, rng, leaps=3, size=0.15, corrected=True):
    """With one leap this is MALA."""
    first = rng.standard_normal(64)
    y, momentum, force = x, first, slope(x) @ root()
    for _ in range(leaps):
        momentum = momentum + size / 2 * force
        y = y + size * root() @ momentum
        if np.ptp(y) > 25:
            return x, here
        force = slope(y) @ root()
        momentum = momentum + size / 2 * force
    correction = corrected * (first @ first - momentum @ momentum) / 2
    return decide(rng, (x, here), (y, target(y)), correction)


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


def mala_with_half_a_correction(x, here, rng, size=0.15):
    noise = rng.standard_normal(64)
    push = np.clip(size / 2 * slope(x) @ root(), -1, 1)
    y = x + size * root() @ (push + noise)
    back = np.clip(size / 2 * slope(y) @ root(), -1, 1) + push + noise
    return decide(rng, (x, here), (y, target(y)), (noise @ noise - back @ back) / 4)


def langevin(x, here, rng, size=0.12):
    push = np.clip(size / 2 * slope(x) @ root(), -3, 3)
    return x + size * root() @ (push + rng.standard_normal(64)), here


RIGHT = {
    "mala": kernel(partial(hamiltonian, leaps=1, size=0.2)),
    "hmc": kernel(hamiltonian),
}

FAULTY = {
    "mala_without_correction": fault(
        kernel(partial(hamiltonian, leaps=1, size=0.2, corrected=False))
    ),
    "mala_with_half_a_correction": fault(kernel(mala_with_half_a_correction)),
    "mala_keeps_a_rejected_gradient": fault(
        port(MARKOV | IN_LOGS, sample=partial(mala, keeps_rejected_gradient=True))
    ),
    "langevin_without_accept_step": fault(kernel(langevin)),
}
