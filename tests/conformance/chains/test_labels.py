"""Labels decide the order of the cells, and nothing that can be read in two ways is guessed."""

import json
from pathlib import Path

import arviz
import h5py
import hdf5storage
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import io

from poisson64 import fixtures
from poisson64.conformance import judge_chains
from poisson64.reference_impl import LogThetaPosterior
from tests.helpers import command, need, run

pytestmark = pytest.mark.usefixtures("elsewhere")
ORDER = np.random.default_rng(0).permutation(64)
NAMES = [f"theta{k + 1}" for k in ORDER]


def labelled(x, labels=NAMES):
    return xr.DataArray(x[None], {"cell": labels}, ("chain", "draw", "cell"), "theta")


def grid(x):
    """Rows from the top, as in a picture."""
    x = x[:, np.argsort(ORDER)].reshape(1, -1, 8, 8)[:, :, ::-1]
    centres = (np.arange(8) + 0.5) / 8
    return xr.DataArray(x, {"y": centres[::-1], "x": centres}, ("chain", "draw", "y", "x"), "theta")


def with_attribute(x, file):
    with h5py.File(file, "w", userblock_size=512) as store:
        store.create_dataset("theta", data=x).attrs["names"] = NAMES


def for_getdist(x, file):
    np.savetxt(file, x)
    Path("a.paramnames").write_text("".join(f"{name}\t\\theta\n" for name in NAMES))


def from_octave(x, file):
    need("octave-cli")
    io.savemat("b.mat", {"theta": x, "names": np.array(NAMES, object)})
    run(["octave-cli", "--eval", f"load b.mat; save {file} theta names"], ".", check=True)


def inference_data(x, labels):
    return arviz.from_dict({"theta": x[None]}, coords={"cell": labels}, dims={"theta": ["cell"]})


def beside_numbers(x):
    return labelled(x, np.arange(64)).assign_coords(label=("cell", NAMES))


def frame(x):
    return pd.DataFrame(x, columns=NAMES)


IN_MEMORY = {
    "texts": labelled,
    "numbers": lambda x: labelled(x, ORDER),
    "a second coordinate": beside_numbers,
    "a grid": grid,
    "inference data": lambda x: inference_data(x, NAMES),
    "a dict": lambda x: {"theta": x, "names": NAMES},
    "a frame on its side": lambda x: frame(x).T,
}
FILES = {
    **{
        f"{name}.nc": lambda x, f, make=make: make(x).to_netcdf(f, engine="h5netcdf")
        for name, make in [*IN_MEMORY.items()][:5]
    },
    "texts.json": lambda x, f: inference_data(x, NAMES).to_json(f),
    "numbers.json": lambda x, f: inference_data(x, ORDER).to_json(f),
    "dict.json": lambda x, f: Path(f).write_text(json.dumps({"x": x.tolist(), "names": NAMES})),
    "index.json": lambda x, f: frame(x).to_json(f, orient="index"),
    "a.jsonl": lambda x, f: frame(x).to_json(f, orient="records", lines=True),
    "a.npz": lambda x, f: np.savez(f, theta=x, names=NAMES),
    "records.npy": lambda x, f: np.save(f, frame(x).to_records(index=False)),
    "a.jld2": with_attribute,
    "cells.mat": lambda x, f: io.savemat(f, {"theta": x, "names": np.array(NAMES, object)}),
    "7.3.mat": lambda x, f: hdf5storage.savemat(
        f, {"theta": x, "names": np.array(NAMES, object)}, store_python_metadata=False
    ),
    "chars.mat": lambda x, f: io.savemat(f, {"theta": x, "names": NAMES}),
    "a_1.txt": for_getdist,
    "a.csv": lambda x, f: frame(x).to_csv(f),
    "on its side.csv": lambda x, f: frame(x).T.to_csv(f),
    "a.parquet": lambda x, f: frame(x).to_parquet(f),
    "long.csv": lambda x, f: (
        labelled(x).rename(cell="variable").to_series().rename("value").to_csv(f)
    ),
}


def means(given, **options):
    return judge_chains(given, burn_in=0, **options).report["figures"]["means"]["chains"]


@pytest.mark.parametrize("form", IN_MEMORY)
def test_labels_decide_in_memory(form, draws):
    x = draws[:14]
    np.testing.assert_allclose(means(IN_MEMORY[form](x[:, ORDER])), x.mean(axis=0), 1e-3)


