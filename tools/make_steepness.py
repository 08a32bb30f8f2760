"""The moments and range over the bank of the statistics that need a solve: `steepness.json`."""

import json
from pathlib import Path

import numpy as np

from poisson64 import fixtures
from poisson64.conformance.posterior import likelihood

FILE = Path(__file__).parents[1] / "fixtures" / "data" / "steepness.json"

if __name__ == "__main__":
    x = np.log(fixtures.posterior_draws())
    values, gradient = likelihood.log_likelihood_and_gradient(x)
    steepness = likelihood.log_steepness(x, gradient)
    scores = likelihood.stein_statistics(x, gradient)
    statistics = {"likelihood": values[:, None], "scores": scores, "steepness": steepness[:, None]}
    document = {
        "$schema": "../schemas/steepness.schema.json",
        "format_version": 1,
        "mean": round(steepness.mean(), 4),
        "sd": round(steepness.std(), 4),
        "draws": len(x),
        "ranges": {n: np.round([v.min(0), v.max(0)], 4).tolist() for n, v in statistics.items()},
    }
    FILE.write_text(json.dumps(document) + "\n", encoding="utf-8")
