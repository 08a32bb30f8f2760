"""What must hold of every verdict on a live port."""

import io
import re
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from poisson64 import fixtures
from poisson64 import reference_impl as reference
from poisson64.conformance.console import progress
from poisson64.conformance.reports.facts import facts
from tests.catalogue import MAKERS, check, ensembles, kernels, limits, named, samplers
from tests.helpers import ROOT, mostly_extra, wait_for

PORT = SimpleNamespace()


@pytest.fixture
def verdict_on(monkeypatch):
    def on(port, only="", **options):
        monkeypatch.setitem(globals(), "PORT", port)
        return check(f"{__name__}:PORT", only, **{"effort": "quick"} | options)

    return on


@pytest.mark.parametrize("op", ["forward", "log_prior", "log_posterior", "grad_log_posterior"])
@pytest.mark.parametrize("size", mostly_extra([0, 1e3, 1e9, 1e12, 1e18, 1e300], (0, 1e12, 1e300)))
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_answers_without_information_never_pass(verdict_on, op, size, noise):
    rng, shape = np.random.default_rng(0), {"forward": 169, "grad_log_posterior": 64}.get(op, ())
    port = SimpleNamespace(**{op: lambda _: -size * (1 + noise * rng.standard_normal(shape))})
    assert verdict_on(port, f"{op}[r")["verdict"] == "fail"


@pytest.mark.parametrize("constant", [1e3, -1e6, 1e9, 1e12, -1e15])
def test_no_constant_hides_a_slight_fault(verdict_on, constant):
    port = SimpleNamespace(log_prior=lambda theta: 1.0001 * reference.log_prior(theta) + constant)
    assert verdict_on(port)["verdict"] == "fail"


def test_recorded_inputs_cannot_buy_a_wide_limit(tmp_path):
    theta = np.where(np.arange(64) == 27, 1e13, 1.0)
    np.savetxt(tmp_path / "input.0.txt", theta)
    np.savetxt(tmp_path / "output.0.z.txt", 1.002 * reference.forward(theta))
    assert check(f"dir:{tmp_path}")["verdict"] == "inconclusive"


def test_recorded_inputs_that_are_alike_do_not_pass_a_constant(tmp_path):
    for n in range(3):
        np.savetxt(tmp_path / f"input.{n}.txt", fixtures.golden_cases()[4].theta * (1 + 1e-14 * n))
        np.savetxt(tmp_path / f"output.{n}.logprior.txt", [7.0])
    assert check(f"dir:{tmp_path}")["verdict"] == "inconclusive"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["refuses_arrays", "gradient_with_its_value"])
def test_a_fault_of_the_adapter_is_said_once(name):
    report = check(name, effort="quick", in_process=False)
    assert [c["status"] for c in report["checks"]].count("fail") == 1
    assert re.search(r"list\(theta\)|\(value, gradient\)", str(report["diagnoses"]))


def test_a_small_error_is_not_blamed_on_the_order_of_the_cells(verdict_on):
    def forward(theta):
        return reference.forward(theta) * (1 + 1e-9 * np.ptp(theta) * np.cos(np.arange(169) ** 2))

    assert (
        "a constant with wrong"
        in verdict_on(SimpleNamespace(forward=forward), "forward")["diagnoses"][0]["fix"]
    )


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "name"), list(enumerate(limits.BADLY_TUNED)))
def test_a_slow_sampler_is_inconclusive_at_worst(name, seed):
    report = check(name, effort="quick", seed=seed)
    assert report["verdict"] in ("pass", "inconclusive") and not named(report)


@pytest.mark.slow
def test_tuning_a_slow_sampler_as_advised_makes_it_pass(verdict_on):
    wide, tuned = (samplers.kernel(partial(kernels.one_cell, width=w))() for w in (25, 1.5))
    assert "Tune the proposal" in verdict_on(wide)["headline"]
    assert verdict_on(tuned)["verdict"] == "pass"


@pytest.mark.extra
def test_copies_that_share_a_generator_pass_as_one_does(tmp_path):
    (tmp_path / "port.py").write_text(
        "import numpy\nfrom tests.catalogue.paper_right import unseeded as "
        "sample\nnumpy.random.seed(1)"
    )
    report = check(str(tmp_path / "port.py"), effort="quick", jobs=2, in_process=False)
    assert report["verdict"] == "pass" and "one copy ran" in report["notes"][-1]


def tilted(kind, hastings=1.0, power=1.0):
    def density(x):
        theta = np.exp(x)
        return (
            power * reference.log_likelihood(theta)
            + reference.log_prior(theta)
            + hastings * x.sum(axis=-1)
        )

    if kind == "ensemble":
        return ensembles.ensemble(partial(ensembles.with_emcee, density=density))()
    return samplers.kernel(partial(kernels.sweep, density=density), density=density)()


@pytest.mark.slow
@pytest.mark.parametrize("kind", mostly_extra(["markov", "ensemble"], ["ensemble"]))
def test_what_is_said_to_have_failed_does_fail(verdict_on, kind):
    report = verdict_on(tilted(kind))
    said, known = dict(facts(report)), report["facts"]
    assert report["verdict"] == "pass" and "fault of the kernel itself" in said["Strictness"]
    assert "steps moved" in said["Steps"] and "Caution" not in said
    for fault in (
        {"hastings": 1 - known["visible_share_of_hastings_factor"]},
        {"power": 1 + known["visible_error_in_likelihood_scale"]},
    ):
        assert verdict_on(tilted(kind, **fault), "sampler[inv", seed=1)["verdict"] == "fail"


@pytest.mark.slow
def test_a_sampler_that_passes_and_never_rejects_is_told_so():
    report = check("small_langevin_steps", effort="quick")
    assert "No step was rejected" in dict(facts(report))["Caution"]


@pytest.mark.extra
def test_a_fault_of_the_kernel_is_not_sent_to_the_target():
    advice = check("mala_without_correction", effort="quick")["diagnoses"][0]["fix"]
    assert advice.startswith("the suite cannot see inside") and '"adaptive"' in advice


@pytest.mark.parametrize("name", limits.MAY_BE_MISJUDGED)
def test_the_manual_lists_what_may_be_misjudged(name):
    assert name in MAKERS and f"`{name}`" in (ROOT / "docs" / "evidence.md").read_text()


def test_progress_never_runs_backwards(monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setenv("TERM", "xterm")
    stream = type("Stream", (io.StringIO,), {"isatty": lambda _: True})()
    counts = iter([(50, 100), *[(60, 1000)] * 100])
    shown = progress.Progress(stream, lambda: next(counts), "")
    with shown:
        wait_for(lambda: stream.getvalue().count("done") > 1)
    shown.close()
    assert set(re.findall(r"(\d+)% done", stream.getvalue())) == {"50"}
