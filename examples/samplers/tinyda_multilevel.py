"""tinyDA's multilevel delayed acceptance, with the paper's random walk on the coarsest mesh.

With tinyDA's own adaptive Metropolis there, the draws were too narrow and disagreed.
"""

from collections import Counter

import numpy as np
import tinyDA
from scipy import stats

from poisson64 import fixtures, reference_impl
from poisson64.conformance import judge_chains

MESHES, SUBCHAINS = (8, 16, 32), [10, 5]


class Walk(tinyDA.GaussianRandomWalk):
    def make_proposal(self, link):
        # The same proposal. tinyDA takes an SVD in every step, which doubles its time.
        return link.parameters + self.scaling * np.random.standard_normal(64)  # noqa: NPY002


def run(steps, seed):
    """`steps` counts those on mesh 32. Returns the arguments of `judge_chains`."""
    np.random.seed(seed)  # noqa: NPY002  tinyDA draws from NumPy's global generator.
    # tinyDA wants the prior apart. In x = ln θ, with the Jacobian, its mean is 4 and not 0.
    prior, solves = stats.multivariate_normal(np.full(64, 4.0), 2.0**2), Counter()

    def level(mesh):
        def model(x):
            solves[mesh] += 1
            return reference_impl.forward(np.exp(x), mesh=mesh)

        likelihood = tinyDA.AdaptiveGaussianLogLike(fixtures.z_hat(), 0.05**2 * np.eye(169))
        return tinyDA.BlackBoxLinkFactory(model, prior, likelihood)

    chains = tinyDA.sample(
        [level(mesh) for mesh in MESHES],
        Walk(np.eye(64), scaling=0.0725),
        steps,
        initial_parameters=np.zeros(64),
        subsampling_rate=SUBCHAINS,
        adaptive_error_model="state-independent",
    )
    draws = np.array([link.parameters for link in chains["chain_l2_0"]])
    return {"draws": draws, "log_theta": True, "evaluations": solves}


if __name__ == "__main__":
    print(judge_chains(**run(steps=16_000, seed=0)))
