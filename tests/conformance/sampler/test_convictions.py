"""An exact test convicts only on sure evidence, and tests the sampler that its user will run."""

import random
import re
import runpy

import numpy as np
import pytest

from poisson64.conformance import check_port
from poisson64.fixtures import GivenNumbers
from poisson64.reference_impl import LogThetaPosterior
from tests.catalogue import check, named
from tests.generated.sources import SOURCES, all_from_python, changed, out_of_reach
from tests.helpers import command

TARGET = LogThetaPosterior()
INFO = {"sampler": "metropolis", "parameterization": "log_theta"}
EXACT = ("sampler[balance", "sampler[memory")
WAYS = SOURCES | {"all from Python": all_from_python}


def walk(source, power=1.0, reseeds=False, uniform=lambda rng: rng.uniform()):
    def sample(x, n_steps, seed):
        rng, here = source(seed), TARGET(x)
        for _ in range(n_steps):
            rng = source(seed) if reseeds else rng
            there = TARGET(y := x + 0.07 * rng.normal(64))
            if np.log(uniform(rng)) < power * (there - here):
                x, here = y, there
            yield x

    return {"INFO": INFO, "sample": sample}


@pytest.mark.parametrize("source", [source for source in WAYS if source != "in blocks"])
def test_every_usual_way_to_draw_reaches_the_suites_numbers(source):
    report = check(walk(WAYS[source], 1.001), EXACT[0], effort="quick")
    assert (report["verdict"], named(report)) == ("fail", {"tempered"})


@pytest.mark.slow
def test_a_slight_imbalance_with_numbers_left_over_is_a_suspicion_that_says_what_fits():
    def wasteful(seed):
        source = SOURCES["default_rng"](seed)
        return changed(source, normal=lambda n: source.normal(n + 1)[:n])

    report = check(walk(wasteful, 1.001), EXACT[0], effort="quick")
    assert report["checks"][0]["status"] == "inconclusive" and not named(report)
    assert "1.001" in report["diagnoses"][0]["fix"]


@pytest.mark.extra
def test_normals_that_are_drawn_in_blocks_cannot_be_accounted_for():
    report = check(walk(WAYS["in blocks"], 1.001), EXACT[0], effort="quick")
    assert report["checks"][0]["status"] == "inconclusive"


@pytest.mark.parametrize("source", ["default_rng", "np.random", "RandomState", "all from Python"])
def test_a_sampler_that_reseeds_in_each_step_is_named(source):
    report = check(walk(WAYS[source], reseeds=True), effort="quick")
    assert (report["verdict"], named(report)) == ("fail", {"reseeded"})


def test_a_fault_of_the_uniform_gets_no_false_cause():
    report = check(
        walk(SOURCES["default_rng"], uniform=lambda rng: 0.3 + 0.7 * rng.uniform()), effort="quick"
    )
    assert (report["verdict"], named(report)) == ("fail", set())


@pytest.mark.slow
@pytest.mark.parametrize("trouble", ["1 / 0", "os._exit(1)", "time.sleep(60)"])
def test_what_goes_wrong_only_with_the_suites_numbers_is_not_the_ports_failure(trouble, tmp_path):
    (tmp_path / "touchy.py").write_text(f"""
import os, time, numpy as np
from poisson64.fixtures import GivenNumbers
from poisson64.reference_impl import sample as walk

INFO = {{"sampler": "metropolis"}}
walk(np.ones(64), 1, 0)  # Compiling must not count towards the time-out.

def sample(theta, n_steps, seed):
    if type(np.random.default_rng(seed)) is GivenNumbers:
        {trouble}
    return walk(theta, n_steps, seed)
""")
    checked = check_port(tmp_path / "touchy.py", effort="quick", timeout=3)
    assert checked.verdict == "pass" and "only statistically" in checked.message


@pytest.mark.slow
def test_exactness_can_be_required():
    def status(source):
        return check(walk(source), "exact", effort="quick", require=("exact",))["checks"][0][
            "status"
        ]

    usual = SOURCES["default_rng"]
    assert status(usual) == status(all_from_python) == "pass"
    assert status(lambda seed: changed(usual(seed), uniform=out_of_reach(seed).random)) == "fail"


def test_pythons_own_generator_is_put_back_and_is_no_copy_of_numpys():
    before = random.getstate(), random.random, random.Random
    with GivenNumbers(seed=5).everywhere():
        np.random.seed(5), random.seed(5)  # noqa: NPY002
        first = random.random()
        assert first == random.Random(5).random() != np.random.rand()  # noqa: NPY002
        assert sorted(random.sample(range(3), 3)) == [0, 1, 2]
        constant = random.Random(1_000_000).random()
    assert (random.getstate(), random.random, random.Random) == before
    assert constant == random.Random(1_000_000).random()


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "metropolis_mala_without_correction",
        pytest.param("metropolis_stale_density", marks=pytest.mark.extra),
    ],
)
def test_a_failure_takes_a_few_lines_and_its_script_shows_both_outcomes(name, capsys):
    said = command("check", f"tests.catalogue:{name}", "--effort=quick").out
    assert len(said) < 2500
    runpy.run_path(re.search(r"To see it: python (.*)", said)[1])
    assert len({line.rpartition(":")[2] for line in capsys.readouterr().out.splitlines()}) > 1


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: (rng.standard_exponential(out=(out := np.zeros(3))), out)[1] > 0,
        lambda rng: rng.random((2, 3), np.float32),
        lambda rng: rng.normal([1, 2], size=(3, 2)),
        lambda rng: rng.integers(3, dtype=np.uint8),
        lambda rng: rng.choice(["a", "b"], 2, False),
        lambda rng: rng.normal(0, -1),
        lambda rng: rng.integers(3, 2),
        lambda rng: rng.standard_normal(3, out=np.zeros(2)),
    ],
)
def test_given_numbers_answer_and_refuse_as_numpy_does(draw):
    def outcome(rng):
        try:
            values = draw(rng)
        except ValueError as error:
            return str(error)
        return type(values), values.dtype, values.shape, values.dtype == bool and values.all()

    assert outcome(GivenNumbers([0.5] * 9, [0.5] * 9)) == outcome(np.random.default_rng(0))


@pytest.mark.slow
def test_a_guided_walk_that_turns_round_after_a_rejection_is_not_failed():
    def sample(x, n_steps, seed):
        rng, here = np.random.default_rng(seed), TARGET(x)
        way = rng.choice([-1, 1], 64)
        for _ in range(n_steps):
            there = TARGET(y := x + 0.06 * way * abs(rng.standard_normal(64)))
            x, here, way = (
                (y, there, way) if np.log(rng.random()) < there - here else (x, here, -way)
            )
            yield x

    report = check({"INFO": INFO, "sample": sample}, effort="quick")
    assert report["verdict"] != "fail" and not named(report)


@pytest.mark.slow
def test_a_walk_that_never_rejects_is_not_said_to_share_one_uniform():
    def sample(x, n_steps, seed):
        return x + np.random.default_rng(seed).uniform(-0.085, 0.085, (n_steps, 64)).cumsum(axis=0)

    for seed in range(3):
        report = check({"INFO": INFO, "sample": sample}, effort="quick", seed=seed)
        assert report["verdict"] == "fail" and named(report) <= {"accepts-all", "no-accept-step"}
