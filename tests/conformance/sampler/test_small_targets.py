"""`sample_from`, and the small targets."""

import json
import re
import runpy
import sys

import numpy as np
import pytest
from scipy import stats

from poisson64.conformance import check_port
from poisson64.kernel_tests.small.laws import Law
from poisson64.reference_impl import LogThetaPosterior
from poisson64.reference_impl.small_targets import SHAPES, SmallTarget
from tests.catalogue import check, named
from tests.generated import kernels
from tests.helpers import command, mostly_extra

WALK = """
import numpy as np

def sample_from(target, x, n_steps, seed):
    rng, here = np.random.default_rng(seed), target(x)
    for _ in range(n_steps):
        there = target(y := x + 0.07 * rng.standard_normal(target.dim))
        if np.log(rng.random()) < POWER * (there - here):
            x, here = y, there
        yield x
"""


def walk(power=1):
    exec(WALK, namespace := {"POWER": power})
    return namespace["sample_from"]


def small(sample_from, **info):
    return check({"sample_from": sample_from, "INFO": info}, "sampler[small", effort="quick")


@pytest.mark.parametrize("shape", [*SHAPES, "the benchmark"])
def test_every_target_has_the_members_that_a_sampler_is_promised(shape, draws):
    target, x = LogThetaPosterior(), np.log(draws[:4])
    if shape in SHAPES:
        target = SmallTarget(shape, 0.3, 3)
        x = Law(shape=SHAPES[shape], scale=0.3, dim=3).draws(np.random.default_rng(0), 4)
    value, gradient = target.value_and_grad(x)
    assert target.evaluations == 4 and isinstance(target(x[0]), float)
    np.testing.assert_allclose(target.log_prior(x) + target.log_likelihood(x), value)
    normal = stats.norm.logpdf(x, target.prior_mean, target.prior_sd).sum(axis=1)
    np.testing.assert_allclose(np.diff(target.log_prior(x)), np.diff(normal))
    v = 1e-5 * np.cos(np.arange(target.dim))
    np.testing.assert_allclose((target(x + v) - target(x - v)) / 2, gradient @ v, rtol=1e-4)
    assert 0 < np.ptp(target.coarser()(x) - value) < 10


def test_a_failure_shows_its_bias_in_words_a_picture_and_a_script(tmp_path, capsys):
    (port := tmp_path / "mine.py").write_text(WALK.replace("POWER", "0.3"))
    reports = [f"--report={tmp_path}/r.{suffix}" for suffix in ("json", "html")]
    done = command("check", port, "--effort=quick", *reports)
    facts = json.loads((tmp_path / "r.json").read_text())["facts"]
    assert done.code == 1 and facts["small_target_steps"] < 20_000 and len(done.out) < 4000
    assert (tmp_path / "r.html").read_text().count("The marginal of x[") == 4
    runpy.run_path(re.search(r"To see it: python (.*)", done.out)[1])
    statistic = re.search(r"scale \S+, (.*) is off by", done.out)[1]
    row = re.search(re.escape(statistic) + r"  +(\S+) ± (\S+)", capsys.readouterr().out)
    bias, error = map(float, row.groups())
    assert abs(bias - facts["small_target_bias"]) < 6 * error < abs(bias)


def test_a_sampler_that_passes_through_a_wall_fails():
    def sample_from(target, x, n_steps, seed):
        rng = np.random.default_rng(seed)
        for _ in range(n_steps):
            there = target(y := x + 0.07 * rng.standard_normal(target.dim))
            yield (x := x if np.isfinite(there) and np.log(rng.random()) > there - target(x) else y)

    assert "have the density 0" in small(sample_from)["checks"][0]["message"]


@pytest.mark.parametrize("trouble", ["raises", "never returns"])
def test_a_target_on_which_it_cannot_run_is_left_out_with_the_reason(trouble):
    def sample_from(target, x, n_steps, seed):
        while target.dim == 2 and target(x - [10 * target.prior_sd, 0]) == -np.inf:
            assert trouble != "raises", "no walls, please"
        return walk()(target, x, n_steps, seed)

    report = small(sample_from)
    [why] = (line for line in report["not_checked"] if "'wall'" in line)
    assert report["checks"][0]["status"] == "pass"
    assert ("no walls, please" if trouble == "raises" else "evaluations") in why


@pytest.mark.slow
def test_a_sampler_for_64_cells_alone_is_tested_there():
    report = small(lambda target, x, *more: walk()(target, x + np.zeros(64), *more))
    assert report["checks"][0]["status"] == "pass" and report["facts"]["small_target_dims"] == [64]
    assert "broadcast" in " ".join(report["not_checked"])


