"""Samplers beyond Metropolis, each as a `sample_from`. `fault` names one slip, or is None."""

from functools import partial
from math import exp, inf, log, sqrt

import numpy as np

from . import Generated, pick


def accepts(rng, ratio):
    return ratio > -inf and log(rng.random()) < ratio


def leap(target, x, p, slope, h):
    p = p + h / 2 * slope
    value, slope = target.value_and_grad(x := x + h * p)
    return x, p + h / 2 * slope, slope, value


def nuts(target, x, n_steps, rng, fault, h, is_slice=False, depth=5):
    """Hoffman and Gelman (2014), or with multinomial weights as in Betancourt (2017)."""

    def turns(old, new, way):
        span, is_lazy = way * (new[0] - old[0]), fault == "U-turn seen at the new end only"
        return span @ new[1] < 0 or (not is_lazy and span @ old[1] < 0)

    def tree(edge, way, level):
        """Its near and far ends, a point of it, its weight, and whether it may be used."""
        if not level:
            new = leap(target, *edge[:3], way * h)
            energy = new[3] - new[1] @ new[1] / 2 - start
            if fault == "weights without the kinetic energy":
                energy = new[3] - here
            energy *= -1 if fault == "weights with the wrong sign" and abs(energy) < 20 else 1
            weight = float(energy > floor) if is_slice else exp(min(energy, 50))
            return new, new, new, weight, energy > floor - 1000
        near, far, point, weight, is_good = tree(edge, way, level - 1)
        if not is_good:
            return near, far, point, weight, False
        _, far, other, more, is_good = tree(far, way, level - 1)
        total = weight if fault == "later half favoured inside a sub-tree" else weight + more
        point = other if rng.random() * total < more else point
        if fault != "no U-turn check in sub-trees":
            is_good = is_good and not turns(near, far, way)
        return near, far, point, weight + more, is_good

    here, slope = target.value_and_grad(x)
    for _ in range(n_steps):
        p = rng.standard_normal(target.dim) * (1.1 if fault == "momentum too wide" else 1)
        start, floor = here - p @ p / 2, log(rng.random()) if is_slice else 0.0
        point = (x, p, slope, here)
        ends, weight = {-1: point, 1: point}, 1.0
        for level in range(depth):
            way = 1 if fault == "always forwards" or rng.random() < 0.5 else -1
            _, ends[way], other, more, is_good = tree(ends[way], way, level)
            if (
                is_good or fault == "point from a sub-tree that turned"
            ) and rng.random() * weight < more:
                point = other
            weight += more
            if not is_good or turns(ends[-way], ends[way], way):
                break
        x, _, slope, here = point
        yield x


def slices(target, x, n_steps, rng, fault, h, limit=4):
    """Neal (2003), with stepping out, along a random direction."""
    here, width = target(x), 4 * h
    for _ in range(n_steps):
        way = rng.standard_normal(target.dim)
        way *= width / sqrt(way @ way)
        drop = rng.random() if fault == "level lowered by a uniform" else rng.standard_exponential()
        low = -0.5 if fault == "first interval centred, never stepped out" else -rng.random()
        high, level = low + 1, here - drop
        left = int(limit * rng.random())
        right = 0 if fault == "first interval centred, never stepped out" else limit - 1 - left
        left *= fault != "first interval centred, never stepped out"
        while left and target(x + low * way) > level:
            low, left = low - 1, left - 1
        while right and target(x + high * way) > level:
            high, right = high + 1, right - 1
        for _ in range(40):  # It then gives up, and stays.
            if (there := target(y := x + (t := low + (high - low) * rng.random()) * way)) > level:
                is_stale = fault == "level from the best density so far" and there > here - 0.3
                x, here = y, max(here, there) if is_stale else there
                break
            low, high = (t, high) if t < 0 else (low, t)
        yield x


def elliptical(target, x, n_steps, rng, fault, h):
    """Murray, Adams and MacKay (2010)."""
    likelihood = target if fault == "prior counted twice" else target.log_likelihood
    mean, here = 0 if fault == "ellipse about zero" else target.prior_mean, likelihood(x)
    for _ in range(n_steps):
        other = (
            target.prior_sd
            * rng.standard_normal(target.dim)
            * (0.8 if fault == "ellipse too narrow" else 1)
        )
        level, angle = here + log(rng.random()), 2 * np.pi * rng.random()
        low, high = angle - 2 * np.pi, angle
        while (
            here := likelihood(y := mean + (x - mean) * np.cos(angle) + other * np.sin(angle))
        ) <= level:
            low, high = (angle, high) if angle < 0 else (low, angle)
            angle = low + (high - low) * rng.random()
        yield (x := y)


