"""Affine-invariant Langevin dynamics with gradients (Garbuno-Inigo, Nüsken and Reich, 2020)."""

import numpy as np

INFO = {"name": "ALDI", "sampler": "unadjusted", "walkers": 128}
BUDGET = 600_000


def sample_from(target, x, n_steps, seed, step_size):
    rng, (count, dim) = np.random.default_rng(seed), x.shape
    for _ in range(n_steps):
        spread = x - x.mean(axis=0)
        root = np.linalg.cholesky(spread.T @ spread / count)
        drift = step_size * target.value_and_grad(x)[1] @ root
        # On a steep slope, the drift is held to the length of the noise. Small steps never are.
        length = np.linalg.norm(drift, axis=1, keepdims=True)
        drift /= np.maximum(1, length / np.sqrt(2 * step_size * dim))
        noise = np.sqrt(2 * step_size) * rng.standard_normal(x.shape)
        x = x + (drift + noise) @ root.T + step_size * (dim + 1) / count * spread
        yield x


def warm_up(target, x, seed):
    """Let the walkers spread. The step is then 0.1 over the mean curvature that they see."""
    *_, x = sample_from(target, x, 300, seed, step_size=0.03)
    spread = x - x.mean(axis=0)
    whitened = target.value_and_grad(x)[1] @ spread.T / np.sqrt(len(x))
    return x, {"step_size": 0.1 * target.dim / np.median(np.sum(whitened**2, axis=1))}
