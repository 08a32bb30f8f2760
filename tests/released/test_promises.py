"""What each release promised its users, held against samples that the release itself wrote."""

import gzip
import inspect
import json
import pkgutil
import re
import shutil
import subprocess
import sys
from itertools import product
from pathlib import Path

import jsonschema
import numpy as np
import pytest

from poisson64 import fixtures
from poisson64.conformance import judge_chains
from poisson64.conformance.reports import write_reports

from ..catalogue import check
from ..helpers import command, free_port, need, run, served

HERE = Path(__file__).parent
RELEASES = [HERE / commit for commit in ("0f28403", "00d3451", "67cafa7", "577bc8a")]
FIRST, SECOND, THIRD, FOURTH = RELEASES
for_each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def surface(release):
    return json.loads((release / "surface.json").read_text())


def promised(part):
    return [
        pytest.param(name, promise, id=f"{release.name}-{name}")
        for release in RELEASES
        for name, promise in surface(release)[part].items()
    ]


def stored_report(release, kind):
    return json.loads(gzip.decompress((release / "reports" / f"{kind}.json.gz").read_bytes()))


@pytest.mark.parametrize(("name", "promised"), promised("names"))
def test_a_public_name_takes_the_same_arguments(name, promised):
    found = pkgutil.resolve_name(name)
    module, _, attribute = name.partition(":")
    assert attribute.split(".")[0] in getattr(sys.modules[module], "__all__", [attribute])
    if promised is not None:
        now = [
            [p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])]
            for p in inspect.signature(found).parameters.values()
        ]
        assert now[: len(promised)] == promised
        assert all(len(added) == 3 for added in now[len(promised) :])  # It has a default.


@pytest.mark.parametrize(("name", "flags"), promised("commands"))
def test_a_command_keeps_its_flags_and_choices(name, flags):
    words = set(re.findall(r"[\w-]+", command(name, "--help").out))
    for flag, choices in flags.items():
        assert {*(choices or []), *([flag] if flag.startswith("-") else [])} <= words


def test_pytest_keeps_its_options_and_the_checks_their_names(tmp_path):
    def words(*arguments):
        done = run([sys.executable, "-m", "pytest", *arguments], tmp_path)
        return set(re.split(r"[\s=]|poisson64::", done.stdout))

    assert {option for release in RELEASES for option in surface(release)["pytest"]} <= words(
        "--help"
    )
    listing = "--impl=poisson64.reference_impl", "--impl-effort=thorough", "--collect-only", "-q"
    listed = words(*listing) | words(*listing, "--impl-option=sampler=metropolis")
    listed |= words(f"--impl={FOURTH / 'ports.py'}:any_target", *listing[1:])
    assert {name for release in RELEASES for name in surface(release)["checks"]} <= listed


def assert_that_it_passes(impl, **options):
    """Each operation, and so each part of the protocol. `test_init.py` runs whole checks."""
    only = "forward[", "log_", "grad_", "sampler[seeds", "sampler[layout", "sampler[first"
    statuses = {c["status"] for c in check(impl, only, effort="quick", **options)["checks"]}
    assert statuses - {"skip"} == {"pass"}


@pytest.mark.parametrize(
    ("release", "language", "build", "impl"),
    [
        *((release, "python", "", "adapter.py") for release in RELEASES),
        *((release, "c", "cc -O2 -o port port.c -lm", "cmd:./port") for release in RELEASES),
        (FIRST, "fortran", "gfortran -O2 -o port port.f90", "pipe:./port"),
        (FIRST, "matlab", "octave-cli --version", "pipe:octave-cli --quiet --norc port.m"),
        *(
            pytest.param(release, *starter, marks=[pytest.mark.extra] * (release != RELEASES[-1]))
            for release in RELEASES[1:]
            for starter in (
                ("cpp", "c++ -O2 -std=c++17 -o port port.cpp", "cmd:./port"),
                ("fortran", "gfortran -O2 -o port port.f90", "cmd:./port"),
                ("matlab", "octave-cli --version", "cmd:octave-cli --quiet --norc --eval port"),
                ("r", "Rscript --version", "cmd:Rscript port.R"),
            )
        ),
    ],
)
@pytest.mark.slow
def test_a_starter_still_passes(release, language, build, impl, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(release / "starters" / language, tmp_path / "port"))
    if build:
        need(build.split()[0])
        subprocess.run(build.split(), check=True)
    assert_that_it_passes(impl, in_process=False)


