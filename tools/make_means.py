"""Write `fixtures/data/reference_means.json` from a long run of `tilted_hmc`."""

import json
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
from tune_tilted import tail_costs

from poisson64 import fixtures
from poisson64.reference_impl.problem import MIRROR, N_THETA
from poisson64.reference_impl.samplers.run_folder import RunFolder
from poisson64.reference_impl.samplers.tilted import mirrored_mean

FILE = Path(__file__).parents[1] / "fixtures" / "data" / "reference_means.json"
DISTINCT = np.arange(N_THETA) <= MIRROR  # Mirror cells have one estimate.
METHOD = (
    "Hamiltonian Monte Carlo on a tilted posterior, with Stein control variates. Mirror cells are "
    "averaged. The standard errors come from the scatter of independent chains."
)


def ratio(sums, weights):
    """Σ sums / Σ weights over independent chains, and its standard error by the delta method."""
    mean = sums.sum(axis=0) / weights.sum(axis=0)
    scatter = np.std(sums - mean * weights, axis=0, ddof=1)
    return mean, scatter / weights.mean(axis=0) / np.sqrt(len(sums))


def summary(z):
    return {"rms_z": np.sqrt(np.mean(z[DISTINCT] ** 2)), "largest_z": abs(z).max()}


def main(folder):
    run = RunFolder.open(folder)
    assert run.is_finished(), "the run is not finished"
    (controlled, weight), (sums, evaluations) = run.sums_of_theta(), run.totals()
    mean, error = ratio(controlled, weight)
    (one, a), (other, b) = map(ratio, np.array_split(controlled, 2), np.array_split(weight, 2))
    controls, controls_error = ratio(mirrored_mean(sums["theta"]) - controlled, weight)
    table, table_error = fixtures.published_means()
    gap = (table - mean) / np.hypot(table_error, error)
    squared_error, s = np.sum((error / mean) ** 2), run.settings
    checks = {
        "halves": summary((one - other) / np.hypot(a, b)),
        "without_control_variates": summary(controls / controls_error),
        "paper": {"rms_z": np.sqrt(np.mean(gap**2)), "largest_z": abs(gap).max()}
        | {"squared_error": np.sum((table / mean - 1) ** 2)},
        "tail_cost": tail_costs(np.log(fixtures.posterior_draws()[:2]))[0].round(1),
        "tail_share": ratio(mirrored_mean(sums["tail_theta"]), weight)[0] / mean,
        "chains_in_the_tail": np.count_nonzero(mirrored_mean(sums["tail_visits"]), axis=0),
    }
    document = {
        "$schema": "../schemas/reference_means.schema.json",
        "format_version": 1,
        "command": f"poisson64 sample FOLDER --sampler {s.sampler} --chains {s.chains} --steps "
        f"{s.steps} --burn-in {s.burn_in} --thin {s.thin} --seed {s.seed}",
        "method": METHOD,
        "seed": s.seed,
        "chains": s.chains,
        "versions": {name: version(name) for name in ("poisson64", "numpy", "scipy", "numba")},
        "evaluations": evaluations.sum(),
        "squared_error": squared_error,
        "checks": checks,
        "mean": mean,
        "standard_error": error,
    }
    lines = (f'"{k}": {json.dumps(v, default=lambda a: a.tolist())}' for k, v in document.items())
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
    print(f"e² = {squared_error:.3g}, so c = {squared_error * evaluations.sum():.0f}.", checks)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
