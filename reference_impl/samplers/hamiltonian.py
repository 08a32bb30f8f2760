"""The leapfrog trajectory that `hmc` and `tilted_hmc` share (Neal, 2011)."""

from collections.abc import Callable, Iterator

import numpy as np

from poisson64.fixtures import Array

from ..problem import N_THETA

# A point is one row, so that accepting it is one assignment. It holds the position y, the force
# ∇ ln(π w), θ, ln(π w), the log-posterior in θ and w. A sampler may add columns of its own.
Y, FORCE, THETA = (slice(n * N_THETA, (n + 1) * N_THETA) for n in range(3))
TARGET, POSTERIOR, TILT = range(3 * N_THETA, 3 * N_THETA + 3)


def leapfrog(
    point: Callable[[Array], Array], start: Array, momentum: Array, step: Array, root: Array
) -> Iterator[tuple[Array, Array]]:
    """The points after each leap, and how far the energy ‖p‖²/2 - ln(π w) has risen there.

    `root` is a factor of the inverse mass matrix. The rise is NaN once a trajectory diverges.
    """
    energy = np.sum(momentum**2, axis=1) / 2 - start[:, TARGET]
    end, momentum = start, momentum + step / 2 * (start[:, FORCE] @ root)
    while True:
        end = point(end[:, Y] + step * (momentum @ root.T))
        force = end[:, FORCE] @ root
        yield end, np.sum((momentum + step / 2 * force) ** 2, axis=1) / 2 - end[:, TARGET] - energy
        momentum += step * force
