"""No command removes or overwrites what it reads, or a part of a run."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from poisson64.conformance import check_port, judge_chains
from tests.helpers import ROOT, command, run
from tests.projects import PYTEST, RIGHT, WRONG

pytestmark = pytest.mark.usefixtures("elsewhere")


@pytest.fixture
def files(draws, elsewhere):
    """Lays out a user's folder, and afterwards sees that all of it is as it was."""
    Path("folder").mkdir()
    Path("folder/mine.json").write_text(json.dumps(draws[:50].tolist()))
    Path("kept.md").write_text(json.dumps(draws[50:99].tolist()))
    Path("folder/linked.txt").symlink_to("../kept.md")
    Path("alias").symlink_to("folder")
    Path("hard.json").hardlink_to("folder/mine.json")
    shutil.copytree(ROOT / "tests/released/67cafa7/half-run", "run")
    Path("port.py").write_text(RIGHT)
    Path("known.md").write_text("# None yet.\n")
    Path("settings.json").write_text("{}")
    before = {file: file.read_bytes() for file in Path().glob("**/*") if file.is_file()}
    yield
    assert {file: file.read_bytes() for file in before} == before


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize(
    "words",
    [
        "chains folder --report folder/mine.json",
        "chains folder --report alias/mine.json",
        "chains alias --report folder/../folder/mine.json",
        "chains folder --report hard.json",
        "chains folder --report kept.md",
        "chains folder --ignore mine.json --report folder/mine.json",
        "chains run --report run/run.json",
        "chains folder --report run/run.json",
        "compare settings.json --report run/run.json",
        "compare hard.json --report folder/mine.json",
        "check port.py --report run/run.json",
        "check port.py --xfail known.md --report known.md",
        "check cmd:cat\tsettings.json --report settings.json",
    ],
)
def test_a_report_that_would_do_so_is_refused(words):
    done = command(*words.split(" "))
    assert done.code in (2, 4) and "would overwrite" in done.err


@pytest.mark.usefixtures("files")
def test_so_it_is_under_pytest():
    done = run([*PYTEST, "--impl", "port", "--impl-xfail=known.md", "--impl-report=known.md"], ".")
    assert done.returncode == 4 and "would overwrite" in done.stderr


@pytest.mark.usefixtures("files")
def test_so_it_is_from_python():
    with pytest.raises(ValueError, match="would overwrite"):
        judge_chains(Path("folder"), report="folder/mine.json")
    with pytest.raises(ValueError, match="would overwrite"):
        check_port("port.py", xfail="known.md", effort="quick").save("known.md")


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize("name", ["report.json", "run.json"])
def test_a_report_beside_the_draws_can_be_renewed(name):
    for _ in range(2):
        assert command("chains", "folder", "--report", f"folder/{name}").code == 3


def test_only_a_good_verdict_is_true(draws):
    for text, is_right in ((RIGHT, True), (WRONG, False)):
        exec(text, port := {})
        assert bool(check_port({"log_prior": port["log_prior"]}, effort="quick")) is is_right
    assert judge_chains(draws) and not judge_chains(draws[:20]) and not judge_chains(2 * draws)


def test_a_clone_without_links_imports(tmp_path):
    shutil.copytree(ROOT / "fixtures", "fixtures")
    Path("poisson64").mkdir()
    shutil.copy(ROOT / "poisson64/__init__.py", "poisson64")
    Path("poisson64/fixtures").write_text("../fixtures")  # As git leaves it.
    done = run(
        [sys.executable, "-c", "from poisson64 import fixtures as f; print(f.__file__)"], "."
    )
    assert Path(done.stdout.strip()).parent == tmp_path / "fixtures", done.stderr


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("check port.py --effort=quick --python=", "--python is empty"),
        ("check port.py --effort=quick --xfail=", "--xfail is empty"),
        ("check port.py --effort=quick --in-process --jobs=2", "--jobs had no effect"),
        ("check port.py --effort=quick --option=walkers=4", "walkers had no effect"),
        ("chains a.npy --thin=2 --thin=3", "--thin is given twice"),
        ("chains a.npy --thin=2 --evaluations=900", "--thin had no effect"),
        ("chains a.npy --ignore=lp", "--ignore lp had no effect"),
        ("chains a.npy --weights=", "--weights is empty"),
        ("chains a.npy --columns=2:65", "--columns does not fit"),
        ("chains a.txt --variable=x", "--variable had no effect"),
        ("chains a.txt --axes=chain,draw,theta", "--axes had no effect"),
        ("chains a.npz --select=kind=0 --select=kind=1", "The last value counts: kind=1"),
        ("chains a.npy --evaluations=125.000", "is 125.000 125000, or 125 with decimals?"),
        ("chains a.npy --evaluations=16:20,500", "is 20,500 20500"),
        ("chains a.npy --burn-in=1.000", "is 1.000 1000"),
    ],
)
def test_no_option_is_passed_over_in_silence(words, said, draws):
    Path("port.py").write_text(RIGHT)
    np.save("a.npy", draws[:10])
    np.savetxt("a.txt", draws[:10])
    np.savez("a.npz", theta=draws[:10], kind=np.arange(10) % 2)
    done = command(*words.split())
    assert said in done.out + done.err
