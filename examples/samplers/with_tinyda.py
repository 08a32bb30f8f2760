"""tinyDA's delayed acceptance. Five steps of the paper's walk on mesh 16 make one proposal."""

# ruff: noqa: NPY002
from types import SimpleNamespace

import numpy as np
import tinyDA

INFO = {"name": "tinyDA delayed acceptance"}
BUDGET = 50_000


class Walk(tinyDA.GaussianRandomWalk):
    def make_proposal(self, link):
        # The same proposal. tinyDA takes an SVD in every step, which doubles its time.
        return link.parameters + self.scaling * np.random.standard_normal(len(link.parameters))


def level(target):
    prior, likelihood = (
        SimpleNamespace(logpdf=f) for f in (target.log_prior, target.log_likelihood)
    )
    return tinyDA.BlackBoxLinkFactory(np.array, prior, likelihood)


def sample_from(target, x, n_steps, seed):
    np.random.seed(seed)
    walk = Walk(np.eye(target.dim), scaling=0.0725)
    chain = tinyDA.DAChain(level(target.coarser()), level(target), walk, 5, x)
    chain.sample(n_steps, progressbar=False)
    return [link.parameters for link in chain.chain_fine[1:]]
