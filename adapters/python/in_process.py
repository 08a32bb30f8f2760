"""A Python port in the process that runs this, which is usually a child of the suite."""

from __future__ import annotations

import contextlib
import importlib
import inspect
import os
import sys
import tempfile
import traceback
from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from poisson64.fixtures import Array
from poisson64.given_numbers.versions import too_old

from ..answers import as_numbers
from ..connection import Connection, LoadError, PortDownError, PortError, Usage
from ..operations import OPERATIONS, RUN, SAMPLE_FROM, WARM_UP
from .loading import caches_in, load
from .sampling import Sampling

# These stop the run, and are no fault of the port: Ctrl-C, pytest's time-outs, a debugger.
_NOT_THE_PORTS = {"KeyboardInterrupt", "OutcomeException", "Exit", "BdbQuit", "BreakpointReached"}
OUR_FILES = (str(Path(__file__).parents[1]), "<frozen", str(Path(importlib.__file__).parent))


class InProcess(Connection):
    shares_memory = runs_here = True

    def __init__(self, spec: object, scratch: str | None = None) -> None:
        self._folder, self._buffer = Path.cwd(), np.empty(64)
        self._earlier: list[tuple[object, Array]] = []
        with contextlib.ExitStack() as stack:
            scratch = scratch or stack.enter_context(tempfile.TemporaryDirectory())
            stack.enter_context(caches_in(scratch))
            offered, declared = self._inside(
                lambda: _offers(load(spec)), lambda error: LoadError(f"importing it {error}")
            )
            self._undo = stack.pop_all()
        # A port is free to use that name for something of its own.
        if WARM_UP in offered and not _is_a_warm_up(offered[WARM_UP]):
            del offered[WARM_UP]
            self.notes = ("warm_up was not called, since it does not take (target, x, seed).",)
        self.declared, self.makes_sample = (
            declared,
            SAMPLE_FROM in offered and "sample" not in offered,
        )
        self._sampling = Sampling(*map(offered.get, ("sample", SAMPLE_FROM, WARM_UP)))
        self._functions, self._usage = offered, Usage()
        self.operations = (*offered, *["sample"] * self.makes_sample)

    def call(self, op: str, theta: Array, **arguments: Any) -> object:
        return as_numbers(op, self._answer(op, theta, arguments))

    def observe(self, op: str, theta: Array, **arguments: Any) -> tuple[object, Usage]:
        answer = self._answer(op, theta, arguments)
        return as_numbers(op, answer) if op == "sample" else answer, self._usage

    def call_in_place(self, op: str, theta: Array, **arguments: Any) -> object:
        self._buffer[:] = theta
        return self.call(op, self._buffer, **arguments)

    def call_with_list(self, op: str, theta: Array, **arguments: Any) -> object:
        return self.call(op, theta.tolist(), **arguments)

    def overwrites(self, op: str, theta: Array, **arguments: Any) -> str | None:
        answer = self._answer(op, given := theta.copy(), arguments)
        earlier = self._earlier
        self._earlier = [*earlier[-2:], (answer, as_numbers(op, answer))]
        if not np.array_equal(given, theta):
            return "input"
        if all(np.array_equal(as_numbers(op, old), copy, equal_nan=True) for old, copy in earlier):
            return None
        self._earlier.clear()
        return "answer"

    def _answer(self, op: str, theta: Array, arguments: dict[str, Any]) -> object:
        def work() -> object:
            if op == "sample" or op not in OPERATIONS:
                chains, self._usage = self._sampling.answer(op, theta, **arguments)
                return chains
            answer = self._functions[op](theta, *arguments.values())
            if not isinstance(answer, Iterator):
                return answer
            return [as_numbers(op, row) for row in islice(answer, 169 + 2)]

        def blame(error: str) -> Exception:
            if error.startswith("raised SystemExit"):
                return PortDownError(f"{op}: the port exited: it {error}")
            name = SAMPLE_FROM if op == RUN or (op == "sample" and self.makes_sample) else op
            return PortError(f"{name} {error}")

        return self._inside(work, blame)

    def _inside(self, work: Callable[[], Any], blame: Callable[[str], Exception]) -> Any:
        """Run the port's code, in the folder that it last changed to."""
        outside = Path.cwd()
        os.chdir(self._folder)
        try:
            return work()
        except (LoadError, PortError):
            raise
        except BaseException as error:
            if _NOT_THE_PORTS & {kind.__name__ for kind in type(error).__mro__}:
                raise
            raise blame(f"raised {_describe(error)}") from None
        finally:
            with contextlib.suppress(OSError):
                self._folder = Path.cwd()
            os.chdir(outside)

    def close(self) -> None:
        self._sampling.close()
        self._undo.close()


def _offers(target: object) -> tuple[dict[str, Any], Mapping[str, object]]:
    names = *OPERATIONS, SAMPLE_FROM, WARM_UP
    offered = {op: f for op in names if (f := getattr(target, op, None)) is not None}
    if SAMPLE_FROM not in offered:
        offered.pop(WARM_UP, None)
    declared = getattr(target, "INFO", {})
    if not isinstance(declared, Mapping):
        raise LoadError(f"INFO must be a dict, not a {type(declared).__name__}.")
    for op, function in offered.items():
        if not callable(function) and op != WARM_UP:
            raise LoadError(f"{op} must be a function, not a {type(function).__name__}.")
    if reason := too_old(str(declared.get("backend"))):
        raise LoadError(f"{reason}.")
    return offered, declared


def _is_a_warm_up(function: Any) -> bool:
    """Tell whether it can be called with a target, a state and a seed."""
    try:
        inspect.signature(function).bind(None, None, None)
    except TypeError:
        return False
    except ValueError:  # A compiled function may show no signature.
        pass
    return True


def _describe(error: BaseException) -> str:
    """The exception with the last lines that it passed through in the port."""
    passed = traceback.extract_tb(error.__traceback__)
    frames = [frame for frame in passed if not frame.filename.startswith(OUR_FILES)]
    shown = frames if len(frames) <= 4 else [*frames[:3], frames[-1]]
    places = [f"\n  at {f.filename}:{f.lineno}: {f.line}" for f in shown]
    return f"{type(error).__name__}: {str(error)[:1000]}{''.join(places)}{_not_lent(error, passed)}"


def _not_lent(error: BaseException, passed: traceback.StackSummary) -> str:
    """What to do, if an import failed within the poisson64 that `--impl-python` has lent."""
    ours = sys.modules.get("poisson64")
    if not (ours and hasattr(ours, "IS_LENT")):
        return ""
    parts = tuple(str(Path(ours.__path__[0], part)) for part in ("conformance", "reference_impl"))
    importing = [frame.filename for frame in passed if frame.name == "<module>"]
    if not any(str(f).startswith(parts) for f in (*importing, getattr(error, "filename", ""))):
        return ""
    return (
        f"\n{sys.executable} has no poisson64, so it was lent the suite's. That gives it "
        "poisson64.fixtures, and poisson64.reference_impl if it has SciPy. For anything else, "
        "install poisson64 there."
    )
