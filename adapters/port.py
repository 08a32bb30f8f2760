"""One interface to every port: checked answers, in the benchmark's own conventions."""

import contextlib
import re
import zlib
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, TypeVar

import numpy as np

from poisson64.fixtures import Array

from .answers import checked_numbers
from .connection import (
    BrokeDownError,
    Connection,
    Drawn,
    HungError,
    LoadError,
    OutOfSolvesError,
    PortDownError,
    PortError,
    TimedOutError,
    Usage,
    states_owed,
)
from .info import read_info
from .on_targets import Small, Step
from .operations import OPERATIONS, RUN, SAMPLE_FROM, WARM_UP
from .scored import Piece
from .tuning import TUNED_SCALE, Warmed
from .warm_starts import warm_up_start

_T = TypeVar("_T")
LONGEST_PIECE = 100  # Steps whose numbers fit in half of the 1 MiB that servers commonly take.
# A warm-up that takes more evaluations counts as hanging. A thousand steps of NUTS take a million.
_MOST_IN_A_WARM_UP = 3e6


def random_numbers(rng: np.random.Generator, n_steps: int) -> tuple[Array, Array]:
    """The lists for so many steps. Nine digits halve a request."""
    normals, uniforms = rng.standard_normal(192 * n_steps + 64), rng.random(72 * n_steps + 8)
    return normals.round(9), uniforms.round(9).clip(1e-9, 1 - 1e-9)


def direction_at(theta: Array, in_logs: bool) -> Array:
    """The v that goes with θ in a Hessian-vector product: random, and of size 1 in ln θ."""
    normal = np.random.default_rng(zlib.crc32(theta.tobytes())).standard_normal(len(theta))
    return normal if in_logs else theta * normal