@pytest.mark.parametrize("file", [*FILES, pytest.param("octave.txt", marks=pytest.mark.slow)])
def test_labels_decide_in_a_file(file, draws):
    x = draws[:14]
    FILES.get(file, from_octave)(x[:, ORDER], file)
    np.testing.assert_allclose(means(Path(file)), x.mean(axis=0), 1e-3)


def test_labels_that_contradict_each_other_are_a_question(draws):
    given = {"theta": draws[:14, ORDER], "names": NAMES, "others": sorted(NAMES)}
    with pytest.raises(ValueError, match='ignore="others"'):
        judge_chains(given)
    np.testing.assert_allclose(means(given, ignore="others"), draws[:14].mean(axis=0), 1e-3)


@pytest.fixture(scope="module")
def estimates():
    noise = np.random.default_rng(1).standard_normal((8, 64))
    return fixtures.reference_means()[0] * (1 + 0.02 * noise)


@pytest.mark.parametrize("save", ["to_csv", "to_json", None])
def test_labels_decide_in_one_estimate(save, estimates):
    given = pd.Series(estimates[0, ORDER], NAMES, name="mean")
    if save:
        getattr(given, save)(given := Path("a.txt"))
    np.testing.assert_allclose(means(given, estimates=True), estimates[0], 1e-3)


@pytest.mark.parametrize("count", [4, 5, 8])
def test_estimates_in_columns_are_read_by_their_labels_or_asked_about(count, estimates):
    np.savetxt("a.txt", estimates[:count].T)
    assert "--axes theta,draw" in command("chains", "a.txt", "--estimates").err
    pd.DataFrame(estimates[:count, ORDER].T, NAMES).to_csv("a.csv")
    for file, axes in (("a.txt", "theta,draw"), ("a.csv", None)):
        found = means(Path(file), estimates=True, axes=axes)
        np.testing.assert_allclose(found, estimates[:count].mean(axis=0), 1e-3)


def test_a_table_of_summaries_is_not_taken_for_estimates(estimates):
    pd.DataFrame(estimates[:3].T, NAMES, ["mean", "sd", "r_hat"]).to_csv("a.csv")
    assert "a column 'sd'" in command("chains", "a.csv", "--estimates").err


@pytest.mark.parametrize("cost", ['"125,000"', "125,000"])
@pytest.mark.parametrize("label", ["", "run,"])
def test_thousands_in_a_cost_are_a_question(cost, label, estimates):
    rows = [f"{label}{cost},{','.join(map(str, row))}" for row in estimates]
    Path("a.csv").write_text("\n".join([f"{label}evaluations,{','.join(NAMES)}", *rows, ""]))
    done = command("chains", "a.csv", "--estimates")
    assert done.code == 2 and "125,000" in done.err


@pytest.mark.parametrize("summary", [np.sum, np.mean])
def test_a_spreadsheets_last_row_is_no_estimate(summary, estimates):
    np.savetxt("a.csv", np.vstack([estimates, summary(estimates, axis=0)]), "%.6g", ",")
    assert (
        f"line 9: this row is the {summary.__name__}"
        in command("chains", "a.csv", "--estimates").err
    )


def test_eight_grids_are_a_question_and_its_answer_works(estimates):
    np.save("a.npy", estimates.reshape(8, 8, 8))
    assert "--axes draw,theta,theta" in command("chains", "a.npy", "--estimates").err
    assert command("chains", "a.npy", "--estimates", "--axes=draw,theta,theta").code == 0


@pytest.mark.parametrize("digits", ["%.18e", "%.6g", "%.3f"])
def test_copies_of_estimates_count_once(digits, estimates):
    np.save("a.npy", estimates)
    np.savetxt("a.csv", estimates, digits, ",")
    assert command("chains", "a.csv", "--estimates").code == 0
    done = command("chains", "a.npy", "a.csv", "--estimates")
    assert done.code == 3 and "8 of the 16 estimates are copies" in done.out


def test_a_logged_potential_energy_agrees_with_a_note(draws):
    found = judge_chains(draws, log_posterior=-LogThetaPosterior()(np.log(draws)))
    assert found.verdict == "agrees" and "minus the log-posterior" in str(found)


@pytest.mark.parametrize(("rows", "period", "phase"), [(3000, 2, 1), (8192, 2, 1), (11_000, 4, 2)])
def test_no_periodic_part_of_the_rows_goes_unseen(rows, period, phase):
    x = np.log(fixtures.posterior_draws()[:rows])
    x[phase::period] = (x[phase::period] + x.mean(axis=0)) / 2
    checks = judge_chains(x, log_theta=True, burn_in=0).report["checks"]
    assert {"spreads", "steepness"} <= {c["name"] for c in checks if c["status"] == "fail"}
