"""The Laplace approximation: a Gaussian in x = ln θ at the mode, which L-BFGS finds from θ = 1.

It is no Markov chain, so it judges its own draws: `python laplace.py REPORT.json`.
"""

import sys

import numpy as np
from scipy.optimize import minimize

from poisson64.conformance import judge_chains
from poisson64.reference_impl import LogThetaPosterior

INFO = {"name": "Laplace"}
target = LogThetaPosterior()


def negated(x):
    value, gradient = target.value_and_grad(x)
    return -value, -gradient


mode = minimize(negated, np.zeros(64), jac=True, method="L-BFGS-B", tol=1e-12).x
hessian = target.hvp(mode, np.eye(64))
covariance = np.linalg.inv(-(hessian + hessian.T) / 2)
draws = np.random.default_rng(0).multivariate_normal(mode, covariance, 4000)
cost = target.evaluations
print(judge_chains(draws, log_theta=True, particles=True, evaluations=cost, report=sys.argv[1]))
