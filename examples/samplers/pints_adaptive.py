"""Adaptive Metropolis from pints (Haario and Bardenet), from θ = 1 and the paper's proposal."""

import numpy as np
import pints

from poisson64.conformance import judge_chains
from poisson64.reference_impl import LogThetaPosterior


class Sampler(pints.HaarioBardenetACMC):
    def _generate_proposal(self):
        # The same proposal. pints takes an SVD, which is slower and at times does not converge.
        root = np.linalg.cholesky(self._sigma * np.exp(self._log_lambda))
        return self._current + root @ np.random.standard_normal(64)  # noqa: NPY002


def run(steps, seed):
    """It adapts for a third of the steps, which is burn-in. Returns `judge_chains`' arguments."""
    np.random.seed(seed)  # noqa: NPY002  pints draws from NumPy's global generator.
    target, sampler = LogThetaPosterior(), Sampler(np.zeros(64), 0.0725**2 * np.eye(64))
    sampler.set_eta(1)  # Remember all steps. The default keeps too few for 64 cells.
    chain, thin = [], max(1, steps // 10_000)
    for step in range(steps):
        sampler.set_initial_phase(not 200 <= step < steps // 3)  # True turns adaptation off.
        x, _, _ = sampler.tell(target(sampler.ask()))
        if step % thin == 0:
            chain.append(x)
    options = {"log_theta": True, "burn_in": len(chain) // 3, "evaluations": target.evaluations}
    return {"draws": np.array(chain)} | options


if __name__ == "__main__":
    print(judge_chains(**run(steps=1_800_000, seed=0)))