def sweeps(target, x, n_steps, rng, fault, h, is_shuffled=False):
    here, halves = target(x), np.array_split(np.arange(target.dim), 2)
    for _ in range(n_steps):
        first, before, u = here, x, log(rng.random())
        for block in halves[:: -1 if is_shuffled and rng.random() < 0.5 else 1]:
            y = (before if fault == "blocks updated side by side" else x).copy()
            y[block] += 2 * h * rng.standard_normal(len(block))
            old = (
                first
                if fault in ("compared with the sweep's start", "blocks updated side by side")
                else here
            )
            u = u if fault == "one uniform for the sweep" else log(rng.random())
            if u < (there := target(y)) - old:
                x, here = x.copy(), there
                x[block] = y[block]
        here = target(x) if fault == "blocks updated side by side" else here
        yield x


def multiple_tries(target, x, n_steps, rng, fault, h, count=3):
    """Liu, Liang and Wong (2000)."""
    here = target(x)
    for _ in range(n_steps):
        tries = x + 2 * h * rng.standard_normal((count, target.dim))
        values = np.array([target(y) for y in tries])
        if values.max() > -inf:
            noise = 0 if fault == "always the best try" else rng.gumbel(size=count)
            y, there = tries[k := np.argmax(values + noise)], values[k]
            centre = x if fault == "reference points about the state" else y
            back = [target(z) for z in centre + 2 * h * rng.standard_normal((count, target.dim))]
            back[0] = back[0] if fault == "state left out of the reference points" else here
            if accepts(rng, np.logaddexp.reduce(values) - np.logaddexp.reduce(back)):
                x, here = y, there
        yield x


def multilevel(target, x, n_steps, rng, fault, h, length=3):
    """Delayed acceptance on a subchain (Lykkegaard and others, 2023)."""
    coarse = target.coarser()
    here, rough = target(x), coarse(x)
    for _ in range(n_steps):
        links = [(x, rough)]
        for _ in range(length):
            new = coarse(y := links[-1][0] + h * rng.standard_normal(target.dim))
            links.append((y, new) if accepts(rng, new - links[-1][1]) else links[-1])
        y, new = links[-1]
        first = {"wrong link in the ratio": links[-2][1], "coarse level not divided out": new}
        if accepts(rng, (there := target(y)) - here - new + first.get(fault, rough)):
            x, here, rough = y, there, new
        elif fault == "coarse density not reset":
            rough = new
        if fault == "fine level skipped":
            x, here, rough = y, there, new
        yield x


def ensemble(target, x, n_steps, rng, fault, h, is_stretch=True):
    """Goodman and Weare's stretch move (2010), or ter Braak's differential evolution (2006)."""
    x, here, halves = x.copy(), target(x), np.array_split(np.arange(len(x)), 2)
    power = (
        target.dim - 1 + {"exponent one too large": 1, "no exponent": 1 - target.dim}.get(fault, 0)
    )
    for _ in range(n_steps):
        for ours, theirs in (halves, halves[::-1]):
            u, (one, other) = rng.random(len(ours)), x[rng.choice(theirs, (2, len(ours)))]
            z = 0.5 + 1.5 * u if fault == "stretch drawn uniformly" else (u + 1) ** 2 / 2
            other = x[ours] if fault == "own position in the difference" else other
            y = (
                one + z[:, None] * (x[ours] - one)
                if is_stretch
                else x[ours] + (one - other) / sqrt(target.dim)
            )
            ratio = (there := target(y)) - here[ours] + is_stretch * power * np.log(z)
            taken = np.log(rng.random(len(ours))) < ratio
            x[ours[taken]], here[ours[taken]] = y[taken], there[taken]
        yield x


def persistent(target, x, n_steps, rng, fault, h, kept=0.8):
    """Horowitz (1991)."""
    p, (here, slope) = rng.standard_normal(target.dim), target.value_and_grad(x)
    for _ in range(n_steps):
        fresh = 1 - kept if fault == "refresh with the wrong scale" else sqrt(1 - kept**2)
        p = kept * p + fresh * rng.standard_normal(target.dim)
        new = leap(target, *leap(target, x, p, slope, h)[:3], h)
        if accepts(rng, new[3] - here + (p @ p - new[1] @ new[1]) / 2):
            x, p, slope, here = new
        elif fault != "momentum not flipped":
            p, slope = -p, new[2] if fault == "gradient of a rejected proposal" else slope
        yield x


