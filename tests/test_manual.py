"""The README and the manual, done as they are written."""

import os
import re
import runpy
import shlex
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import yaml

from poisson64.adapters.operations import OPERATIONS
from poisson64.conformance.chains.judging.reference_moments import references
from poisson64.conformance.harness import budget
from poisson64.conformance.options import FLAGS, flag

from .helpers import ROOT, mostly_extra, run

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXIT_CODES = {"FAIL": 1, "INCONCLUSIVE": 3}

pytestmark = pytest.mark.usefixtures("elsewhere")


def blocks(page):
    """For each block of code: the last file that was named before it, its kind and its text."""
    parts = re.split(r"(?s)```(\w+)\n(.*?)```", (ROOT / page).read_text())
    for prose, kind, text in zip(parts[::3], parts[1::3], parts[2::3], strict=False):
        yield [None, *re.findall(r"`([\w./]+\.(?:py|yml))`", prose)][-1], kind, text


def typed(line):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return run(shlex.split(line, comments=True), ".", env=os.environ | {"PATH": path})


def shows(output, quoted):
    """Whether the quoted lines come in that order. […] stands for anything on a line."""
    lines = [map(re.escape, map(str.strip, line.split("[…]"))) for line in quoted.splitlines()]
    return re.search(r"(?s:.*?)".join(".*".join(line) for line in lines), output)


def follow(page, first=0):
    """Save each file, apply each change, and type each command. Returns the last command."""
    steps = [*blocks(page), (None, "", "")][first:]
    for (name, kind, text), (_, next_kind, quoted) in pairwise(steps):
        if kind == "python":
            Path(name).write_text(text)
        elif kind == "diff":
            old, new = (line[1:] for line in text.splitlines())
            assert Path(name).read_text().count(old) == 1
            Path(name).write_text(Path(name).read_text().replace(old, new))
        elif kind == "sh":
            quoted = quoted * (next_kind == "text")
            *earlier, last = (typed(line) for line in text.splitlines())
            code = EXIT_CODES.get(quoted.partition(":")[0], 0)
            assert [done.returncode for done in (*earlier, last)] == [0] * len(earlier) + [code], (
                last
            )
            assert shows(last.stdout, quoted), last.stdout
    return shlex.join(last.args)


@pytest.mark.slow
def test_a_port_with_two_bugs_gets_a_green_gate():
    last = follow("docs/tutorial-port.md")
    gate = yaml.safe_load(Path(".github/workflows/poisson64.yml").read_text())
    steps = "".join(step.get("run", "") for step in gate["jobs"]["conformance"]["steps"])
    assert f"{last}\n" in steps.replace(" --impl-python=python", "")
    assert Path("poisson64.md").read_text().startswith("## poisson64: PASS")


@pytest.mark.slow
def test_a_new_sampler_gets_a_figure():
    follow("docs/tutorial-sampler.md")
    assert Path("figure.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.extra
def test_a_faulty_nuts_is_followed_to_its_bug():
    follow("docs/tutorial-debugging.md")


@pytest.mark.extra
def test_an_unadjusted_sampler_passes():
    follow("docs/unadjusted.md")


@pytest.mark.slow
@pytest.mark.parametrize("library", mostly_extra(["JAX", "PyTorch", "PyMC"], ["PyMC"]))
def test_a_user_of_each_library_gets_a_verdict_and_a_score(library):
    section = (ROOT / "docs/frameworks.md").read_text().split(f"## {library}\n")[1]
    Path("section.md").write_text(section.partition("\n## ")[0])
    follow(Path("section.md").absolute())


@pytest.mark.slow
def test_the_readme_finds_the_missing_density_and_passes_an_adapter():
    Path("mypkg").mkdir()
    Path("mypkg/model.py").write_text(
        "from poisson64.reference_impl import forward as solve, log_posterior, sample as run_chain"
    )
    assert follow("README.md", first=1) == "poisson64 check mala.py --effort=quick"


@pytest.mark.parametrize("page", ["docs/chains.md", "docs/benchmark.md", "docs/python.md"])
def test_the_manuals_python_runs(page, capsys):
    for _, kind, text in blocks(page):
        if kind == "python":
            exec(text, {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        headings = re.findall(r"(?m)^#+ (.*)", target.read_text()) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_manual_lists_every_cause_operation_and_option():
    page = runpy.run_path(ROOT / "tools" / "make_causes.py")["page"]()
    assert (ROOT / "docs" / "causes.md").read_text() == page
    text = (ROOT / "docs" / "checking.md").read_text()
    assert all(f"`{op}(" in text for op in OPERATIONS) and all(f"`{flag(f)}" in text for f in FLAGS)


def rows_with_a_share(text, shares):
    """Return the cells of each such row, by the name under which the code has its share."""
    rows = {}
    for line in re.findall(r"(?m)^\| (`.*% )\|$", text):
        cells = [cell.strip() for cell in re.split(r"(?<!\\)\|", line)]
        # As in "`invariance`, further rounds", the last words that name a share count.
        names = [re.sub(r"[- _]", "", name.strip("` ")) for name in cells[0].split(",")]
        known = {re.sub("[-_]", "", name): name for name in shares}
        name = next((known[name] for name in names[::-1] if name in known), "gross_faults")
        assert name not in rows, name
        rows[name] = cells
    return rows


def test_the_page_for_referees_has_the_shares_and_names_of_the_code():
    text = (ROOT / "docs" / "statistics.md").read_text()
    live, saved = text.split("## Saved draws")
    for part, shares in ((live, budget.SHARES), (saved, budget.SHARES_OF_DRAWS)):
        rows = rows_with_a_share(part, shares)
        listed = {name: float(cells[-1].rstrip("%")) / 100 for name, cells in rows.items()}
        assert listed == pytest.approx(shares) and sum(listed.values()) == pytest.approx(1)
    rows = rows_with_a_share(saved, budget.SHARES_OF_DRAWS)
    for name, moments in references().items():
        assert [*map(float, rows[name][2].split(","))] == [*np.ravel(moments.slow_share)], name
    for name, file in re.findall(r"\[`(\w+)`\]\(([^)]*\.py)\)", text):
        assert re.search(rf"\b{name}\b", (ROOT / "docs" / file).read_text()), name
