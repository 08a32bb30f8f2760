"""What is known of a port's sampler before any test has run."""

from poisson64.adapters.operations import SAMPLE_FROM

from ..harness.lab import Lab
from .kinds import KINDS, Kind
from .observation import Sampler, Test


def kind_of(lab: Lab) -> Kind:
    return KINDS[lab.info.sampler]


def walkers(lab: Lab) -> int:
    return lab.info.walkers or 1


def takes_lists(lab: Lab) -> bool:
    """A program's own `sample` is promised our numbers only if it declares `metropolis`."""
    return lab.info.sampler == "metropolis" or lab.is_python or lab.is_one_function


def has_long_chains(lab: Lab) -> bool:
    return kind_of(lab).long_chains in ("always", lab.options.effort)


def tests_for(lab: Lab) -> list[Test]:
    """Return the tests that this sampler gets, the cheap ones first."""
    kind = kind_of(lab)
    applies = {
        Test.BALANCE: takes_lists(lab),
        Test.MEMORY: takes_lists(lab),
        Test.SMALL_TARGETS: lab.offers(SAMPLE_FROM),
        Test.PROPOSAL_SIGMA: bool(lab.info.proposal_sigma),
        Test.LONG_CHAINS: has_long_chains(lab),
    }
    tests = *kind.gates, kind.on_small_targets, *kind.others, Test.LONG_CHAINS
    return [test for test in tests if applies.get(test, True)]


def sampler_of(lab: Lab) -> Sampler:
    return Sampler(
        tests=frozenset(tests_for(lab)),
        is_one_function=lab.is_one_function,
        rests_on_exact_tests=kind_of(lab).steps_if_exact is not None,
    )
