"""Rewrite `fixtures/data/paper_sampler.json`: the paper's sampler at many widths, from the bank."""

import json
from pathlib import Path

import numpy as np
from tqdm import tqdm

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl import log_posterior
from poisson64.reference_impl.problem import MIRROR, N_THETA

FILE = Path(__file__).parents[1] / "fixtures" / "data" / "paper_sampler.json"
WIDTHS = [0.003, 0.01, 0.02, 0.035, 0.05, 0.0625, 0.0725, 0.09, 0.11, 0.135, 0.16, 0.19, 0.22, 0.26]
PROPOSALS = 20  # From each draw.


def measure(bank: Array, sigma: float, rng: np.random.Generator) -> dict[str, Array]:
    """Each proposal counts with its probability of acceptance."""
    density, second = log_posterior(bank), np.zeros((N_THETA, N_THETA))
    accept = np.empty((PROPOSALS, len(bank)))
    for n in range(PROPOSALS):
        xi = rng.standard_normal(bank.shape)
        gain = log_posterior(bank * np.exp(sigma * xi)) - density + sigma * xi.sum(axis=1)
        accept[n] = np.exp(np.minimum(gain, 0))
        second += (xi.T * accept[n]) @ xi
    second = (second + second[np.ix_(MIRROR, MIRROR)]) / (2 * accept.sum())
    variance = np.diag(second)
    correlation = second / np.sqrt(np.outer(variance, variance)) - np.eye(N_THETA)
    return {
        "acceptance": accept.mean(),
        "acceptance_error": accept.mean(axis=0).std() / np.sqrt(len(bank)),
        "moves": accept.sum() ** 2 / np.sum(accept**2),
        "variance_ratio": variance,
        "largest_correlation": abs(correlation).max(),
    }


if __name__ == "__main__":
    bank, rng = fixtures.posterior_draws(), np.random.default_rng(0)
    rows = [measure(bank, sigma, rng) for sigma in tqdm(WIDTHS)]
    columns = {name: np.round([row[name] for row in rows], 6).tolist() for name in rows[0]}
    head = {
        "$schema": "../schemas/paper_sampler.schema.json",
        "format_version": 1,
        "method": f"{PROPOSALS} proposals from each draw of the bank at each width; seed 0.",
    }
    FILE.write_text(json.dumps(head | {"steps": {"sigma": WIDTHS} | columns}) + "\n")
