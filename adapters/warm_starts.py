"""Where a sampler starts when it is not handed a draw of the posterior."""

import numpy as np

from poisson64.fixtures import Array

from .on_targets import Small, new_target

# In ln θ. Walkers start at N(0, this²) about θ = 1, since those that coincide never part.
BALL = 0.05


def from_ones(walkers: int | None, rng: np.random.Generator) -> Array:
    """Return ln θ at the paper's start, θ = 1, or a row near it for each walker."""
    return BALL * rng.standard_normal((walkers, 64)) if walkers else np.zeros(64)


def warm_up_start(target: Small, walkers: int | None, rng: np.random.Generator) -> Array:
    """On the benchmark that is θ = 1, and on a small target an exact draw."""
    if not target:
        return from_ones(walkers, rng)
    draws: Array = new_target("numpy", target).draws(walkers or 1, rng)
    return draws if walkers else draws[0]
