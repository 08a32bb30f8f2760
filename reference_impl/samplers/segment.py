"""What a sampler returns when it advances several chains side by side."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from poisson64.fixtures import Array

from ..problem import N_THETA

MOMENTS = ("weight", "theta", "theta_squared", "log_theta", "log_theta_squared")


@dataclass(frozen=True)
class Segment:
    theta: Array  # (step, chain, 64): the state after each step.
    log_posterior: Array  # (step, chain)
    sums: Array  # (moment, chain, 64): weighted sums of MOMENTS over every state visited.
    evaluations: Array  # (chain,): forward solves, each with its gradient if one was needed.
    is_draw: NDArray[np.bool_] | bool = True  # (step, chain): which states follow the posterior.


def weighted_sums(theta: Array, weight: Array) -> Array:
    """Sums of MOMENTS over the first axis of θ (step, chain, 64), with weights (step, chain)."""
    log_theta = np.log(theta)
    moments = np.ones((1, 1, N_THETA)), theta, theta**2, log_theta, log_theta**2
    return np.array([np.sum(weight[..., None] * moment, axis=0) for moment in moments])
