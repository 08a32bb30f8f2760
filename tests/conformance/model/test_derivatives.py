"""A wrong derivative is traced to its part, to its term, or to the call before it."""

import numpy as np
import pytest

from poisson64.reference_impl import grad_log_posterior, hvp_log_posterior
from tests.catalogue import check


def said(port):
    report = check(
        port, ("grad_log_posterior[random-1", "hvp_log_posterior[random-1"), effort="quick"
    )
    (diagnosis,) = report["diagnoses"]
    return diagnosis["cause"]


def gradient(likelihood=lambda g, theta: g, prior=lambda g, theta: g):
    """A port with a change to either part of its gradient."""

    def changed(theta):
        of_prior = -np.log(theta) / (4 * theta)
        return likelihood(grad_log_posterior(theta) - of_prior, theta) + prior(of_prior, theta)

    return {"grad_log_posterior": changed}


def without_chain_rule(part, theta):
    return part * theta


PORTS = {
    "the likelihood's part is 2 times what it should be": gradient(lambda g, _: 2 * g),
    "the prior's part is (0 - 0.5 ln θ)/θ, where (0 - 0.25": gradient(prior=lambda g, _: 2 * g),
    "The error is in the prior's part": gradient(prior=without_chain_rule),
    "The error is in the likelihood's part": gradient(lambda g, _: np.roll(g, 1)),
    "is gone where the likelihood's part is small": {
        "grad_log_posterior": lambda theta: grad_log_posterior(theta).clip(-20, 20)
    },
    "does not fade with z": gradient(lambda g, _: np.roll(g, 1), without_chain_rule),
    "1 of the 64 cells are wrong: 63.": gradient(lambda g, _: g * (np.arange(64) < 63)),
    "in each entry it depends on that cell alone": {
        "hvp_log_posterior": lambda theta, v: hvp_log_posterior(theta, v) + v / theta
    },
    "first-order term of θ = exp(x)": "hessian_without_first_order_term",
    "the source -A(v)λ, for the first adjoint λ, is missing": "hessian_without_mixed_term",
    "right after a call of log_posterior at the same θ": "hessian_on_an_old_tape",
    "right after a call of hvp_log_posterior": "hessian_one_call_late",
}


@pytest.mark.parametrize("words", PORTS)
def test_each_fault_has_words_of_its_own(words):
    assert words in said(PORTS[words])
