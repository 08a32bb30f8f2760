"""A result opens with its verdict and the next step, and blames only what is at fault."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from poisson64 import fixtures
from poisson64 import reference_impl as reference
from poisson64.conformance import judge_chains
from poisson64.conformance.reports.pages import render
from poisson64.conformance.reports.terminal import summary
from tests.catalogue import check, tuned_suite

BANK = fixtures.posterior_draws()


@pytest.fixture(autouse=True)
def sooner():
    with tuned_suite():
        yield


def test_the_result_on_draws_opens_with_the_verdict_and_fits_on_a_screen():
    frame = pd.DataFrame(BANK[:600]).add_prefix("theta")
    noise = {f"{letter * 20}": np.sin(np.arange(600)) for letter in "abcdefghijklmnop"}
    frame = frame.assign(lp=reference.log_posterior(BANK[:600]), n_steps=99, **noise)
    judgement = judge_chains(frame, evaluations=318_724, warm_up_evaluations=200_000)
    lines = str(judgement).splitlines()
    assert lines[0].startswith("AGREES") and lines[1].startswith("Next step")
    assert sum(1 + max(0, len(line) - 1) // 100 for line in lines) <= 24
    assert "318,724 evaluations, from --evaluations" in str(judgement)
    assert all(name in render(judgement.report, ".md") for name in noise)


def test_right_draws_are_not_blamed_for_a_wrong_logged_column():
    logged = reference.log_posterior(BANK[:600]) - np.log(BANK[:600]).sum(axis=1)
    judgement = judge_chains(BANK[:600], log_posterior=logged)
    assert judgement.verdict == "disagrees" and "draws themselves match" in judgement.message
    quote = judgement.report["quote"]
    assert "disagree" not in quote and "draws themselves match" in quote
    both = judge_chains(1.3 * BANK[:600], log_posterior=logged)
    assert "Our draws disagree" in both.report["quote"] and "do not follow" in both.message


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"particles": True}])
def test_particles_without_their_last_weights_are_told_so(options):
    """They follow the temperature before the last, as these do after resampling to it."""
    weights = np.exp(-0.12 * reference.log_likelihood(BANK))
    kept = np.random.default_rng(0).random(len(BANK)) < weights / np.quantile(weights, 0.995)
    [diagnosis] = judge_chains(BANK[kept], **options).report["diagnoses"]
    assert "last weights" in diagnosis["fix"]


def stays(target, x, n_steps, seed):
    return np.tile(x, (n_steps, 1))


ONLY_A_SAMPLER = SimpleNamespace(sample_from=stays)
WRONG_MODEL = SimpleNamespace(forward=lambda t: reference.forward(t)[::-1], sample=reference.sample)


def test_a_port_that_is_only_a_sampler_is_not_asked_for_a_model():
    record = check(f"{__name__}:ONLY_A_SAMPLER", effort="quick")
    page = render(record, ".html")
    assert "not offered" not in summary(record) + page
    assert "<dd>sample_from</dd>" in page and "parameterization" not in page


@pytest.mark.slow
def test_a_right_sampler_is_not_blamed_for_a_wrong_model():
    record = check(f"{__name__}:WRONG_MODEL", effort="quick")
    assert record["verdict"] == "fail" and "found no fault" in record["headline"]
