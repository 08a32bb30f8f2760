"""A failing input is shrunk until only what matters is left."""

import numpy as np
import pytest
from hypothesis import Phase, find, given, settings

from poisson64.conformance import thetas
from poisson64.conformance.model.shrinking import MOST_CALLS, in_words, shrunk
from poisson64.reference_impl import log_prior
from tests.catalogue import check

THETA = np.exp(np.random.default_rng(0).normal(0, 1, 64))
THETA[[20, 41]] = 977.3, 0.00123


@pytest.mark.parametrize(
    ("fails", "words"),
    [
        (lambda t: t[20] > 30, "θ is 1 everywhere but θ[20] = 31"),
        (lambda t: t[20] > 30 and t[41] < 0.05, "θ is 1 everywhere but θ[20] = 31, θ[41] = 0.049"),
        (lambda t: True, "θ is 1 everywhere"),
        (lambda t: np.array_equal(t, THETA), "θ runs from 0.00123 to 977"),
    ],
)
def test_only_what_matters_is_left(fails, words):
    assert in_words(shrunk(THETA, fails)) == words


def test_it_is_bounded_and_repeatable_even_under_a_forced_seed(monkeypatch):
    def calls():
        asked = []

        def fails(theta):
            asked.append(theta.tolist())
            return np.count_nonzero(theta != 1) >= 6 and np.prod(theta) < 2 and theta.max() > 3

        result = shrunk(THETA * np.where(np.arange(64) < 8, 0.01, 1), fails)
        assert len(asked) <= MOST_CALLS and np.count_nonzero(result != 1) < 64 and fails(result)
        return asked

    first = calls()
    monkeypatch.setattr("hypothesis.core.global_force_seed", 5)  # As --hypothesis-seed does.
    assert calls() == first


def clipped(theta):
    return log_prior(np.where(np.arange(64) == 20, np.minimum(theta, 25), theta))


def raising(theta):
    if theta[20] > 25:
        raise FloatingPointError
    return log_prior(theta)


@pytest.mark.parametrize("function", [clipped, raising])
def test_a_check_reports_the_shrunk_input(function):
    checks = check({"log_prior": function}, effort="quick")["checks"]
    failed = [c for c in checks if c["status"] == "fail" and c["theta"]]
    assert failed and "θ is 1 everywhere but θ[20] = 26" in failed[0]["message"]
    assert all(c["theta"] == [1] * 20 + [26] + [1] * 43 for c in failed)


@settings(max_examples=20)
@given(thetas())
def test_the_public_strategy_gives_valid_inputs(theta):
    assert theta.shape == (64,) and np.isfinite(log_prior(theta))


@pytest.mark.extra
def test_the_public_strategy_shrinks_towards_all_ones():
    phases = settings(max_examples=500, phases=[Phase.generate, Phase.shrink])
    found = find(thetas(), lambda theta: theta[20] > 30, settings=phases)
    assert np.flatnonzero(found != 1).tolist() == [20] and found[20] <= 31
