"""What real tools write reads the same as the draws in an array, and nothing goes unmentioned."""

import json
import pickle
import subprocess
import warnings

import h5py
import numpy as np
import pandas
import pytest
from scipy.io import savemat

from poisson64 import fixtures
from poisson64.conformance.chains.read_options import ReadOptions
from poisson64.conformance.chains.readers import read_chains
from poisson64.reference_impl import log_posterior
from tests.helpers import command, need

THETA = fixtures.posterior_draws()[:80]
TWO, LOGGED = THETA.reshape(2, 40, 64), log_posterior(THETA)
FRAME = pandas.DataFrame(THETA, columns=[f"theta{k + 1}" for k in range(64)])
LABELLED = FRAME.assign(chain=np.repeat([0, 1], 40), draw=np.tile(range(40), 2))
COUNTS = np.arange(80) % 3 + 1.0


def inference_data(**posterior):
    with warnings.catch_warnings(action="ignore"):
        import arviz

    return arviz.from_dict(posterior or {"theta": TWO}, sample_stats={"lp": LOGGED.reshape(2, 40)})


def appended(file):
    for half in (THETA[:40], THETA[40:]):
        pandas.DataFrame(half).to_csv(file, mode="a", index=False)


def in_hdf5(file, **arrays):
    with h5py.File(file, "w") as store:
        store.update(arrays)


def saved(save, *arrays, **named):
    def write(file):
        with file.open("wb") as stream:
            save(stream, *arrays, **named)

    return write


def wrapped(file):
    lines = (
        " ".join(f"{v:.17E}" for v in row[n : n + 3]) for row in THETA for n in range(0, 64, 3)
    )
    file.write_text("\n".join(lines) + "\n")


def by_getdist(file):
    from getdist import MCSamples

    samples = MCSamples(samples=THETA, weights=COUNTS, loglikes=-LOGGED)
    samples.precision = "%.17e"
    samples.saveAsText(str(file))
    file.with_suffix(".txt").rename(file)


def by_pints(folder):
    from pints.io import save_samples

    folder.mkdir()
    save_samples(str(folder / "chain.csv"), *TWO)
    save_samples(str(folder / "logpdf.csv"), *LOGGED.reshape(2, 40, 1))
    (folder / "log.txt").write_text("Using Haario-Bardenet adaptive covariance MCMC\n")


def by_octave(statement):
    def write(file):
        need("octave-cli")
        np.savetxt(file.with_name("in"), THETA)
        code = f"theta = load('in'); {statement}"
        subprocess.run(["octave-cli", "--norc", "--eval", code], cwd=file.parent, check=True)

    return write


def by_r(file):
    need("Rscript")
    np.savetxt(file.with_name("in"), THETA)
    code = """x <- array(as.matrix(read.table("in")), c(40, 2, 64))
    dimnames(x)[[3]] <- sprintf("theta[%d,%d]", rep(1:8, each = 8), 1:8)
    write.csv(posterior::as_draws_df(x), "file"); saveRDS(x, "x.rds")"""
    subprocess.run(["Rscript", "-e", code], cwd=file.parent, check=True)
    assert "write.csv(" in command("chains", file.with_name("x.rds")).err


ONE_CHAIN = {
    "a text column": lambda f: FRAME.assign(sampler="mh, adaptive").to_csv(f),
    "a column with gaps": lambda f: FRAME.assign(step_size=[None, 0.1] * 40).to_csv(f, index=False),
    "parquet": lambda f: FRAME.assign(note="x").to_parquet(f),
    "alphabetical": lambda f: FRAME[sorted(FRAME)].to_csv(f),
    "a draw in each column": lambda f: np.savetxt(f, THETA.T),
    "a draw in each column, by pandas": lambda f: FRAME.T.to_csv(f),
    "over several lines": wrapped,
    "appended": appended,
    "preallocated": saved(np.save, np.r_[THETA, np.zeros((9, 64))]),
    "parameter by draw": lambda f: in_hdf5(f, samples=THETA.T, weights=COUNTS[None]),
    "a struct": lambda f: savemat(f, {"results": {"chain": THETA, "lp": LOGGED}}, appendmat=False),
    "octave": by_octave("lp = theta(:, 1); name = 'mh'; save file"),
    "getdist": by_getdist,
}
TWO_CHAINS = {
    "a chain column": lambda f: LABELLED.rename(columns={"chain": "chain__"}).to_csv(f),
    "text labels": lambda f: LABELLED.assign(chain=np.repeat(["b", "a"], 40)).to_csv(f),
    "steps that begin again": lambda f: LABELLED.drop(columns="chain").to_csv(f, index=False),
    "long form": lambda f: LABELLED.melt(["chain", "draw"]).to_csv(f, index=False),
    "long form under a title": lambda f: f.write_text(
        "Run 7\n" + LABELLED.melt(["chain", "draw"]).to_csv()
    ),
    "json from powershell": lambda f: f.write_text(json.dumps({"theta": TWO.tolist()}), "utf-16"),
    "an array of labels": saved(np.savez, theta=THETA, chain=LABELLED.chain),
    "an array for each chain": saved(np.savez, *TWO),
    "arviz as a frame": lambda f: inference_data().to_dataframe().to_csv(f),
    "arviz as json": lambda f: inference_data(**{f"x{k}": TWO[..., k] for k in range(64)}).to_json(
        str(f)
    ),
    "netcdf without groups": lambda f: inference_data().posterior.to_netcdf(f),
    "pints": by_pints,
    "octave's data": by_octave("data = reshape(theta', 8, 8, 40, 2); save file data"),
    "r": by_r,
}


