"""The shipped data: its form, and the claims made for it."""

import json

import jsonschema
import numpy as np
import pytest

from poisson64 import fixtures
from poisson64.conformance.sampling.invariance import statistics
from poisson64.reference_impl import grad_log_posterior, log_likelihood
from poisson64.reference_impl.precise import exact
from poisson64.reference_impl.problem import MIRROR, squared_error

from .helpers import ROOT

DATA = ROOT / "fixtures" / "data"


@pytest.mark.parametrize("file", sorted(DATA.glob("*.json")), ids=lambda file: file.name)
def test_each_file_fits_the_schema_that_it_names(file):
    document = json.loads(file.read_text())
    schema = json.loads((DATA / document["$schema"]).read_text())
    jsonschema.validate(document, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(document | {"format_version": 0}, schema)


@pytest.mark.parametrize(
    "case", [fixtures.golden_cases()[4], fixtures.hard_cases()[2]], ids=["golden", "hard"]
)
def test_cases_regenerate_to_the_last_bit(case):
    z, prior, likelihood = exact(case.theta)
    assert (z.tolist(), prior, likelihood) == (case.z.tolist(), case.log_prior, case.log_likelihood)


def test_the_tables_are_the_papers(shared):
    assert np.array_equal(fixtures.z_hat(), np.loadtxt(shared / "data" / "z_hat.txt"))
    _, means, two_sigma = np.loadtxt(shared / "data" / "published_means.txt").T
    assert np.array_equal(fixtures.published_means(as_printed=True), [means, two_sigma / 2])


def test_our_posterior_reproduces_the_corrected_table_and_not_the_misprint():
    (mean, error), (table, table_error) = (
        fixtures.posterior_summary("mean"),
        fixtures.published_means(),
    )
    combined = np.hypot(error, table_error)
    assert squared_error(mean) <= 0.03
    assert np.all(abs(mean - table) < 4 * combined)
    assert abs(mean - fixtures.published_means(as_printed=True)[0])[8] > 4 * combined[8]


def test_the_bank_is_a_posterior_sample():
    bank = fixtures.posterior_draws()
    assert len(bank) >= 8192 and (DATA / "posterior_draws.npy").stat().st_size <= 3e6
    x, mean = np.log(bank), fixtures.posterior_summary("log_mean")[0]
    score = bank * grad_log_posterior(bank) + 1
    # Stein's identities need no reference at all.
    likelihood = log_likelihood(bank) - fixtures.posterior_summary("log_likelihood_mean")[0]
    centred = np.column_stack(
        [x - mean, x - x[:, MIRROR] + 1e-300, likelihood, score, (x - mean) * score + 1]
    )
    assert np.all(abs(centred.sum(axis=0)) <= 4.5 * np.linalg.norm(centred, axis=0) + 1e-200)


def test_draws_of_one_chain_in_the_bank_are_independent():
    bank = fixtures.posterior_draws()
    f = statistics(np.log(bank))
    f = (f - f.mean(axis=0)) / f.std(axis=0)
    assert abs(np.mean(f[256:] * f[:-256], axis=0)).max() < 4.5 / np.sqrt(len(f))


def test_a_caller_cannot_spoil_the_data():
    fixtures.z_hat()[:] = 0
    fixtures.golden_cases()[0].theta[:] = 0
    assert fixtures.z_hat().all() and fixtures.golden_cases()[0].theta.all()
