"""Chains in every format, and as people save them."""

import gzip
import io
import warnings
import zipfile

import emcee
import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from poisson64 import fixtures
from poisson64.conformance.chains.read_options import ReadOptions
from poisson64.conformance.chains.readers import lines, numbers, read_chains
from poisson64.conformance.chains.traces import Trace
from poisson64.reference_impl import log_posterior
from tests.helpers import command

THETA = fixtures.posterior_draws()[:80]
TWO = THETA.reshape(2, 40, 64)
NAMES = [f"theta.{k + 1}" for k in range(64)]


def table(separator=" ", form="{!r}", lead=lambda n: "", end="\n"):
    rows = enumerate(THETA.tolist())
    return "".join(lead(n) + separator.join(map(form.format, row)) + end for n, row in rows)


def read(path, **options):
    return np.array([trace.given for trace in read_chains([path], ReadOptions(**options)).chains])


TEXTS = {
    "plain": table(),
    "authors": table(lead=lambda n: f"-40.5\t{n // 3}\t", end=" \n"),
    "authors with an index": table(lead=lambda n: f"{100 * n} -40.5 {n // 3} "),
    "padded": table("", "{:26.17e}"),
    "fortran": table(" ", "{:.17e}").replace("e", "D"),
    "crlf": table(",", end="\r\n"),
    "old mac": table("\t", end="\r"),
    "no final newline": table()[:-1],
    "blank lines": "\n\n" + table(",", end="\n\n") + ",,,\n",
    "title and header": "Run 7, 64 cells, été\n\n" + ",".join(NAMES) + "\n" + table(","),
    "names that are words": " ".join("x" * (k + 1) for k in range(64)) + "\n" + table(),
    "pandas": "," + ",".join(map(str, range(64))) + "\n" + table(",", lead=lambda n: f"{n},"),
    "pandas without index": ",".join(map(str, range(64))) + "\n" + table(","),
    "r": " ".join(f'"V{k + 1}"' for k in range(64)) + "\n" + table(lead=lambda n: f'"{n + 1}" '),
    "semicolons": "sep=;\n" + table(";").replace(".", ","),
    "tabs and decimal commas": table("\t").replace(".", ","),
    "quoted decimal commas": table("|", '"{!r}"').replace(".", ",").replace("|", ","),
    "commas and spaces": table(", "),
    "cmdstan": "# model = poisson\nlp__,accept_stat__,"
    + ",".join(NAMES)
    + "\n# Adaptation terminated\n# 1, 1\n"
    + table(",", lead=lambda n: "-3.5,0.9,")
    + "# Elapsed Time: 1 seconds\n",
}


@pytest.mark.parametrize("form", TEXTS)
@pytest.mark.parametrize(
    "saved", ["utf-8", "utf-8-sig", "utf-16", "gzip", "without arrow", "in pieces"]
)
def test_text_reads_the_same_however_it_is_saved(tmp_path, monkeypatch, form, saved):
    if saved == "without arrow":
        monkeypatch.setattr(numbers, "find_spec", lambda _: None)
    if saved == "in pieces":
        monkeypatch.setattr(lines, "_CHUNK", 4099)
    content = TEXTS[form].encode(saved if saved.startswith("utf") else "utf-8")
    (tmp_path / "chain").write_bytes(gzip.compress(content) if saved == "gzip" else content)
    assert np.array_equal(read(tmp_path / "chain"), [THETA])


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_killed_job_costs_its_last_line_and_gets_a_note(tmp_path, pack):
    (tmp_path / "chain").write_bytes(pack(table().encode())[:-300])
    traces = read_chains([tmp_path / "chain"], ReadOptions())
    assert (
        np.array_equal(traces.chains[0].given, THETA[:79])
        and "cut off at line 80" in traces.notes[0]
    )


def test_columns_follow_their_names_and_a_chain_column_splits(tmp_path):
    order = np.argsort(NAMES)
    rows = np.column_stack([np.tile([1, 2], 40), TWO.transpose(1, 0, 2).reshape(80, 64)[:, order]])
    np.savetxt(tmp_path / "c.csv", rows, delimiter=",", header=",".join(["chain", *sorted(NAMES)]))
    assert np.array_equal(read(tmp_path / "c.csv"), TWO)


def test_cmdstans_warm_up_and_cost_are_read(tmp_path):
    head = "#  num_warmup = 30\n#  save_warmup = true\n#  thin = 1 (Default)\nlp__,n_leapfrog__,"
    (tmp_path / "c.csv").write_text(
        head + ",".join(NAMES) + "\n" + table(",", lead=lambda n: "-3,7,")
    )
    trace = read_chains([tmp_path / "c.csv"], ReadOptions()).chains[0]
    assert (trace.warm_up, trace.evaluations, trace.logged[0]) == (30, 560, -3)


