"""What every transport provides, and the limits that they share."""

from __future__ import annotations

import contextlib
import signal
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from poisson64.fixtures import Array

_CALL_SECONDS, _STATE_SECONDS, _COMPILE_SECONDS = 30.0, 0.1, 300.0
_SLOWDOWN = 20  # How much slower than its last call a port may become.
_START_UP = 10  # A port may take as long to start as for so many calls.
_TICK = 1.0  # Seconds. Whoever waits looks at the clock more often than this.


class LoadError(Exception):
    """The port cannot be reached at all, or offers nothing."""


class PortError(Exception):
    """One call failed. `answer` is what came back, if it had the wrong shape or values."""

    def __init__(self, message: str, answer: Array | None = None, n_steps: int = 0) -> None:
        super().__init__(message)
        self.answer, self.n_steps = answer, n_steps


class PortDownError(Exception):
    """The port can take no more calls."""


class TimedOutError(PortDownError):
    """A Python port or a program gave no answer in time."""


class BrokeDownError(PortError):
    """The port crashed or hung on numbers or a target of the suite's, and was started again."""


class HungError(BrokeDownError):
    """It hung. A right sampler may, where a target has a wall that it does not expect."""


class BadChainError(PortError):
    """On a small target, the sampler returned something other than a chain of finite states."""


class MissingMemberError(PortError):
    """The sampler asked a small target for a member that only the benchmark has."""


class OutOfSolvesError(PortError):
    """A sampler was stopped for the evaluations that it took. That is no fault."""

    def __init__(self, message: str, solves: int = 0) -> None:
        super().__init__(message)
        self.solves = solves


class SteppedAsideError(PortError):
    """The step drew numbers that the suite could not supply. That is no fault.

    The message completes "The exact test does not apply, because …".
    """


class Drawn(NamedTuple):
    """What a call took of the suite's numbers. A port's own constants are not counted."""

    normals: int
    uniforms: int
    # Whether it drew any other number from its seed too: a gamma variate, raw bits, a wide integer
    # that seeded none of our stand-ins, or more numbers than a list has.
    others: bool


class Usage(NamedTuple):
    """What was seen of a sampler's call, or what a program says of it."""

    solves: int = 0  # Of a target that the suite handed over.
    drawn: Drawn | None = None


class Connection(ABC):
    """Carries calls to a port and returns its answers as they come."""

    operations: tuple[str, ...] = ()
    declared: Mapping[str, object] = MappingProxyType({})
    notes: tuple[str, ...] = ()  # What the user should know about how the port was reached.
    shares_memory = runs_here = False
    makes_sample = False  # Its `sample` is made from `sample_from`, and so is in ln θ.
    longest_chain: int | None = None  # If longer ones must be joined from several calls.
    # Inputs by name, each with the operations answered for it, where no others can be asked.
    recorded: Mapping[str, tuple[Array, tuple[str, ...]]] | None = None

    def greet(self) -> None:  # noqa: B027
        """Wait until the port is up, and learn what it offers. Raises LoadError."""

    @abstractmethod
    def call(self, op: str, theta: Array, **arguments: Any) -> object:
        """`arguments` are the operation's, with any `normals` and `uniforms`."""

    def observe(self, op: str, theta: Array, **arguments: Any) -> tuple[object, Usage]:
        """The same for a sampler, with what it used."""
        return self.call(op, theta, **arguments), Usage()

    def call_in_place(self, op: str, theta: Array, **arguments: Any) -> object:
        """The same, with every input handed over in one array, as samplers do."""
        return self.call(op, theta, **arguments)

    def call_with_list(self, op: str, theta: Array, **arguments: Any) -> object:
        """The same, with θ as a list of floats."""
        return self.call(op, theta, **arguments)

    def overwrites(self, op: str, theta: Array, **arguments: Any) -> str | None:
        """Make a call, and say whether it changed its "input" or an earlier "answer"."""
        return None

    def recorded_answer(self, op: str, name: str) -> object:
        """The answer for one of the `recorded` inputs."""
        raise PortError(f"{op} has no recorded answer for {name}")

    def log_tail(self) -> str:
        """The end of what the port has printed."""
        return ""

    def abort(self) -> None:  # noqa: B027
        """End the call that another thread is waiting for."""

    def close(self) -> None:  # noqa: B027
        """Release whatever was started."""


def states_owed(theta: Array, arguments: Mapping[str, Any]) -> int:
    """How many states a call returns: one for each step, chain and walker."""
    return int(arguments.get("n_steps", 0) * (theta.size // theta.shape[-1]))


class Deadline:
    """It counts only the time in which the suite runs, so Ctrl-Z is not held against a port."""

    def __init__(self, seconds: float) -> None:
        self._left, self._seen = seconds, time.monotonic()

    @property
    def has_passed(self) -> bool:
        now = time.monotonic()
        gone, self._seen = now - self._seen, now
        self._left -= gone if gone < _TICK else _TICK  # `min` would show in a question's cost.
        return self._left < 0


class Patience:
    """The seconds allowed for each call: the user's `timeout`, or as the port's pace suggests."""

    def __init__(self, timeout: float | None, startup: float | None = None) -> None:
        self._timeout, self.given_startup = timeout, startup
        self.may_compile = True
        self._pace: dict[str, float] = {}
        self._seen: set[tuple[str, int]] = set()

    @property
    def startup(self) -> float:
        """Until the port is imported, or has read its first request."""
        return self.given_startup or _START_UP * (self._timeout or _CALL_SECONDS)

    @property
    def greeting(self) -> float:
        """For the first answer after that. A wrapper such as ssh reads at once, and then starts."""
        return self.given_startup or self._timeout or _CALL_SECONDS

    @contextlib.contextmanager
    def allow(self, op: str, states: int = 0, n_steps: int | None = None) -> Iterator[float]:
        """`n_steps` is that of each chain, if the call has several."""
        length = states if n_steps is None else n_steps
        seconds = _CALL_SECONDS + _STATE_SECONDS * states
        seconds = max(seconds, _SLOWDOWN * self._pace.get(op, 0) * max(1, states))
        if self.may_compile and (op, length) not in self._seen:  # JAX does for each length.
            seconds += _COMPILE_SECONDS
        began = time.monotonic()
        yield self._timeout or round(seconds)
        self._seen.add((op, length))
        self._pace[op] = (time.monotonic() - began) / max(1, states)


def size_limit(states: int = 0) -> int:
    """Bytes allowed in one reply: 4 MiB, and 32 for each number that `sample` owes."""
    return 4 * 2**20 + 32 * 64 * states


def exit_in_words(code: int) -> str:
    if code < 0:
        hint = ", as when memory runs out" * (code == -9)
        return f"the port crashed with signal {-code} ({signal.strsignal(-code)}{hint})"
    return f"the port exited with code {code}"


def with_log(error: Exception, log: str) -> LoadError:
    return LoadError(f"{error}" + "".join(f"\n  | {line}" for line in log.splitlines()))


def too_slow_to_start(seconds: float) -> str:
    return (
        f"timed out: no answer in {seconds:g} s. It hangs as it starts, or needs a longer "
        "--impl-startup-timeout"
    )
