"""Metropolis samplers with a rare choice or a lifted direction, and faults that need dimensions."""

import numpy as np

from . import Generated, pick

# Each gives the weight of the density in the ratio, by the dimension.
_WEIGHTS = {
    "ratio times 2 / dim": lambda dim: 2 / dim,
    "ratio times 1.5 above 16 dimensions": lambda dim: 1.5 if dim > 16 else 1.0,
    "ratio times 0.6 from 8 dimensions": lambda dim: 0.6 if dim >= 8 else 1.0,
    "ratio times 0.6": lambda dim: 0.6,
}
_OF_A_KERNEL = {
    "plain": ["proposal's density of the first two coordinates"],
    "rare choice": ["no proposal's density"],
    "lifted": ["never turns round"],
}
_TRUE_CAUSES = frozenset(["tempered", "balance", "proposal-density"])


def sampler(kernel, fault, h, share, drift):
    """MALA, which leaves out its drift in a `share` of its steps, or else a lifted walk."""

    def log_q(step, slope):
        counted = 2 if fault == "proposal's density of the first two coordinates" else None
        drifted, plain = (
            np.sum((step - pull * h**2 / 2 * slope)[:counted] ** 2) / (-2 * h**2) for pull in (1, 0)
        )
        return np.logaddexp(np.log1p(-share) + drifted, np.log(share) + plain) if share else drifted

    def sample_from(target, x, n_steps, seed):
        rng, (here, slope) = np.random.default_rng(seed), target.value_and_grad(x)
        weight = _WEIGHTS[fault](target.dim) if fault in _WEIGHTS else 1.0
        way = np.sign(rng.random() - 0.5) if kernel == "lifted" else 0
        for _ in range(n_steps):
            step = h * rng.standard_normal(target.dim)
            if kernel == "lifted":
                step += (1 if fault == "never turns round" else way) * drift * h
            elif not (share and 0.6 < rng.random() < 0.6 + share):
                step += h**2 / 2 * slope
            there, new_slope = target.value_and_grad(x + step)
            ratio = weight * (there - here)
            if kernel != "lifted" and fault != "no proposal's density":
                ratio += log_q(-step, new_slope) - log_q(step, slope)
            if np.log(rng.random()) < ratio:
                x, here, slope = x + step, there, new_slope
            else:
                way = -way
            yield x

    return sample_from


def generate(seed, is_faulty=False):
    rng = np.random.default_rng([seed, is_faulty, 3])
    kernel = pick(rng, *_OF_A_KERNEL)
    recipe = {
        "kernel": kernel,
        "h": rng.uniform(0.04, 0.06),
        "share": 10 ** rng.uniform(-4, -0.7) if kernel == "rare choice" else 0,
        "drift": rng.uniform(0.05, 0.2),
    }
    fault = pick(rng, *_WEIGHTS, *_OF_A_KERNEL[kernel]) if is_faulty else None
    port = {
        "INFO": {"sampler": pick(rng, "metropolis", "markov")},
        "sample_from": sampler(fault=fault, **recipe),
    }
    return Generated(port, recipe | port["INFO"], fault, _TRUE_CAUSES if fault else frozenset())
