"""Right and faulty ports. The tests run them, and `benchmarks/evidence.py` tabulates them."""

import contextlib
import functools
from types import SimpleNamespace
from unittest import mock

import numpy as np

from poisson64.conformance.model.causes import variants
from poisson64.conformance.options import Options
from poisson64.conformance.posterior import likelihood
from poisson64.conformance.run.suite import Suite
from poisson64.conformance.sampler import densities
from poisson64.reference_impl.model import best_solver
from poisson64.reference_impl.plain import plain_solver

from . import ensembles, field, libraries, metropolis, misjudged, models, samplers, unseen

_PARTS = models, samplers, field, ensembles, unseen, misjudged, metropolis, libraries
RIGHT = {name: make for part in _PARTS for name, make in part.RIGHT.items()}
FAULTY = {name: fault for part in _PARTS for name, fault in part.FAULTY.items()}
MAKERS = RIGHT | misjudged.SLOW | misjudged.UNSEEN | metropolis.SUSPECTED
MAKERS |= {name: fault.make for name, fault in FAULTY.items()}

# Faults that `quick` does not promise to catch, and samplers that are judged on long chains.
_STANDARD = {
    "rejections_retried_as_markov",
    "hastings_times_0_98",
    "hastings_times_1_02",
    "langevin_without_accept_step",
    "adaptive_metropolis",
    "adaptive_without_hastings",
    "delayed_acceptance",
    "hastings_of_absolute_value",
    "parallel_tempering",
    "one_cell_of_63",
    "adapts_for_ever",
    "adapts_for_ever_and_looks_tempered",
}


_THOROUGH = {"hastings_lost_after_1000_steps", "mala_keeps_a_rejected_gradient"}


def effort_for(name):
    return "thorough" if name in _THOROUGH else "standard" if name in _STANDARD else "quick"


def __getattr__(name):
    """A fresh port for `--impl=tests.catalogue:NAME`."""
    if name not in MAKERS:
        raise AttributeError(name)
    return MAKERS[name]()


class Report(dict):
    """A record that also knows how many steps the sampler was asked for."""

    def __init__(self, record, steps):
        super().__init__(record)
        self.steps = steps


def check(impl, only="", **options):
    """The report on a port, from the checks whose names begin with `only`."""
    known = isinstance(impl, str) and impl in MAKERS
    impl, options = (
        ("a dict", options | {"port": impl}) if isinstance(impl, dict) else (impl, options)
    )
    options = {"in_process": True} | options  # A child would have to import the catalogue anew.
    suite = Suite(Options(f"{__name__}:{impl}" if known else impl, **options))
    try:
        suite.select(c.name for c in suite.checks if c.name.startswith(only))
        report = suite.record([suite.run(c) for c in suite.checks if c.name in suite.selected])
        return Report(report, suite.lab.copies.steps)
    finally:
        suite.close()


@functools.lru_cache(20_000)
def _solved(mesh, theta):
    return plain_solver(mesh).forward(np.frombuffer(theta)[None])[0]


def _remembering(mesh):
    """Every diagnosis tries the same wrong models on the same cases."""
    return SimpleNamespace(
        forward=lambda rows: np.reshape([_solved(mesh, row.tobytes()) for row in rows], (-1, 169))
    )


@contextlib.contextmanager
def tuned_suite():
    """Let the suite's statistics use the tuned solver, which makes thousands of runs affordable."""
    with (
        mock.patch.object(likelihood, "plain_solver", best_solver),
        mock.patch.object(densities, "plain_solver", best_solver),
        mock.patch.object(variants, "plain_solver", _remembering),
    ):
        yield


def named(report):
    return {diagnosis["id"] for diagnosis in report["diagnoses"] if diagnosis["named"]}
