"""`dir:` and `poisson64 export`."""

import contextlib

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

from poisson64 import fixtures
from poisson64.adapters.number_file import parse_numbers, read_numbers
from tests.catalogue import check, named, solvers
from tests.helpers import command

Z = fixtures.golden_cases()[3].z


@pytest.mark.parametrize(
    ("folder", "options", "causes"),
    [
        ("authors-vectors/current", [], set()),
        ("authors-vectors/direct-solver", [], set()),
        ("recorded/cpp-hard-inputs", [], set()),
        ("recorded/matlab", [], {"order"}),
        ("recorded/matlab", [("z_order", "x_fastest")], set()),
        ("recorded/torch-float32", [], {"single-precision"}),
    ],
)
def test_public_ports(shared, folder, options, causes):
    report = check(f"dir:{shared / folder}", option=options)
    assert (report["verdict"], named(report)) == ("fail" if causes else "pass", causes)


def block(separator, form="{!r}", end="\n", rows=13):
    return "".join(
        separator.join(map(form.format, row)) + end for row in Z.reshape(rows, -1).tolist()
    )


SAVED = {
    "row": block(" ", rows=1),
    "column": block("", rows=169),
    "commas": block(",", end=",\r\n"),
    "old mac": block("\t", end="\r"),
    "fortran": block(" ", "{:.17e}").replace("e", "D"),
    "comments": "# z at 169 points\n% 13 x 13\n\n" + block(" ", end=" ! row\n"),
    "decimal commas": block(";").replace(".", ","),
    "decimal commas in a column": block("", rows=169).replace(".", ","),
    "quoted": block(",", '"{!r}"'),
    "list": str(Z.tolist()),
    "a series of pandas": pandas.Series(Z).to_csv(),
    "a frame of pandas": pandas.DataFrame(Z.reshape(13, 13)).to_csv(),
    "pandas": ",z\n" + "".join(f"{n},{value!r}\n" for n, value in enumerate(Z.tolist())),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("form", SAVED)
def test_numbers_read_the_same_however_they_are_saved(tmp_path, form, encoding):
    (tmp_path / "z.txt").write_bytes(SAVED[form].encode(encoding))
    assert np.array_equal(read_numbers(tmp_path / "z.txt", 169), Z)


@given(st.text("0123456789.,;eD-+ \n#x"), st.integers(1, 4))
def test_any_text_gives_the_count_or_a_clear_error(text, count):
    with contextlib.suppress(ValueError):
        assert parse_numbers(text, count).shape == (count,)


@pytest.fixture
def folder(tmp_path):
    assert command("export", tmp_path).code == 0
    np.testing.assert_array_equal(np.loadtxt(tmp_path / "z_hat.txt"), fixtures.z_hat())
    return tmp_path


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("output.3.z.txt", block(" ")[:900], "may be cut short"),
        ("output.3.z.txt", "", "holds 0 numbers"),
        ("output.3.z.txt", block(" ").replace("\n", "\nerror\n", 1), "line 2 has 'error'"),
        ("output.3.z.txt", block(",").replace(",", ",,", 1), "empty field"),
        ("output.3.prior.txt", "1.5", "contradicts"),
        ("output.3.posterior.txt", "1.5", "not posterior"),
        ("output.99.z.txt", block(" "), "has no input.99.txt"),
        ("input.3.txt", "-1 " * 64, "parameterization=log_theta"),
    ],
    ids=lambda value: value[:18],
)
def test_a_bad_file_is_named_with_the_cause(folder, name, text, message):
    (folder / name).write_text(text)
    done = command("check", f"dir:{folder}")
    assert done.code == 4 and name in done.err and message in done.err


def test_exported_outputs_are_not_taken_for_a_ports(folder):
    done = command("check", f"dir:{folder}")
    assert done.code == 0 and "WARNING: Some outputs are those of `poisson64 export`" in done.out


def test_export_overwrites_nothing(folder):
    (folder / "output.0.z.txt").write_text("mine")
    assert command("export", folder).code == 2
    assert (folder / "output.0.z.txt").read_text() == "mine"


@pytest.mark.parametrize(("rtol", "causes"), [(1e-13, set()), (1e-6, {"solver-tolerance"})])
def test_the_round_trip_to_a_cluster(tmp_path, rtol, causes):
    command("export", tmp_path, "--inputs-only")
    assert command("check", f"dir:{tmp_path}").code == 4
    forward = solvers.with_solver(solvers.jacobi_cg(rtol))
    for n in range(20):
        np.savetxt(tmp_path / f"output.{n}.z.txt", forward(np.loadtxt(tmp_path / f"input.{n}.txt")))
    report = check(f"dir:{tmp_path}")
    assert (report["verdict"], named(report)) == ("fail" if causes else "pass", causes)
    assert "inputs without any output: 20, 21." in report["not_checked"]


def test_one_value_cannot_vouch_for_its_own_constant(tmp_path):
    np.savetxt(tmp_path / "input.0.txt", np.ones(64))
    (tmp_path / "output.0.logprior.txt").write_text("17")
    assert check(f"dir:{tmp_path}")["verdict"] == "inconclusive"
