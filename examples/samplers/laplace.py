"""The Laplace approximation: a Gaussian in x = ln θ at the mode, which L-BFGS finds from θ = 1."""

import numpy as np
from scipy.optimize import minimize

from poisson64.conformance import judge_chains
from poisson64.reference_impl import LogThetaPosterior, hvp_log_posterior


def run(steps, seed):
    """`steps` counts the draws, which cost nothing. Returns the arguments of `judge_chains`."""
    target = LogThetaPosterior()

    def negated(x):
        value, gradient = target.value_and_grad(x)
        return -value, -gradient

    mode = minimize(negated, np.zeros(64), jac=True, method="L-BFGS-B", tol=1e-12).x
    theta = np.exp(mode)
    # The chain rule adds θ ∘ ∇ ln π(θ) to the diagonal, and at the mode in x that is -1.
    hessian = theta * hvp_log_posterior(theta, np.diag(theta)) - np.eye(64)
    covariance = np.linalg.inv(-(hessian + hessian.T) / 2)
    return {
        "draws": np.random.default_rng(seed).multivariate_normal(mode, covariance, steps),
        "log_theta": True,
        "particles": True,
        "evaluations": target.evaluations + 64,  # One for each Hessian-vector product.
    }


if __name__ == "__main__":
    print(judge_chains(**run(steps=4000, seed=0)))
