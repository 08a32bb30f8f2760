"""The measurements behind the smaller thresholds. Each line names its constant."""

from itertools import product
from pathlib import Path

import numpy as np

from poisson64 import fixtures
from poisson64.conformance import judge_chains
from poisson64.conformance.chains.kinship import Kinship
from poisson64.conformance.harness.intervals import LEAST_SCATTER

from .batched import walk


def scatter(folder):
    """The standard deviation of each score's logarithm between the chains of a run."""
    facts = [judge_chains(f, thin=10**4).report["facts"] for f in sorted(folder.glob("chain-*"))]
    logs = {name: np.log([f[name] for f in facts if f[name]]) for name in LEAST_SCATTER}
    return {name: round(float(values.std(ddof=1)), 2) for name, values in logs.items()}


def main():
    rng, bank = np.random.default_rng(0), fixtures.posterior_draws()
    x = np.log(bank)
    by_chance = Kinship.among(x, np.ones(len(x)))
    print(f"_EXCESS_BY_CHANCE: {by_chance.excess.mean():.3g} over the bank")
    print(f"_CLOSE_BY_CHANCE: {by_chance.close.mean():.1g} over the bank")
    for size, rho in product((5, 10, 30), (0.3, 0.5, 0.7, 0.9)):
        ancestors = np.repeat(x[: 3000 // size] - x.mean(axis=0), size, axis=0)
        relatives = rho**0.5 * ancestors + (1 - rho) ** 0.5 * (x[-3000:] - x.mean(axis=0))
        found = Kinship.among(relatives, np.ones(3000)).design_effect
        true = 1 + (size - 1) * rho
        print(f"_COVER: families of {size} with ρ = {rho} have {true:.1f}, and get {found:.1f}")

    steps = np.diff(walk(bank[:4000], 16, rng), axis=1)
    pairs = [(moves := s[s.any(axis=1)])[1:] * moves[:-1] for s in steps]
    correlation = np.concatenate(pairs).mean() / np.mean(steps[steps.any(axis=2)] ** 2)
    print(f"_SERIAL_CORRELATION: {correlation:.3f} between accepted steps at the width 0.0725")
    table = fixtures.paper_sampler_steps()
    print(f"_RANDOM_WALK: the width {table['sigma'][-1]} accepts {table['acceptance'][-1]:.2%}")
    for folder in filter(Path.exists, map(Path, ("runs/base-hmc", "runs/base-paper"))):
        print(f"LEAST_SCATTER in {folder}, from tools/make_baselines.py:", scatter(folder))


if __name__ == "__main__":
    main()
