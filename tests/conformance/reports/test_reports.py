"""Every form of report, and the page in a real browser."""

import json
import os
import re
from types import SimpleNamespace
from xml.etree import ElementTree

import jsonschema
import numpy as np
import pytest

from poisson64 import fixtures
from poisson64.conformance import judge_chains
from poisson64.conformance.reports import write_reports
from tests.catalogue import check
from tests.helpers import need, run

MARKUP = "<script>document.title='run'</script><img src=x> | [a](b) `c` \x1b[2J"


def hostile(theta):
    raise RuntimeError(MARKUP)


HOSTILE = SimpleNamespace(INFO={"name": MARKUP, "version": MARKUP}, forward=hostile)
# The page forbids scripts, so a page around it does the measuring.
FRAME = """<iframe src="page.html" style="width:%dpx;height:900px;border:0" onload="
const page = this.contentDocument, root = page.documentElement;
document.body.textContent = JSON.stringify({
  title: page.title, heading: page.querySelector('h1').textContent,
  sections: [...page.querySelectorAll('h2')].map(h => h.textContent),
  overflow: root.scrollWidth - root.clientWidth, scripts: page.scripts.length,
  images: [...page.images].map(image => image.naturalWidth > 0),
  loud: [...page.querySelectorAll('svg')].some(map => map.checkVisibility()),
  cells: page.querySelectorAll('svg rect').length })"></iframe>"""


def browse(record, folder, width):
    write_reports(record, [folder / "page.html"])
    return browse_file(folder, width)


def browse_file(folder, width):
    need("chromium")
    assert not re.search(r'(?:src|href)="(?!data:)', (folder / "page.html").read_text())
    (folder / "frame.html").write_text(FRAME % width)
    flags = ["headless", "dump-dom", "no-first-run", "allow-file-access-from-files"]
    unwanted = "gpu", "quic", "background-networking", "component-update", "sync"
    flags += [f"disable-{feature}" for feature in unwanted] + ["no-sandbox"] * (os.geteuid() == 0)
    profile = f"--user-data-dir={folder / 'profile'}"
    done = run(
        ["chromium", profile, *(f"--{flag}" for flag in flags), (folder / "frame.html").as_uri()],
        folder,
    )
    return json.loads(re.search(r"<body>(.*)</body>", done.stdout, re.DOTALL)[1])


@pytest.mark.parametrize(
    ("name", "width", "verdict"), [("z_reversed", 360, "fail"), ("exact_cache", 1200, "pass")]
)
def test_the_page_on_a_model(tmp_path, name, width, verdict):
    page = browse(check(name, effort="quick"), tmp_path, width)
    assert (page["heading"], page["cells"], page["overflow"]) == (verdict, 169, 0)
    assert page["sections"][0] == ("Diagnosis" if verdict == "fail" else "Not checked")
    assert page["loud"] == (verdict == "fail")
    assert ("is within its limit" in (tmp_path / "page.html").read_text()) == (verdict == "pass")


@pytest.mark.parametrize(
    ("shift", "width", "verdict"), [(1, 360, "agrees"), (2, 1200, "disagrees")]
)
@pytest.mark.slow
def test_the_page_on_chains(tmp_path, draws, shift, width, verdict):
    page = browse(judge_chains(shift * draws, thin=10).report, tmp_path, width)
    assert (page["heading"], page["images"], page["overflow"]) == (verdict, [True] * 10, 0)


def test_text_from_a_port_stays_text(tmp_path):
    record = check(f"{__name__}:HOSTILE", "forward[")
    page = browse(record, tmp_path, 360)
    assert (page["scripts"], page["images"], page["overflow"]) == (0, [], 0)
    write_reports(record, [tmp_path / "out.md", tmp_path / "out.svg"])
    markdown = (tmp_path / "out.md").read_text()
    assert not re.search(r"<script|<img|\x1b|(?<!\\)\[a\]|(?<!\\)`c", markdown)
    assert ElementTree.parse(tmp_path / "out.svg").getroot().get("aria-label") == "poisson64: fail"


def test_a_badge_owns_up_to_another_tolerance(tmp_path):
    write_reports(check("float32_output", effort="quick", rtol=1e-6), [tmp_path / "out.svg"])
    assert "pass, with caveats" in (tmp_path / "out.svg").read_text()


@pytest.mark.parametrize("rows", [3, 20, 300])
@pytest.mark.slow
def test_even_a_constant_chain_gets_every_report(tmp_path, rows):
    judgement = judge_chains(np.ones((rows, 64)))
    for kind in ("json", "md", "svg", "html"):
        judgement.save(tmp_path / f"out.{kind}")
        assert "inconclusive" in (tmp_path / f"out.{kind}").read_text().lower()
    jsonschema.validate(json.loads((tmp_path / "out.json").read_text()), fixtures.schema("report"))
