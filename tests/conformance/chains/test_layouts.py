"""Layouts that once were misread or refused. Each must give the draws that were written."""

import json
import re
import shlex

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from poisson64 import fixtures
from poisson64.conformance import judge_chains
from poisson64.reference_impl import log_likelihood, log_posterior
from tests.helpers import command, mostly_extra, need, run

THETA = fixtures.posterior_draws()[:120]
CELLS = [f"theta{k}" for k in range(64)]
pytestmark = pytest.mark.usefixtures("elsewhere")


def frame(theta=THETA, names=CELLS, **columns):
    return pd.concat([pd.DataFrame(columns), pd.DataFrame(theta, columns=names)], axis=1)


def report_on(*arguments):
    done = command("chains", *arguments, "--burn-in=0", "--report=r.json")
    assert done.code != 2, done.err
    with open("r.json") as file:  # noqa: PTH123
        return json.load(file)


def assert_holds(report, theta=THETA, chains=1):
    """b² depends on every value, and on its cell and chain."""
    right = judge_chains(theta.reshape(chains, -1, 64), burn_in=0, axes="chain,draw,theta").report
    assert (report["subject"]["chains"], report["subject"]["rows"]) == (chains, len(theta))
    assert report["facts"]["squared_bias"] == pytest.approx(
        right["facts"]["squared_bias"], rel=1e-3
    )


def advice(*arguments):
    """The options that a refusal offers."""
    done = command("chains", *arguments)
    assert done.code == 2, done.out
    return [
        shlex.split(found)
        for found in re.findall(r"--\S+ [\w:,=]*\w(?: --select \S+\w)?", done.err)
    ]


SPELLINGS = ["theta.{}.", "x[{}]", "V{}", "k{}_mean", "run2_theta{}", "theta{}_v2", "θ({})", "{}th"]


@pytest.mark.parametrize("spelling", mostly_extra(SPELLINGS, SPELLINGS[::4]))
@pytest.mark.parametrize("form", ["csv", "parquet", "json", "npz", "frame"])
def test_numbered_cells_are_ordered_by_number(spelling, form):
    table = frame(names=[spelling.format(k + 1) for k in range(64)]).sort_index(axis=1)
    if form == "frame":
        return assert_holds(judge_chains(table, burn_in=0).report)
    if form == "npz":
        np.savez("t.npz", **table)
    else:
        getattr(table, f"to_{form}")(f"t.{form}")
    return assert_holds(report_on(f"t.{form}"))


@pytest.mark.parametrize("orient", ["records", "split", "table"])
def test_the_other_json_of_pandas(orient):
    frame().to_json("t.json", orient=orient)
    assert_holds(report_on("t.json"))


@pytest.mark.parametrize("form", ["csv", "parquet", "frame"])
@pytest.mark.parametrize("keys", [range(4), list("abcd")])
def test_an_index_of_two_levels_tells_chains_apart(form, keys):
    table = pd.concat(map(pd.DataFrame, np.split(THETA, 4)), keys=keys).rename(columns=str)
    if form != "frame":
        getattr(table, f"to_{form}")("t")
    assert_holds(
        judge_chains(table, burn_in=0).report if form == "frame" else report_on("t"), chains=4
    )


@pytest.mark.parametrize("word", ["n/a", "None", "-", "#N/A", ""])
def test_a_word_among_logged_values_is_a_missing_one(word):
    frame(lp=[word, *log_posterior(THETA[1:])]).to_csv("t.csv", index=False)
    assert {c["name"]: c["status"] for c in report_on("t.csv")["checks"]}["logged-values"] == "pass"


@pytest.mark.parametrize("fill", [None, -999.0])
def test_rows_that_netcdf_never_got_are_dropped(fill):
    with h5netcdf.File("t.nc", "w") as file:
        file.dimensions = {"chain": 1, "draw": 150, "cell": 64}
        theta = file.create_variable(
            "theta", ("chain", "draw", "cell"), "f4", fillvalue=fill or 9.969209968386869e36
        )
        theta[0, :120] = THETA
    report = report_on("t.nc")
    assert_holds(report)
    assert "30 unfilled rows" in report["notes"][0]


@pytest.mark.parametrize("labelled", [False, True])
def test_a_resumed_run_is_one_chain(labelled):
    rows = np.r_[0:90, 70:120]
    frame(THETA[rows], iteration=10 * rows, **{"chain": 0 * rows} if labelled else {}).to_csv(
        "t.csv", index=False
    )
    report = report_on("t.csv")
    assert_holds(report)
    assert "20 rows that repeat a step" in report["notes"][0]


@pytest.mark.parametrize("costs", [np.cumsum, np.copy])
def test_a_cost_counts_once_whether_or_not_it_is_a_running_total(costs):
    table = frame(evaluations=costs(np.tile([10, 20], 60)))
    assert judge_chains(table).report["facts"]["evaluations"] == 1800
    assert judge_chains(table, evaluations=2000).report["facts"]["evaluations"] == pytest.approx(
        2000
    )


@pytest.mark.parametrize(("name", "values"), [("beta", [1, 0.4]), ("temp_index", [0, 1])])
@pytest.mark.parametrize("form", ["csv", "npz"])
def test_several_temperatures_get_a_question_whose_answer_works(name, values, form):
    theta, column = np.stack([THETA, 3 * THETA], 1).reshape(-1, 64), np.tile(values, 120)
    frame(theta, **{name: column}).to_csv("csv", index=False)
    with open("npz", "wb") as file:  # noqa: PTH123
        np.savez(file, theta=theta, **{name: column})
    assert_holds(report_on(form, *advice(form)[0]))


