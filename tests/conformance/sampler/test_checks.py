"""The sampler's checks, on data alone."""

import numpy as np
import pytest

from poisson64.conformance.posterior.statistics import NAMES
from poisson64.conformance.sampler.checks import contract, in_the_posterior
from poisson64.conformance.sampler.densities import Posterior, Rule, aim
from poisson64.conformance.sampler.invariance import Drift
from poisson64.conformance.sampler.observation import Basis
from poisson64.conformance.sampler.replay.rules import weigh_rules
from poisson64.reference_impl import log_posterior, sample


def test_sliding_the_start_gives_any_ratio_from_one_solve(draws):
    x, xi = np.log(draws[0]), 0.0725 * np.random.default_rng(0).standard_normal(64)
    s = aim(Rule(Posterior()).ratio_curve(x, xi), -0.25, 1e-9)
    here, there = log_posterior(np.exp([x + s, x + s + xi]))
    assert there - here + xi.sum() == pytest.approx(-0.25, abs=1e-7)


@pytest.mark.parametrize(
    ("scale", "power", "faults"), [(1, 1, []), (1, 0, ["hastings"]), (2.3, 2.3, ["tempered"])]
)
def test_a_rule_is_told_from_its_thresholds(scale, power, faults):
    rng = np.random.default_rng(0)
    total = 0.58 * rng.standard_normal(300)
    flip = (np.log(rng.random(300)) - power * total) / scale
    best = weigh_rules([*zip(flip - 0.05, flip + 0.05, flip + 50, total, strict=True)])[0]
    assert [fault.finding.id for fault in best.faults] == faults


@pytest.mark.parametrize(
    ("change", "basis"),
    [
        (lambda x: x, None),
        (lambda x: x[np.minimum(np.arange(len(x)), 100)], Basis.DOUBT),
        (lambda x: x - np.linspace(0, 2, len(x))[:, None], Basis.CONTRACT),
    ],
)
def test_a_chain_from_ones_that_freezes_or_runs_off_does_not_pass(change, basis):
    x = np.log([np.ones(64), *sample(np.ones(64), 500, 1)])
    flaw = contract.from_ones(change(x)[None], rate=0.3).flaw
    assert (flaw and flaw.basis) == basis


def test_no_pass_stands_beside_a_suspicious_p_value():
    d = np.tile([[1.0], [-1.0]], (1000, len(NAMES)))
    d[:, 0] += 0.105  # z = 4.7, short of the limit.
    drift = Drift(d, rounds=2)
    assert drift.rate < drift.p_value < 1e-3 and not drift.is_decided
    seen = in_the_posterior.invariance(drift)
    assert seen.flaw.basis is Basis.DOUBT