@pytest.mark.slow
@for_each_release
def test_the_starter_for_a_server_still_passes(release):
    port, server = free_port(), release / "starters" / "umbridge" / "server.py"
    with served([sys.executable, server, port], stdout=subprocess.DEVNULL):
        assert_that_it_passes(f"http://127.0.0.1:{port}", timeout=60)


def by_release(pattern):
    return [
        pytest.param(f, id=f"{r.name}-{f.name}") for r in RELEASES for f in sorted(r.glob(pattern))
    ]


@pytest.mark.slow
@pytest.mark.parametrize("known", by_release("known-failures/*"))
def test_a_known_failures_file_still_makes_its_run_pass(known):
    ports = next(r for r in RELEASES if (r / "known-failures" / known.name).exists())
    report = check(f"{ports / 'ports.py'}:{known.stem}", effort="quick", xfail=str(known))
    assert report["verdict"] == "pass" and "known failures" in report["warnings"][0]


@pytest.mark.slow
def test_a_sampler_that_needs_a_generator_as_its_seed_still_passes():
    report = check(f"{THIRD / 'ports.py'}:needs_a_generator", effort="quick")
    assert report["verdict"] == "pass" and report["facts"]["balance_moves"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["any_target", "in_three_dimensions"])
def test_a_sampler_that_takes_its_target_still_passes_with_the_same_facts(name):
    report = check(f"{FOURTH / 'ports.py'}:{name}", effort="quick")
    assert report["verdict"] == "pass"
    if name == "any_target":
        assert stored_report(FOURTH, "any-target")["facts"].keys() <= report["facts"].keys()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("release", "kind"),
    [
        *product(RELEASES, ["port", "chains"]),
        *product([THIRD], ["estimates", "imbalance"]),
        *product([FOURTH], ["estimates", "small-targets", "any-target"]),
    ],
)
def test_a_stored_report_opens_whole(release, kind, tmp_path):
    report = stored_report(release, kind)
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
    for release, (kind, report) in product(RELEASES, new.items()):
        old = stored_report(release, kind)
        for part in ("facts", "subject", "figures", "run"):
            assert old[part].keys() <= report[part].keys()
        assert {c["name"] for c in old["checks"]} <= {c["name"] for c in report["checks"]}


@pytest.mark.slow
@for_each_release
def test_a_run_left_half_done_ends_as_the_release_ended_it(release, tmp_path):
    folder = shutil.copytree(release / "half-run", tmp_path / "run")
    assert "not finished" in command("chains", folder).out
    assert command("sample", folder, "--resume", "--workers=1").code == 0
    for finished in (release / "finished-run").glob("*.npy"):
        np.testing.assert_allclose(np.load(folder / finished.name), np.load(finished), 1e-6)
    with (
        np.load(folder / "checkpoint-0000.npz") as ours,
        np.load(release / "finished-run" / "checkpoint-0000.npz") as theirs,
    ):
        for name in theirs:
            # On another CPU the release itself is off by 1e-9: trajectories amplify rounding.
            np.testing.assert_allclose(ours[name], theirs[name], 1e-6)


@pytest.mark.parametrize("release", RELEASES[1:], ids=lambda path: path.name)
def test_a_stored_comparison_opens_and_its_report_compares_as_it_did(release, tmp_path):
    stored = stored_report(release, "comparison")
    jsonschema.validate(stored, fixtures.schema("comparison"))
    (tmp_path / "chains.json").write_text(json.dumps(stored_report(release, "chains")))
    assert command("compare", tmp_path / "chains.json", "--report", tmp_path / "c.json").code == 0
    old, new = (
        next(run for run in record["runs"] if run["name"] == "chains")
        for record in (stored, json.loads((tmp_path / "c.json").read_text()))
    )
    assert old.pop("facts").items() <= new["facts"].items() and old.items() <= new.items()
