"""What each release promised its users, held against samples that the release itself wrote."""

import gzip
import inspect
import json
import pkgutil
import re
import shutil
import subprocess
import sys
from pathlib import Path

import jsonschema
import numpy as np
import pytest

from poisson64 import fixtures
from poisson64.conformance import judge_chains
from poisson64.conformance.reports import write_reports

from ..catalogue import check
from ..helpers import command, free_port, need, run, served

RELEASE = Path(__file__).with_name("0f28403")
SURFACE = json.loads((RELEASE / "surface.json").read_text())


def stored_report(kind):
    return json.loads(gzip.decompress((RELEASE / "reports" / f"{kind}.json.gz").read_bytes()))


@pytest.mark.parametrize("name", SURFACE["names"])
def test_a_public_name_takes_the_same_arguments(name):
    found, promised = pkgutil.resolve_name(name), SURFACE["names"][name]
    module, _, attribute = name.partition(":")
    assert attribute.split(".")[0] in getattr(sys.modules[module], "__all__", [attribute])
    if promised is not None:
        now = [
            [p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])]
            for p in inspect.signature(found).parameters.values()
        ]
        assert now[: len(promised)] == promised
        assert all(len(added) == 3 for added in now[len(promised) :])  # It has a default.


@pytest.mark.parametrize("name", SURFACE["commands"])
def test_a_command_keeps_its_flags_and_choices(name):
    words = set(re.findall(r"[\w-]+", command(name, "--help").out))
    for flag, choices in SURFACE["commands"][name].items():
        assert {*(choices or []), *([flag] if flag.startswith("-") else [])} <= words


def test_pytest_keeps_its_options_and_the_checks_their_names(tmp_path):
    def words(*arguments):
        done = run([sys.executable, "-m", "pytest", *arguments], tmp_path)
        return set(re.split(r"[\s=]|poisson64::", done.stdout))

    assert set(SURFACE["pytest"]) <= words("--help")
    listing = "--impl=poisson64.reference_impl", "--impl-effort=thorough", "--collect-only", "-q"
    assert set(SURFACE["checks"]) <= words(*listing)


@pytest.mark.parametrize(
    ("language", "build", "impl"),
    [
        ("python", "", "adapter.py"),
        ("c", "cc -O2 -o port port.c -lm", "cmd:./port"),
        ("fortran", "gfortran -O2 -o port port.f90", "pipe:./port"),
        ("matlab", "octave-cli --version", "pipe:octave-cli --quiet --norc port.m"),
    ],
)
@pytest.mark.slow
def test_a_starter_still_passes(language, build, impl, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RELEASE / "starters" / language, tmp_path / "port"))
    if build:
        need(build.split()[0])
        subprocess.run(build.split(), check=True)
    done = command("check", impl, "--effort=quick")
    assert done.code == 0, done.out


@pytest.mark.slow
def test_the_starter_for_a_server_still_passes():
    port, server = free_port(), RELEASE / "starters" / "umbridge" / "server.py"
    with served([sys.executable, server, port], stdout=subprocess.DEVNULL):
        assert check(f"http://127.0.0.1:{port}", effort="quick", timeout=60)["verdict"] == "pass"


@pytest.mark.parametrize("port", ["old_prior", "no_hastings", "other_sigma"])
@pytest.mark.slow
def test_a_known_failures_file_still_makes_its_run_pass(port):
    known = RELEASE / "known-failures" / f"{port}.txt"
    report = check(f"{RELEASE / 'ports.py'}:{port}", effort="quick", xfail=str(known))
    assert report["verdict"] == "pass" and "known failures" in report["warnings"][0]


@pytest.mark.parametrize("kind", ["port", "chains"])
def test_a_stored_report_opens_whole(kind, tmp_path):
    report = stored_report(kind)
    jsonschema.validate(report, fixtures.schema("report"))
    write_reports(report, [tmp_path / f"out.{suffix}" for suffix in ("json", "md", "html")])
    assert json.loads((tmp_path / "out.json").read_text()) == report
    page = (tmp_path / "out.html").read_text()
    assert all(c["name"] in page for c in report["checks"] if c["status"] != "skip")


@pytest.mark.slow
def test_new_reports_keep_the_stored_ones_facts_and_checks(draws):
    new = {
        "port": check("poisson64.reference_impl", effort="quick"),
        "chains": judge_chains(draws, thin=1).report,
    }
    for kind, report in new.items():
        old = stored_report(kind)
        for part in ("facts", "subject", "figures", "run"):
            assert old[part].keys() <= report[part].keys()
        assert {c["name"] for c in old["checks"]} <= {c["name"] for c in report["checks"]}


def test_a_run_left_half_done_ends_as_the_release_ended_it(tmp_path):
    folder = shutil.copytree(RELEASE / "half-run", tmp_path / "run")
    assert "not finished" in command("chains", folder).out
    assert command("sample", folder, "--resume", "--workers=1").code == 0
    for finished in (RELEASE / "finished-run").glob("*.npy"):
        np.testing.assert_allclose(np.load(folder / finished.name), np.load(finished), 1e-6)
    with (
        np.load(folder / "checkpoint-0000.npz") as ours,
        np.load(RELEASE / "finished-run" / "checkpoint-0000.npz") as theirs,
    ):
        for name in theirs:
            np.testing.assert_allclose(ours[name], theirs[name], 1e-9)
