"""Rewrite `fixtures/data/posterior.json` and the bank of draws from a run: `make posterior`."""

import argparse
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from arviz_stats.base import array_stats

from poisson64 import __version__, fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl import log_likelihood
from poisson64.reference_impl.problem import MIRROR, N_THETA, squared_error
from poisson64.reference_impl.samplers.run_folder import RunFolder

DATA = Path(__file__).parents[1] / "fixtures" / "data"
BANK_SIZE = 11_264
LEVELS = [0.001, 0.01, 0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975, 0.99, 0.999]
GROUPS = 32


def rounded(values: Any) -> Any:
    return np.vectorize(lambda v: float(f"{v:.6g}"))(values).tolist()


def jackknife(sums: dict[str, Array], statistic: Callable[[dict[str, Array]], Array]) -> Any:
    """A function of the weighted means, with its standard error over independent chains."""

    def of(totals: dict[str, Array]) -> Array:
        return statistic({name: total / totals["weight"] for name, total in totals.items()})

    whole = {name: values.sum(axis=0) for name, values in sums.items()}
    without_one = of({name: whole[name] - values for name, values in sums.items()})
    return of(whole), without_one.std(axis=0) * np.sqrt(len(without_one) - 1)


def by_groups(draws: Array, statistic: Callable[[Array], Array]) -> Any:
    """A statistic of the pooled draws, with its standard error over groups of chains."""
    parts = [statistic(np.concatenate(group)) for group in np.array_split(draws, GROUPS)]
    return statistic(np.concatenate(draws)), np.std(parts, axis=0, ddof=1) / np.sqrt(GROUPS)


def main(folder: Path) -> None:
    run = RunFolder.open(folder)
    settings, (sums, evaluations) = run.settings, run.totals()
    chains = [np.load(run.chain_file(n)) for n in range(settings.chains)]
    theta = np.array([chain[: min(map(len, chains))] for chain in chains])
    x = np.log(theta.astype(np.float64))
    likelihood = log_likelihood(theta[:, ::4])
    statistics = {
        "mean": jackknife(sums, lambda m: m["theta"]),
        "sd": jackknife(sums, lambda m: np.sqrt(m["theta_squared"] - m["theta"] ** 2)),
        "log_mean": jackknife(sums, lambda m: m["log_theta"]),
        "log_sd": jackknife(sums, lambda m: np.sqrt(m["log_theta_squared"] - m["log_theta"] ** 2)),
        "log_quantiles": by_groups(x, lambda x: np.quantile(x, LEVELS, axis=0)),
        "log_correlation": by_groups(x, lambda x: np.corrcoef(x.T)),
        "log_likelihood_mean": by_groups(likelihood, np.mean),
        "log_likelihood_sd": by_groups(likelihood, np.std),
    }

    each = BANK_SIZE // settings.chains
    spacing = theta.shape[1] // each
    bank = theta[:, spacing - 1 :: spacing][:, :each]
    in_bank = (np.log(bank) - np.log(bank).mean(axis=(0, 1))) / np.log(bank).std(axis=(0, 1))
    np.save(DATA / "posterior_draws.npy", bank.transpose(1, 0, 2).reshape(-1, N_THETA))

    (mean, error), (table, table_error) = statistics["mean"], fixtures.published_means()
    pairs = np.arange(N_THETA) < MIRROR
    diagnostics = {
        "evaluations": evaluations.sum(),
        "squared_error": squared_error(mean),
        "largest_z_against_table": np.max(abs(mean - table) / np.hypot(error, table_error)),
        "largest_z_between_mirror_cells": np.max(
            (abs(mean - mean[MIRROR]) / np.hypot(error, error[MIRROR]))[pairs]
        ),
        "largest_r_hat": max(array_stats.rhat(x[..., k]) for k in range(N_THETA)),
        "smallest_ess": min(array_stats.ess(x[..., k], method="mean") for k in range(N_THETA)),
        "bank_size": bank.shape[0] * each,
        "bank_spacing": spacing,
        "bank_largest_autocorrelation": abs(
            np.mean(in_bank[:, 1:] * in_bank[:, :-1], (0, 1))
        ).max(),
    }
    document = {
        "$schema": "../schemas/posterior.schema.json",
        "format_version": 1,
        "command": f"poisson64 sample FOLDER --sampler {settings.sampler} --chains "
        f"{settings.chains} --steps {settings.steps} --seed {settings.seed}",
        "method": "Hamiltonian Monte Carlo under an umbrella. Moments come from weighted sums over "
        "all trajectories, the rest from the draws; standard errors from independent chains. "
        "posterior_draws.npy holds evenly spaced draws of every chain.",
        "versions": {"poisson64": __version__, "numpy": np.__version__, "scipy": scipy.__version__},
        "diagnostics": {name: rounded(value) for name, value in diagnostics.items()},
        "quantile_levels": LEVELS,
        "statistics": {
            name: {"value": rounded(value), "standard_error": rounded(error)}
            for name, (value, error) in statistics.items()
        },
    }
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in document.items()]
    (DATA / "posterior.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    print(json.dumps(document["diagnostics"], indent=1))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a finished run of `poisson64 sample`")
    main(parser.parse_args().folder)
