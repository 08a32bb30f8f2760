"""The appendix's benchmark, and our statistics tried on its exact draws."""

import sys

import numpy as np
import pytest
from scipy import stats

from poisson64.conformance.chains.judging.error_bars import Means, mcse
from poisson64.conformance.posterior.statistics import self_normalized, self_normalized_limit
from poisson64.reference_impl.one_dimensional import TwoCellPosterior, solution
from tests.helpers import ROOT, run

POSTERIOR = TwoCellPosterior(0.1)


def walk(theta, steps, rng, hastings=1):
    states = []
    for _ in range(steps):
        xi = 0.8 * rng.standard_normal(theta.shape)
        gain = POSTERIOR.log_density(theta * np.exp(xi)) - POSTERIOR.log_density(theta)
        accept = np.log(rng.random(len(theta))) < gain + hastings * xi.sum(axis=1)
        states.append(theta := theta * np.exp(xi * accept[:, None]))
    return np.log(states)


def log_mean(posterior, nodes=1200):
    theta, weights = posterior.quadrature(nodes)
    return np.tensordot(weights, np.log(theta), 2)


def test_two_cells_give_the_papers_formula():
    a, b = 0.1, 1.3
    slope = (3 * a + b) / (4 * (a + b))
    left = (-(0.25**2) / 2 + slope * 0.25) / a
    right = (-(0.75**2) / 2 + slope * 0.75 + (b - a) / (4 * (a + b))) / b
    assert solution([a, b], [0, 0.25, 0.75, 1]) == pytest.approx([0, left, right, 0], abs=1e-15)


@pytest.mark.parametrize("cells", [1, 3, 17])
def test_any_number_of_cells_solves_the_equation(cells):
    theta, n = 10 ** np.random.default_rng(0).uniform(-1, 1, cells), 5 * cells
    u = solution(theta, np.linspace(0, 1, n + 1))
    assert -np.diff(np.repeat(theta, 5) * np.diff(u)) * n**2 == pytest.approx(1, 1e-9)
    assert u[[0, -1]] == pytest.approx(0, abs=1e-15)


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [0.01, 0.1])
def test_the_quadrature_has_converged_and_matches_exact_draws(sigma):
    posterior = TwoCellPosterior(sigma)
    assert log_mean(posterior) == pytest.approx(log_mean(posterior, 800), abs=1e-8)
    x = np.log(posterior.draws(20_000, seed=0))
    assert np.all(abs(x.mean(axis=0) - log_mean(posterior)) < 4 * stats.sem(x))


def test_the_invariance_statistic_is_normal_for_a_right_kernel_and_large_for_a_wrong_one():
    starts, rng = POSTERIOR.draws(60_000, seed=1), np.random.default_rng(2)
    right = walk(starts, 4, rng)[-1] - np.log(starts)
    assert stats.kstest(self_normalized(right[:, 0].reshape(200, -1)), "norm").pvalue > 1e-3
    wrong = walk(starts[:1000], 8, rng, hastings=0)[-1] - np.log(starts[:1000])
    assert self_normalized(wrong)[1] < -self_normalized_limit(1e-5)


def test_error_bars_of_long_chains_cover_the_exact_mean():
    x = walk(POSTERIOR.draws(200, seed=3), 4000, np.random.default_rng(4))
    series = x[None, :, :, 1]
    found = Means(
        mean=series.mean(axis=(0, 1)), error=mcse(series), sd=series.std(axis=(0, 1), ddof=1)
    )
    assert np.std((found.mean - log_mean(POSTERIOR)[1]) / found.error) == pytest.approx(1, abs=0.2)


def test_the_example_draws_both_cases(tmp_path):
    output = run([sys.executable, ROOT / "examples" / "one_dimensional.py", "out.png"], tmp_path)
    assert output.stdout.count("mean of ln θ") == 2, output.stderr
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
