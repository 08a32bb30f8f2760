"""Adaptive Metropolis from pints (Haario and Bardenet). It adapts only in the warm-up."""

# ruff: noqa: NPY002
import numpy as np
import pints

INFO = {"name": "pints adaptive Metropolis", "sampler": "metropolis"}


class Sampler(pints.HaarioBardenetACMC):
    root = None

    def _generate_proposal(self):
        # The same proposal. pints takes an SVD in every step, which at times does not converge.
        if self.root is None or not self.in_initial_phase():
            self.root = np.linalg.cholesky(self._sigma * np.exp(self._log_lambda))
        return self._current + self.root @ np.random.standard_normal(len(self.root))


def warm_up(target, x, seed):
    np.random.seed(seed)
    sampler = Sampler(x, 0.0725**2 * np.eye(target.dim))
    sampler.set_eta(1)  # Remember all steps. The default keeps too few for 64 cells.
    for step in range(600 * target.dim):
        sampler.set_initial_phase(step < 200)  # True turns adaptation off.
        x, _, _ = sampler.tell(target(sampler.ask()))
    return x, {"covariance": sampler.root @ sampler.root.T}


def sample_from(target, x, n_steps, seed, covariance):
    np.random.seed(seed)
    sampler = Sampler(x, covariance)
    sampler.set_initial_phase(True)
    sampler.tell(target(sampler.ask()))  # The first state is the start itself.
    for _ in range(n_steps):
        yield sampler.tell(target(sampler.ask()))[0]