def tempering(target, x, n_steps, rng, fault, h, powers=(1.0, 0.3)):
    """All replicas start at x, so the hot one is out of equilibrium."""
    prior = float(target.log_prior(x))
    replicas = [(x, target(x) - prior, prior)] * 2
    for _ in range(n_steps):
        for k, (power, (z, fit, prior)) in enumerate(zip(powers, replicas, strict=True)):
            y = z + h / sqrt(power) * rng.standard_normal(target.dim)
            new = target(y) - (other := float(target.log_prior(y)))
            replicas[k] = (
                (y, new, other)
                if accepts(rng, power * (new - fit) + other - prior)
                else replicas[k]
            )
        (cold, a, b), (hot, c, d) = replicas
        ratio = (powers[0] - powers[1]) * (c - a)
        ratio = {
            "swap ratio inverted": -ratio,
            "every swap accepted": 0,
            "prior in the swap ratio": ratio + (powers[0] - powers[1]) * (d - b),
        }.get(fault, ratio)
        if accepts(rng, ratio):
            replicas = (
                [(hot, a, b), (cold, c, d)] if fault == "densities not swapped" else replicas[::-1]
            )
        yield replicas[0][0]


OF_NUTS = (
    "no U-turn check in sub-trees",
    "U-turn seen at the new end only",
    "point from a sub-tree that turned",
    "later half favoured inside a sub-tree",
    "weights without the kinetic energy",
    "weights with the wrong sign",
    "momentum too wide",
    "always forwards",
)
# Each kind of kernel: its function, how it is declared, its settings, and the faults that fit it.
KERNELS = {
    "multinomial NUTS": (nuts, "markov", {"depth": (4, 5, 6)}, OF_NUTS),
    "slice NUTS": (partial(nuts, is_slice=True), "markov", {"depth": (4, 5, 6)}, OF_NUTS),
    "slice": (
        slices,
        "markov",
        {"limit": (3, 6, 20)},
        (
            "level lowered by a uniform",
            "first interval centred, never stepped out",
            "level from the best density so far",
        ),
    ),
    "elliptical slice": (
        elliptical,
        "markov",
        {},
        ("prior counted twice", "ellipse about zero", "ellipse too narrow"),
    ),
    "sweeps": (
        sweeps,
        "markov",
        {"is_shuffled": (False, True)},
        (
            "compared with the sweep's start",
            "blocks updated side by side",
            "one uniform for the sweep",
        ),
    ),
    "multiple tries": (
        multiple_tries,
        "markov",
        {"count": (2, 3, 5)},
        (
            "always the best try",
            "reference points about the state",
            "state left out of the reference points",
        ),
    ),
    "multilevel": (
        multilevel,
        "markov",
        {"length": (2, 3, 5)},
        (
            "wrong link in the ratio",
            "coarse level not divided out",
            "coarse density not reset",
            "fine level skipped",
        ),
    ),
    "stretch moves": (
        ensemble,
        "ensemble",
        {},
        ("exponent one too large", "no exponent", "stretch drawn uniformly"),
    ),
    "differential evolution": (
        partial(ensemble, is_stretch=False),
        "ensemble",
        {},
        ("own position in the difference",),
    ),
    "persistent momentum": (
        persistent,
        "markov",
        {"kept": (0.5, 0.8, 0.9)},
        ("refresh with the wrong scale", "momentum not flipped", "gradient of a rejected proposal"),
    ),
    "tempering": (
        tempering,
        "adaptive",
        {"powers": ((1.0, 0.3), (1.0, 0.5))},
        (
            "swap ratio inverted",
            "every swap accepted",
            "prior in the swap ratio",
            "densities not swapped",
        ),
    ),
}


def port(name, fault=None, h=0.06, walkers=16, small_dim=2, **settings):
    kernel, kind, *_ = KERNELS[name]

    def sample_from(target, x, n_steps, seed):
        return kernel(target, x, n_steps, np.random.default_rng(seed), fault, h, **settings)

    info = {"sampler": kind, "walkers": walkers, "small_dim": small_dim}
    return {"INFO": info, "sample_from": sample_from}


def generate(seed, is_faulty=False):
    rng = np.random.default_rng([seed, is_faulty, 2])
    slips = [(name, fault) for name, (*_, faults) in KERNELS.items() for fault in faults]
    name, fault = pick(rng, *slips) if is_faulty else (pick(rng, *KERNELS), None)
    settings = {key: pick(rng, *values) for key, values in KERNELS[name][2].items()}
    settings |= {"h": float(np.exp(rng.uniform(np.log(0.01), np.log(0.5))))}
    settings |= {"walkers": pick(rng, 16, 32, 128), "small_dim": pick(rng, *[2] * 8, 3, 4)}
    return Generated(port(name, fault, **settings), {"kernel": name} | settings, fault)
