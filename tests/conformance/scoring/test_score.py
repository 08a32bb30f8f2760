"""`poisson64 score`: what is counted, what is kept, and what is refused."""

import hashlib
import json
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

from poisson64.conformance import score_port
from tests.helpers import COMMAND, command, mostly_extra, wait_for

pytestmark = pytest.mark.usefixtures("elsewhere")

WALK = """
import numpy as np

INFO = {"sampler": "metropolis"}


def sample_from(target, x, n_steps, seed):
    rng, here = np.random.default_rng(seed), target(x)
    for _ in range(n_steps):
        there = target(y := x + 0.07 * rng.standard_normal(target.dim))
        if np.log(rng.random()) < there - here:
            x, here = y, there
        yield x
"""
BRIEF = "--budget=3000", "--chains=2", "--no-check", "--in-process"


def walk(*given):
    exec(WALK, namespace := {})
    return namespace["sample_from"](*given)


def saved(port, budget=3000, folder="kept", **options):
    """The report, and the file of the first chain."""
    options = {"chains": 1, "no_check": True, "in_process": True} | options
    report = score_port(port, budget=budget, folder=folder, **options).report
    with np.load(Path(folder, "chain-0001.npz")) as chain:
        return report, dict(chain)


def dearer_later(target, x, n_steps, seed):
    """From its 500th step on, a step costs five evaluations more."""
    for step, state in enumerate(walk(target, x, n_steps, seed)):
        if step >= 500:
            target(np.tile(state, (5, 1)))
        yield state


@pytest.mark.parametrize("kind", mostly_extra(["markov", "adaptive"], ["markov"]))
def test_the_cost_along_a_chain_is_the_same_whether_it_yields_or_returns(kind):
    info = {"INFO": {"sampler": kind}}
    _, yielded = saved(info | {"sample_from": dearer_later}, 12_000, "a")
    _, returned = saved(info | {"sample_from": lambda *a: [*dearer_later(*a)]}, 12_000, "b")
    rows = min(len(yielded["x"]), len(returned["x"]))
    assert np.array_equal(yielded["x"][:rows], returned["x"][:rows])
    np.testing.assert_allclose(returned["cost"][:rows], yielded["cost"][:rows], atol=0.05 * 12_000)
    for chain in (yielded, returned):
        assert 0.94 * 12_000 < chain["cost"][-1] <= 12_000


def test_the_warm_up_derivatives_and_coarser_targets_are_all_paid_for():
    def warm_up(target, x, seed):
        target.jacobian(x), target.hvp(x, x), target.coarser()(np.tile(x, (8, 1)))
        return x + 0.01, {"more": 3}

    def sample_from(target, x, n_steps, seed, more):
        for state in walk(target, x, n_steps, seed):
            target.coarser().coarser()(np.tile(state, (16 * more, 1)))
            yield state

    report, chain = saved({"warm_up": warm_up, "sample_from": sample_from})
    assert report["facts"]["warm_up_cost"] == 64 + 1 + 8 / 4 and report["facts"]["cost_is_counted"]
    assert np.median(np.diff(chain["cost"])) == 1 + 3 and chain["cost"][0] == 67 + 1 + 4


def test_a_port_that_needs_a_generator_as_its_seed_gets_one_as_in_the_check():
    def sample_from(target, x, n_steps, rng):
        return walk(target, x, n_steps, rng.integers(2**31))

    assert len(saved({"sample_from": sample_from}, 500)[1]["x"]) > 450


def test_walkers_start_in_a_small_ball_and_share_the_budget():
    starts = []

    def sample_from(target, x, n_steps, seed):
        starts.append(x)
        return np.stack([[*walk(target, row, n_steps, seed + n)] for n, row in enumerate(x)], 1)

    _, chain = saved({"INFO": {"sampler": "ensemble", "walkers": 10}, "sample_from": sample_from})
    assert abs(starts[0].mean()) < 0.01 and starts[0].std() == pytest.approx(0.05, rel=0.1)
    assert chain["x"].shape[1:] == (10, 64) and 2700 < 10 * len(chain["x"]) <= 3000


@pytest.mark.extra
def test_a_long_chain_is_thinned_evenly():
    def sample_from(target, x, n_steps, seed):
        """Each row has its step's number, and sixteen steps cost one evaluation."""
        for _ in range(n_steps):
            target.coarser().coarser()(np.zeros(64))
            yield (x := np.r_[x[0] + 1e-6, np.random.default_rng(seed).normal(size=63)])

    _, chain = saved({"sample_from": sample_from}, 7000)
    assert chain["thin"] == 4 and len(chain["x"]) == 7000 * 16 / 4
    np.testing.assert_allclose(chain["x"][:, 0], 1e-6 * 16 * chain["cost"])


