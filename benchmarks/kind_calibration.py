"""The judge on right output that is not independent chains: weights, walkers and particles.

All is made from a run of `hmc` that has no draw in common with the reference posterior.
"""

from collections import Counter
from functools import cache

import numpy as np

from poisson64.conformance.chains.judging.verdict import judge
from poisson64.conformance.chains.read_options import ReadOptions
from poisson64.conformance.chains.readers.binary import in_memory
from poisson64.conformance.chains.readers.intake import Intake
from poisson64.conformance.chains.readers.variables import read_variables
from poisson64.conformance.chains.traces import Traces
from poisson64.conformance.commands import main as poisson64
from tests.catalogue import tuned_suite
from tests.catalogue.ensembles import stretch_moves

from .batched import walk
from .resumable import FOLDER, resumable
from .timing import print_table

RUNS = 200
POOL = FOLDER / "hmc"


@cache
def pool():
    return np.log([np.load(file) for file in sorted(POOL.glob("chain-*.npy"))], dtype=np.float64)


def draws(rng, count):
    """Every second draw at most, so that they are as good as independent."""
    x = pool()[:, rng.integers(2) :: 2].reshape(-1, 64)
    return x[rng.permutation(len(x))[:count]]


def kish(weights):
    """The independent draws that a run is worth, from the weights of those that it was made of."""
    return weights.sum() ** 2 / np.sum(weights**2)


def weights(rng):
    """Draws are kept with a chance that depends on a random direction, and weighted back."""
    x = draws(rng, 4000)
    direction = rng.standard_normal(64) * (rng.random(64) < 0.2) + 1e-3
    slant = (x - x.mean(axis=0)) / x.std(axis=0) @ direction
    chance = 1 / (1 + np.exp(rng.uniform(0.3, 2.5) * slant / slant.std() + rng.uniform(0, 1.5)))
    kept = rng.random(len(x)) < chance
    weight = 1 / chance[kept] if rng.random() < 0.5 else rng.geometric(chance[kept])
    return {"theta": x[kept], "weights": weight}, {}, kish(weight)


def particles(rng):
    """Resampled once or twice, each time with some steps of the paper's sampler after it."""
    x = draws(rng, rng.choice([100, 400, 1500]))
    ancestors = np.arange(len(x))
    for _ in range(rng.integers(1, 3)):
        picks = rng.integers(len(x), size=1500)
        x, ancestors = walk(np.exp(x[picks]), rng.choice([0, 2, 6]), rng)[:, -1], ancestors[picks]
    options = {"particles": True} if rng.random() < 0.5 else {}
    return {"theta": x}, options, kish(np.bincount(ancestors))


def walkers(rng):
    """Stretch moves, or walkers that trade places often and get a new draw seldom."""
    if rng.random() < 0.25:
        start = draws(rng, 128) if rng.random() < 0.5 else 0.01 * rng.standard_normal((128, 64))
        states, worth = stretch_moves(start, 60, rng), 128  # At most: they hardly leave the start.
    else:
        fresh, count = iter(draws(rng, 4000)), rng.choice([8, 16])
        x, states = np.array([next(fresh) for _ in range(count)]), []
        rate = rng.choice([0.003, 0.03, 0.3])
        for _ in range(500):
            x = x[rng.permutation(count)] if rate < 0.1 or rng.random() < 0.2 else x.copy()
            for n in np.flatnonzero(rng.random(count) < rate):
                x[n] = next(fresh)
            states.append(x)
        worth = kish(np.unique(np.array(states)[100:, :, 0], return_counts=True)[1])
    states = np.array(states)
    if rng.random() < 0.5:
        return {"theta": states.reshape(-1, 64)}, {"walkers": states.shape[1]}, worth
    return {"theta": states}, {"axes": ("draw", "walker", "theta")}, worth


KINDS = {kind.__name__: kind for kind in (weights, particles, walkers)}


def judged(task):
    arrays, options, worth = KINDS[task[0]](np.random.default_rng(task[1]))
    intake = Intake(traces=Traces(ReadOptions(log_theta=True, **options)))
    read_variables(intake, "run", in_memory(arrays))
    with tuned_suite():
        outcome = judge(intake.finish())
    return outcome.verdict, outcome.facts.get("p_value", 1), worth


def main():
    resume = ["--resume"] if (POOL / "run.json").exists() else []
    assert poisson64(["sample", str(POOL), "--sampler=hmc", "--chains=8", "--seed=1", *resume]) == 0
    rows = []
    for kind in KINDS:
        found = resumable("kinds", judged, [(kind, n) for n in range(RUNS)])
        for label, low, high in (
            ("under 300", 0, 300),
            ("300 to 500", 300, 500),
            ("more", 500, 1e9),
        ):
            if group := [run for run in found if low <= run[2] < high]:
                count = Counter(verdict for verdict, *_ in group)
                counts = (count[verdict] for verdict in ("agrees", "inconclusive", "disagrees"))
                rows.append([kind, label, *counts, f"{min(p for _, p, _ in group):.1g}"])
    print_table(["Kind", "Worth", "Agree", "Inconclusive", "Disagree", "Least p"], rows)
