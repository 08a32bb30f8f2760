"""`poisson64 compare`."""

import json
from xml.etree import ElementTree

import jsonschema
import pytest

from poisson64 import fixtures
from poisson64.conformance import judge_chains
from tests.conformance.reports.test_reports import browse_file
from tests.helpers import command
from tests.released.test_promises import FIRST, stored_report

ODD = "<img src=x> $_a^$ | b"


@pytest.fixture(scope="module")
def reports(tmp_path_factory, draws):
    folder = tmp_path_factory.mktemp("reports")
    judge_chains(draws, thin=10, report=folder / "exact.json")
    judge_chains(draws[:300] * 1.5, particles=True, evaluations=900, report=folder / f"{ODD}.json")
    judge_chains(draws[:9], report=folder / "no cost.json")
    (folder / "old.json").write_text(json.dumps(stored_report(FIRST, "chains")))
    return sorted(folder.iterdir())


def test_every_form_has_every_run_and_the_baselines(reports, tmp_path):
    outputs = [tmp_path / f"out.{suffix}" for suffix in ("json", "md", "svg", "pdf")]
    done = command("compare", *reports, *(f"--report={path}" for path in outputs))
    rows = done.out.splitlines()
    assert done.code == 0 and rows[1].split()[:2] == ["exact", "agrees"]
    assert "old has no b²" in done.out and "no cost is not drawn" in done.out
    record = json.loads(outputs[0].read_text())
    jsonschema.validate(record, fixtures.schema("comparison"))
    runs = {run["name"]: run for run in record["runs"]}
    assert runs.keys() == {ODD, "exact", "no cost", "old", "hmc", "the paper's sampler"}
    assert runs["old"]["facts"]["speed_up"] == stored_report(FIRST, "chains")["facts"]["speed_up"]
    assert runs["old"]["error"] and len(runs[ODD]["bias"]) == 1
    assert "<img" not in outputs[1].read_text() and outputs[3].read_bytes().startswith(b"%PDF")
    assert ElementTree.parse(outputs[2]).getroot().tag.endswith("svg")


@pytest.mark.parametrize("width", [360, 1200])
def test_the_page_in_a_browser(reports, tmp_path, width):
    command("compare", *reports, "--report", tmp_path / "page.html")
    page = browse_file(tmp_path, width)
    assert (page["images"], page["overflow"], page["scripts"]) == ([True, True], 0, 0)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("draws", "is not JSON"),
        ("{}", "is not a report"),
        (json.dumps(stored_report(FIRST, "port")), "on a port"),
    ],
    ids=["text", "other json", "a port"],
)
def test_what_is_no_report_on_chains(tmp_path, content, message):
    (tmp_path / "a.json").write_text(content)
    done = command("compare", tmp_path / "a.json")
    assert done.code == 2 and message in done.err


def test_a_report_is_never_overwritten_by_the_comparison(reports):
    assert "one of the reports" in command("compare", *reports, "--report", reports[0]).err