def test_the_report_ties_the_score_to_the_files_and_the_seed():
    Path("mine.py").write_text(WALK)
    done = command("score", "mine.py", *BRIEF, "--seed=5", "--report=r.json")
    report = json.loads(Path("r.json").read_text())
    assert done.code == 3 and "not checked" in done.out and report["run"]["seed"] == 5
    assert report["run"]["inputs"][0]["sha256"] == hashlib.sha256(WALK.encode()).hexdigest()
    assert report["facts"]["check_verdict"] == "not checked"
    assert report["facts"]["target_seconds"] > 0 < report["facts"]["sampler_seconds"]
    assert "counted" in command("compare", "r.json", "--baselines=none").out


@pytest.mark.slow
def test_a_sampler_that_fails_its_check_is_not_run():
    Path("mine.py").write_text(WALK.replace("there - here", "(there - here) / 2"))
    done = command("score", "mine.py", "--folder=kept", "--report=r.json", "--in-process")
    assert done.code == 1 and "was not run" in done.out and "Likely cause" in done.out
    assert not [*Path().glob("kept/chain*"), *Path().glob("r.json")]


@pytest.mark.extra
def test_a_mended_sampler_may_use_the_folder_of_its_failed_check():
    for source, code in ((WALK.replace("there - here", "(there - here) / 2"), 1), (WALK, 3)):
        Path("mine.py").write_text(source)
        assert command("score", "mine.py", "--folder=kept", "--budget=2000").code == code
    assert "passed" in Path("poisson64-score.html").read_text()


@pytest.mark.parametrize("jobs", mostly_extra([1, 2], [1]))
@pytest.mark.slow
def test_a_run_that_is_killed_loses_no_finished_chain_and_ends_the_same(jobs):
    waits = "    while __import__('os').path.exists('wait') and len(seen) > 30:\n        pass\n"
    Path("mine.py").write_text(
        WALK.replace("    rng, here", f"    seen.append(1)\n{waits}    rng, here") + "seen = []"
    )
    words = ["score", "mine.py", "--budget=3000", "--chains=4", "--no-check", f"--jobs={jobs}"]
    Path("wait").touch()
    with subprocess.Popen([*COMMAND, *words, "--folder=kept"]) as process:
        wait_for(Path("kept/chain-0001.npz").exists)
        process.send_signal(signal.SIGKILL)
    Path("wait").unlink()
    written = Path("kept/chain-0001.npz").stat().st_mtime_ns
    assert "already" in command(*words, "--folder=kept", "--report=a.json").out
    command(*words[:-1], "--report=b.json")
    resumed, whole = (json.loads(Path(f"{n}.json").read_text())["facts"] for n in "ab")
    assert resumed["squared_bias"] == whole["squared_bias"]
    assert Path("kept/chain-0001.npz").stat().st_mtime_ns == written


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize("name", ["notes.txt", "score.json", "chain-0001.npz"])
def test_a_folder_that_is_not_its_own_is_left_alone(name):
    Path("mine.py").write_text(WALK)
    Path("theirs").mkdir()
    Path("theirs", name).write_text("{}")
    done = command("score", "mine.py", *BRIEF, "--folder=theirs")
    assert done.code == 2 and "Nothing was changed" in done.err
    assert contents("theirs") == {name: b"{}"}


@pytest.mark.slow
def test_chains_of_other_settings_are_not_mixed_in():
    Path("mine.py").write_text(WALK)
    command("score", "mine.py", *BRIEF, "--folder=kept")
    before = contents("kept")
    for option in ("--seed=1", "--budget=4000", "--option=sampler=markov"):
        done = command("score", "mine.py", *BRIEF, "--folder=kept", option)
        assert done.code == 2 and option.partition("=")[0] in done.err
    Path("mine.py").write_text(WALK.replace("0.07", "0.08"))
    assert "another sampler" in command("score", "mine.py", *BRIEF, "--folder=kept").err
    assert command("score", "mine.py", "--folder=kept", "--report=kept/score.json").code == 2
    assert contents("kept") == before


@pytest.mark.parametrize(
    ("port", "options", "words"),
    [
        ({"sample": walk}, {}, "has no sample_from"),
        ({"sample_from": walk}, {"budget": 0.5}, "whole number"),
        ({"sample_from": lambda _, x, n, seed: [x] * n}, {}, "did not evaluate"),
        ({"sample_from": lambda *a: [*walk(*a)][1:]}, {}, "sample_from returned shape"),
        ({"sample_from": lambda *a: (x * np.nan for x in walk(*a))}, {}, "chain 1.*NaN"),
        (
            {"sample_from": walk, "warm_up": lambda t, x, _: (t.jacobian([x] * 99)[0, 0] * 0, {})},
            {},
            "warm_up alone costs 6,336",
        ),
    ],
)
def test_what_cannot_be_scored_gets_a_clear_error(port, options, words):
    with pytest.raises(ValueError, match=words):
        saved(port, **options)
