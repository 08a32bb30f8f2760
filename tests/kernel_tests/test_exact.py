"""The tests of balance and of memory, alone, on a banana in the plane."""

from functools import partial

import numpy as np
import pytest

from poisson64.kernel_tests import reasons
from poisson64.kernel_tests.exact.balance import measure_balance
from poisson64.kernel_tests.exact.memory import measure_memory
from poisson64.kernel_tests.exact.other_paths import OtherPaths

from .toys import banana, workers


def hmc(x, n_steps, lists, leaps=1, energy=1.0, error=0.0, stale=None, size=lambda *_: 0.9):
    """With one leap it is MALA. `error` is added to the log ratio of a move to the right."""
    here, slope = banana(x)
    for n in range(n_steps):
        h, first = size(lists, n) / leaps, lists.normal(2)
        y, p, new_slope = x, first, slope
        for _ in range(leaps):
            p = p + h / 2 * new_slope
            y = y + h * p
            there, new_slope = banana(y)
            p = p + h / 2 * new_slope
        ratio = there - here + energy * (first @ first - p @ p) / 2 + error * np.sign(y[0] - x[0])
        if np.log(lists.uniform()) < ratio:
            x, here, slope = y, here if stale == "a move" else there, new_slope
        elif stale == "a rejection":
            slope = new_slope
        yield x


def two_tries(x, n_steps, lists):
    for _ in range(n_steps):
        yield (x := x + (lists.normal(2) + lists.normal(2)) / 2)


def balance(seed=0, **settings):
    return measure_balance(workers(partial(hmc, **settings), seed), budget=400)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("leaps", [1, 3])
def test_a_right_kernel_is_in_balance(leaps, seed):
    found = balance(seed, leaps=leaps)
    assert not (found.obstacle or found.unbalanced) and len(found.moves) >= 3


@pytest.mark.parametrize("error", [1e-3, 0.1])
def test_the_imbalance_is_the_error_of_the_log_ratio(error):
    found = balance(error=error)
    assert abs(found.unbalanced.imbalance) == pytest.approx(error, abs=found.unbalanced.margin)
    assert found.other_paths is None


def test_an_imbalance_with_a_random_step_size_may_have_other_paths():
    found = balance(energy=0.5, size=lambda lists, _: 0.5 + lists.uniform() / 2)
    assert found.unbalanced and found.other_paths is OtherPaths.CHOICE


def with_a_choice(x, n_steps, lists, share, weight=1.0):
    """MALA, but without its drift in that share of the steps. The ratio is the mixture's."""

    def log_q(step, slope):
        drifted, plain = (np.sum((step - c * 0.4 * slope) ** 2) / -1.6 for c in (1, 0))
        return np.logaddexp(np.log1p(-share) + drifted, np.log(share) + plain)

    for _ in range(n_steps):
        here, slope = banana(x)
        step = 0.4 * slope * (not 0.3 < lists.uniform() < 0.3 + share) + 0.8**0.5 * lists.normal(2)
        there, new_slope = banana(x + step)
        ratio = weight * (there - here) + log_q(-step, new_slope) - log_q(step, slope)
        yield (x := x + step if np.log(lists.uniform()) < ratio else x)


@pytest.mark.parametrize("share", [0.05, 1e-3])
@pytest.mark.parametrize("is_counted", [True, False])
def test_however_rare_a_choice_is_the_step_is_not_taken_to_have_one_path(share, is_counted):
    found = measure_balance(workers(partial(with_a_choice, share=share), 0, is_counted), 400)
    assert found.obstacle or found.other_paths


def test_the_paths_of_a_right_mixture_cancel_and_those_of_a_wrong_one_do_not():
    def cancel(weight):
        kernel = partial(with_a_choice, share=0.5, weight=weight)
        obstacles = [measure_balance(workers(kernel, seed), 400).obstacle for seed in range(4)]
        return sum(isinstance(obstacle, reasons.BalancesInTheSum) for obstacle in obstacles)

    assert cancel(1.0) >= 3 and cancel(3.0) <= 1


def test_an_obstacle_is_a_type():
    found = measure_balance(workers(two_tries), budget=400)
    assert isinstance(found.obstacle, reasons.SeveralProposals)


def memory(**settings):
    kernel = workers(partial(hmc, **settings))
    return measure_memory(kernel, measure_balance(kernel, budget=400), n_steps=10, most_steps=1000)


def test_a_right_kernel_has_no_memory():
    found = memory()
    assert not (found.obstacle or found.difference)


@pytest.mark.parametrize("outcome", ["a move", "a rejection"])
def test_a_stale_value_is_traced_to_the_outcome_that_leaves_it(outcome):
    assert memory(stale=outcome).difference.stale_after == outcome


def test_a_schedule_is_not_called_stale():
    assert isinstance(memory(size=lambda _, n: 0.9 - 0.2 * (n % 2)).obstacle, reasons.Schedule)