@pytest.mark.parametrize("name", ONE_CHAIN | TWO_CHAINS)
def test_it_reads_as_the_draws_that_were_written(name, tmp_path):
    (ONE_CHAIN | TWO_CHAINS)[name](tmp_path / "file")
    traces = read_chains([tmp_path / "file"], ReadOptions())
    read = np.array([trace.given for trace in traces.chains])
    np.testing.assert_allclose(read, TWO if name in TWO_CHAINS else [THETA], rtol=1e-14)
    if name in ("getdist", "parameter by draw"):
        assert traces.has_counts and traces.chains[0].steps == COUNTS.sum()
    if name in ("getdist", "a struct"):
        np.testing.assert_allclose(traces.chains[0].logged, LOGGED)


def test_the_output_says_what_was_understood(tmp_path):
    LABELLED.assign(lp__=LOGGED, n_leapfrog__=7, energy__=LOGGED + 3).to_csv(tmp_path / "c.csv")
    read = command("chains", tmp_path / "c.csv", "--burn-in=4").out.rpartition("\n\n")[2]
    assert [" ".join(line.split()) for line in read.splitlines()][:7] == [
        "Chains: 2 (told apart by 'chain')",
        "Draws: 40 in each",
        "Cells: columns 'theta1' to 'theta64', in the order of their numbers, as θ",
        "Log-posterior: from 'lp__'",
        "Burn-in: 4 rows in each, from --burn-in",
        "Cost: 560 evaluations, from 'n_leapfrog__'",
        "Passed over: 'energy__', an index",
    ]


@pytest.mark.parametrize(
    ("column", "question", "answer"),
    [
        ({"w": COUNTS}, "--weights w, or pass over them with --ignore w", "--weights=w"),
        ({"seed": np.repeat([5, 9], 40)}, "--chains-by seed, or pass", "--chains-by=seed"),
        ({"level": np.repeat([0, 1], 40)}, "--ignore level", "--ignore=level"),
        ({"weight": COUNTS, "log_weight": COUNTS}, "Are those the weights", "--weights=weight"),
    ],
)
def test_what_could_change_the_verdict_gets_a_question(tmp_path, column, question, answer):
    FRAME.assign(**column).to_csv(tmp_path / "c.csv")
    asked = command("chains", tmp_path / "c.csv")
    assert asked.code == 2 and question in asked.err
    assert command("chains", tmp_path / "c.csv", answer).code == 3


def test_an_ensembles_axes_are_not_guessed(tmp_path, draws):
    np.save(tmp_path / "a.npy", draws[:40] * np.linspace(1, 1.1, 20)[:, None, None])
    asked = command("chains", tmp_path / "a.npy").err
    assert "for 20 chains of 40 draws" in asked and "for 40 chains of 20 draws" in asked
    assert "40 walkers of one ensemble" in command("chains", tmp_path / "a.npy", "--walkers=40").out


@pytest.mark.parametrize(
    ("comments", "warm_up", "cost"),
    [("# warmup=30\n# save_warmup=1\n# thin=1\n", 30, 560), ("#  thin = 10\n", 16, 5600)],
)
def test_stans_settings_are_used(tmp_path, comments, warm_up, cost):
    (tmp_path / "c.csv").write_text(
        comments + FRAME.assign(lp__=0, n_leapfrog__=7).to_csv(index=False)
    )
    command("chains", tmp_path / "c.csv", "--report", tmp_path / "out.json")
    report = json.loads((tmp_path / "out.json").read_text())
    assert (report["subject"]["burn_in_rows"], report["facts"]["evaluations"]) == (warm_up, cost)
    assert not report["diagnoses"]


def test_formats_without_a_reader_are_named(tmp_path):
    (tmp_path / "p").write_bytes(pickle.dumps(THETA))
    (tmp_path / "z").mkdir()
    (tmp_path / "z" / "zarr.json").write_text("{}")
    assert "is a pickle" in command("chains", tmp_path / "p").err
    assert "is a zarr store" in command("chains", tmp_path / "z").err
