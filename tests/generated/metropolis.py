"""Metropolis samplers of the benchmark, made of a proposal, a scale, cells, stages and a test."""

from functools import cache
from types import SimpleNamespace

import numpy as np
from scipy import special

from poisson64 import fixtures
from poisson64.reference_impl import LogThetaPosterior

from . import Generated, pick
from .sources import SOURCES

FINE = LogThetaPosterior()
SOFT = 9  # A cell whose θ is near 0.09, so that an additive step often leaves the positive axis.
WITH_GRADIENT = {"mala", "hmc", "student mala", "mala or walk"}
# Each takes the source, the log ratio, and a maker of the step's uniform.
TESTS = {
    "log u": lambda _, r, u: np.log(u()) < r,
    "u": lambda _, r, u: u() < np.exp(min(0, r)),
    "1 - u": lambda _, r, u: u() > -np.expm1(min(0, r)),
    "only if needed": lambda _, r, u: r >= 0 or np.log(u()) < r,
    "exponential": lambda source, r, _: source.exponential() > -r,
    "barker": lambda _, r, u: u() < special.expit(r),
}
SCALES = {
    "fixed": lambda source, n: 1.0,
    "uniform": lambda source, n: 0.6 + 0.6 * source.uniform(),
    "one of three": lambda source, n: (0.5, 0.8, 1.2)[source.integer(3)],
    "log-normal": lambda source, n: np.exp(0.2 * source.normal(1)[0]),
    "in turn": lambda source, n: (1.0, 0.7)[n % 2],
}
CELLS = {  # Which move, and how much wider their step can then be.
    "all": lambda source: (np.arange(64), 1.0),
    "one": lambda source: (np.array([source.integer(64)]), 4.0),
    "a block": lambda source: (np.arange(16) + 16 * source.integer(4), 1.6),
    "a mask": lambda source: (np.flatnonzero(source.uniform(64) < 0.3), 1.5),
}
# Each fault, the causes that are true of it, and whether it is gross.
OF_THE_DENSITY = {
    "likelihood × 1.3",
    "likelihood × 1.001",
    "no Jacobian",
    "1% of the Jacobian lost",
    "prior twice",
}
TEMPERED = {"tempered", "balance"}
FAULTS = {
    "likelihood × 1.3": (TEMPERED, True),
    "likelihood × 1.001": (TEMPERED, False),
    "no Jacobian": ({"hastings"}, True),
    "1% of the Jacobian lost": ({"hastings", "balance"}, False),
    "prior twice": ({"sampler-prior", "prior-twice", "balance"}, True),
    "log10": (TEMPERED, True),
    "mesh 16": ({"mesh"}, True),
    "stale after a move": ({"stale-state", "stale-density"}, True),
    "stale after a rejection": ({"stale-state", "stale-density"}, True),
    "reseeded in each step": ({"reseeded", "shared-seed", "stuck"}, True),
    "constant seed": ({"shared-seed"}, True),
    "no accept step": ({"no-accept-step", "accepts-all"}, True),
    "u from (0.3, 1)": (set(), True),
    "no proposal density": ({"proposal-density"}, True),
    "proposal density × 0.99": ({"proposal-density"}, False),
    "gradient of a rejected proposal": ({"stale-state"}, True),
    "first stage not divided out": ({"first-stage", "tempered"}, True),
    "redraw not corrected": ({"proposal-density"}, False),
}


@cache
def widths():
    """Each cell's standard deviation given the others, over the typical one."""
    given = np.diag(np.linalg.inv(np.cov(np.log(fixtures.posterior_draws()).T))) ** -0.5
    return np.clip(given / np.median(given), 0.5, 2)


def draw_kernel(rng):
    law = pick(
        rng,
        *["walk", "mala"] * 3,
        "pcn",
        "hmc",
        "hmc",
        "student walk",
        "uniform walk",
        "student mala",
        "mala or walk",
        "redrawn",
    )
    is_plain = law in ("walk", "mala", "hmc", "pcn")
    return SimpleNamespace(
        law=law,
        size=rng.uniform(0.035, 0.065) * (0.6 if law in ("hmc", "pcn") else 1),
        leaps=int(rng.integers(2, 5)) if law == "hmc" else 1,
        is_scaled=bool(rng.integers(2)) and law != "pcn",
        scale=pick(rng, *["fixed"] * 5, *SCALES) if is_plain else "fixed",
        cells=pick(rng, *["all"] * 4, *CELLS) if is_plain else "all",
        stages=pick(rng, *["one"] * 5, "coarse first", "retry")
        if law in ("walk", "mala")
        else "one",
    )


