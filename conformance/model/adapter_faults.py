"""Faults of the adapter: a call that fails whatever θ is."""

import contextlib

from poisson64.adapters import PortDownError, PortError
from poisson64.adapters.answers import PairError

from ..harness.lab import Lab, bank
from ..results import Finding
from .causes.unexplained import broken_call


def adapter_fault(lab: Lab, op: str, error: PortError) -> Finding:
    """For an operation that has answered no input."""
    if isinstance(error, PairError):
        return Finding.of("adapter-output", f"in the adapter: {error}.")
    if lab.copies.first.connection.shares_memory and not lab.info.walkers:
        with contextlib.suppress(PortDownError):
            if lab.copies.run(lambda port: port.needs_a_list(op, bank()[0])):
                return Finding.of("adapter-input")
    return broken_call(op, error)
