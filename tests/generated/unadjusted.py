"""Unadjusted methods of several orders, as `sample_from`. `fault` names one slip, or is None."""

from math import exp, sqrt

import numpy as np

from . import Generated, pick


def slope(target, x, fault):
    gradient = target.value_and_grad(x)[1]
    if fault == "prior counted twice":
        return gradient - (x - target.prior_mean) / target.prior_sd**2
    return gradient / 2 if fault == "half the drift" else gradient


def noise(rng, shape, fault):
    if fault == "one noise for all walkers":
        return np.broadcast_to(rng.standard_normal(shape[-1]), shape)
    if fault == "uniform noise on [-1, 1]":
        return rng.uniform(-1, 1, shape)
    return rng.standard_normal(shape) * (
        sqrt(0.8) if fault == "a fifth of the noise missing" else 1
    )


def langevin(target, x, n_steps, rng, fault, h, variant="Euler"):
    """Its variants have the orders 1, 2, 1 and 1/2. For the last but one, the step is √(2h)."""
    h, old = h * h / 2 if variant == "by its width" else h, noise(rng, x.shape, fault)
    for _ in range(n_steps):
        drift, new = slope(target, x, fault), noise(rng, x.shape, fault)
        if variant == "tamed":
            drift = drift / (1 + sqrt(h) * abs(drift))
        x = x + h * drift + sqrt(2 * h) * ((old + new) / 2 if variant == "averaged noise" else new)
        old = new
        yield x


def preconditioned(target, x, n_steps, rng, fault, h):
    variances = np.resize([2.0, 0.8], target.dim)
    root = variances if fault == "noise with the matrix, and not its root" else np.sqrt(variances)
    for _ in range(n_steps):
        push = root * noise(rng, x.shape, fault)
        yield (x := x + h * variances * slope(target, x, fault) + sqrt(2 * h) * push)


def kinetic(target, x, n_steps, rng, fault, h, friction=2.0, starts_at_rest=False):
    """BAOAB, of Leimkuhler and Matthews (2013)."""
    p, gradient = rng.standard_normal(x.shape) * (not starts_at_rest), slope(target, x, fault)
    kept = exp(-friction * h)
    fresh = sqrt(1 - kept) if fault == "refresh without the square" else sqrt(1 - kept**2)
    for _ in range(n_steps):
        x = x + h / 2 * (p := p + h / 2 * gradient)
        x = x + h / 2 * (p := kept * p + fresh * noise(rng, x.shape, fault))
        p = p + h / 2 * (gradient := slope(target, x, fault))
        yield x


def hamiltonian(target, x, n_steps, rng, fault, h, duration=None):
    """Without an accept step, and with three leaps or as many as fill a duration."""
    leaps, gradient = max(1, round(duration / h)) if duration else 3, slope(target, x, fault)
    for _ in range(n_steps):
        p = noise(rng, x.shape, fault)
        for _ in range(leaps):
            x = x + h * (p := p + h / 2 * gradient)
            p = p + h / 2 * (gradient := slope(target, x, fault))
        yield x


def microcanonical(target, x, n_steps, rng, fault, h, length=2.0):
    """Robnik and Seljak (2023)."""
    d = target.dim

    def unit(v):
        return v / sqrt(v @ v)

    def turned(u, gradient):
        norm = sqrt(gradient @ gradient)
        delta = min(h / 2 * norm / (d if fault == "dim for dim - 1" else d - 1), 30)
        along = u @ (e := gradient / norm)
        return unit(u + e * (np.sinh(delta) + along * (np.cosh(delta) - 1)))

    u, gradient = unit(rng.standard_normal(d)), slope(target, x, fault)
    for _ in range(n_steps):
        x = x + h * (u := turned(u, gradient))
        u = turned(u, gradient := slope(target, x, fault))
        u = unit(u + sqrt(np.expm1(min(2 * h / length, 30)) / d) * rng.standard_normal(d))
        yield x


def aldi(target, x, n_steps, rng, fault, h, uses_gradients=False):
    """Garbuno-Inigo, Nüsken and Reich (2020)."""
    count, dim = x.shape
    for _ in range(n_steps):
        spread = x - x.mean(axis=0)
        covariance = spread.T @ spread / count
        if uses_gradients:
            drift = target.value_and_grad(x)[1] @ covariance
        else:
            r = target.residual(x)
            drift = -r @ ((r - r.mean(axis=0)).T @ spread) / count
            drift -= (x - target.prior_mean) @ covariance / target.prior_sd**2
        drift *= 0.5 if fault == "half the drift" else 1
        drift += 0 if fault == "no correction for few walkers" else (dim + 1) / count * spread
        push = noise(rng, (count, count), fault) @ spread / sqrt(count)
        yield (x := x + h * drift + sqrt(2 * h) * push)


OF_ALL = "half the drift", "a fifth of the noise missing", "uniform noise on [-1, 1]"
# Each method: its function, a step that suits the benchmark, its settings, and the faults that fit.
METHODS = {
    "Langevin": (
        langevin,
        3e-4,
        {"variant": ("Euler", "averaged noise", "by its width", "tamed")},
        (*OF_ALL, "prior counted twice"),
    ),
    "preconditioned Langevin": (
        preconditioned,
        2e-4,
        {},
        (*OF_ALL, "noise with the matrix, and not its root"),
    ),
    "kinetic Langevin": (
        kinetic,
        0.02,
        {"friction": (1.0, 2.0, 5.0), "starts_at_rest": (False, False, True)},
        (*OF_ALL, "refresh without the square"),
    ),
    "Hamiltonian": (hamiltonian, 0.02, {"duration": (None, 0.2)}, OF_ALL),
    "microcanonical": (
        microcanonical,
        0.2,
        {"length": (1.0, 4.0)},
        ("half the drift", "dim for dim - 1"),
    ),
    "ALDI": (
        aldi,
        0.003,
        {"uses_gradients": (False, True)},
        (*OF_ALL, "no correction for few walkers", "one noise for all walkers"),
    ),
}


def port(name, fault=None, factor=1.0, walkers=100, **settings):
    method, usual, *_ = METHODS[name]

    def sample_from(target, x, n_steps, seed, step_size):
        return method(target, x, n_steps, np.random.default_rng(seed), fault, step_size, **settings)

    info = {"sampler": "unadjusted", "step_size": factor * usual}
    info |= {"walkers": walkers} if name == "ALDI" else {}
    return {"INFO": info, "sample_from": sample_from}


def generate(seed, is_faulty=False):
    rng = np.random.default_rng([seed, is_faulty, 5])
    slips = [(name, fault) for name, (*_, faults) in METHODS.items() for fault in faults]
    name, fault = pick(rng, *slips) if is_faulty else (pick(rng, *METHODS), None)
    settings = {key: pick(rng, *values) for key, values in METHODS[name][2].items()}
    settings |= {"factor": float(10 ** rng.uniform(-1, 2)), "walkers": pick(rng, 80, 128, 200)}
    causes = frozenset(["coupled-walkers"] if fault == "one noise for all walkers" else [])
    return Generated(port(name, fault, **settings), {"method": name} | settings, fault, causes)
