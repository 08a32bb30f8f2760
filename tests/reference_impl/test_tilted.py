"""`tilted_hmc`, the estimator of the means."""

import numpy as np
import pytest

from poisson64 import fixtures
from poisson64.conformance import judge_chains
from poisson64.reference_impl.model import best_solver
from poisson64.reference_impl.samplers import tilted
from poisson64.reference_impl.samplers.hamiltonian import FORCE, TARGET, THETA
from tests.helpers import command

from .test_runs import contents


def test_the_force_is_the_gradient_of_the_tilted_target(draws):
    tuning, direction = tilted.shipped_tuning(), np.random.default_rng(0).standard_normal((20, 64))
    y = tuning.to_y(np.log(draws[:20]))
    here, up, down = (tuning.point(y + h * direction, best_solver()) for h in (0, 1e-5, -1e-5))
    np.testing.assert_allclose(here[:, THETA], draws[:20], rtol=1e-10)
    slope = (up[:, TARGET] - down[:, TARGET]) / 2e-5
    np.testing.assert_allclose(np.sum(here[:, FORCE] * direction, axis=1), slope, atol=1e-3)


@pytest.mark.extra
def test_a_short_run_is_unbiased_and_scored_by_its_estimates(tmp_path):
    done = command("sample", tmp_path, "--sampler=tilted_hmc", "--chains=32", "--steps=600")
    chains, rows = judge_chains(tmp_path), judge_chains(tmp_path, estimates=True)
    assert done.code == 0 and "disagrees" not in (chains.verdict, rows.verdict)
    error, cost = (chains.report["facts"][name] for name in ("squared_error", "evaluations"))
    assert error == pytest.approx(rows.report["facts"]["squared_error"])
    weight, _, controlled, *_ = np.load(tmp_path / "checkpoint-0000.npz")["sums"]
    gaps = tilted.mirrored_mean(controlled / weight) / fixtures.reference_means()[0] - 1
    errors = np.sum(gaps**2, axis=1)
    assert error == pytest.approx(errors.mean())
    # One short chain in hundreds meets a far tail and rules the mean, so the median is tested. Over
    # 512 chains it is 2,700, and 25,000 without the control variates.
    assert np.median(errors) * cost / 32 < 5000


@pytest.mark.extra
def test_it_resumes_to_the_same_bits(tmp_path):
    settings = "--sampler=tilted_hmc", "--chains=3", "--steps=40", "--burn-in=20"
    command("sample", tmp_path / "whole", *settings)
    command("sample", cut := tmp_path / "cut", *settings, "--workers=1")
    (cut / "checkpoint-0000.npz").unlink()
    assert command("sample", cut, "--resume").code == 0
    assert contents(cut) == contents(tmp_path / "whole")
