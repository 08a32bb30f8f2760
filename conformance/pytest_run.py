"""The checks as pytest items. Results travel on pytest's own reports, so xdist needs no more."""

import contextlib
import sys
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Any

import pytest

from .options import Options, UsageError
from .plan import Check
from .reports import write_reports
from .reports.record import Record
from .reports.terminal import Narrator, heading, summary
from .reports.text import plain
from .results import Result
from .suite import Suite


class CheckItem(pytest.Item):
    fixturenames: tuple[str, ...] = ()  # Many a conftest looks at this on every item.

    def __init__(self, *, suite: Suite, check: Check, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.suite, self.check = suite, check
        self.result: Result | None = None

    def runtest(self) -> None:
        self.result = result = self.suite.run(self.check)
        message = plain(result.message)
        if result.status == "skip":
            pytest.skip(message)
        if result.status == "xfail":
            pytest.xfail(message)
        if result.status != "pass":
            pytest.fail(message, pytrace=False)

    def reportinfo(self) -> tuple[str, int, str]:
        return "poisson64", 0, self.name


class Checks(pytest.Collector):
    def __init__(self, *, suite: Suite, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.suite = suite

    def collect(self) -> Iterator[CheckItem]:
        for check in self.suite.checks:
            yield CheckItem.from_parent(self, name=check.name, suite=self.suite, check=check)


class PytestRun:
    def __init__(self, config: pytest.Config, options: Options) -> None:
        self.config, self.is_worker = config, hasattr(config, "workerinput")
        if worker := getattr(config, "workerinput", None):
            options = replace(options, seed=worker["poisson64_seed"], report=())
        try:
            self.suite = Suite(options, self._say)
        except UsageError as error:
            raise pytest.UsageError(str(error)) from None
        config.add_cleanup(self.suite.close)
        self.results: list[Result] = []
        self.narrator = Narrator()
        self.record: Record | None = None
        self.unwritten = ""

    def _say(self, line: str) -> None:
        if self.config.get_verbosity() < -1:
            return
        capture: Any = self.config.pluginmanager.get_plugin("capturemanager")
        with capture.global_and_fixture_disabled() if capture else contextlib.nullcontext():
            print(f"\n{line}", end=" ", file=sys.stderr, flush=True)

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        node.workerinput["poisson64_seed"] = self.suite.options.seed
        self.suite.close()  # Each worker opens the port for itself.

    def pytest_report_header(self) -> str:
        return heading(self.suite.options)

    @pytest.hookimpl(wrapper=True)
    def pytest_make_collect_report(
        self, collector: pytest.Collector
    ) -> Generator[None, pytest.CollectReport, pytest.CollectReport]:
        report = yield
        if isinstance(collector, pytest.Session):
            checks = Checks.from_parent(
                collector, name="poisson64", nodeid="poisson64", suite=self.suite
            )
            report.result.append(checks)
        return report

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        if isinstance(item, CheckItem) and item.result and report.when == "call":
            vars(report)["poisson64"] = item.result.to_json()
            if item.result.status == "skip":
                report.longrepr = "poisson64", 1, f"Skipped: {plain(item.result.message)}"
        return report

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if self.is_worker or not report.nodeid.startswith("poisson64::"):
            return
        if data := vars(report).get("poisson64"):
            self.results.append(result := Result.from_json(data))
            if report.failed:
                report.longrepr = self.narrator.failure(result)
        elif report.failed:  # The port took its worker down, or a fixture of the project failed.
            last_words = str(report.longrepr).strip().rpartition("\n")[2]
            name = report.nodeid.partition("::")[2]
            self.results.append(Result("error", f"the check broke off: {last_words}", name=name))

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        if self.is_worker or self.config.getoption("collectonly"):
            return
        self.record = self.suite.record(self.results)
        try:
            write_reports(self.record, self.suite.options.report)
        except UsageError as error:
            self.unwritten = str(error)
            session.exitstatus = session.exitstatus or pytest.ExitCode.USAGE_ERROR

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_terminal_summary(self, terminalreporter: Any) -> Generator[None]:
        yield  # After pytest's list of failures, where it is seen.
        if self.record:
            terminalreporter.section("poisson64")
            terminalreporter.line(summary(self.record))
        if self.unwritten:
            terminalreporter.line(f"ERROR: {self.unwritten}", red=True)
