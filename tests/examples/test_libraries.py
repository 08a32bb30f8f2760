"""The wrappers of real libraries, and the verdicts on a few that are cheap to check."""

import runpy

import numpy as np
import pytest

from benchmarks.libraries import HEADER, LIBRARIES, PAGE, ROWS, WRAPPERS
from poisson64.reference_impl.small_targets import SmallTarget
from tests.catalogue import check


def kernels(library):
    defined = runpy.run_path(WRAPPERS / LIBRARIES[library].file)
    return {name: defined[name] for name in LIBRARIES[library].kernels()}


@pytest.mark.parametrize(
    "library", ["emcee", "pints", pytest.param("pymc", marks=pytest.mark.extra)]
)
@pytest.mark.parametrize("dim", [2, 5])
def test_a_wrapper_moves_in_any_dimension_and_follows_its_seed(library, dim):
    target = SmallTarget("gaussian", 0.1, dim)
    for name, port in kernels(library).items():
        walkers = port["INFO"].get("walkers")
        x = np.random.default_rng(0).normal(0.1, 0.1, (walkers, dim) if walkers else dim)
        chain, again, other = (
            np.array([*port["sample_from"](target, x.copy(), 6, seed)]) for seed in (1, 1, 2)
        )
        assert chain.shape == (6, *x.shape), name
        assert (chain == again).all() and (chain != other).any(), name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("library", "kernel", "effort", "verdict"),
    [
        ("emcee", "stretch", "quick", "pass"),
        ("emcee", "snooker", "quick", "fail"),
        ("emcee", "gaussian_matrix", "quick", "fail"),
        pytest.param("emcee", "snooker_mixture", "standard", "fail", marks=pytest.mark.extra),
        pytest.param("pints", "slice_doubling", "standard", "fail", marks=pytest.mark.extra),
    ],
)
def test_a_real_kernel_gets_its_verdict(library, kernel, effort, verdict):
    report = check(kernels(library)[kernel], effort=effort)
    assert report["verdict"] == verdict, report["headline"]


def test_the_page_has_a_row_for_every_kernel():
    table = PAGE.read_text().partition(HEADER)[2].partition("\n\n")[0]
    assert [row.split(" | ")[1] for row in table.splitlines()] == [f"`{name}`" for _, name in ROWS]
