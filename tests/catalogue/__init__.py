"""Right and faulty ports. The tests run them, and `benchmarks/evidence.py` tabulates them.

| Module | Ports |
|---|---|
| `models`, `digits` | Forward models, densities and derivatives |
| `adapters` | Right mathematics, with arguments or results in another form |
| `paper_right`, `paper_wrong_step`, `paper_wrong_target` | The paper's sampler |
| `kernels`, `gradient_kernels` | Other kernels, declared `markov` |
| `metropolis`, `libraries` | Kernels that are declared `metropolis`, and so are tested exactly |
| `adaptive`, `ensembles` | Samplers with more state than one θ |
| `limits` | Samplers that the suite does not promise to judge |

`samplers` and `solvers` hold the building blocks. `tiers` says which tests run each port.
"""

import contextlib
import functools
from types import SimpleNamespace
from unittest import mock

import numpy as np

from poisson64.conformance.model.causes import variants
from poisson64.conformance.options import Options
from poisson64.conformance.posterior import likelihood
from poisson64.conformance.run.repeats import Repeats
from poisson64.conformance.run.suite import Suite
from poisson64.conformance.sampler import densities, diagnosis
from poisson64.reference_impl.model import best_solver
from poisson64.reference_impl.plain import plain_solver

from . import (
    adapters,
    adaptive,
    any_target,
    digits,
    ensembles,
    gradient_kernels,
    kernels,
    libraries,
    limits,
    metropolis,
    models,
    paper_right,
    paper_wrong_step,
    paper_wrong_target,
)
from .entry import gather
from .tiers import effort_for

__all__ = ["FAULTY", "MAKERS", "RIGHT", "check", "effort_for", "models", "named", "tuned_suite"]

RIGHT, FAULTY = gather(
    models,
    digits,
    adapters,
    paper_right,
    paper_wrong_step,
    paper_wrong_target,
    kernels,
    gradient_kernels,
    metropolis,
    libraries,
    adaptive,
    any_target,
    ensembles,
)
MAKERS = RIGHT | limits.BADLY_TUNED | limits.MAY_BE_MISJUDGED | metropolis.SUSPECTED
MAKERS |= any_target.SUSPECTED | any_target.UNSETTLED
MAKERS |= {name: fault.make for name, fault in FAULTY.items()}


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


def check(impl, only="", repeats=False, **options):
    """The report on a port, from the checks whose names begin with `only`.

    Ways to repeat a failure are left out unless `repeats` is set: each one starts a new process.
    So is the table of a bias, which takes as long as the checks.
    """
    known = isinstance(impl, str) and impl in MAKERS
    if isinstance(impl, dict):
        impl, options = "a dict", options | {"port": impl}
    options = {"in_process": True} | options  # A child would have to import the catalogue anew.
    suite = Suite(Options(f"{__name__}:{impl}" if known else impl, **options))
    try:
        suite.select(c.name for c in suite.checks if c.name.startswith(only))
        with contextlib.ExitStack() as stack:
            if not repeats:
                stack.enter_context(mock.patch.object(Repeats, "offer"))
                stack.enter_context(mock.patch.object(diagnosis, "narrowed", lambda _: None))
            results = [suite.run(c) for c in suite.checks if c.name in suite.selected]
        report = suite.record(results)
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