def unless(is_shunned, trouble):
    def sample_from(target, x, n_steps, seed):
        return (trouble if is_shunned(target) else walk())(target, x, n_steps, seed)

    return sample_from


def is_skewed(target):
    """Whether its density differs on the two sides of the prior's mean, as no Gaussian's does."""
    shift = target.prior_sd / 3 * np.ones(target.dim)
    return not np.isclose(target(target.prior_mean + shift), target(target.prior_mean - shift))


@pytest.mark.parametrize("trouble", [lambda _, x, n, seed: [x] * n, lambda *_: 1 / 0])
def test_a_smooth_target_on_which_it_is_frozen_or_raises_keeps_it_from_passing(trouble):
    report = small(unless(lambda target: target.dim == 2 and is_skewed(target), trouble))
    assert report["checks"][0]["status"] == "inconclusive"
    assert "'banana'" in report["checks"][0]["message"] and report["facts"]["small_targets"] < 5


def test_an_error_now_and_then_does_not_hide_a_fault():
    def sample_from(target, x, n_steps, seed):
        assert target.dim == 64 or seed % 150, "it happens"
        return walk(0.7 if target.dim == 2 else 1)(target, x, n_steps, seed)

    assert small(sample_from)["checks"][0]["status"] != "pass"


def test_a_sampler_that_needs_the_benchmarks_forward_is_no_fault_even_if_required():
    port = {
        "sample_from": lambda target, x, *more: (target.forward(x), walk()(target, x, *more))[1]
    }
    only = "sampler[small", "small-targets"
    report = check(port, only, effort="quick", require=("small-targets",))
    assert [c["status"] for c in report["checks"]] == ["skip", "pass"]
    assert "target.forward" in report["checks"][0]["message"]


def test_every_small_target_can_be_required():
    def status(sample_from):
        options = {"effort": "quick", "require": ("small-targets",)}
        return check({"sample_from": sample_from}, "small-targets", **options)["checks"][0][
            "status"
        ]

    assert status(walk()) == "pass"
    assert status(unless(lambda target: target.dim == 8, lambda *_: 1 / 0)) == "fail"


def test_a_sampler_that_accepts_nan_passes_with_a_warning():
    source = WALK.replace("np.log(rng.random()) < POWER * (there - here)", "not REJECTS")
    exec(source.replace("REJECTS", "np.log(rng.random()) > there - here"), namespace := {})
    report = small(namespace["sample_from"])
    assert report["checks"][0]["status"] == "pass" and "NaN" in report["warnings"][0]


@pytest.mark.slow
def test_a_port_that_exits_on_the_small_targets_is_an_error_with_its_code(tmp_path):
    exits = "    if target.dim < 64:\n        __import__('os')._exit(139)\n    rng, here ="
    (tmp_path / "p.py").write_text(WALK.replace("POWER", "1").replace("    rng, here =", exits))
    checked = check_port(tmp_path / "p.py", effort="quick")
    assert checked.verdict == "error" and "139" in checked.message


@pytest.mark.extra
def test_one_function_is_a_whole_port_wherever_it_runs(tmp_path, project):
    source = WALK.replace("POWER", "1") + 'INFO = {"sampler": "metropolis"}'
    done = project(
        "--impl=mine",
        "--impl-effort=quick",
        "--impl-require=exact",
        "--impl-report=r.json",
        mine=source,
    )
    assert done.returncode == 0 and "tested exactly" in done.stdout, done.stdout
    facts = json.loads((tmp_path / "r.json").read_text())["facts"]
    dims = facts.pop("small_target_dims")
    for options in ({"jobs": 2}, {"python": sys.executable}):
        again = check_port(tmp_path / "mine.py", effort="quick", **options).report["facts"]
        assert again.pop("small_target_dims") == dims
        assert again == pytest.approx(facts, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("kind", mostly_extra(["markov", "metropolis"], ["metropolis"]))
def test_nuts_passes_within_the_solves_of_quick_and_is_sent_to_no_other_kind(kind):
    port = kernels.port("multinomial NUTS", h=0.02, depth=7)
    report = check(port | {"INFO": {"sampler": kind}}, effort="quick")
    assert (report["verdict"], named(report)) == ("pass", set()), report["headline"]
    assert (
        report["facts"]["sampler_solves"] < 100_000 and "only statistically" in report["headline"]
    )
    assert '"metropolis"' not in " ".join(report["not_checked"])
