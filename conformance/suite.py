"""One run of the checks on one port: what pytest and `poisson64 check` both drive."""

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from poisson64 import fixtures
from poisson64.adapters import LoadError, connect
from poisson64.adapters.connection import OPERATIONS

from .known_failures import KnownFailure, read_known_failures
from .options import Options, UsageError
from .plan import Check, checks_for, left_out
from .reports import check_destinations, write_reports
from .reports.record import Record, port_record, unloadable_record
from .reports.text import plain
from .results import Result
from .trial import Progress, Trial, once

_PROGRESS_SECONDS = 5


class Suite:
    """Raises UsageError if the port cannot be loaded. Close it after use."""

    def __init__(self, options: Options, say: Callable[[str], object] = lambda _: None) -> None:
        self.options, self._began = options, time.monotonic()
        with _reported(options):
            if unknown := [op for op in options.required if op not in OPERATIONS]:
                raise UsageError(
                    f"--impl-require: {unknown[0]!r} is none of {', '.join(OPERATIONS)}."
                )
            port = connect(options.impl, dict(options.option), options.timeout)
        try:
            with _reported(options):
                self.trial = Trial(port, options, _now_and_then(say))
                self.checks = checks_for(self.trial)
                self._known = self._expect_failures(options.xfail) if options.xfail else []
        except BaseException:
            port.close()
            raise

    def _expect_failures(self, path: str) -> list[KnownFailure]:
        excusable = [check for check in self.checks if check.ops]
        known = read_known_failures(path, [check.name for check in excusable])
        for entry in known:
            covered = [check for check in excusable if entry.covers(check.name)]
            function = partial(_still_fails, entry=entry, covered=covered)
            self.checks.append(Check(f"known-failure[{entry.pattern}]", (), function))
        return known

    def run(self, check: Check) -> Result:
        result = _outcome(self.trial, check)
        entry = next((entry for entry in self._known if entry.covers(check.name)), None)
        if entry and check.ops and result.status in ("fail", "inconclusive"):
            message = f"{entry.reason} ({result.message})"
            return replace(result, status="xfail", message=message)
        return result

    def record(self, results: list[Result]) -> Record:
        """The report for the results so far."""
        port = self.trial.port
        return port_record(
            self.options,
            {"operations": list(port.operations)} | vars(port.info),
            [check.name for check in self.checks],
            results,
            left_out(self.trial),
            self._warnings(),
            time.monotonic() - self._began,
        )

    def _warnings(self) -> list[str]:
        if self.trial.live or not self.trial.offers("forward"):
            return []
        exact = [case.z for case in fixtures.golden_cases()]
        answers = [z for _, z in self.trial.basic_answers("forward").values()]
        if any(np.array_equal(z, right) for z in answers for right in exact):
            return ["Some outputs are those of `poisson64 export` to the last bit, not a port's."]
        return []

    def close(self) -> None:
        self.trial.port.close()


@contextlib.contextmanager
def _reported(options: Options) -> Iterator[None]:
    """A run that cannot start must not leave an older report standing."""
    check_destinations(options.report)
    try:
        yield
    except (LoadError, UsageError) as error:
        lead = f"cannot load {options.impl}: " if isinstance(error, LoadError) else ""
        message = plain(f"{lead}{error}")
        write_reports(unloadable_record(options, message), options.report)
        raise UsageError(message) from None


@once
def _outcome(trial: Trial, check: Check) -> Result:
    return check.run(trial)


def _still_fails(trial: Trial, entry: KnownFailure, covered: list[Check]) -> Result:
    """A known failure still fails."""
    if any(_outcome(trial, check).status not in ("pass", "skip") for check in covered):
        return Result("pass")
    return Result("fail", f"{entry.pattern} passes now. Take it out of {trial.options.xfail}.")


def _now_and_then(say: Callable[[str], object]) -> Progress:
    """Whole lines every few seconds, which read well in a terminal and in a CI log."""
    last = time.monotonic()

    def progress(what: str, done: int, total: int) -> None:
        nonlocal last
        if time.monotonic() - last > _PROGRESS_SECONDS:
            last = time.monotonic()
            say(f"  {what}: {done:,} of {total:,} ({done / total:.0%})")

    return progress
