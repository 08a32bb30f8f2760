"""The mean and spread of the posterior's steepness over the bank."""

import json
from pathlib import Path

import numpy as np

from poisson64 import fixtures
from poisson64.conformance.posterior.likelihood import log_whitened_score
from poisson64.reference_impl import grad_log_posterior
from poisson64.reference_impl.model import grad_log_prior

FILE = Path(__file__).parents[1] / "fixtures" / "data" / "steepness.json"

if __name__ == "__main__":
    theta = fixtures.posterior_draws()
    values = log_whitened_score(
        np.log(theta), theta * (grad_log_posterior(theta) - grad_log_prior(theta))
    )
    document = {
        "$schema": "../schemas/steepness.schema.json",
        "format_version": 1,
        "mean": round(values.mean(), 4),
        "sd": round(values.std(), 4),
        "draws": len(values),
    }
    FILE.write_text(json.dumps(document, indent=1) + "\n", encoding="utf-8")
