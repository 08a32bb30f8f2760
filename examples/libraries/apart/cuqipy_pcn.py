"""The posterior mean by CUQIpy's PCN, for the prior N(m, 1) and a datum m with noise of variance 1.

It should be m.
"""

# ruff: noqa: NPY002
import numpy as np
from cuqi.distribution import Gaussian, JointDistribution
from cuqi.model import LinearModel
from cuqi.sampler import PCN

RUNS, STEPS = 20, 1500


def posterior_mean(m, seed):
    np.random.seed(seed)
    x = Gaussian(np.full(2, m), 1.0, name="x")
    y = Gaussian(LinearModel(np.eye(2))(x), 1.0, name="y")
    posterior = JointDistribution(x, y)(y=np.full(2, m))
    sampler = PCN(posterior, scale=0.5, initial_point=np.full(2, m)).sample(STEPS)
    return sampler.get_samples().burnthin(STEPS // 5).mean().mean()


for m in (0.0, 1.0):
    found = [posterior_mean(m, seed) for seed in range(RUNS)]
    print(f"m = {m}: {np.mean(found):.3f} ± {np.std(found, ddof=1) / RUNS**0.5:.3f}")
