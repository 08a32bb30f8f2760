"""What every transport provides, and the limits that they share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType

from poisson64.fixtures import Array

DENSITIES = ("log_prior", "log_likelihood", "log_posterior")
MODEL_OPERATIONS = ("forward", *DENSITIES, "grad_log_posterior")
OPERATIONS = (*MODEL_OPERATIONS, "sample")


class LoadError(Exception):
    """The port cannot be reached at all, or offers nothing."""


class PortError(Exception):
    """One call failed. `answer` is what came back, if it had the wrong shape or values."""

    def __init__(self, message: str, answer: Array | None = None, n_steps: int = 0) -> None:
        super().__init__(message)
        self.answer, self.n_steps = answer, n_steps


class PortDownError(Exception):
    """The port can take no more calls."""


class Connection(ABC):
    """Carries calls to a port and returns its answers as they come."""

    operations: tuple[str, ...] = ()
    declared: Mapping[str, object] = MappingProxyType({})
    shares_memory = False
    # Inputs by name, each with the operations answered for it, where no others can be asked.
    recorded: Mapping[str, tuple[Array, tuple[str, ...]]] | None = None

    @abstractmethod
    def call(self, op: str, theta: Array, **arguments: int) -> object:
        """`arguments` are `n_steps` and `seed` for `sample`."""

    def replay(self, op: str, name: str) -> object:
        """The answer for one of the `recorded` inputs."""
        raise PortError(f"{op} has no recorded answer for {name}")

    def log_tail(self) -> str:
        """The end of what the port has printed."""
        return ""

    def close(self) -> None:  # noqa: B027
        """Release whatever was started."""


def time_limit(timeout: float | None, n_steps: int = 0) -> float:
    """Seconds allowed for one call."""
    return timeout or 30 + 0.1 * n_steps


def size_limit(n_steps: int = 0) -> int:
    """Bytes allowed in one reply: 4 MiB, and 32 for each number that `sample` owes."""
    return 4 * 2**20 + 32 * 64 * n_steps
