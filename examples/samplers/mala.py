"""MALA. Its warm-up tunes the step, and a width for each cell."""

import numpy as np

INFO = {"name": "MALA", "sampler": "metropolis"}


def steps(target, x, rng, h):
    """Yield each state, its gradient and whether it is new. `h()` gives the step in each cell."""
    here, slope = target.value_and_grad(x)
    while True:
        size, noise = h(), rng.standard_normal(target.dim)
        there, new_slope = target.value_and_grad(y := x + size * (noise + size / 2 * slope))
        back = noise + size / 2 * (slope + new_slope)
        if moves := np.log(rng.random()) < there - here + (noise @ noise - back @ back) / 2:
            x, here, slope = y, there, new_slope
        yield x, slope, moves


def warm_up(target, x, seed):
    size, widths, window = 0.01, np.ones(target.dim), []
    chain = steps(target, x, np.random.default_rng(seed), lambda: size * widths)
    for length in max(target.dim, 10) * np.array([5, 10, 20, 40, 80, 15]):
        if window:
            of_x, of_slope = np.std(window, axis=0) + 1e-9
            widths, window = np.sqrt(of_x / of_slope), []  # As nutpie chooses them.
        for n in range(length):
            x, slope, moves = next(chain)
            size *= np.exp((moves - 0.574) / np.sqrt(20 + n))
            window.append([x, slope])
    return x, {"h": size * widths}


def sample_from(target, x, n_steps, seed, h):
    chain = steps(target, x, np.random.default_rng(seed), lambda: h)
    for _ in range(n_steps):
        yield next(chain)[0]
