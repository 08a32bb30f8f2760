"""The README and the manual, done as they are written."""

import os
import re
import shlex
import sys
from itertools import pairwise
from pathlib import Path

import pytest
import yaml

from .helpers import ROOT, run

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXIT_CODES = {"FAIL": 1, "INCONCLUSIVE": 3}

pytestmark = pytest.mark.usefixtures("elsewhere")


def blocks(page):
    """For each block of code: the last file that was named before it, its kind and its text."""
    parts = re.split(r"(?s)```(\w+)\n(.*?)```", (ROOT / page).read_text())
    for prose, kind, text in zip(parts[::3], parts[1::3], parts[2::3], strict=False):
        yield [None, *re.findall(r"`([\w/]+\.py)`", prose)][-1], kind, text


def typed(line):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return run(shlex.split(line, comments=True), ".", env=os.environ | {"PATH": path})


def shows(output, quoted):
    """Whether the quoted lines come in that order. […] stands for anything on a line."""
    lines = [map(re.escape, map(str.strip, line.split("[…]"))) for line in quoted.splitlines()]
    return re.search(r"(?s:.*?)".join(".*".join(line) for line in lines), output)


def follow(page):
    """Save each file, apply each change, and type each command. Returns the last command."""
    steps = [*blocks(page), (None, "", "")]
    for (name, kind, text), (_, next_kind, quoted) in pairwise(steps):
        if kind == "python":
            Path(name).write_text(text)
        elif kind == "diff":
            old, new = (line[1:] for line in text.splitlines())
            assert Path(name).read_text().count(old) == 1
            Path(name).write_text(Path(name).read_text().replace(old, new))
        elif kind == "sh":
            quoted = quoted * (next_kind == "text")
            *first, last = (typed(line) for line in text.splitlines())
            code = EXIT_CODES.get(quoted.partition(":")[0], 0)
            assert [done.returncode for done in (*first, last)] == [0] * len(first) + [code], last
            assert shows(last.stdout, quoted), last.stdout
    return shlex.join(last.args)


@pytest.mark.slow
def test_a_port_with_two_bugs_gets_a_green_gate():
    last = follow("docs/tutorial-port.md")
    gate = yaml.safe_load(Path(".github/workflows/poisson64.yml").read_text())
    assert f"{last}\n" in [step.get("run") for step in gate["jobs"]["conformance"]["steps"]]
    assert Path("poisson64.md").read_text().startswith("## poisson64: PASS")


@pytest.mark.slow
def test_a_new_sampler_gets_a_figure():
    follow("docs/tutorial-sampler.md")
    assert Path("figure.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_the_readmes_adapter_passes():
    Path("mypkg").mkdir()
    Path("mypkg/model.py").write_text(
        "from poisson64.reference_impl import forward as solve, log_posterior, sample as run_chain"
    )
    commands = []
    for name, kind, text in blocks("README.md"):
        if kind == "python":
            Path(name).write_text(text)
        commands += re.findall(r"(?m)^(?:pytest|poisson64) .*", text * (kind == "sh"))
    assert commands
    for line in commands:
        done = typed(line)
        assert done.returncode == 0, done


@pytest.mark.parametrize("page", ["docs/chains.md", "docs/benchmark.md"])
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