class Port:
    """Takes and returns θ, and z with y fastest, whatever the port declares.

    Densities and gradients stay in the port's own parameterization.
    """

    def __init__(
        self,
        connection: Connection,
        options: Mapping[str, object],
        launch: Callable[[], Connection] | None = None,
    ) -> None:
        connection.greet()
        self.connection, self._launch = connection, launch
        self.operations = connection.operations
        # The paper's sampler is the default only for a port that was written for the benchmark.
        declared = ({"sampler": "markov"} if connection.makes_sample else {}) | {
            **connection.declared
        }
        self.info = read_info(declared, options, SAMPLE_FROM in self.operations)
        self.samples_in_logs = self.info.in_logs or connection.makes_sample
        self.down: str | None = None  # Why the port takes no more calls.
        self.is_stopped = False  # By the suite, and so for good.
        self.calls = self.steps = self.small_steps = self.solves = 0
        self.solves_left: Callable[[], float] = lambda: np.inf  # For a `sample` that we made.
        self._takes_lists: bool | None = None
        self.warm_up_seed = 0
        self.step_factor = 1.0  # Of an unadjusted sampler's steps on the benchmark.
        self._warmed: dict[Small, Warmed | PortError | None] = {}
        if not self.operations:
            raise LoadError(f"the port offers none of {', '.join(OPERATIONS)}.")
        if self.info.sampler == "adaptive" and connection.longest_chain:
            raise LoadError(
                "an adaptive sampler must run whole chains, but the server's output is fixed at "
                f"{connection.longest_chain:,} steps. Take `sample` out of the server, save long "
                "chains, and judge those with `poisson64 chains`."
            )
        if self.info.sampler == "unadjusted":
            self._refuse_a_fixed_step()
        self.recorded = self._read_recorded() if connection.recorded is not None else None

    def _refuse_a_fixed_step(self) -> None:
        if not self.connection.makes_sample:
            raise LoadError(
                "an unadjusted sampler is tested by cutting its step. Offer it as sample_from("
                "target, x, n_steps, seed, step_size), and without a `sample`."
            )
        if not (self.info.step_size or WARM_UP in self.operations):
            raise LoadError('sampler = "unadjusted" needs its usual step, as step_size = H.')

    def _read_recorded(self) -> dict[str, tuple[Array, tuple[str, ...]]]:
        cases = {}
        for name, (given, operations) in (self.connection.recorded or {}).items():
            with np.errstate(over="ignore"):
                theta = np.exp(given) if self.info.in_logs else given
            if not np.all((theta > 0) & (theta < np.inf)):
                raise LoadError(
                    f"input.{name}.txt does not give a finite, positive θ. "
                    "Files that hold ln θ need --impl-option parameterization=log_theta."
                )
            cases[name] = theta, operations
        return cases

    def own_input(self, theta: Array, op: str = "") -> Array:
        """A new array with θ as the port takes it."""
        in_logs = self.samples_in_logs if op == "sample" else self.info.in_logs
        return np.log(theta) if in_logs else theta.copy()

    def evaluate(self, op: str, theta: Array, in_place: bool = False) -> Array:
        """A model operation. `in_place` hands every input over in the same array."""
        return self.checked(op, self._ask("call_in_place" if in_place else "call", op, theta))

    def checked(self, op: str, answer: object) -> Array:
        """A model operation's answer as a new array."""
        values = checked_numbers(op, answer)
        if op.endswith("forward") and self.info.z_order == "x_fastest":
            return values.reshape(13, 13, -1).swapaxes(0, 1).reshape(values.shape)
        return values

    def sample(self, theta: Array, n_steps: int, seed: int) -> Array:
        """ln θ after each step, from one θ or from a row for each walker."""
        has_its_own = not (self.connection.shares_memory or self.connection.makes_sample)
        is_a_program = self.info.sampler == "metropolis" and has_its_own
        if is_a_program and self._takes_lists is not False:
            try:
                states, self._takes_lists = self._sample_in_pieces(theta, n_steps, seed), True
                return states
            except PortError as error:
                if self._takes_lists:
                    raise
                try:  # The lists are ours, so trouble with them alone is not the port's.
                    states, self._takes_lists = self._chain(theta, n_steps, seed)[0], False
                except PortError:
                    raise error from None
                return states
        return self._chain(theta, n_steps, seed)[0]

    def sample_with(
        self, theta: Array, n_steps: int, seed: int, normals: Array, uniforms: Array
    ) -> tuple[Array, Drawn | None]:
        """The same with the suite's numbers, and how many it took if that can be seen."""
        lists = {"normals": normals, "uniforms": uniforms}
        states, usage = self._survived(lambda: self._chain(theta, n_steps, seed, **lists))
        return states, usage.drawn

    def small_chains(
        self, starts: Array, step_factor: float = 1.0, **arguments: Any
    ) -> tuple[Array, int]:
        """A chain from each start on a small target, and the evaluations that they took."""
        self.warmed(arguments["target"])
        self.small_steps += states_owed(starts, arguments)
        arguments |= {"backend": self.info.backend, "step": self.step(step_factor)}
        chains, usage = self._survived(
            lambda: self._call("observe", SAMPLE_FROM, starts, arguments)
        )
        return chains, usage.solves

    def step(self, factor: float) -> Step | None:
        return Step(self.info.step_size, factor) if self.info.sampler == "unadjusted" else None

    def warmed(self, small: Small = ()) -> Warmed | None:
        """Run any `warm_up`, once for the benchmark and for each small shape and dimension.

        Every copy of a port gives it the same start and seed, and so gets the same settings.
        """
        if WARM_UP not in self.operations:
            return None
        target = (small[0], TUNED_SCALE, small[2]) if small else ()
        if target not in self._warmed:
            try:
                self._warmed[target] = self._tuned_on(target)
            except PortError as error:
                self._warmed[target] = error
        if isinstance(outcome := self._warmed[target], PortError):
            raise outcome
        return outcome

    def _tuned_on(self, target: Small) -> Warmed | None:
        rng = np.random.default_rng([self.warm_up_seed, zlib.crc32(repr(target).encode())])
        x = warm_up_start(target, self.info.walkers, rng)
        call = partial(self.warm_up, x, int(rng.integers(2**31)), _MOST_IN_A_WARM_UP, target)
        try:
            return self._survived(call) if target else call()
        except OutOfSolvesError as error:
            raise PortError(f"{WARM_UP} did not end: {error}") from None

    def warm_up(
        self, x: Array, seed: int, most_evaluations: float, target: Small = ()
    ) -> Warmed | None:
        """Run any `warm_up` now. Its settings replace the earlier ones for that target."""
        if WARM_UP not in self.operations:
            return None
        arguments = {"seed": seed, "target": target, "most_evaluations": most_evaluations}
        warmed: Warmed = self._call(
            "observe", WARM_UP, x, arguments | {"backend": self.info.backend}
        )[0]
        return warmed

    def scored(self, x: Array, **arguments: Any) -> Piece:
        """Call `sample_from` on the benchmark, and count the cost of its states."""
        arguments |= {"backend": self.info.backend, "step": self.step(1.0)}
        with self._speaking_of_sample_from():
            piece: Piece = self._call("observe", RUN, x, arguments)[0]
        return piece

    @contextlib.contextmanager
    def _speaking_of_sample_from(self) -> Iterator[None]:
        """The checks of a chain's numbers call it `sample`, whichever function returned it."""
        try:
            yield
        except PortError as error:
            error.args = (re.sub(r"^sample\b", SAMPLE_FROM, str(error)),)
            raise

    def _start_afresh(self) -> None:
        """Replace the port's process with a new one, which remembers nothing."""
        assert self._launch
        self.connection.close()
        (connection := self._launch()).greet()
        connection.notes, self.connection, self.down = self.connection.notes, connection, None
        # The settings have gone with the process. A warm-up that failed is not tried again.
        self._warmed = {k: v for k, v in self._warmed.items() if isinstance(v, PortError)}

    def _survived(self, call: Callable[[], _T]) -> _T:
        """If numbers or a target of ours make the port crash or hang, it is started again."""
        try:
            return call()
        except PortDownError as error:
            if self.is_stopped or not self._launch:
                raise
            try:
                self._start_afresh()
            except LoadError:
                raise error from None
            kind = HungError if isinstance(error, TimedOutError) else BrokeDownError
            raise kind(str(error)) from None

    def _chain(self, theta: Array, n_steps: int, seed: int, **lists: Array) -> tuple[Array, Usage]:
        try:
            answer, usage = self._ask(
                "observe", "sample", theta, n_steps=n_steps, seed=seed, **lists
            )
        except OutOfSolvesError as error:
            self.solves += error.solves
            raise
        self.solves += usage.solves
        is_ours = self.connection.makes_sample
        with self._speaking_of_sample_from() if is_ours else contextlib.nullcontext():
            return self._in_logs(checked_numbers("sample", answer, (n_steps, *theta.shape))), usage

    def _in_logs(self, states: Array) -> Array:
        if self.samples_in_logs:
            if abs(states).max() > 700:
                raise PortError(f"sample returned ln θ = {states.flat[abs(states).argmax()]:g}")
            return states
        if states.min() <= 0:
            raise PortError(
                f"sample returned θ = {states.min():g}, which is not positive", states, len(states)
            )
        return np.log(states)

    def _sample_in_pieces(self, theta: Array, n_steps: int, seed: int) -> Array:
        """A program may count on its lists, and a long chain's would not fit in a request."""
        rng, states = np.random.default_rng(seed), list[Array]()
        while steps := min(LONGEST_PIECE, n_steps - len(states)):
            normals, uniforms = random_numbers(rng, steps)
            start = np.exp(states[-1]) if states else theta
            states.extend(self._chain(start, steps, seed, normals=normals, uniforms=uniforms)[0])
            seed = int(rng.integers(2**31))
        return np.array(states)

    def needs_a_list(self, op: str, theta: Array) -> bool:
        """Whether the call raises with θ as an array, and goes through with θ as a list."""
        raised = []
        for method in ("call", "call_with_list"):
            try:
                self._ask(
                    method, op, theta, **({"n_steps": 1, "seed": 0} if op == "sample" else {})
                )
            except PortError:
                raised.append(method)
        return raised == ["call"]

    def overwrites(self, op: str, theta: Array, **arguments: int) -> str | None:
        """Whether a call changes its "input" or an earlier "answer"."""
        changed: str | None = self._ask("overwrites", op, theta, **arguments)
        return changed

    def _ask(self, method: str, op: str, theta: Array, **arguments: Any) -> Any:
        more: dict[str, Any] = {}
        if "v" in OPERATIONS[op].arguments:
            more["v"] = direction_at(theta, self.info.in_logs)
        if op == "sample" and self.info.sampler == "metropolis" and "normals" not in arguments:
            more = dict.fromkeys(["normals", "uniforms"], np.empty(0))  # For a plain generator.
        if op == "sample" and self.connection.makes_sample:
            self.warmed()
            more |= {
                "backend": self.info.backend,
                "most_solves": self.solves_left(),
                "step": self.step(self.step_factor),
            }
        if not self.down:
            self.steps += states_owed(theta, arguments)
        return self._call(method, op, self.own_input(theta, op), arguments | more)

    def _call(self, method: str, op: str, given: Array, arguments: dict[str, Any]) -> Any:
        if self.down:
            raise PortDownError(self.down)
        try:
            return getattr(self.connection, method)(op, given, **arguments)
        except PortDownError as error:
            self.down = self.down or str(error)
            raise type(error)(self.down) from None
        finally:
            self.calls += 1
