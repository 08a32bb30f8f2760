"""A fact about a run is understood in the same way, in whatever form a file holds it."""

import json
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import savemat

from poisson64 import fixtures
from poisson64.conformance import judge_chains
from tests.helpers import command

BANK = fixtures.posterior_draws()
ROWS, EACH, THIN = 10, 7, 10  # Too few rows for a verdict, which would only take time.
THETA = BANK[: 2 * ROWS].reshape(2, ROWS, 64)
COSTS, STEPS = np.full((2, ROWS), EACH), THIN * np.arange(ROWS)
pytestmark = pytest.mark.usefixtures("elsewhere")


def dataset(**coordinates):
    variables = {"theta": (("chain", "draw", "cell"), THETA), "n_steps": (("chain", "draw"), COSTS)}
    return xr.Dataset(variables, coordinates)


def table(theta=THETA, **columns):
    frame = pd.DataFrame(theta.reshape(-1, 64)).add_prefix("theta")
    return frame.assign(**{"n_steps": EACH} | columns)


def with_attributes(data, **attributes):
    data.attrs |= attributes
    return data


def inference_data(rows=ROWS, warm_up=0):
    def groups(prefix, count):
        return {
            f"{prefix}posterior": {"theta": BANK[: 2 * count].reshape(2, count, 64)},
            f"{prefix}sample_stats": {"n_steps": np.full((2, count), EACH)},
        }

    given = groups("", rows) | (groups("warmup_", warm_up) if warm_up else {})
    if az.__version__ < "1":
        return az.from_dict(**given, save_warmup=True)
    return az.from_dict(given, save_warmup=True)


def as_netcdf(data):
    data.to_netcdf("a.nc", engine="h5netcdf")
    return Path("a.nc")


def as_file(name, write):
    write(name)
    return Path(name)


def as_hdf5(name):
    with h5py.File(name, "w") as file:
        file["run/theta"], file["run/n_steps"] = THETA.reshape(-1, 64), COSTS.ravel()
        file["run"].attrs["thinning_factor"] = THIN


def from_cmdstan(warm_up=0):
    """Return what ArviZ makes of CmdStan's files, whose comments become attributes."""
    for n in range(2):
        frame = pd.DataFrame(BANK[99 * n :][: warm_up + ROWS], columns=range(1, 65))
        Path(f"{n}.csv").write_text(
            f"# num_warmup = {THIN * warm_up}\n# save_warmup = 1\n# thin = {THIN}\n"
            + frame.add_prefix("theta.").assign(n_leapfrog__=EACH).to_csv(index=False)
        )
    return az.from_cmdstan(["0.csv", "1.csv"])


def thinned_by_arviz(**lengths):
    return inference_data(THIN * ROWS, **lengths).sel(draw=slice(None, None, THIN))