def test_a_step_size_called_beta_is_no_temperature():
    assert_holds(judge_chains(frame(beta=np.linspace(0.2, 0.1, 120)), burn_in=0).report)


def test_an_axis_of_temperatures_gets_a_question_whose_answer_works():
    np.save("t.npy", np.array([THETA, 3 * THETA]).reshape(2, 4, 30, 64))
    walkers = judge_chains(THETA.reshape(4, 30, 64), axes="walker,draw,theta", burn_in=0)
    assert report_on("t.npy", *advice("t.npy")[0])["facts"] == walkers.report["facts"]
    assert advice("t.npy", "--axes=temperature,walker,draw,theta")[-1] == [
        "--select",
        "temperature=0",
    ]
    keywords = {"axes": "temperature,chain,draw,theta", "select": {"temperature": 1}, "burn_in": 0}
    assert_holds(judge_chains(np.load("t.npy"), **keywords).report, 3 * THETA, chains=4)


@pytest.mark.parametrize("form", ["txt", "npy", "csv"])
@pytest.mark.parametrize("first", [True, False])
def test_further_columns_get_a_question_whose_answer_works(form, first):
    more = np.random.default_rng(0).random((120, 4))
    table = np.c_[THETA, more] if first else np.c_[more, THETA]
    np.savetxt("t.txt", table, delimiter="\t")
    np.save("t.npy", table)
    pd.DataFrame(table, columns=[a + b for a in "pq" for b in map(chr, range(192, 226))]).to_csv(
        "t.csv", index=False
    )
    assert ["--columns", "1:64"] in advice(f"t.{form}")
    assert_holds(report_on(f"t.{form}", "--columns", "1:64" if first else "5:68"))
    assert_holds(judge_chains(table, columns=(1, 64) if first else "5:68", burn_in=0).report)


def test_multinests_weights_are_used():
    weights = np.random.default_rng(0).gamma(9, size=120)
    np.savetxt("t.txt", np.c_[weights, -2 * log_likelihood(THETA), THETA])
    right = judge_chains(THETA, weights=weights, burn_in=0).report
    for options in ([], ["--columns=3:66", "--weights=column1"]):
        facts = report_on("t.txt", *options)["facts"]
        assert facts == {name: pytest.approx(value) for name, value in right["facts"].items()}


def test_tabs_with_a_space_in_a_text():
    frame().assign(note="first run").to_csv("t.tsv", sep="\t", index=False)
    assert_holds(report_on("t.tsv"))


def test_xarrays_long_form():
    array = xr.DataArray(
        THETA.reshape(2, 60, 64), dims=["chain", "draw", "theta_dim_0"], name="theta"
    )
    array.to_dataframe().to_csv("t.csv")
    assert_holds(report_on("t.csv"), chains=2)


def test_what_r_writes_and_saves():
    need("Rscript")
    np.savetxt("t.txt", THETA)
    script = 'x <- as.matrix(read.table("t.txt")); write(t(x), "w.txt"); save(x, file = "s.RData")'
    assert run(["Rscript", "-e", script], ".").returncode == 0
    assert_holds(report_on("w.txt", *advice("w.txt")[0]))
    how = re.search(r"use (write.*\))", command("chains", "s.RData").err)[1]
    assert run(["Rscript", "-e", f'FILE <- "s.RData"; CSV <- "s.csv"; {how}'], ".").returncode == 0
    assert_holds(report_on("s.csv"))


@pytest.mark.parametrize("header", [True, False])
def test_63_columns_are_said_to_be_one_too_few(header):
    frame().iloc[:, :63].to_csv("t.csv", index=False, header=header)
    for options in ([], ["--axes=draw,theta"]):
        done = command("chains", "t.csv", *options)
        assert done.code == 2 and "only 63 columns" in done.err and "--" not in done.err


def test_a_pickle_inside_npy_is_named():
    np.save("t.npy", {"theta": THETA})
    assert "a pickle inside" in command("chains", "t.npy").err


@pytest.mark.parametrize("kind", ["array", "dataset", "inference data"])
def test_labelled_arrays_are_read_as_their_files(kind):
    import arviz

    theta, lp = THETA.reshape(2, 60, 64), log_posterior(THETA).reshape(2, 60)
    given = xr.DataArray(theta.T, dims=["cell", "draw", "chain"], name="theta")
    if kind == "dataset":
        given = given.to_dataset()
    if kind == "inference data":
        groups = {"posterior": {"theta": theta}, "sample_stats": {"lp": lp}}
        given = arviz.from_dict(**groups) if arviz.__version__ < "1" else arviz.from_dict(groups)
    given.to_netcdf("t.nc", engine="h5netcdf")
    ours, theirs = judge_chains(given, burn_in=0).report, report_on("t.nc")
    assert_holds(ours, chains=2)
    assert (ours["facts"], ours["understood"]) == (theirs["facts"], theirs["understood"])


def test_rows_that_a_selection_leaves_out_are_counted():
    said = str(judge_chains(frame(beta=[1, 0.5] * 59 + [1, np.nan]), select={"beta": 1}))
    assert "leaves out 60 rows" in said and "no value for beta" in said
