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