def with_line(n, change):
    rows = table(",").splitlines()
    rows[n - 1] = change(rows[n - 1])
    return "\n".join(rows) + "\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (with_line(7, lambda row: "#DIV/0!" + row[row.index(",") :]), "line 7: column 1 is '#DIV"),
        (with_line(1, lambda row: "about " + row), "line 1: column 1 is 'about"),
        (with_line(7, lambda row: row + ",1"), "line 7: it has 65 values"),
        (with_line(7, lambda row: "abc" + row), "line 7: column 1 is 'abc"),
        (with_line(1, lambda row: "abc" + row), "line 1: column 1 is 'abc"),
        (with_line(7, lambda row: row[row.index(",") :]), "line 7: column 1 is empty"),
        (with_line(7, lambda row: "nan" + row[row.index(",") :]), "line 7: θ[0] is nan"),
        ("# note\n\n" + with_line(7, lambda row: "-" + row), "line 9: θ[0] is -"),
        (with_line(7, lambda row: "-" + row), "say so with --log-theta"),
        (table(lead=lambda n: f"{-40 - n / 7} "), "65 columns, and it is not clear"),
        (table("\t").replace("\t", "\t1,", 1), "both commas and points"),
        ("1 " * 600_000, "line 1: it is longer than the limit"),
        ("1 2 3\n" * 2000, "no row of 64"),
        ("", "holds no draws"),
        ("\x7fELF\0\0\1", "binary file"),
        ("\x1f\x8b and no gzip", "cannot be read"),
        ("\x89HDF and no more", "cannot be read"),
        ("MATLAB and no more", "cannot be read"),
        ("\x93NUMPY and no more", "cannot be read"),
    ],
    ids=lambda value: ascii(value[-20:]),
)
def test_a_bad_file_is_named_with_its_line_and_cause(tmp_path, text, message):
    (tmp_path / "bad.txt").write_bytes(text.encode("latin-1"))
    done = command("chains", tmp_path / "bad.txt")
    assert done.code == 2 and "bad.txt" in done.err and message in done.err


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (2, 1, 0)])
def test_numpy_arrays_in_any_order_that_is_clear(tmp_path, order):
    np.save(tmp_path / "a.npy", TWO.transpose(order))
    np.savez_compressed(tmp_path / "a.npz", draws=TWO.transpose(order), seed=3)
    assert np.array_equal(read(tmp_path / "a.npy"), TWO)
    assert np.array_equal(read(tmp_path), [*TWO, *TWO])


@pytest.mark.parametrize("shape", [(64, 64), (64, 100, 64), (40, 50, 64), (8, 8, 64, 3)])
def test_an_ambiguous_order_is_never_guessed(tmp_path, shape):
    np.save(tmp_path / "a.npy", np.ones(shape))
    assert "order of its axes is ambiguous" in command("chains", tmp_path / "a.npy").err


def test_a_stated_order_and_variable_are_followed(tmp_path):
    np.savez(tmp_path / "a.npz", a=THETA[:64].T, b=THETA)
    assert "pick one with --variable" in command("chains", tmp_path / "a.npz").err
    assert np.array_equal(
        read(tmp_path / "a.npz", axes=("theta", "draw"), variable="a"), [THETA[:64]]
    )


def test_an_array_that_would_unpack_too_large_is_refused_unread(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**9, 64)}
    )
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("theta.npy", header.getvalue())
    assert "past the limit of 2 GiB" in command("chains", tmp_path / "a.npz").err


def test_the_authors_matlab_array_in_both_versions(tmp_path):
    data = TWO.reshape(2, 40, 8, 8).T
    savemat(tmp_path / "old.mat", {"data": data, "theta_means": np.ones((8, 8, 2))})
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as store:
        store["data"] = data.T
    with (tmp_path / "new.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert np.array_equal(read(tmp_path), [*TWO, *TWO])


@pytest.mark.parametrize("scalars", [False, True])
def test_a_file_that_arviz_wrote(tmp_path, scalars):
    with warnings.catch_warnings(action="ignore"):
        import arviz

    posterior = {f"var_{k}": TWO[..., k] for k in range(64)} if scalars else {"theta": TWO}
    groups = {"posterior": posterior, "sample_stats": {"lp": log_posterior(TWO)}}
    data = arviz.from_dict(**groups) if arviz.__version__ < "1" else arviz.from_dict(groups)
    data.to_netcdf(str(tmp_path / "a.nc"))
    assert np.array_equal(read(tmp_path / "a.nc"), TWO)
    assert np.array_equal(
        read_chains([tmp_path], ReadOptions()).chains[1].logged, log_posterior(TWO[1])
    )


def test_a_file_that_emcee_wrote_and_did_not_finish(tmp_path, draws):
    def density(x):
        return log_posterior(np.exp(x)) + x.sum(axis=-1)

    backend = emcee.backends.HDFBackend(tmp_path / "a.h5")
    sampler = emcee.EnsembleSampler(128, 64, density, backend=backend, vectorize=True)
    for _ in zip(range(6), sampler.sample(np.log(draws[:128]), iterations=50), strict=False):
        pass
    assert np.array_equal(
        read(tmp_path / "a.h5", log_theta=True), backend.get_chain().swapaxes(0, 1)
    )
    done = command("chains", tmp_path / "a.h5", "--log-theta")
    assert done.code == 3 and "logged" not in done.out


@given(st.lists(st.integers(1, 30), min_size=1, max_size=8), st.sampled_from([2, 4, 16]))
def test_blocks_sum_every_row_however_the_rows_arrive(sizes, capacity):
    values, trace = (
        np.arange(1.0, 1 + sum(sizes))[:, None] * np.ones(64),
        Trace("", False, capacity),
    )
    for part in np.split(values, np.cumsum(sizes)[:-1]):
        trace.add(part)
    assert len(trace.given) <= capacity and np.array_equal(trace.given, values[trace.place])
    assert np.array_equal(trace.place // trace.stride, range(len(trace.place)))
    assert np.array_equal(
        trace.sums[:, 1], np.add.reduceat(values, np.arange(0, len(values), trace.stride))
    )