def draw_recipe(rng):
    kernels = [draw_kernel(rng) for _ in range(pick(rng, 1, 1, 1, 2))]
    for kernel in kernels:
        kernel.stages = "one" if (kernel.law, kernel.stages) == ("mala", "retry") else kernel.stages
    return SimpleNamespace(
        kernels=kernels,
        share=rng.uniform(0.3, 0.7),
        test=pick(rng, "log u", *TESTS),
        uniform=pick(rng, "last", "last", "first", "all at the start"),
        idle_draws=pick(rng, 0, 0, 0, 2),
        source=pick(rng, *["default_rng"] * 3, *SOURCES),
        seeding=pick(rng, *["once"] * 7, "seed and step"),
        in_logs=bool(rng.integers(3)),
        answer=pick(rng, "yield", "list", "array"),
    )


def applies(fault, recipe):
    laws, stages = ({getattr(k, key) for k in recipe.kernels} for key in ("law", "stages"))
    return {
        "no proposal density": laws <= WITH_GRADIENT | {"pcn"},
        "proposal density × 0.99": laws <= WITH_GRADIENT,
        "gradient of a rejected proposal": laws <= WITH_GRADIENT,
        "first stage not divided out": stages == {"coarse first"},
        "redraw not corrected": laws == {"redrawn"},
        "u from (0.3, 1)": recipe.test == "log u",
        "log10": stages == {"one"},
        "mesh 16": stages != {"coarse first"},
    }.get(fault, True)


