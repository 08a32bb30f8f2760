"""`poisson64 compare`."""

import json
import re
from xml.etree import ElementTree

import jsonschema
import numpy as np
import pytest

from poisson64 import fixtures
from poisson64.conformance import judge_chains
from poisson64.conformance.reports.latex import escaped
from tests.conformance.reports.test_reports import browse_file
from tests.helpers import command, need, run
from tests.released.test_promises import FIRST, stored_report

ODD = "<img src=x> $_a^$ | b"


@pytest.fixture(scope="module")
def reports(tmp_path_factory, draws):
    folder = tmp_path_factory.mktemp("reports")
    judge_chains(draws, thin=10, warm_up_evaluations=0, report=folder / "exact.json")
    judge_chains(draws[:300] * 1.5, particles=True, evaluations=900, report=folder / f"{ODD}.json")
    judge_chains(draws[:9], report=folder / "no cost.json")
    (folder / "old.json").write_text(json.dumps(stored_report(FIRST, "chains")))
    return sorted(folder.iterdir())


def test_every_form_has_every_run_and_the_baselines(reports, tmp_path):
    outputs = [tmp_path / f"out.{suffix}" for suffix in ("json", "md", "svg", "pdf")]
    done = command("compare", *reports, *(f"--report={path}" for path in outputs))
    rows = done.out.splitlines()
    assert done.code == 0 and rows[4].split()[:2] == ["exact", "agrees"]
    assert rows[0] == "Among the samplers, exact has rank 1 of 2."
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
@pytest.mark.slow
def test_the_page_in_a_browser(reports, tmp_path, width):
    command("compare", *reports, "--report", tmp_path / "page.html")
    page = browse_file(tmp_path, width)
    assert (page["images"], page["overflow"], page["scripts"]) == ([True], 0, 0)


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
    assert "would overwrite" in command("compare", *reports, "--report", reports[0]).err


def compared(tmp_path, reports, **changes):
    """The runs by name, where each of `changes` is a copy of "exact" with other facts."""
    exact = json.loads(next(path for path in reports if path.stem == "exact").read_text())
    for name, facts in changes.items():
        report = exact | {
            "facts": exact["facts"] | facts,
            "verdict": facts.get("verdict", "agrees"),
        }
        (tmp_path / f"{name}.json").write_text(json.dumps(report))
    done = command("compare", *sorted(tmp_path.glob("*.json")), "--report", tmp_path / "out.json")
    return {r["name"]: r for r in json.loads((tmp_path / "out.json").read_text())["runs"]}, done.out


def costing(cost, **facts):
    name = "evaluations_to_low_error"
    return {name: cost, f"{name}_interval": [cost / 1.3, cost * 1.3]} | facts


def test_only_runs_that_agree_and_have_converged_are_ranked(reports, tmp_path):
    runs, said = compared(
        tmp_path,
        reports,
        wrong=costing(10, verdict="disagrees"),
        frozen=costing(10, verdict="inconclusive"),
        apart=costing(10, largest_r_hat=1.3),
        short=costing(10, smallest_ess=2),
        right=costing(100),
    )
    assert runs["right"]["rank"] == [1, 1] and said.splitlines()[4].startswith("right")
    for name, words in {"wrong": "disagrees", "apart": "R-hat is 1.3", "short": "has 2"}.items():
        assert runs[name]["rank"] is None and words in runs[name]["not_ranked"]
    assert said.index("Not ranked:") < said.index("frozen")


def test_runs_whose_intervals_overlap_are_tied(reports, tmp_path):
    runs, said = compared(tmp_path, reports, a=costing(100), b=costing(123.456), c=costing(300))
    assert [runs[name]["rank"] for name in "abc"] == [[1, 2], [1, 2], [3, 3]]
    assert "120 (95 to 160)" in said and said.count("tied, 1 to 2") == 2


def test_estimates_are_ranked_by_the_papers_measure(tmp_path):
    noise = 1 + 0.01 * np.random.default_rng(0).standard_normal((32, 64))
    rows = fixtures.reference_means()[0] * noise
    judge_chains(rows, estimates=True, evaluations=32_000, report=tmp_path / "mine.json")
    done = command("compare", tmp_path / "mine.json", "--report", tmp_path / "a.svg")
    assert done.out.partition("As estimators")[2].splitlines()[2].split()[:2] == ["mine", "agrees"]


@pytest.mark.parametrize("plot", ["bias", "error"])
def test_a_plot_alone_has_the_width_of_a_column(reports, tmp_path, plot):
    command("compare", *reports, "--plot", plot, "--report", tmp_path / "a.svg")
    assert ElementTree.parse(tmp_path / "a.svg").getroot().get("width") == "244.8pt"


def test_a_run_keeps_its_colour_in_any_order(reports, tmp_path):
    def strokes(order):
        command("compare", *order, "--report", tmp_path / "a.svg")
        legend = (tmp_path / "a.svg").read_text().partition('id="legend_1"')[2]
        return dict(re.findall(r"(?s)stroke: (#\w+)(?:(?!<path d).)*?<!-- (.*?) -->", legend))

    assert len(first := strokes(reports)) > 3 and first == strokes(reports[::-1])


