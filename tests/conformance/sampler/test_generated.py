"""What must hold of every sampler that the generators make. The evidence uses other seeds."""

from types import SimpleNamespace

import pytest

from benchmarks.generated import try_metropolis, try_whole_port
from tests.catalogue import check, named
from tests.generated import kernels, libraries, metropolis
from tests.helpers import mostly_extra

pytestmark = pytest.mark.slow
WALK = {"law": "walk", "size": 0.06, "is_scaled": False}
WALK |= {"scale": "fixed", "cells": "all", "stages": "one"}
PLAIN = {"test": "log u", "uniform": "last", "idle_draws": 0}
PLAIN |= {"source": "default_rng", "seeding": "once", "in_logs": True}


@pytest.mark.parametrize("seed", mostly_extra(range(12), range(5)))
def test_no_right_metropolis_sampler_fails_and_advice_lets_it_pass(seed):
    run = try_metropolis((seed, False))
    assert (run["advised"] or run["verdict"], run["named"]) == ("pass", [])


@pytest.mark.parametrize("seed", mostly_extra(range(12), range(2)))
def test_no_gross_fault_passes_and_no_cause_is_false(seed):
    run = try_metropolis((seed, True))
    assert not run["false"] and not (run["is_gross"] and run["verdict"] == "pass")


@pytest.mark.parametrize("seed", mostly_extra(range(8), range(3)))
@pytest.mark.parametrize("generator", ["subtle", "bad port"])
def test_a_faulty_kernel_does_not_pass_with_or_without_a_second_bug(generator, seed):
    run = try_whole_port((generator, seed, True))
    assert run["verdict"] != "pass" and not run["false"]


@pytest.mark.parametrize("seed", mostly_extra(range(6), [0]))
@pytest.mark.parametrize("generator", ["subtle", "bad port"])
def test_a_right_kernel_fails_only_for_a_breach_of_the_contract(generator, seed):
    run = try_whole_port((generator, seed, False))
    assert (run["verdict"] == "fail") == bool(run["fault"]) and not run["false"]


def on_small_targets(port, effort):
    return check(port, "sampler[small", effort=effort)["checks"][0]


@pytest.mark.parametrize("name", mostly_extra(kernels.KERNELS, [*kernels.KERNELS][::4]))
def test_a_kernel_keeps_the_small_targets_unless_it_has_a_fault(name):
    assert on_small_targets(kernels.port(name), "quick")["status"] == "pass"
    effort = "quick" if kernels.KERNELS[name][1] == "adaptive" else "standard"
    assert (
        on_small_targets(kernels.port(name, kernels.KERNELS[name][3][0]), effort)["status"]
        == "fail"
    )


@pytest.mark.parametrize("name", mostly_extra(["emcee", "zeus"], ["emcee"]))
def test_a_real_library_keeps_them_unless_it_has_a_fault(name):
    assert on_small_targets(libraries.port(name), "quick")["status"] == "pass"
    assert on_small_targets(libraries.port(name, True), "standard")["status"] == "fail"


def walk(kernel, fault=None, **changes):
    """A plain random walk, but for these changes to its kernel and to its recipe."""
    recipe = SimpleNamespace(**PLAIN | changes, kernels=[SimpleNamespace(**WALK | kernel)])

    def sample(x, n_steps, seed):
        return metropolis.Chain(recipe, fault, x).states(n_steps, seed)

    return {"INFO": {"sampler": "metropolis", "parameterization": "log_theta"}, "sample": sample}


@pytest.mark.extra
@pytest.mark.parametrize("seed", range(5))
def test_a_redraw_is_seen_though_other_normals_are_drawn_too(seed):
    """The right one's imbalance is put down to its redraws, and the wrong one does not pass."""

    def balance(fault):
        port = walk({"law": "redrawn"}, fault, idle_draws=2)
        return check(port, "sampler[balance", effort="quick", seed=seed)["checks"][0]

    right, wrong = balance(None), balance("redraw not corrected")
    assert right["status"] != "fail" and "several paths" in right["message"]
    assert wrong["status"] != "pass" and "drawn again" in wrong["message"]


@pytest.mark.parametrize("seed", mostly_extra(range(6), [0]))
@pytest.mark.parametrize("fault", ["stale after a move", "stale after a rejection"])
def test_a_stale_density_is_seen_whichever_uniform_decides(fault, seed):
    choices = {"scale": "uniform", "cells": "a block"}
    port = walk(choices, fault, test="1 - u", uniform="all at the start")
    assert check(port, "sampler[memory", effort="quick", seed=seed)["verdict"] == "fail"


@pytest.mark.parametrize("seed", mostly_extra(range(4), [0]))
def test_a_stale_density_never_passes_as_tested_exactly(seed):
    """A short Langevin step in one cell is hardly ever rejected, and so hides what it compares."""
    choices = {"law": "mala", "leaps": 1, "size": 0.01, "scale": "one of three", "cells": "one"}
    port = walk(choices, "stale after a rejection")
    report = check(port, "sampler[memory", effort="quick", seed=seed)
    status = report["checks"][0]["status"]
    assert status == "skip" or (status, named(report)) == ("fail", {"stale-state"})
