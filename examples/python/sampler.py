"""A sampler in Python, which needs no solver. Check it with `poisson64 check sampler.py`."""

import numpy as np

INFO = {"name": "MALA in Python", "sampler": "metropolis"}  # For NUTS or slices, say "markov".


def sample_from(target, x, n_steps, seed, h=0.02):
    """Yield the state after each step, without the start."""
    # YOUR SAMPLER HERE. This is MALA.
    rng = np.random.default_rng(seed)
    here, slope = target.value_and_grad(x)
    for _ in range(n_steps):
        noise = rng.standard_normal(target.dim)
        y = x + h * (noise + h / 2 * slope)
        there, new_slope = target.value_and_grad(y)
        back = noise + h / 2 * (slope + new_slope)  # Minus the noise from y to x.
        log_hastings = (noise @ noise - back @ back) / 2
        if np.log(rng.random()) < there - here + log_hastings:
            x, here, slope = y, there, new_slope
        yield x