def test_the_leaderboards_runs_are_shipped(tmp_path):
    done = command("compare", "--baselines=nuts,mala", "--baselines=pcn,smc")
    assert (
        all(name in done.out for name in ("NUTS", "MALA", "pCN", "SMC")) and "emcee" not in done.out
    )
    assert "nuts, pcn" in command("compare", "--baselines=nut").err


def test_the_advice_for_estimates_works(tmp_path):
    rows = fixtures.reference_means()[0] * np.random.default_rng(0).normal(1, 0.1, (32, 64))
    judge_chains(rows, estimates=True, evaluations=32_000, report=tmp_path / "mine.json")
    said = command("compare", tmp_path / "mine.json").out
    assert "judge the draws themselves" in said and "again to get one" not in said


def test_a_run_that_comes_tuned_stands_apart_in_every_form(reports, tmp_path):
    runs, said = compared(tmp_path, reports, tuned=costing(10, comes_tuned=True), own=costing(100))
    assert [runs[name]["rank"] for name in ("own", "tuned", "hmc")] == [[1, 1], None, None]
    forms = [tmp_path / f"t.{suffix}" for suffix in ("md", "tex")]
    command("compare", tmp_path / "tuned.json", *(f"--report={path}" for path in forms))
    for text in (said, *(path.read_text() for path in forms)):
        ranked, _, apart = text.partition("apart from the ranks")
        assert "hmc" not in ranked and "hmc" in apart and "tuning is not counted" in apart


def test_errors_are_compared_at_a_cost_that_all_have_reached(reports, tmp_path):
    exact = json.loads(next(path for path in reports if path.stem == "exact").read_text())
    for name, budget in (("short", 19_990), ("long", 2e6)):
        costs = np.geomspace(100, budget, 30)
        curve = {"evaluations": costs.tolist(), "squared_bias": (50 / costs).tolist()}
        (tmp_path / f"{name}.json").write_text(json.dumps(exact | {"figures": {"bias": curve}}))
    runs, said = compared(tmp_path, reports)
    for name in ("short", "long"):
        error = runs[name]["facts"]["squared_bias_at_equal_cost"]
        assert error == pytest.approx(50 / 20_000, rel=0.01)
    assert "b² at cost 20,000" in said


def test_it_shows_who_counted_and_checked_and_asks_for_more_chains(reports, tmp_path):
    sure = costing(100, cost_is_counted=True, check_verdict="pass", squared_bias_interval=[1, 2])
    sure |= {"budget": 2e5, "warm_up_cost": 1e4, "sampler_seconds": 1.5, "target_seconds": 20.0}
    _, said = compared(
        tmp_path, reports, sure=sure, vague=costing(200, squared_bias_interval=[1, 60])
    )
    assert re.search(r"sure .*\(counted\) +passed", said)
    assert re.search(r"sure +200,000 +10,000 +1.5 +20\n", said)
    assert re.search(r"vague .*\(stated\) +not checked", said)
    assert re.findall(r"Note: (\w+) .*factor of up to 60. More chains", said) == ["vague"]


def test_there_may_be_no_baseline(reports):
    said = command("compare", *reports, "--baselines=none").out
    assert "exact has rank 1 of 1" in said and "baseline" not in said
    assert "nothing to compare" in command("compare", "--baselines=none").err


def test_the_figure_is_mostly_of_the_runs_that_were_asked_for(reports, tmp_path):
    exact = next(path for path in reports if path.stem == "exact")
    command("compare", exact, "--report", tmp_path / "a.svg")
    picture = (tmp_path / "a.svg").read_text()
    assert "10^{3}" in picture and "10^{5}" not in picture  # The baselines go on to 1.2e6.
    assert "e(n)" not in picture  # No run has one that may be quoted.


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["onecolumn", "twocolumn", "12pt"])
def test_the_latex_tables_fit_a_plain_article_with_every_name_as_text(reports, tmp_path, layout):
    need("pdflatex")
    names = [r"\input{x} 100% a_b & #1 ~^", "[é] θ--中 `*' Σϝς🙂", "W" * 60]
    for name in names:
        (tmp_path / f"{name}.json").write_bytes(reports[1].read_bytes())
    given = [*reports, *tmp_path.iterdir()]
    assert command("compare", *given, "--baselines=all", "--report", tmp_path / "t.tex").code == 0
    tables = (tmp_path / "t.tex").read_text()
    assert tables.isascii() and r"$\Sigma$" in tables and "is the squared error" in tables
    assert tables.count(r"\label{") == tables.count(r"\caption{")
    signs = [*range(1, 0x2300), *range(0x2300, 0x20000, 97)]
    (tmp_path / "signs.tex").write_text("\n\n".join(escaped(chr(sign)) for sign in signs))
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass[{layout}]{{article}}\begin{{document}}\input{{t}}\input{{signs}}"
        r"\end{document}"
    )
    done = run(["pdflatex", "-interaction=nonstopmode", "paper"], tmp_path)
    assert done.returncode == 0 and not re.search(r"Overfull .hbox|too large", done.stdout)
