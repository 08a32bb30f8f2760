"""What must hold of every sampler that the generators make. The evidence uses other seeds."""

from types import SimpleNamespace

import pytest

from benchmarks.generated import try_metropolis
from tests.catalogue import check
from tests.generated import kernels, libraries, metropolis
from tests.helpers import mostly_extra

pytestmark = pytest.mark.slow
REDRAWN = {"law": "redrawn", "scale": "fixed", "cells": "all", "stages": "one"}


@pytest.mark.parametrize("seed", range(12))
def test_no_right_metropolis_sampler_fails_and_advice_lets_it_pass(seed):
    run = try_metropolis((seed, False))
    assert (run["advised"] or run["verdict"], run["named"]) == ("pass", [])


@pytest.mark.parametrize("seed", range(12))
def test_no_gross_fault_passes_and_no_cause_is_false(seed):
    run = try_metropolis((seed, True))
    assert not run["false"] and not (run["is_gross"] and run["verdict"] == "pass")


def on_small_targets(port, effort):
    return check(port, "sampler[small", effort=effort)["checks"][0]


@pytest.mark.parametrize("name", mostly_extra(kernels.KERNELS, [*kernels.KERNELS][::2]))
def test_a_kernel_keeps_the_small_targets_unless_it_has_a_fault(name):
    assert on_small_targets(kernels.port(name), "quick")["status"] == "pass"
    effort = "quick" if kernels.KERNELS[name][1] == "adaptive" else "standard"
    assert (
        on_small_targets(kernels.port(name, kernels.KERNELS[name][3][0]), effort)["status"]
        == "fail"
    )


@pytest.mark.parametrize("name", ["emcee", "zeus"])
def test_a_real_library_keeps_them_unless_it_has_a_fault(name):
    assert on_small_targets(libraries.port(name), "quick")["status"] == "pass"
    assert on_small_targets(libraries.port(name, True), "standard")["status"] == "fail"


@pytest.mark.extra
def test_a_redraw_is_seen_though_other_normals_are_drawn_too():
    recipe = metropolis.generate(0).recipe | {"idle_draws": 2, "source": "default_rng"}
    recipe["kernels"] = [SimpleNamespace(**vars(recipe["kernels"][0]) | REDRAWN)]

    def sample(x, n_steps, seed):
        return metropolis.Chain(SimpleNamespace(**recipe | {"in_logs": True}), None, x).states(
            n_steps, seed
        )

    port = {"INFO": {"sampler": "metropolis", "parameterization": "log_theta"}, "sample": sample}
    for seed in range(5):
        assert check(port, "sampler[balance", effort="quick", seed=seed)["verdict"] != "fail"
