"""Toy kernels and targets, with no port and no benchmark."""

import numpy as np

from poisson64.kernel_tests.exact.kernel import Drawn, Target, Workers
from poisson64.kernel_tests.small.runner import Reply, Runner
from poisson64.reference_impl.small_targets import SmallTarget


def banana(x):
    """Its log density and gradient, at one x or at rows."""
    a, b = np.moveaxis(x, -1, 0)
    r = b - a * a / 4
    return -a * a / 8 - r * r / 2, np.stack([r * a / 2 - a / 4, -r], -1)


def banana_target():
    a, noise = np.random.default_rng(0).standard_normal((2, 500))
    draws = np.column_stack([2 * a, a * a + noise])
    return Target(draws=draws, log_density_and_gradient=banana, least_margin=lambda _: 2e-5)


class Lists:
    """Hands out a call's numbers, and counts them."""

    def __init__(self, numbers):
        self.numbers, self.normals, self.uniforms = numbers, 0, 0

    def normal(self, n):
        self.normals += n
        return self.numbers.normals[self.normals - n : self.normals]

    def uniform(self):
        self.uniforms += 1
        return self.numbers.uniforms[self.uniforms - 1]


def workers(chain, seed=0, is_counted=True):
    """`chain(x, n_steps, lists)` yields the states."""

    def steps(x, n_steps, numbers):
        states = np.array([*chain(x, n_steps, lists := Lists(numbers))])
        return states, Drawn(lists.normals, lists.uniforms, False) if is_counted else None

    return Workers.of(steps, banana_target(), seed)


def runner(sample_from, seed=0, units="chains", walkers=None):
    def run_chains(law, starts, n_steps, seeds, _):
        target = SmallTarget(law.shape.name, law.scale, law.dim)
        chains = np.array(
            [
                [np.copy(state) for state in sample_from(target, x.copy(), n_steps, seed)]
                for x, seed in zip(starts, seeds, strict=True)
            ]
        )
        return Reply(chains=chains, steps=chains.size // law.dim, evaluations=target.evaluations)

    return Runner(run_chains, np.random.default_rng(seed), units, walkers)