FLAT = {"theta": THETA.reshape(-1, 64), "n_steps": COSTS.ravel()}
LABELLED = {
    "a coordinate": lambda: dataset(draw=STEPS),
    "a second coordinate": lambda: dataset(draw=range(ROWS), iteration=("draw", STEPS + 500)),
    "a coordinate of any name": lambda: (
        dataset(draw=np.arange(ROWS) * THIN)
        .isel(
            chain=xr.DataArray([0, 1] * ROWS, dims="t"),
            draw=xr.DataArray(np.arange(20) // 2, dims="t"),
        )
        .drop_vars("draw")
        .assign_coords(t=THIN * np.arange(2 * ROWS))
    ),
    "a single coordinate": lambda: dataset(thin=THIN),
    "an attribute": lambda: with_attributes(dataset(), thin=THIN),
    "an attribute as text": lambda: with_attributes(dataset(), nThin=str(THIN)),
    "an attribute and a coordinate": lambda: with_attributes(dataset(draw=STEPS), thin=THIN),
    "an attribute of 1 and a coordinate": lambda: with_attributes(dataset(draw=STEPS), thin=1),
    "thinned twice": lambda: with_attributes(dataset(draw=STEPS // 2), thin=2),
    "ArviZ's selection": thinned_by_arviz,
    "ArviZ's reading of CmdStan": from_cmdstan,
}
THINNED = (
    LABELLED
    | {f"{name}, saved": lambda make=make: as_netcdf(make()) for name, make in LABELLED.items()}
    | {
        "a column": lambda: table(chain=np.arange(2).repeat(ROWS), draw=np.tile(STEPS, 2)),
        "a second column": lambda: table(draw=range(2 * ROWS), sweep=THIN * np.arange(2 * ROWS)),
        "a column that states it": lambda: table(thin=THIN),
        "an index": lambda: table().set_axis(pd.RangeIndex(0, 200, THIN, name="iteration")),
        "an index in Parquet": lambda: as_file("a", THINNED["an index"]().to_parquet),
        "a frame's attribute": lambda: with_attributes(table(), thinning=THIN),
        "Parquet's metadata": lambda: as_file("a", THINNED["a frame's attribute"]().to_parquet),
        "a comment": lambda: as_file(
            "a", lambda f: Path(f).write_text(f"# seed: 3, thin: {THIN}\n{table().to_csv()}")
        ),
        "a variable": lambda: FLAT | {"step": THIN * np.arange(2 * ROWS)},
        "a number in npz": lambda: as_file("a.npz", lambda f: np.savez(f, **FLAT, thin=THIN)),
        "a number in MATLAB": lambda: as_file("a.mat", lambda f: savemat(f, FLAT | {"thin": THIN})),
        "an attribute in HDF5": lambda: as_file("a.h5", as_hdf5),
        "ArviZ's JSON": lambda: as_file("a.json", from_cmdstan().to_json),
        "ArviZ's extract": lambda: az.extract(thinned_by_arviz()).assign(
            n_steps=("sample", COSTS.ravel())
        ),
    }
)


@pytest.mark.parametrize("form", THINNED)
def test_thinning_is_paid_for_in_any_form(form):
    report = judge_chains(THINNED[form]()).report
    assert report["subject"]["rows"] == 2 * ROWS
    assert report["facts"]["evaluations"] == pytest.approx(2 * ROWS * EACH * THIN)


def test_a_thinned_warm_up_is_paid_for_too():
    data = thinned_by_arviz(warm_up=THIN * 5)
    for given in (data, as_netcdf(data)):
        assert judge_chains(given).report["facts"]["warm_up_evaluations"] == 2 * 5 * EACH * THIN


def test_a_warm_up_that_arviz_has_taken_off_is_not_dropped_again():
    for given in (data := from_cmdstan(warm_up=4), data.posterior):
        assert judge_chains(given).report["subject"]["burn_in_rows"] == 2 * ROWS // 5


@pytest.mark.parametrize(
    ("setting", "cost", "said"),
    [
        ({"n_leapfrog": 30}, 600, "each step"),
        ({"n_steps": 3, "thin": 2}, 120, "each step"),
        ({"evaluations": 900, "thin": 2}, 900, "all chains"),
        ({"n_evals": [400, 700]}, 1100, "a whole chain"),
        ({"n_steps": 5000}, None, "may count the steps of the whole run"),
        ({"evaluations": "125.000"}, None, "not clearly a whole number"),
        ({"evaluations": 1e308}, None, "not clearly a whole number"),
    ],
)
def test_a_cost_that_is_given_once_is_used_and_the_reading_is_stated(setting, cost, said):
    data = with_attributes(dataset().drop_vars("n_steps"), **setting)
    for given in (data, as_netcdf(data)):
        report = judge_chains(given).report
        assert report["facts"].get("evaluations") == cost and said in json.dumps(report)


@pytest.mark.parametrize("kind", ["particles", "estimates"])
def test_rows_without_an_order_have_a_cost_that_is_given_once(kind):
    given = {"theta": BANK[:8], "evaluations": 5000}
    assert judge_chains(given, **{kind: True}).report["facts"]["evaluations"] == 5000


@pytest.mark.parametrize("name", ["tick", None])
def test_what_rises_like_a_counter_earns_a_warning_until_the_thinning_is_stated(name):
    frame = table().set_axis(pd.RangeIndex(0, 200, THIN, name=name))
    assert "--thin 10" in judge_chains(frame).report["warnings"][0]
    assert not any("--thin" in w for w in judge_chains(frame, thin=1).report["warnings"])


def test_what_is_passed_over_is_named():
    data = with_attributes(dataset(colour=("draw", STEPS % 3)), sampling_time=2.5)
    for given in (data, as_netcdf(data)):
        passed_over = dict(judge_chains(given).report["understood"])["Passed over"]
        assert passed_over == "'colour', the settings 'sampling_time'"


@pytest.mark.parametrize(
    "values", [np.random.default_rng(0).permutation(2 * ROWS), np.linspace(0.9, 0.1, 2 * ROWS)]
)
def test_what_is_only_called_a_counter_drops_no_rows(values):
    for given in (FLAT | {"step": values}, table(step=values)):
        report = judge_chains(given).report
        assert (report["subject"]["rows"], report["subject"]["chains"]) == (2 * ROWS, 1)
        assert "'step'" in dict(report["understood"])["Passed over"]


def test_steps_of_an_integrator_are_said_to_be_taken_for_evaluations():
    said = str(judge_chains({"theta": THETA[0], "num_integration_steps": COSTS[0]}))
    assert "McLachlan" in said and "--evaluations" in said


@pytest.fixture
def folder():
    Path("runs").mkdir()
    for n in range(2):
        np.save(f"runs/run{n}.npy", THETA[n])
    return Path("runs")


@pytest.mark.parametrize("options", [[], ["--replicates"]])
@pytest.mark.parametrize("name", ["run0_weights.npy", "run0_logw.npy"])
def test_weights_beside_the_draws_are_a_question(folder, options, name):
    np.save(folder / name, np.arange(ROWS))
    asked = command("chains", folder, *options)
    assert asked.code == 2 and f"--ignore {name}" in asked.err
    answered = command("chains", folder, *options, "--ignore", name)
    assert answered.code == 3 and name in answered.out and "no effect" not in answered.out


@pytest.mark.parametrize("options", [[], ["--replicates"]])
def test_every_entry_of_a_folder_is_read_or_named_or_refused(folder, options):
    (folder / "run2.npy").touch()
    (folder / "run3.txt").write_text("Segmentation fault\n")
    (folder / "more").mkdir()
    (folder / "notes.md").touch()
    said = command("chains", folder, *options).out
    assert all(name in said for name in ("run2.npy", "run3.txt", "more", "notes.md"))
    (folder / "run4.npy").write_bytes((folder / "run0.npy").read_bytes()[:999])
    broken = command("chains", folder, *options)
    assert broken.code == 2 and "run4.npy" in broken.err


def test_the_cost_of_replicates_is_said_to_be_that_of_each(folder):
    assert "each run" in command("chains", folder, "--replicates", "--evaluations=500").out
    assert "each run" in " ".join(command("chains", "--help").out.split())


def autoregressive(seed, chains, rows, rho):
    mean, sd = (fixtures.posterior_summary(name)[0] for name in ("log_mean", "log_sd"))
    z = np.random.default_rng(seed).standard_normal((rows, chains, 64))
    for row in range(1, rows):
        z[row] = rho * z[row - 1] + np.sqrt(1 - rho**2) * z[row]
    return (mean + sd * z).swapaxes(0, 1)


@pytest.mark.parametrize(("chains", "rho"), [(4, 0.9), (32, 0.9), (200, 0.99)])
def test_chains_that_trade_places_are_one_ensemble_and_independent_ones_are_not(chains, rho):
    x, rng = autoregressive(chains, chains, 60, rho), np.random.default_rng(0)
    shuffled = np.stack([rng.permutation(step) for step in x.swapaxes(0, 1)], axis=1)
    options = {"log_theta": True, "axes": "chain,draw,theta", "burn_in": 55}
    assert judge_chains(x, **options).report["subject"]["arrangement"] == "chains"
    report = judge_chains(shuffled, **options).report
    assert report["subject"]["arrangement"] == "walkers" and "one ensemble" in report["notes"][0]


@pytest.mark.extra
def test_the_shuffled_walkers_of_numpyro_are_one_ensemble():
    import jax
    from numpyro.infer import ESS, MCMC

    mean, sd = (fixtures.posterior_summary(name)[0] for name in ("log_mean", "log_sd"))
    kernel = ESS(potential_fn=lambda x: (((x - mean) / sd) ** 2).sum() / 2)
    options = {"num_chains": 128, "chain_method": "vectorized", "progress_bar": False}
    mcmc = MCMC(kernel, num_warmup=0, num_samples=20, **options)
    mcmc.run(jax.random.key(0), init_params=np.log(BANK[:128]))
    x = np.asarray(mcmc.get_samples(group_by_chain=True))
    report = judge_chains(x, log_theta=True, axes="chain,draw,theta").report
    assert (report["verdict"], report["subject"]["arrangement"]) == ("inconclusive", "walkers")


@pytest.mark.parametrize("value", ["-2.005e+02", "-200.5", "\N{MINUS SIGN}200.5", "-.2005E3"])
def test_a_negative_log_evidence_is_read_however_it_is_written(folder, value):
    command("chains", folder, "--log-evidence", value, "--report=r.json")
    error = json.loads(Path("r.json").read_text())["facts"]["log_evidence_error"]
    assert error == pytest.approx(-200.5 - fixtures.log_evidence()[0])


@pytest.mark.parametrize(
    "option", ["--evaluations", "--warm-up-evaluations", "--thin", "--walkers", "--log-evidence"]
)
def test_a_number_that_would_overflow_is_refused(folder, option):
    refused = command("chains", folder, option, "1e308", "--report=r.html")
    assert refused.code == 2 and option in refused.err
