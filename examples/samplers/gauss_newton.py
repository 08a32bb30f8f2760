"""MALA, preconditioned by the Gauss-Newton Hessian JᵀJ + I/σ², averaged over the warm-up."""

import numpy as np

INFO = {"name": "Gauss-Newton MALA", "sampler": "metropolis"}


def sample_from(target, x, n_steps, seed, root):
    """The proposal's covariance is root @ root.T."""
    rng, (here, gradient) = np.random.default_rng(seed), target.value_and_grad(x)
    slope = gradient @ root
    for _ in range(n_steps):
        noise = rng.standard_normal(target.dim)
        there, gradient = target.value_and_grad(y := x + root @ (noise + slope / 2))
        back = noise + (slope + (new_slope := gradient @ root)) / 2
        if np.log(rng.random()) < there - here + (noise @ noise - back @ back) / 2:
            x, here, slope = y, there, new_slope
        yield x


def warm_up(target, x, seed):
    rng, h, hessians = np.random.default_rng(seed), 0.1, []
    for n in range(100):
        jacobian = target.jacobian(x)
        hessians.append(jacobian.T @ jacobian + np.eye(target.dim) / target.prior_sd**2)
        root = np.linalg.inv(np.linalg.cholesky(np.mean(hessians[n // 4 :], axis=0))).T
        path = np.array([x, *sample_from(target, x, 60, rng.integers(2**31), h * root)])
        moved = np.diff(path, axis=0).any(axis=1).mean()
        x, h = path[-1], h * np.exp((moved - 0.574) / np.sqrt(1 + n))
    return x, {"root": h * root}
