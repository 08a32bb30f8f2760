"""The exact tests of `kernel_tests`, run on a port and the benchmark."""

from dataclasses import replace
from functools import partial

import numpy as np

from poisson64.adapters import OutOfSolvesError, Port, PortError
from poisson64.adapters.connection import BrokeDownError, SteppedAsideError
from poisson64.fixtures import Array
from poisson64.kernel_tests.exact.balance import Balance, measure_balance, more_moves
from poisson64.kernel_tests.exact.flows import Move
from poisson64.kernel_tests.exact.kernel import Drawn, Kernel, Numbers, Workers
from poisson64.kernel_tests.exact.memory import Memory, measure_memory
from poisson64.kernel_tests.exact.other_paths import OtherPaths
from poisson64.kernel_tests.reasons import (
    FailedCallError,
    FailsWithOurNumbers,
    NotApplicableError,
    OfTheProposal,
    TooCostly,
)

from ..harness.lab import Lab, once
from .checks import exact
from .exactness import benchmark
from .observation import Seen, Test
from .reasons import NotForThisKind, NumbersNotSupplied, in_brief
from .spending import exact_steps, steps_for_exact_tests
from .traits import kind_of, takes_lists

_MOVES_FOR_A_CAUSE = 7  # Two unknown weights, and five moves that test the fit.
_MOVES_OF_A_MIXTURE = 12  # Where a step makes a choice, a term may be in only some of the moves.
_CHEAPEST_TEST = 500  # Steps for three moves of an affine proposal. With fewer, none is tried.
_STEPS_FOR_MEMORY = 3000  # What the test of memory seldom exceeds.
_NARROW_STEPS = 50  # Of a narrow chain.
_NARROWER = 10  # Its normals are so many times smaller, so that nearly every step moves.


def _steps(port: Port, x: Array, n_steps: int, numbers: Numbers) -> tuple[Array, Drawn | None]:
    try:
        states, drawn = port.sample_with(
            np.exp(x), n_steps, numbers.seed, numbers.normals, numbers.uniforms
        )
    except OutOfSolvesError:
        raise NotApplicableError(TooCostly()) from None
    except SteppedAsideError as error:
        raise NotApplicableError(NumbersNotSupplied(str(error))) from None
    except BrokeDownError as error:
        raise NotApplicableError(FailsWithOurNumbers(in_brief(error))) from None
    except PortError as error:
        raise FailedCallError(FailsWithOurNumbers(in_brief(error))) from None
    return states, Drawn(*drawn) if drawn else None


def _workers(lab: Lab) -> Workers:
    return Workers(
        target=benchmark(lab.options.rtol),
        stream=lab.rng,
        submit=lambda job: lab.copies.start(lambda port: job(partial(_steps, port))),
    )


def balance_within(lab: Lab, share: float) -> Balance:
    """Run the test of balance, with that share of the effort's steps for it."""
    most = exact_steps(lab)
    if most < _CHEAPEST_TEST:
        return Balance(obstacle=TooCostly())
    budget = int(min(share * lab.effort.balance_steps, most / 2))
    return measure_balance(_workers(lab), budget, most)


@once
def balanced(lab: Lab) -> Balance:
    if not (kind_of(lab).has(Test.BALANCE) and takes_lists(lab)):
        return Balance(obstacle=NotForThisKind())
    return balance_within(lab, kind_of(lab).exact_share)


@once
def remembered(lab: Lab) -> Memory:
    """Run the test of memory. It shares the obstacle of balance, unless that is the proposal's."""
    balance = balanced(lab)
    if balance.obstacle:
        is_affordable = exact_steps(lab) > balance.steps + _STEPS_FOR_MEMORY
        if not (isinstance(balance.obstacle, OfTheProposal) and is_affordable):
            return Memory(obstacle=balance.obstacle)
    most_steps = steps_for_exact_tests(lab) - balance.steps
    return measure_memory(_workers(lab), balance, lab.effort.memory_steps, most_steps)


@once
def seen_exactly(lab: Lab) -> Seen:
    """Return the two observations by which the chains on the benchmark are sized."""
    return {
        Test.BALANCE: exact.balance(balanced(lab)),
        Test.MEMORY: exact.memory(remembered(lab)),
    }


@once
def moves_for_a_cause(lab: Lab) -> list[Move]:
    found = balanced(lab)
    is_mixed = found.other_paths is OtherPaths.CHOICE
    more = more_moves(_workers(lab), found, _MOVES_OF_A_MIXTURE if is_mixed else _MOVES_FOR_A_CAUSE)
    lab.unplanned += more.steps
    return more.telling_moves


@once
def narrow_chain(lab: Lab, number: int) -> Array | None:
    """Return a path whose normals are shrunk, if the port runs with them."""

    def work(kernel: Kernel) -> Array:
        x = kernel.rng.choice(kernel.target.draws)
        numbers = kernel.fresh_numbers(_NARROW_STEPS)
        numbers = replace(numbers, normals=numbers.normals / _NARROWER)
        return np.vstack([x, kernel.chain(x, numbers, _NARROW_STEPS)])[None]

    path = _workers(lab).run(f"narrow {number}", work).outcome
    return None if isinstance(path, NotApplicableError) else path
