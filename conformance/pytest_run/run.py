"""The process that runs the suite, tells its results, and has the last word on the exit code."""

import contextlib
import inspect
import os
import sys
from collections.abc import Generator, Sequence
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any, TextIO
from unittest import mock

import pytest

from poisson64.adapters import Hosting, is_python

from ..console.legible import legible
from ..console.stopping import OUR_TROUBLES, sigterm_raises, stopped_by
from ..options import REPORTS_ARE_OURS, Options, UsageError
from ..reports import write_reports
from ..reports.record import Record
from ..reports.terminal import Narrator, heading, summary
from ..reports.text import plain
from ..results import Result
from ..run.suite import Suite, announce
from .items import PREFIX, Items
from .xdist import Desk


class Run(Items):
    def __init__(self, config: pytest.Config, options: Options, notes: Sequence[str]) -> None:
        super().__init__(config)
        self._notes = tuple(notes)
        self.options, self.narrator = options, Narrator()
        self.results: list[Result] = []
        self.suite: Suite | None = None
        self.record: Record | None = None
        self.problem = ""
        self._encoding = getattr(sys.stdout, "encoding", None)
        self._undo = contextlib.ExitStack()
        config.add_cleanup(self._undo.close)
        self._is_listing = any(
            config.getoption(name, False) for name in ("collectonly", "setuponly", "setupplan")
        )
        if self._is_listing:
            self.options = replace(options, report=())
        try:
            announce(self.options)
        except UsageError as error:
            raise pytest.UsageError(str(error)) from None
        self._undo.enter_context(sigterm_raises())
        self._progress = self._terminal() if config.get_verbosity() >= -1 else None

    def _terminal(self) -> TextIO | None:
        """A way past pytest's capture, which is off at this moment."""
        try:
            return self._undo.enter_context(os.fdopen(os.dup(sys.stderr.fileno()), "w"))
        except (OSError, ValueError, AttributeError):
            return None

    def _open(self) -> Suite:
        config, options = self.config, self.options
        modules = [
            plugin
            for _, plugin in config.pluginmanager.list_name_plugin()
            if isinstance(plugin, ModuleType) and Path(plugin.__file__ or "").name == "conftest.py"
        ]
        conftests = [(module.__name__, str(module.__file__)) for module in modules]
        if is_python(options.impl) and (conftests or config.getini("pythonpath")):
            given = [str(arg) for arg in config.invocation_params.args]
            given = [arg for arg in given if not arg.startswith("--impl-seed=")]
            options = replace(options, pytest_arguments=given)
        hosting = Hosting(
            in_process=bool(config.getoption("usepdb", False) or config.getoption("trace", False)),
            conftests=conftests,
            echo=self._echo if config.getoption("capture", "no") == "no" else None,
            path=[str(folder) for folder in config.getini("pythonpath")],
        )
        try:
            with contextlib.chdir(config.invocation_params.dir):
                suite = Suite(options, hosting, self._progress)
        except OUR_TROUBLES as error:
            raise UsageError(stopped_by(error)) from None
        connection = suite.lab.copies.first.connection
        connection.notes += self._notes
        if is_python(options.impl):
            connection.notes += _what_does_not_reach(modules, options)
        self._undo.callback(suite.close)
        return suite

    def _echo(self, text: str) -> None:
        print(legible(plain(text), self._encoding), end="", flush=True)

    def names(self) -> list[str]:
        self.suite = self.suite or self._open()
        return [check.name for check in self.suite.checks]

    def run(self, name: str) -> Result:
        assert self.suite
        try:
            return self.suite.run(next(check for check in self.suite.checks if check.name == name))
        except OUR_TROUBLES as error:
            self.problem = stopped_by(error)
            return Result("error", self.problem, name=name)

    def pytest_report_header(self) -> str:
        return legible(heading(self.options), self._encoding)

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        self._select([item.nodeid for item in session.items])

    def _select(self, ids: Sequence[str]) -> None:
        if self.suite:
            self.suite.select(id_.removeprefix(PREFIX) for id_ in ids if id_.startswith(PREFIX))

    @pytest.hookimpl(optionalhook=True)
    def pytest_xdist_setupnodes(self) -> None:
        """Before xdist starts its threads, while a fork is still safe."""
        self._desk = Desk(self.chosen(), self.run)
        self._undo.enter_context(mock.patch.dict(os.environ, {REPORTS_ARE_OURS: "1"}))

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        self._desk.attend(node)

    @pytest.hookimpl(optionalhook=True)
    def pytest_xdist_node_collection_finished(self, ids: Sequence[str]) -> None:
        self._select(ids)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if not report.nodeid.startswith(PREFIX):
            return
        if data := vars(report).get("poisson64"):
            self.results.append(result := Result.from_json(data))
            if report.failed:
                report.longrepr = legible(self.narrator.failure(result), self._encoding)
        elif report.failed and self.suite:  # A time-out of pytest's, or a fixture of the project.
            last_words = str(report.longrepr).strip().rpartition("\n")[2]
            self.suite.stop(reason := stopped_by(RuntimeError(last_words)))
            self.results.append(Result("error", reason, name=report.nodeid.removeprefix(PREFIX)))

    def pytest_keyboard_interrupt(self, excinfo: pytest.ExceptionInfo[BaseException]) -> None:
        # pytest also comes here for -x and for errors in collection, which speak for themselves.
        if self.suite and not type(excinfo.value).__name__.endswith("Interrupted"):
            self.suite.stop(stopped_by(excinfo.value))

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtestloop(self) -> Generator[None, object, object]:
        done = yield
        if self.suite:
            self.suite.close()  # The port's coverage comes back now, before pytest-cov ends.
        return done

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        if not self.suite or self._is_listing:
            return
        self.record = self.suite.record(self.results)
        try:
            write_reports(self.record, self.options.report)
        except UsageError as error:
            self.problem = str(error)
        if self.problem and self.record["verdict"] != "fail":  # The trouble is ours.
            session.exitstatus = pytest.ExitCode.USAGE_ERROR
        if not session.exitstatus and (problem := self._shortfall(self.suite)):
            self.problem, session.exitstatus = problem, pytest.ExitCode.TESTS_FAILED

    def _shortfall(self, suite: Suite) -> str:
        """Why the run must not exit with 0, though pytest has seen no failure."""
        done = {r.name for r in self.results if r.status in ("pass", "skip", "xfail")}
        if lacking := suite.selected - done:
            return f"{len(lacking)} of the selected checks did not pass."
        for op in self.options.required:
            if any(c.name not in done and (op in c.ops or c.name == op) for c in suite.checks):
                advice = 'With -m, add "or poisson64".'
                return f"--impl-require asks for {op}, but its checks were deselected. {advice}"
        return ""

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_terminal_summary(self, terminalreporter: Any) -> Generator[None]:
        yield  # After pytest's list of failures, where it is seen.
        if self.record:
            terminalreporter.section("poisson64")
            terminalreporter.line(legible(summary(self.record), self._encoding))
        if self.problem:
            terminalreporter.line(f"ERROR: {self.problem}", red=True)


def _what_does_not_reach(conftests: Sequence[ModuleType], options: Options) -> tuple[str, ...]:
    if conftests and options.python:
        return ("The port ran under --impl-python, which no conftest.py, hook or fixture reaches.",)
    automatic = [
        name
        for module in conftests
        for name, value in vars(module).items()
        for marker in ("_fixture_function_marker", "_pytestfixturefunction")  # By pytest's version.
        if getattr(inspect.getattr_static(value, marker, None), "autouse", False)
    ]
    note = (
        f"Fixtures, such as {', '.join(automatic[:3])}, do not run for the port. If it needs their "
        "settings (JAX's float64, say), make them at the top of conftest.py or of the port."
    )
    return (note,) if automatic else ()
