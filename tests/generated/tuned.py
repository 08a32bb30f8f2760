"""Samplers with a `warm_up`, and ones that use the Jacobian. `fault` names one slip, or is None."""

from math import exp, log, sqrt

import numpy as np

from . import Generated, kernels, pick
from .kernels import accepts


class Whitened:
    """The target in coordinates u, where x = root @ u."""

    def __init__(self, target, root):
        self.target, self.root, self.dim = target, root, target.dim

    def value_and_grad(self, u):
        value, gradient = self.target.value_and_grad(self.root @ u)
        return value, gradient @ self.root


def walk(target, x, n_steps, rng, fault, h, root):
    here = target(x)
    for _ in range(n_steps):
        there = target(y := x + h * root @ rng.standard_normal(target.dim))
        if accepts(rng, there - here):
            x, here = y, there
        yield x


def hamiltonian(target, x, n_steps, rng, fault, h, root, leaps=2):
    """The inverse of its mass matrix is root @ root.T."""
    inverse_mass, (here, slope) = root @ root.T, target.value_and_grad(x)
    to_momentum = {
        "momentum from the inverse mass": root,
        "momentum from the transposed factor": np.linalg.inv(root),
    }.get(fault, np.linalg.inv(root).T)
    in_energy = np.eye(target.dim) if fault == "kinetic energy without the mass" else inverse_mass
    for _ in range(n_steps):
        p = to_momentum @ rng.standard_normal(target.dim)
        y, q, gradient = x, p, slope
        for _ in range(leaps):
            y = y + h * inverse_mass @ (q := q + h / 2 * gradient)
            there, gradient = target.value_and_grad(y)
            q = q + h / 2 * gradient
        if accepts(rng, there - here - (q @ in_energy @ q - p @ in_energy @ p) / 2):
            x, here, slope = y, there, gradient
        yield x


def nuts(target, x, n_steps, rng, fault, h, root):
    start = np.linalg.solve(root, x)
    for u in kernels.nuts(Whitened(target, root), start, n_steps, rng, fault, h, depth=3):
        yield x if u is start else root @ u


def gauss_newton(target, x, n_steps, rng, fault, h, root=None):
    """A Langevin proposal with the metric JᵀJ + I/σ² of the state (Martin and others, 2012)."""

    def at(x):
        value, gradient = target.value_and_grad(x)
        jacobian = target.jacobian(x)
        metric = jacobian.T @ jacobian + np.eye(target.dim) / target.prior_sd**2
        factor = np.linalg.cholesky(metric + 1e-12 * np.trace(metric) * np.eye(target.dim))
        return value, x + h * h / 2 * np.linalg.solve(factor @ factor.T, gradient), factor

    def log_proposal(y, mean, factor):
        log_determinant = 0 if fault == "no determinant" else np.log(np.diag(factor)).sum()
        return log_determinant - np.sum(((y - mean) @ factor / h) ** 2) / 2

    here, mean, factor = at(x)
    for _ in range(n_steps):
        shaping = factor if fault == "noise from the transposed factor" else factor.T
        y = mean + h * np.linalg.solve(shaping, rng.standard_normal(target.dim))
        there, other_mean, other = at(y)
        back = log_proposal(x, other_mean, factor if fault == "one metric both ways" else other)
        if accepts(rng, there - here + back - log_proposal(y, mean, factor)):
            x, here, mean, factor = y, there, other_mean, other
        yield x


# Each kernel: its function, its kind, the share of moves that it aims at, and the faults that fit.
KERNELS = {
    "walk": (walk, "metropolis", 0.3, ()),
    "Hamiltonian": (
        hamiltonian,
        "metropolis",
        0.7,
        (
            "momentum from the inverse mass",
            "momentum from the transposed factor",
            "kinetic energy without the mass",
        ),
    ),
    "NUTS": (nuts, "markov", 0.9, ("weights without the kinetic energy", "always forwards")),
    "Gauss-Newton": (
        gauss_newton,
        "metropolis",
        0.5,
        ("no determinant", "noise from the transposed factor", "one metric both ways"),
    ),
}


def port(name, fault=None, steps=300, holds_its_target=False, is_declared=True):
    kernel, kind, aim, _ = KERNELS[name]

    def warm_up(target, x, seed):
        """The step is tuned throughout, and a dense covariance is taken from the first half."""
        rng, h, root, states = np.random.default_rng(seed), 0.05, np.eye(target.dim), []
        for n in range(steps):
            y = next(kernel(target, x, 1, rng, fault, h, root))
            h = exp(min(log(h) + (np.any(y != x) - aim) / sqrt(n % (steps // 2) + 4), 1))
            states.append(x := y)
            if n == steps // 2 - 1:
                covariance = np.cov(states[n // 2 :], rowvar=False)
                floor = (np.trace(covariance) / target.dim + 1e-3) * np.eye(target.dim)
                root = np.linalg.cholesky((covariance + floor) / 2)
        if holds_its_target:
            return x, {"run": lambda x, n, rng: kernel(target, x, n, rng, fault, h, root)}
        return x, {"h": h, "root": root}

    def sample_from(target, x, n_steps, seed, run=None, **settings):
        rng = np.random.default_rng(seed)
        return run(x, n_steps, rng) if run else kernel(target, x, n_steps, rng, fault, **settings)

    info = {"sampler": kind if is_declared else "markov"}
    return {"INFO": info, "warm_up": warm_up, "sample_from": sample_from}


def generate(seed, is_faulty=False):
    rng = np.random.default_rng([seed, is_faulty, 6])
    slips = [(name, fault) for name, (*_, faults) in KERNELS.items() for fault in faults]
    name, fault = pick(rng, *slips) if is_faulty else (pick(rng, *KERNELS), None)
    settings = {
        "steps": pick(rng, 200, 400, 1000),
        "holds_its_target": pick(rng, False, False, True),
        "is_declared": pick(rng, True, True, False),
    }
    causes = frozenset(["proposal-density"] if name != "NUTS" else [])
    return Generated(port(name, fault, **settings), {"kernel": name} | settings, fault, causes)
