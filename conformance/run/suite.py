"""One run of the checks on one port: what pytest and `poisson64 check` both drive."""

import contextlib
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import TextIO

import numpy as np

from poisson64.adapters import Hosting, LoadError, connect

from ..console.progress import Progress
from ..console.stopping import OUR_TROUBLES, stopped_by
from ..harness.check import Check
from ..harness.lab import Lab
from ..options import Options, UsageError
from ..overwriting import files_of_a_check, inputs_of_a_check
from ..reports import check_destinations, write_reports
from ..reports.of_a_port import error_record, port_record
from ..reports.record import Record, digests
from ..reports.text import plain
from ..results import Result
from ..spelling import respelled
from . import plan
from .known_failures import KnownFailures
from .repeats import Repeats

_UNFINISHED = "The run began, but has not finished: it is still going, or it was killed."
POINTLESS = "the sampler's slower checks: they run once the fault that was found is fixed."


def announce(options: Options) -> None:
    """From the moment a run starts, no older report stands."""
    check_destinations(options.report, "port", inputs_of_a_check(options.impl, options.xfail))
    write_reports(error_record(options, _UNFINISHED), options.report)


class Suite:
    """Raises UsageError if the port cannot be loaded. Close it after use."""

    def __init__(
        self, options: Options, hosting: Hosting | None = None, progress: TextIO | None = None
    ) -> None:
        self.options, self._began = options, time.monotonic()
        self.stopped = ""  # Why, if that was not the port's doing.
        self._outcomes: dict[str, Result] = {}
        self._reported: dict[str, Result] = {}  # The same, once excused and given a script.
        self._has_begun = False
        self.last_record: Record | None = None
        self._adapter_faults: dict[str, str] = {}  # The check that first showed each.
        hosting = hosting or Hosting()
        self._path = hosting.path
        self._inputs = digests(files_of_a_check(options.impl, options.xfail))
        hosting = replace(
            hosting, in_process=hosting.in_process or options.in_process, python=options.python
        )
        with contextlib.ExitStack() as stack, _reported(options):
            if unknown := [op for op in options.required if op not in plan.REQUIRABLE]:
                raise UsageError(
                    f"--impl-require: {unknown[0]!r} is none of {', '.join(plan.REQUIRABLE)}."
                )
            if options.python and options.in_process:
                raise UsageError("--impl-python and --impl-in-process exclude each other.")
            copies = connect(
                options.impl if options.port is None else options.port,
                dict(options.option),
                options.timeout,
                hosting,
                options.jobs,
                options.startup_timeout,
            )
            self.lab = Lab(stack.enter_context(copies), options)
            self._repeats = Repeats(self.lab, self._path)
            self.checks = plan.checks_for(self.lab)
            self._known = KnownFailures(options.xfail, self.checks, self._outcome)
            self.checks += self._known.checks
            self.select(check.name for check in self.checks)
            self._progress: contextlib.AbstractContextManager[None] = contextlib.nullcontext()
            if progress:
                shown = Progress(
                    progress, self._solves, respelled(_advice(options), options.runner)
                )
                self._progress = stack.enter_context(contextlib.closing(shown))
            self._undo = stack.pop_all()

    def select(self, names: Iterable[str]) -> None:
        """Say which checks will be run."""
        self.selected = set(names)
        costs = (check.cost for check in self.checks if check.name in self.selected)
        self._planned = sum({name: n for cost in costs for name, n in cost.items()}.values())

    def _solves(self) -> tuple[int, int]:
        return self.lab.copies.work, self._planned + self.lab.unplanned

    def run(self, check: Check) -> Result:
        self._look_ahead()
        try:
            # A wrong port feeds our arithmetic with anything, under any project's filters.
            with (
                self._progress,
                np.errstate(all="ignore"),
                warnings.catch_warnings(action="ignore"),
            ):
                # A fault is shrunk and repeated for the first check that shows it. So the checks
                # run in our order, in whichever order pytest asks for them.
                for earlier in self.checks[: self.checks.index(check)]:
                    if earlier.name in self.selected:
                        self._as_reported(earlier)
                return self._as_reported(check)
        except BaseException as error:
            self.stop(stopped_by(error))
            raise

    def _as_reported(self, check: Check) -> Result:
        if check.name not in self._reported:
            result = self._said_once(self._known.excused(check, self._outcome(check)))
            self._repeats.offer(result, check.ops)
            self._reported[check.name] = result
        return self._reported[check.name]

    def run_all(self, tell: Callable[[Result], object] = id) -> Record:
        """The results so far are reported, however the run ends. Then the error goes on."""
        results = list[Result]()
        try:
            for check in self.checks:
                results.append(self.run(check))
                tell(results[-1])
        except BaseException as error:
            self.stop(stopped_by(error))
            raise
        finally:
            self.last_record = self.record(results)
            write_reports(self.last_record, self.options.report)
        return self.last_record

    def _said_once(self, result: Result) -> Result:
        if result.status != "fail" or not result.is_of_adapter:
            return result
        first = self._adapter_faults.setdefault(result.findings[0].id, result.name)
        message = f"the other checks that need the call which failed in {first}."
        skipped = Result("skip", message, name=result.name, claim=result.claim)
        return result if first == result.name else skipped

    def _look_ahead(self) -> None:
        """Spare copies start the sampler's checks while the first copy runs the model's."""

        def work() -> None:
            # Whatever goes wrong here does so again when the check's turn comes.
            with contextlib.suppress(Exception), np.errstate(all="ignore"):
                for check in self.checks:
                    if "sample" in check.ops and check.name in self.selected:
                        self._outcome(check)

        if len(self.lab.copies) > 1 and not self._has_begun:
            threading.Thread(target=work, daemon=True).start()
        self._has_begun = True

    def _outcome(self, check: Check) -> Result:
        if check.name in self._outcomes:
            return self._outcomes[check.name]
        is_pointless = not self._known.names(check) and any(map(self._ends_the_run, check.needs))
        with self.lab.lock(check):
            if check.name not in self._outcomes:
                if is_pointless:
                    result = Result("skip", POINTLESS, name=check.name, claim=check.claim)
                elif (result := check.run()).status not in ("pass", "skip"):
                    result.log = self.lab.copies.log_tail()
                self._outcomes[check.name] = result
        return self._outcomes[check.name]

    def _ends_the_run(self, check: Check) -> bool:
        """Tell whether this check's result skips the costlier checks that need it."""
        if check.name not in self.selected:
            return False
        result = self._outcome(check)
        if result.status != "fail" or not result.ends_the_run:
            return False
        if self._known.names(check):
            return True
        # A new check may be excused without an entry. The checks that have one must then still run.
        return self._known.excused(check, result).status == "fail"

    def stop(self, reason: str) -> None:
        if not self.lab.copies.first.down:
            self.stopped = reason
        self.lab.copies.stop(reason)

    def record(self, results: list[Result]) -> Record:
        """The report for the results so far."""
        record = port_record(
            self.options,
            {"operations": list(self.lab.operations)} | vars(self.lab.info),
            [check.name for check in self.checks],
            results,
            self.stopped,
            time.monotonic() - self._began,
            self._inputs,
            **plan.remarks(self.lab, results),
        )
        return respelled(record, self.options.runner)

    def close(self) -> None:
        self._undo.close()


def _advice(options: Options) -> str:
    ways = []
    if options.jobs == 1:
        ways.append("--impl-jobs=N")
    if options.effort != "quick":
        ways.append("--impl-effort=quick")
    return " or ".join(ways)


@contextlib.contextmanager
def _reported(options: Options) -> Iterator[None]:
    """A run that cannot start says why in its reports."""
    write = partial(write_reports, paths=options.report)
    try:
        yield
    except (LoadError, UsageError) as error:
        lead = f"cannot load {options.impl}: " if isinstance(error, LoadError) else ""
        message = respelled(plain(f"{lead}{error}"), options.runner)
        write(error_record(options, message))
        raise UsageError(message) from None
    except (KeyboardInterrupt, *OUR_TROUBLES) as error:
        write(error_record(options, stopped_by(error)))
        raise
