"""What an entry of the catalogue is."""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace


@dataclass(frozen=True)
class Fault:
    make: Callable
    causes: frozenset  # The causes that must be named, and no others.
    tolerated: frozenset  # Causes that are true of it too, but need not be found.

    def is_named_rightly(self, named):
        return self.causes <= named <= self.causes | self.tolerated


def fault(make, *causes, tolerated=()):
    return Fault(make, frozenset(causes), frozenset(tolerated))


def port(info=None, **operations):
    """A maker of ports that keep no state."""
    return lambda: SimpleNamespace(INFO=info or {}, **operations)


def gather(*modules):
    """Return the right ports of these modules and the faulty ones, each by name."""
    right, faulty = {}, {}
    for module in modules:
        right |= getattr(module, "RIGHT", {})
        faulty |= getattr(module, "FAULTY", {})
    return right, faulty