class Chain:
    def __init__(self, recipe, fault, x):
        self.recipe, self.fault, self.x = recipe, fault, x
        self.has_slope = any(kernel.law in WITH_GRADIENT for kernel in recipe.kernels)
        self.here, self.slope = self.density(x)

    def density(self, x, target=FINE):
        target = target.coarser() if self.fault == "mesh 16" else target
        value, slope = target.value_and_grad(x) if self.has_slope else (target(x), None)
        if self.fault not in OF_THE_DENSITY:
            return value, slope
        prior = target.log_prior(x) - x.sum()
        error = {
            "likelihood × 1.3": 0.3 * (value - prior - x.sum()),
            "likelihood × 1.001": 0.001 * (value - prior - x.sum()),
            "no Jacobian": -x.sum(),
            "1% of the Jacobian lost": -0.01 * x.sum(),
            "prior twice": prior,
        }
        return value + error[self.fault] if np.isfinite(value) else -np.inf, slope

    def accepts(self, ratio, test=None):
        def uniform():
            u = self.held.pop() if self.held else self.source.uniform()
            return 0.3 + 0.7 * u if self.fault == "u from (0.3, 1)" else u

        ratio = -np.inf if np.isnan(ratio) else ratio * (np.log(10) if self.fault == "log10" else 1)
        is_taken = TESTS[test or self.recipe.test](self.source, ratio, uniform)
        return is_taken or (self.fault == "no accept step" and ratio > -np.inf)

    def propose(self, k, h, at):
        """The proposal, its density and gradient, and ln q(y → x) - ln q(x → y)."""
        x, y, source, log_q = self.x, self.x.copy(), self.source, 0.0
        v = (
            np.sqrt(12) * (source.uniform(len(at)) - 0.5)
            if k.law == "uniform walk"
            else source.normal(len(at))
        )
        if k.law.startswith("student"):
            v = v / np.sqrt(source.chisquare(12) / 12)
        if k.law in ("mala", "hmc"):
            p, slope = v, self.slope
            for _ in range(k.leaps):
                p = p + h / 2 * slope[at]
                y[at] += h * p
                there, slope = self.density(y)
                p = p + h / 2 * slope[at]
            return y, there, slope, (v @ v - p @ p) / 2
        if k.law == "pcn":
            y[at] = 4 + np.sqrt(1 - h**2 / 4) * (x[at] - 4) + h * v
            log_q = FINE.log_prior(x) - FINE.log_prior(y)
        elif k.law == "student mala" or (k.law == "mala or walk" and source.uniform() < 0.5):
            y += h**2 / 2 * self.slope + h * v
        else:
            y[at] += h * v
        if k.law == "redrawn":
            while (new := np.exp(x[SOFT]) + 0.05 * v[SOFT]) <= 0:
                v[SOFT] = source.normal(1)[0]
            y[SOFT] = np.log(new)
            kept = special.log_ndtr(np.exp([x[SOFT], y[SOFT]]) / 0.05) @ [1, -1]
            log_q = x[SOFT] - y[SOFT] + kept * (self.fault != "redraw not corrected")
        there, slope = self.density(y)
        if k.law in ("student mala", "mala or walk"):
            log_q = whole_density(k.law, h, y, slope, x) - whole_density(k.law, h, x, self.slope, y)
        return y, there, slope, log_q

    def step(self, n):
        recipe, source = self.recipe, self.source
        k = recipe.kernels[len(recipe.kernels) > 1 and int(source.uniform() < recipe.share)]
        at, wider = CELLS[k.cells](source)
        h = k.size * wider * SCALES[k.scale](source, n) * (widths()[at] if k.is_scaled else 1)
        y, there, slope, log_q = self.propose(k, h, at)
        log_q *= {"no proposal density": 0, "proposal density × 0.99": 0.99}.get(self.fault, 1)
        ratio = there - self.here + log_q
        if k.stages == "coarse first":
            first = FINE.coarser()(y) - FINE.coarser()(self.x) + log_q
            rest = ratio - (log_q if self.fault == "first stage not divided out" else first)
            is_taken = self.accepts(first) and self.accepts(rest)
        else:
            is_taken = self.accepts(ratio, "log u" if k.stages == "retry" else None)
        if k.stages == "retry" and not is_taken:  # Tierney and Mira (1999).
            z, rejected = y, there
            y, there, slope, _ = self.propose(k, h / 2, at)
            log_q = np.sum(((z - self.x)[at] / h) ** 2 - ((z - y)[at] / h) ** 2) / 2
            with np.errstate(all="ignore"):
                stays = np.log(np.expm1(min(0, rejected - there)) / np.expm1(rejected - self.here))
            is_taken = self.accepts(there - self.here + log_q + stays, "log u")
        if is_taken:
            self.x, self.slope = y, slope
        if self.fault == "stale after a rejection" or (
            is_taken and self.fault != "stale after a move"
        ):
            self.here = there
        if self.fault == "gradient of a rejected proposal":
            self.slope = slope
        source.normal(recipe.idle_draws * is_taken)

    def states(self, n_steps, seed):
        recipe, make = self.recipe, SOURCES[self.recipe.source]
        self.source = make(7 if self.fault == "constant seed" else seed)
        ahead = self.source.uniform(n_steps) if recipe.uniform == "all at the start" else None
        for n in range(n_steps):
            if self.fault == "reseeded in each step":
                self.source, ahead = make(seed), None
            elif recipe.seeding == "seed and step" and self.fault != "constant seed":
                self.source = make(seed + 1 + n)
            self.held = [self.source.uniform()] if recipe.uniform == "first" else []
            self.held += [] if ahead is None else [ahead[n]]
            self.step(n)
            yield self.x if recipe.in_logs else np.exp(self.x)


def whole_density(law, h, x, slope, y):
    """ln q(x → y), summed over the proposal's random choice."""
    drifted, plain = (np.sum(((y - x - pull * h**2 / 2 * slope) / h) ** 2) for pull in (1, 0))
    if law == "student mala":
        return -(12 + 64) / 2 * np.log1p(drifted / 12)
    return np.logaddexp(-drifted / 2, -plain / 2)


def generate(seed, is_faulty=False):
    rng = np.random.default_rng([seed, is_faulty])
    fault = pick(rng, *FAULTS) if is_faulty else None
    while not applies(fault, recipe := draw_recipe(rng)):
        pass

    def sample(start, n_steps, seed):
        states = Chain(recipe, fault, start if recipe.in_logs else np.log(start)).states(
            n_steps, seed
        )
        return {"yield": iter, "list": list, "array": lambda s: np.array([*s])}[recipe.answer](
            states
        )

    info = {"sampler": "metropolis", "parameterization": "log_theta" if recipe.in_logs else "theta"}
    causes, is_gross = FAULTS.get(fault, ((), False))
    # With a gradient nearly every log ratio is small, so a wrong test of it hardly matters.
    if fault in ("log10", "u from (0.3, 1)") and any(
        k.law in WITH_GRADIENT for k in recipe.kernels
    ):
        is_gross = False
    if fault == "no proposal density" and any(k.law == "pcn" for k in recipe.kernels):
        causes = causes | {"prior-twice"}
    return Generated(
        {"INFO": info, "sample": sample}, vars(recipe), fault, frozenset(causes), is_gross
    )
