"""Right and faulty ports. The tests run them, and `benchmarks/evidence.py` tabulates them."""

from poisson64.conformance.options import Options
from poisson64.conformance.suite import Suite

from . import models, samplers

RIGHT = models.RIGHT | samplers.RIGHT
FAULTY = models.FAULTY | samplers.FAULTY


def __getattr__(name):
    """A fresh port for `--impl=tests.catalogue:NAME`."""
    if name not in RIGHT | FAULTY:
        raise AttributeError(name)
    return RIGHT[name]() if name in RIGHT else FAULTY[name].make()


def check(impl, only="", **options):
    """The report on a port, from the checks whose names begin with `only`."""
    known = impl in RIGHT or impl in FAULTY
    suite = Suite(Options(f"{__name__}:{impl}" if known else impl, **options))
    try:
        return suite.record([suite.run(c) for c in suite.checks if c.name.startswith(only)])
    finally:
        suite.close()


def named(report):
    return {diagnosis["id"] for diagnosis in report["diagnoses"] if diagnosis["named"]}
