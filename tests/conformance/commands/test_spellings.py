"""However its paths are spelled, a command leaves what it reads as it was."""

import contextlib
import gzip
import json
import os
import shutil
import tempfile
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from poisson64 import fixtures
from poisson64.conformance import judge_chains
from tests.helpers import ROOT, command

DRAWS = json.dumps(fixtures.posterior_draws()[:8].tolist())
REPORT = gzip.decompress((ROOT / "tests/released/67cafa7/reports/chains.json.gz").read_bytes())
# Each of these leads from the user's folder back to it. `new` does not exist.
DETOURS = "./", "new/../", "new/er/../../", "data/../", "here/", "deep/../../", "dangling/../"
# The names of one file.
NAMES = "data/a.json", "alias/a.json", "deep/../a.json", "soft.json", "soft.md", "hard.json"


def spellings(names):
    starts, detours = ["", "~/", "HOME/"], st.lists(st.sampled_from(DETOURS), max_size=2)
    parts = st.tuples(st.sampled_from(starts), detours.map("".join), st.sampled_from(names))
    return parts.map("".join)


@contextlib.contextmanager
def users_folder(content):
    with (
        tempfile.TemporaryDirectory() as home,
        contextlib.chdir(home),
        mock.patch.dict(os.environ, HOME=home),
    ):
        Path("data/inner").mkdir(parents=True)
        Path("data/a.json").write_bytes(content)
        links = {"here": ".", "alias": "data", "deep": "data/inner", "dangling": "nowhere"}
        for name, target in (links | {"soft.json": NAMES[0], "soft.md": NAMES[1]}).items():
            Path(name).symlink_to(target)
        Path("hard.json").hardlink_to(NAMES[0])
        yield lambda words: command(*(word.replace("HOME", home) for word in words))


@settings(max_examples=300)
@given(
    use=st.sampled_from(["chains", "folder", "compare", "xfail", "program"]),
    file=spellings(NAMES),
    folder=spellings(["data", "alias", "deep/.."]),
    report=spellings(NAMES),
    others=st.lists(spellings(["b.json", "new/b.json", "dangling/b.json"]), max_size=1),
)
def test_a_report_on_its_input_is_refused(use, file, folder, report, others):
    words = {
        "chains": ["chains", file],
        "folder": ["chains", folder],
        "compare": ["compare", file],
        "xfail": ["check", "port.py", "--xfail", file],
        "program": ["check", f"cmd:sh -c 'cat <{file}'"],
    }[use]
    content = REPORT if use == "compare" else DRAWS.encode()
    with users_folder(content) as type_in:
        before = sorted(Path().iterdir())
        done = type_in([*words, *(f"--report={path}" for path in (*others, report))])
        assert done.code in (2, 4) and "would overwrite" in done.err
        assert sorted(Path().iterdir()) == before
        assert {Path(name).read_bytes() for name in NAMES} == {content}


@settings(max_examples=15)
@given(reports=st.lists(spellings(["data/b.json", "alias/b.json"]), min_size=1, max_size=2))
def test_any_other_report_is_written_where_its_path_leads(reports):
    with users_folder(DRAWS.encode()) as type_in:
        before = sorted(Path().iterdir())
        for _ in range(2):
            assert type_in(["chains", "data", *(f"--report={path}" for path in reports)]).code == 3
        assert json.loads(Path("data/b.json").read_text())["kind"] == "chains"
        assert Path("data/a.json").read_text() == DRAWS and sorted(Path().iterdir()) == before


@settings(max_examples=15)
@given(report=spellings(NAMES))
def test_so_it_is_from_python(report):
    with users_folder(DRAWS.encode()):
        with pytest.raises(ValueError, match="would overwrite"):
            judge_chains(Path("data"), report=report.replace("HOME", os.environ["HOME"]))
        assert Path("data/a.json").read_text() == DRAWS


@pytest.mark.parametrize(
    "reports", [["b.json", "b.json/c.md"], ["linked.json"], ["x" * 300 + ".json"], ["loop/b.json"]]
)
@pytest.mark.parametrize("words", [["chains", "data"], ["compare", "--baselines=nuts"]])
def test_a_place_that_cannot_hold_a_report_is_named(words, reports):
    with users_folder(DRAWS.encode()) as type_in:
        Path("linked.json").symlink_to("data")
        Path("loop").symlink_to("loop")
        done = type_in([*words, *(f"--report={path}" for path in reports)])
        assert done.code == 2 and reports[0] in done.err and Path("linked.json/a.json").exists()


def test_a_report_does_not_write_through_a_link():
    with users_folder(b"Someone else's.") as type_in:
        Path("mine.json").write_text(DRAWS)
        assert type_in(["chains", "mine.json", "--report=soft.md", "--report=hard.json"]).code == 3
        assert Path("data/a.json").read_text() == "Someone else's."


@pytest.mark.usefixtures("elsewhere")
@pytest.mark.parametrize("words", [["export"], ["sample", "--steps=100", "--workers=1"]])
def test_a_detour_does_not_make_an_old_folder_new(words):
    shutil.copytree(ROOT / "tests/released/67cafa7/half-run", "old")
    Path("old/cases.txt").write_text("Mine.")
    before = {file: file.read_bytes() for file in Path("old").iterdir()}
    assert command(*words, "new/../old").code == 2
    assert {file: file.read_bytes() for file in Path("old").iterdir()} == before
