"""The test on the small targets, alone."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

from poisson64.kernel_tests import reasons
from poisson64.kernel_tests.small.e_values import log_e_value
from poisson64.kernel_tests.small.laws import Law
from poisson64.kernel_tests.small.measuring import measure_small_targets
from poisson64.kernel_tests.small.records import SharedRows
from poisson64.kernel_tests.small.statistics import statistics_of
from poisson64.reference_impl.small_targets import SHAPES, SmallTarget

from .toys import runner


def walk(target, x, n_steps, seed, power=1.0, h=0.07):
    rng, here = np.random.default_rng(seed), target(x)
    for _ in range(n_steps):
        there = target(y := x + h * rng.standard_normal(target.dim))
        if np.log(rng.random()) < power * (there - here):
            x, here = y, there
        yield x


def measured(sample_from, shapes=("gaussian", "wall"), budget=8000):
    chosen = [SHAPES[name] for name in shapes]
    return measure_small_targets(runner(sample_from), chosen, budget=budget, alarm_rate=1e-6)


@pytest.mark.parametrize("dim", [2, 5])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_exact_draws_follow_the_density_and_each_statistic_has_the_mean_zero(shape, dim):
    law, rng = Law(shape=SHAPES[shape], scale=0.3, dim=dim), np.random.default_rng(0)
    x, target, statistics = law.draws(rng, 20_000), SmallTarget(shape, 0.3, dim), statistics_of(law)
    values = statistics(x[:, None])
    assert abs(stats.ttest_1samp(values, 0).statistic).max() < 4.5
    assert np.all(abs(values) <= statistics.bounds)
    # Draws of the density are those that a Metropolis step on it leaves as they are.
    y = x + 0.3 * rng.standard_normal(x.shape)
    y = np.where((np.log(rng.random(len(x))) < target(y) - target(x))[:, None], y, x)
    assert abs(stats.ttest_1samp(statistics(y[:, None]) - values, 0).statistic).max() < 4.5


def test_the_e_value_keeps_its_level_for_skewed_drifts_and_any_stopping():
    drifts = np.where(np.random.default_rng(0).random((200, 200)) < 0.9, 1 / 9, -1)
    reached = [max(log_e_value(row[:n], 1) for n in range(40, 201, 40)) for row in drifts]
    assert np.mean(np.array(reached) > np.log(20)) < 1 / 20 < np.mean(np.array(reached) > 0)


def test_walkers_that_are_independent_show_no_coupling():
    law = Law(shape=SHAPES["round"], scale=0.3, dim=8)
    values = statistics_of(law, walkers=10)(law.draws(np.random.default_rng(0), 20_000)[:, None])
    assert values.shape[1] == 5 and abs(stats.ttest_1samp(values, 0).statistic).max() < 4.5


def test_a_right_kernel_is_tested_in_every_dimension_and_not_rejected():
    found = measured(walk)
    assert not found.is_over and {law.dim for law in found.tested} == {2, 8, 64}


@pytest.mark.parametrize("dim", [2, 8, 64])
def test_a_fault_of_one_dimension_is_found_there(dim):
    def sample_from(target, *more):
        return walk(target, *more, power=0.3 if target.dim == dim else 1)

    last = measured(sample_from).trials[-1]
    assert last.rejects and last.bias.sample.law.dim == dim


@pytest.mark.parametrize("sign", [1, -1])
def test_the_power_of_the_density_that_is_said_to_show_does_show(sign):
    def in_64(power):
        kernel = runner(partial(walk, power=power))
        found = measure_small_targets(
            kernel, [SHAPES["gaussian"]], least_dim=64, budget=8000, alarm_rate=1e-6
        )
        return found.trials[-1]

    trial = in_64(1 + sign * in_64(1).visible)
    assert trial.rejects or trial.is_doubtful


def test_a_kernel_that_never_moves_is_not_tested():
    found = measured(partial(walk, h=0))
    assert not found.tested and {type(each.reason) for each in found.untested} == {
        reasons.DoesNotMove
    }


def test_rows_that_are_all_the_last_state_are_a_breach():
    found = measured(lambda target, x, n, seed: [[*walk(target, x, n, seed)][-1]] * n)
    assert isinstance(found.breach, SharedRows)
